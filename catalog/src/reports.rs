//! Summaries that nodes leave for each other. The catalog does not read them.

use granary_protocol::{NodeName, Timestamp};

use crate::{Catalog, Error, sql::Batch};

impl Catalog {
    /// Replaces a node's report of one kind, if it has a new one, and returns every node's
    /// reports of that kind made after `since`.
    pub async fn exchange(
        &self,
        kind: &str,
        node: &NodeName,
        own: Option<&str>,
        since: Timestamp,
    ) -> Result<Vec<(NodeName, String, Timestamp)>, Error> {
        let mut batch = if own.is_some() { Batch::write() } else { Batch::read() };
        if let Some(body) = own {
            batch.execute(
                "INSERT INTO reports (kind, node, body, made) VALUES ($1, $2, $3, $now)
                 ON CONFLICT (kind, node) DO UPDATE SET body = $3, made = $now",
                &[&kind, node, &body],
            );
        }
        let reports = batch.query(
            "SELECT node, body, made FROM reports WHERE kind = $1 AND made > $2",
            &[&kind, &since],
        );
        self.db.run(batch).await?.take(reports)
    }
}
