//! Users and their tokens.

use granary_protocol::{
    Blake3, TokenId, UserName,
    api::{TokenInfo, User},
};
use serde::{Deserialize, Serialize};

use crate::{
    Catalog, Error, Notice, Refusal, Stamp, Subject,
    sql::{Batch, FromRow, Json, Lock, Value},
};

/// A token, less its secret.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StoredToken {
    #[serde(flatten)]
    pub info: TokenInfo,
    pub hash: Blake3,
}

impl FromRow for User {
    fn from_row(row: &mut impl Iterator<Item = Value>) -> Option<Self> {
        let (name, admin, created) = FromRow::from_row(row)?;
        Some(Self { name, admin, created })
    }
}

pub(crate) const USER: &str = "SELECT name, admin, created FROM users WHERE name = $1";

impl Batch {
    pub(crate) fn require_user(&mut self, user: &UserName) {
        self.lock_shared(Lock::Members);
        self.require(Refusal::NoSuchUser, "EXISTS (SELECT 1 FROM users WHERE name = $1)", &[user]);
    }

    /// Puts a user, their tokens and their links in every inbox, under stamps that begin alike.
    /// If an earlier removal has taken them, and may not have been heard, it posts everything.
    fn post_records_of(&mut self, user: &UserName) -> Stamp {
        let stamp = Stamp::random();
        self.execute(
            "INSERT INTO changes (node, stamp, subject)
             SELECT name, $2 || (row_number() OVER ()), CAST(subject AS BLOB) FROM nodes, (
                 SELECT 'user/' || $1 AS subject
                 UNION ALL SELECT 'token/' || id FROM tokens WHERE owner = $1
                 UNION ALL SELECT 'share/' || id FROM shares WHERE owner = $1
                 UNION ALL SELECT 'everything' WHERE NOT EXISTS (SELECT 1 FROM users WHERE name = $1)) AS records",
            &[user, &stamp],
        );
        stamp
    }

    fn insert_token(&mut self, token: &StoredToken) {
        self.require_user(&token.info.user);
        self.execute(
            "INSERT INTO tokens (id, owner, record) VALUES ($1, $2, $3)",
            &[&token.info.id, &token.info.user, &Json(token)],
        );
    }
}

impl Catalog {
    pub async fn users(&self) -> Result<Vec<User>, Error> {
        self.db.select("SELECT name, admin, created FROM users ORDER BY name", &[]).await
    }

    /// Creates a user, or changes one.
    pub async fn save_user(
        &self,
        name: &UserName,
        admin: Option<bool>,
    ) -> Result<(User, Notice), Error> {
        let subject = Subject::User(name.clone());
        let mut batch = Batch::trusted();
        batch.execute(
            "INSERT INTO users (name, admin, created) VALUES ($1, coalesce($2, 0), $now)
             ON CONFLICT (name) DO UPDATE SET admin = coalesce($2, users.admin)",
            &[name, &admin],
        );
        batch.post(&subject);
        let draft = batch.commit_and_notice(subject);
        let user = batch.query(USER, &[name]);
        let mut output = self.db.run(batch.once()).await?;
        Ok((output.optional(user)?.ok_or(Refusal::Overtaken)?, output.notice(draft)?))
    }

    /// Removes a user with their tokens and links.
    pub async fn remove_user(&self, name: &UserName) -> Result<Notice, Error> {
        let mut batch = Batch::trusted();
        batch.lock(Lock::Members);
        batch.require(
            Refusal::OwnsBuckets,
            "NOT EXISTS (SELECT 1 FROM buckets WHERE owner = $1)",
            &[name],
        );
        let stamp = batch.post_records_of(name);
        batch.execute("DELETE FROM users WHERE name = $1", &[name]);
        batch.execute("DELETE FROM tokens WHERE owner = $1", &[name]);
        batch.execute("DELETE FROM shares WHERE owner = $1", &[name]);
        self.notice_of_stamp(batch, &stamp).await
    }

    /// The tokens of one user, or of all.
    pub async fn tokens(&self, owner: Option<&UserName>) -> Result<Vec<StoredToken>, Error> {
        let sql = "SELECT record FROM tokens WHERE owner = coalesce($1, owner) ORDER BY owner, id";
        let rows = self.db.select(sql, &[&owner.cloned()]).await?;
        Ok(rows.into_iter().map(|Json(token)| token).collect())
    }

    pub async fn add_token(&self, token: &StoredToken) -> Result<Notice, Error> {
        let mut batch = Batch::trusted();
        batch.insert_token(token);
        self.change(batch, Subject::Token(token.info.id)).await
    }

    /// Adds a token only if no admin has one, and says whether it did.
    pub async fn add_first_token(&self, token: &StoredToken) -> Result<bool, Error> {
        let mut batch = Batch::write();
        batch.lock(Lock::Members);
        batch.require(
            Refusal::AlreadyDone,
            "NOT EXISTS (SELECT 1 FROM tokens JOIN users ON name = owner WHERE admin = 1)",
            &[],
        );
        batch.insert_token(token);
        batch.post(&Subject::Token(token.info.id));
        match self.db.run(batch.once()).await {
            Err(error) if error.is(Refusal::AlreadyDone) => Ok(false),
            outcome => outcome.map(|_| true),
        }
    }

    pub async fn revoke_token(&self, id: TokenId) -> Result<Notice, Error> {
        let mut batch = Batch::write();
        batch.execute("DELETE FROM tokens WHERE id = $1", &[&id]);
        self.change(batch, Subject::Token(id)).await
    }
}
