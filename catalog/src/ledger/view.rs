//! The catalog's records as this node last saw them, for when it is cut off.

use super::Ledger;
use crate::{
    Error, Record, Subject,
    sql::{Batch, Json},
};

/// How many records of files that this node does not hold are kept.
const LOOKUPS: usize = 100_000;

impl Ledger {
    pub async fn record(&self, subject: &Subject) -> Result<Option<Record>, Error> {
        let sql = "SELECT record FROM records WHERE subject = $1 AND saved > 0";
        Ok(self.db.select(sql, &[subject]).await?.pop().map(|Json(record)| record))
    }

    /// A record that [`doubt_records`](Self::doubt_records) has set aside. It is good only for an
    /// answer that is marked stale.
    pub async fn doubted_record(&self, subject: &Subject) -> Result<Option<Record>, Error> {
        let sql = "SELECT substr(record, 2) FROM records WHERE subject = $1 AND saved = 0";
        Ok(self.db.select(sql, &[subject]).await?.pop().map(|Json(record)| record))
    }

    /// Sets every record aside until it is saved again.
    pub async fn doubt_records(&self) -> Result<(), Error> {
        // Format 1 ignores `saved`. With the mark it cannot parse the record, and asks the catalog.
        self.db
            .execute("UPDATE records SET saved = 0, record = '?' || record WHERE saved > 0", &[])
            .await
    }

    /// Removes the records that are still set aside; those of files only `with_files`.
    pub async fn forget_doubted_records(&self, with_files: bool) -> Result<(), Error> {
        let sql = "DELETE FROM records WHERE saved = 0
                   AND ($1 = 1 OR substr(subject, 1, 5) <> CAST('file/' AS BLOB))";
        self.db.execute(sql, &[&with_files]).await
    }

    pub async fn save_records(&self, records: &[Record]) -> Result<(), Error> {
        let mut batch = Batch::write();
        for record in records {
            batch.execute(
                "REPLACE INTO records (subject, record, saved) VALUES ($1, $2, $now)",
                &[&record.subject(), &Json(record)],
            );
        }
        self.db.run(batch).await.map(drop)
    }

    pub async fn forget_records(&self, subjects: &[Subject]) -> Result<(), Error> {
        let mut batch = Batch::write();
        for subject in subjects {
            match subject {
                Subject::Everything => batch.execute("DELETE FROM records", &[]),
                one => batch.execute("DELETE FROM records WHERE subject = $1", &[one]),
            }
        }
        self.db.run(batch).await.map(drop)
    }

    pub async fn trim_records(&self) -> Result<(), Error> {
        let sql = "DELETE FROM records WHERE subject IN (
                       SELECT subject FROM records WHERE substr(subject, 1, 5) = CAST('file/' AS BLOB)
                       AND NOT EXISTS (SELECT 1 FROM names WHERE subject = records.subject AND ended IS NULL)
                       ORDER BY saved DESC LIMIT -1 OFFSET $1)";
        self.db.execute(sql, &[&LOOKUPS]).await
    }
}
