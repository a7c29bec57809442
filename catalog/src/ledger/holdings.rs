//! The copies on this node's disk, and the order in which they give way.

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
    /// listed copy is never taken for a spare. `Pulling` while a damaged copy is mended.
    pub state: CopyState,
    /// What it takes on the disk.
    pub bytes: u64,
    /// Whether it may give way to a copy of greater worth.
    pub yields: bool,
    pub worth: i64,
}

impl FromRow for Holding {
    fn from_row(row: &mut impl Iterator<Item = Value>) -> Option<Self> {
        let (part, state, bytes, yields, worth) = FromRow::from_row(row)?;
        Some(Self { part, state, bytes, yields, worth })
    }
}

macro_rules! select_holdings {
    ($rest:literal) => {
        concat!("SELECT blob, size, blake3, state, bytes, yields, worth FROM holdings ", $rest)
    };
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Totals {
    pub bytes: u64,
    /// The part of `bytes` that may give way.
    pub yielding: u64,
    /// The least worth within that part.
    pub floor: Option<i64>,
}

impl Ledger {
    pub async fn holdings(&self, blobs: &[BlobId]) -> Result<Vec<Holding>, Error> {
        self.db.select(select_holdings!("WHERE blob IN $1"), &[&List::of(blobs)]).await
    }

    /// A page of all holdings, in the order of their ids.
    pub async fn holdings_after(
        &self,
        after: Option<BlobId>,
        limit: usize,
    ) -> Result<Vec<Holding>, Error> {
        let sql = select_holdings!("WHERE blob > coalesce($1, '') ORDER BY blob LIMIT $2");
        self.db.select(sql, &[&after, &limit]).await
    }

    pub async fn holdings_between(
        &self,
        first: BlobId,
        last: BlobId,
    ) -> Result<Vec<Holding>, Error> {
        self.db.select(select_holdings!("WHERE blob BETWEEN $1 AND $2"), &[&first, &last]).await
    }

    /// The copies that give way first.
    pub async fn cheapest(&self, limit: usize) -> Result<Vec<Holding>, Error> {
        self.db
            .select(select_holdings!("WHERE yields = 1 ORDER BY worth LIMIT $1"), &[&limit])
            .await
    }

    pub async fn totals(&self) -> Result<Totals, Error> {
        self.update(&[], &[]).await
    }

    /// Adds or changes the holdings in `held` and removes `dropped`. No worth is lowered.
    pub async fn update(&self, held: &[Holding], dropped: &[BlobId]) -> Result<Totals, Error> {
        let mut batch =
            if held.is_empty() && dropped.is_empty() { Batch::read() } else { Batch::write() };
        for Holding { part, state, bytes, yields, worth } in held {
            batch.execute(
                "INSERT INTO holdings (blob, size, blake3, state, bytes, yields, worth)
                 VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT (blob)
                 DO UPDATE SET state = $4, bytes = $5, yields = $6, worth = greatest(worth, $7)",
                &[&part.blob, &part.size, &part.blake3, state, bytes, yields, worth],
            );
        }
        if !dropped.is_empty() {
            let dropped = List::of(dropped);
            batch.execute("DELETE FROM holdings WHERE blob IN $1", &[&dropped]);
            batch.release_names(&dropped);
        }
        let totals = batch.query(
            "SELECT bytes, yielding, (SELECT min(worth) FROM holdings WHERE yields = 1) FROM totals",
            &[],
        );
        let (bytes, yielding, floor) = self.db.run(batch).await?.one(totals)?;
        Ok(Totals { bytes, yielding, floor })
    }

    /// Raises the worth of those of these blobs that are held.
    pub async fn raise_worth(&self, worths: &[(BlobId, i64)]) -> Result<(), Error> {
        let mut batch = Batch::write();
        for (blob, worth) in worths {
            batch.execute(
                "UPDATE holdings SET worth = $2 WHERE blob = $1 AND worth < $2",
                &[blob, worth],
            );
        }
        self.db.run(batch).await.map(drop)
    }
}
