//! Moving an embedded catalog into PostgreSQL, so that one node can grow into a cluster.

use crate::{
    Catalog, Error, Refusal,
    sql::{Batch, Lock, Value},
};

const PAGE: usize = 500;

/// The table that says which cluster a catalog belongs to. It is filled last, so a copy that was
/// interrupted is not mistaken for a catalog, and can be made again.
const LAST: &str = "cluster";

/// These hold the cluster's seed, or the ids of links.
const WITH_SECRETS: [&str; 4] = ["cluster", "shares", "claims", "changes"];

impl Catalog {
    /// Copies this embedded catalog, which nothing else may be using, into an empty one. Returns
    /// the number of rows.
    pub async fn copy_to(&self, target: &Self) -> Result<u64, Error> {
        let sql = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name <> 'format'
                   AND substr(name, 1, 7) <> 'sqlite_' ORDER BY name = $1, name";
        let tables: Vec<String> = self.db.select(sql, &[&LAST]).await?;
        let mut batch = vacant();
        tables
            .iter()
            .for_each(|table| batch.execute_built(format!("TRUNCATE {table}"), Vec::new()));
        target.db.run(batch).await?;

        let mut rows = 0;
        for table in &tables {
            rows += self.copy_table(table, target).await?;
        }
        Ok(rows)
    }

    async fn copy_table(&self, table: &str, target: &Self) -> Result<u64, Error> {
        let sql = "SELECT name, pk FROM pragma_table_info($1) ORDER BY pk = 0, pk, cid";
        let described: Vec<(String, bool)> = self.db.select(sql, &[&table]).await?;
        let keys = described.iter().filter(|(_, key)| *key).count();
        let names: Vec<_> = described.iter().map(|(name, _)| name.as_str()).collect();
        let (columns, key) = (names.join(", "), names[..keys].join(", "));

        let is_secret = WITH_SECRETS.contains(&table);
        let hide = |value: Value| if is_secret { Value::Secret(value.into()) } else { value };

        let (mut after, mut copied) = (Vec::new(), 0);
        loop {
            let rest = if after.is_empty() {
                String::new()
            } else {
                format!("WHERE ({key}) > {}", tuple(0, keys))
            };
            let mut read = Batch::read();
            read.execute_built(
                format!("SELECT {columns} FROM {table} {rest} ORDER BY {key} LIMIT {PAGE}"),
                after,
            );
            let page: Vec<Vec<Value>> = self.db.run(read).await?.into_rows();
            let Some(last) = page.last() else { return Ok(copied) };
            after = last[..keys].to_vec();
            copied += page.len() as u64;

            let tuples: Vec<_> =
                (0..page.len()).map(|row| tuple(row * names.len(), names.len())).collect();
            let mut write = vacant();
            write.execute_built(
                format!("INSERT INTO {table} ({columns}) VALUES {}", tuples.join(", ")),
                page.into_iter().flatten().map(hide).collect(),
            );
            target.db.run(write).await?;
        }
    }
}

fn vacant() -> Batch {
    let mut batch = Batch::write();
    batch.lock(Lock::Members);
    batch.require(Refusal::Occupied, "NOT EXISTS (SELECT 1 FROM cluster)", &[]);
    batch
}

/// `($3, $4, $5)`, for three arguments after the first two.
fn tuple(skip: usize, count: usize) -> String {
    format!(
        "({})",
        (skip + 1..=skip + count).map(|n| format!("${n}")).collect::<Vec<_>>().join(", ")
    )
}
