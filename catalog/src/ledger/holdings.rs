//! The copies on this node's disk, in the order in which they give way.

use granary_protocol::{BlobId, CopyState, api::Part};

use super::Ledger;
use crate::{
    Error,
    sql::{Batch, FromRow, List, Value},
};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Holding {
    pub part: Part,
    /// `Ready` from before the catalog lists the copy until after it has unlisted it, so that a
    /// spare can be dropped without asking.
    pub state: CopyState,
    pub worth: f64,
}

impl FromRow for Holding {
    fn from_row(row: &mut impl Iterator<Item = Value>) -> Option<Self> {
        let (part, state, worth) = FromRow::from_row(row)?;
        Some(Self { part, state, worth })
    }
}

/// Bytes held.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Totals {
    pub listed: u64,
    pub unlisted: u64,
}

impl Ledger {
    pub async fn holdings(&self, blobs: &[BlobId]) -> Result<Vec<Holding>, Error> {
        let sql = "SELECT blob, size, blake3, state, worth FROM holdings WHERE blob IN $1";
        self.db.select(sql, &[&List::of(blobs)]).await
    }

    /// A page of all holdings, in the order of their ids.
    pub async fn holdings_after(
        &self,
        after: Option<BlobId>,
        limit: usize,
    ) -> Result<Vec<Holding>, Error> {
        let sql = "SELECT blob, size, blake3, state, worth FROM holdings
                   WHERE blob > coalesce($1, '') ORDER BY blob LIMIT $2";
        self.db.select(sql, &[&after, &limit]).await
    }

    /// The copies in one state that are worth least, after the first `skip`.
    pub async fn cheapest(
        &self,
        state: CopyState,
        skip: usize,
        limit: usize,
    ) -> Result<Vec<Holding>, Error> {
        let sql = "SELECT blob, size, blake3, state, worth FROM holdings
                   WHERE state = $1 ORDER BY worth LIMIT $3 OFFSET $2";
        self.db.select(sql, &[&state, &skip, &limit]).await
    }

    pub async fn totals(&self) -> Result<Totals, Error> {
        self.update(&[], &[]).await
    }

    /// Adds or changes the holdings in `held` and removes `dropped`. A copy that was held already
    /// keeps its worth.
    pub async fn update(&self, held: &[Holding], dropped: &[BlobId]) -> Result<Totals, Error> {
        let mut batch =
            if held.is_empty() && dropped.is_empty() { Batch::read() } else { Batch::write() };
        for Holding { part, state, worth } in held {
            batch.execute(
                "INSERT INTO holdings (blob, size, blake3, state, worth) VALUES ($1, $2, $3, $4, $5)
                 ON CONFLICT (blob) DO UPDATE SET state = $4",
                &[&part.blob, &part.size, &part.blake3, state, worth],
            );
        }
        if !dropped.is_empty() {
            let dropped = List::of(dropped);
            batch.execute("DELETE FROM holdings WHERE blob IN $1", &[&dropped]);
            batch.release_names(&dropped);
        }
        let totals = batch.query(
            "SELECT sum(bytes) FILTER (WHERE state IN ('ready', 'pulling')),
                    sum(bytes) FILTER (WHERE state IN ('spare', 'partial')) FROM totals",
            &[],
        );
        let (listed, unlisted) = self.db.run(batch).await?.one(totals)?;
        Ok(Totals { listed, unlisted })
    }

    pub async fn set_worth(&self, worths: &[(BlobId, f64)]) -> Result<(), Error> {
        let mut batch = Batch::write();
        for (blob, worth) in worths {
            batch.execute("UPDATE holdings SET worth = $2 WHERE blob = $1", &[blob, worth]);
        }
        self.db.run(batch).await.map(drop)
    }
}
