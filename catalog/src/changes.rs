//! How a write reaches the nodes that may remember what it replaced.
//!
//! The transaction puts a row in every node's inbox, and the node deletes it once it has forgotten
//! the record. No reader keeps a position, so none can skip a change that committed out of order.

use std::{fmt, str::FromStr};

use granary_protocol::{BlobId, BucketName, Key, ShareId, TokenId, UserName};
use serde::{Deserialize, Serialize};

use crate::{
    Error, Member,
    nodes::select_members,
    sql::{Batch, FromValue, Lock, Output, Rows, ToValue, Value},
};

/// Names a record that nodes may remember.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", from = "String")]
pub enum Subject {
    File(BucketName, Key),
    Bucket(BucketName),
    Token(TokenId),
    User(UserName),
    Share(ShareId),
    /// Also stands for a subject from a later release: forgetting too much is safe.
    Everything,
}

impl From<Subject> for String {
    fn from(subject: Subject) -> Self {
        match subject {
            Subject::File(bucket, key) => format!("file/{bucket}/{key}"),
            Subject::Bucket(name) => format!("bucket/{name}"),
            Subject::Token(id) => format!("token/{id}"),
            Subject::User(name) => format!("user/{name}"),
            Subject::Share(id) => format!("share/{id}"),
            Subject::Everything => "everything".to_owned(),
        }
    }
}

impl From<String> for Subject {
    fn from(text: String) -> Self {
        let parse = || match text.split_once('/')? {
            ("file", name) => {
                let (bucket, key) = name.split_once('/')?;
                Some(Self::File(bucket.parse().ok()?, key.parse().ok()?))
            }
            ("bucket", name) => name.parse().ok().map(Self::Bucket),
            ("token", id) => id.parse().ok().map(Self::Token),
            ("user", name) => name.parse().ok().map(Self::User),
            ("share", id) => id.parse().ok().map(Self::Share),
            _ => None,
        };
        parse().unwrap_or(Self::Everything)
    }
}

impl ToValue for Subject {
    fn to_value(&self) -> Value {
        match self {
            Self::Share(id) => Value::LinkSubject(id.to_string()),
            other => Value::Bytes(String::from(other.clone()).into()),
        }
    }
}

impl FromValue for Subject {
    fn from_value(value: Value) -> Option<Self> {
        String::from_utf8(Vec::from_value(value)?).ok().map(Self::from)
    }
}

/// A random mark that tells one row, process or folder from any other.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp(String);

impl Stamp {
    pub fn random() -> Self {
        Self(BlobId::random().to_string())
    }
}

impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl FromStr for Stamp {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(Self(text.to_owned()))
    }
}

/// A row of a node's inbox.
#[derive(Debug, Clone)]
pub struct Change {
    pub stamp: Stamp,
    pub subject: Subject,
}

/// What is left to do after a write: it may be acknowledged once each of these nodes has forgotten
/// these subjects, or has lost the lease that it held at the commit.
#[derive(Debug, Clone, Default)]
#[must_use = "a change may be acknowledged only once the nodes have heard of it"]
pub struct Notice {
    pub subjects: Vec<Subject>,
    /// As read after the commit. A lease renewed later includes the change.
    pub audience: Vec<Member>,
}

/// A [`Notice`] whose batch has yet to run.
pub(crate) struct Draft(Subject, Rows<Member>);

impl Batch {
    /// Puts `subject` in every inbox.
    pub(crate) fn post(&mut self, subject: &Subject) {
        // Else a node could join, and read the old record, between this insert and the commit.
        self.lock_shared(Lock::Members);
        self.execute(
            "INSERT INTO changes (node, stamp, subject) SELECT name, $1, $2 FROM nodes",
            &[&Stamp::random(), subject],
        );
    }

    /// Commits, and finds who has yet to hear of `subject`: from this write or from an earlier
    /// one, which may be the first try of the same.
    pub(crate) fn commit_and_notice(&mut self, subject: Subject) -> Draft {
        self.commit();
        let audience = self.query(
            select_members!("WHERE name IN (SELECT node FROM changes WHERE subject IN ($1, $2))"),
            &[&subject, &Subject::Everything],
        );
        Draft(subject, audience)
    }
}

impl Output {
    pub(crate) fn notice(&mut self, Draft(subject, audience): Draft) -> Result<Notice, Error> {
        Ok(Notice { subjects: vec![subject], audience: self.take(audience)? })
    }
}

impl crate::Catalog {
    /// Runs a batch that changes the record of `subject`.
    pub(crate) async fn change(&self, mut batch: Batch, subject: Subject) -> Result<Notice, Error> {
        batch.post(&subject);
        let draft = batch.commit_and_notice(subject);
        self.db.run(batch.once()).await?.notice(draft)
    }

    /// Runs a batch that has posted several subjects, under stamps that begin with `stamp`.
    pub(crate) async fn notice_of_stamp(
        &self,
        mut batch: Batch,
        stamp: &Stamp,
    ) -> Result<Notice, Error> {
        batch.commit();
        let audience = batch.query(
            select_members!("WHERE name IN (SELECT node FROM changes WHERE stamp LIKE $1 || '%')"),
            &[stamp],
        );
        let subjects = batch
            .query("SELECT DISTINCT subject FROM changes WHERE stamp LIKE $1 || '%'", &[stamp]);
        let mut output = self.db.run(batch.once()).await?;
        Ok(Notice { subjects: output.take(subjects)?, audience: output.take(audience)? })
    }
}
