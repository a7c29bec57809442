//! The records that a node remembers, so that a warm download needs no catalog.

use std::sync::Arc;

use granary_protocol::api::User;
use serde::{Deserialize, Serialize};

use crate::{
    Bucket, Catalog, Error, Share, StoredToken, Subject, Version, accounts, files,
    sql::{Batch, Json, Output, Rows},
};

/// How many of each kind [`Catalog::access_records`] returns at most.
const PRELOAD: usize = 20_000;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Record {
    File(Arc<Version>),
    Bucket(Arc<Bucket>),
    Token(Arc<StoredToken>),
    User(Arc<User>),
    Share(Arc<Share>),
}

impl Record {
    pub fn subject(&self) -> Subject {
        match self {
            Self::File(version) => Subject::File(version.bucket.clone(), version.file.key.clone()),
            Self::Bucket(bucket) => Subject::Bucket(bucket.name.clone()),
            Self::Token(token) => Subject::Token(token.info.id),
            Self::User(user) => Subject::User(user.name.clone()),
            Self::Share(share) => Subject::Share(share.id),
        }
    }
}

enum Query {
    Files(Rows<Version>),
    Buckets(Rows<Json<Bucket>>),
    Tokens(Rows<Json<StoredToken>>),
    Users(Rows<User>),
    Shares(Rows<Share>),
}

impl Query {
    fn read(self, output: &mut Output) -> Result<Vec<Record>, Error> {
        fn all<T>(rows: Vec<T>, record: impl Fn(T) -> Record) -> Vec<Record> {
            rows.into_iter().map(record).collect()
        }
        Ok(match self {
            Self::Files(rows) => all(output.take(rows)?, |row| Record::File(row.into())),
            Self::Buckets(rows) => all(output.take(rows)?, |Json(row)| Record::Bucket(row.into())),
            Self::Tokens(rows) => all(output.take(rows)?, |Json(row)| Record::Token(row.into())),
            Self::Users(rows) => all(output.take(rows)?, |row| Record::User(row.into())),
            Self::Shares(rows) => all(output.take(rows)?, |row| Record::Share(row.into())),
        })
    }
}

impl Catalog {
    /// The records of those subjects that have one.
    pub async fn records(&self, subjects: &[Subject]) -> Result<Vec<Record>, Error> {
        let mut batch = Batch::read();
        let query = |subject: &Subject| {
            Some(match subject {
                Subject::File(bucket, key) => {
                    Query::Files(batch.query(files::CURRENT, &[bucket, key]))
                }
                Subject::Bucket(name) => Query::Buckets(
                    batch.query("SELECT record FROM buckets WHERE name = $1", &[name]),
                ),
                Subject::Token(id) => {
                    Query::Tokens(batch.query("SELECT record FROM tokens WHERE id = $1", &[id]))
                }
                Subject::User(name) => Query::Users(batch.query(accounts::USER, &[name])),
                Subject::Share(id) => Query::Shares(
                    batch.query("SELECT record, revoked FROM shares WHERE id = $1", &[id]),
                ),
                Subject::Everything => return None,
            })
        };
        let queries = subjects.iter().filter_map(query).collect();
        self.read_records(batch, queries).await
    }

    /// Buckets, users, tokens and links: what a node needs to decide who may read.
    pub async fn access_records(&self) -> Result<Vec<Record>, Error> {
        let mut batch = Batch::read();
        let queries = vec![
            Query::Buckets(batch.query("SELECT record FROM buckets LIMIT $1", &[&PRELOAD])),
            Query::Tokens(batch.query("SELECT record FROM tokens LIMIT $1", &[&PRELOAD])),
            Query::Users(
                batch.query("SELECT name, admin, created FROM users LIMIT $1", &[&PRELOAD]),
            ),
            Query::Shares(batch.query(
                "SELECT record, revoked FROM shares WHERE ends IS NULL OR ends > $now LIMIT $1",
                &[&PRELOAD],
            )),
        ];
        self.read_records(batch, queries).await
    }

    async fn read_records(&self, batch: Batch, queries: Vec<Query>) -> Result<Vec<Record>, Error> {
        let mut output = self.db.run(batch).await?;
        let mut records = Vec::new();
        for query in queries {
            records.extend(query.read(&mut output)?);
        }
        Ok(records)
    }
}
