//! Lists a bucket in byte order.

use granary_protocol::{
    BucketName,
    api::{File, ListQuery, Listing},
};

use crate::{Catalog, Error, sql::Json};

pub(crate) const PAGE: u32 = 1_000;
/// No UTF-8 holds this byte, so a prefix followed by it sorts after every key with that prefix.
pub(crate) const BEYOND: u8 = 0xff;

const FLAT: &str = "
    SELECT file FROM files JOIN versions ON id = version
    WHERE files.bucket = $1 AND files.key >= $2 AND files.key < $3 ORDER BY files.key LIMIT $4";

/// Jumps over each folder after its first key, so a page costs the same however full they are.
const BY_FOLDER: &str = "
    WITH RECURSIVE walk (entry, count) AS (
        SELECT (SELECT key FROM files WHERE bucket = $1 AND key >= $2 AND key < $3 ORDER BY key LIMIT 1), 1
        UNION ALL
        SELECT (SELECT key FROM files WHERE bucket = $1 AND key < $3 AND key > CASE
                    WHEN instr(substr(entry, $5 + 1), $6) = 0 THEN entry
                    ELSE CAST(substr(entry, 1, $5 + instr(substr(entry, $5 + 1), $6) - 1 + length($6)) || $7 AS BLOB)
                END ORDER BY key LIMIT 1), count + 1
        FROM walk WHERE entry IS NOT NULL AND count < $4
    )
    SELECT (SELECT file FROM versions WHERE id = (SELECT version FROM files WHERE bucket = $1 AND key = entry))
    FROM walk WHERE entry IS NOT NULL ORDER BY count";

impl Catalog {
    pub async fn list(&self, bucket: &BucketName, query: &ListQuery) -> Result<Listing, Error> {
        let ListQuery { prefix, delimiter, after, .. } = query;
        let limit = query.limit.unwrap_or(PAGE).min(PAGE) as usize;
        let from = match folder(query, after) {
            _ if after < prefix || after.is_empty() => prefix.clone().into_bytes(),
            Some(folder) => followed_by(folder, BEYOND),
            None => followed_by(after, 0),
        };
        let (to, more) = (followed_by(prefix, BEYOND), limit + 1);
        let files: Vec<Json<File>> = if delimiter.is_empty() {
            self.db.select(FLAT, &[bucket, &from, &to, &more]).await?
        } else {
            let (delimiter, beyond) = (delimiter.clone().into_bytes(), vec![BEYOND]);
            self.db
                .select(BY_FOLDER, &[bucket, &from, &to, &more, &prefix.len(), &delimiter, &beyond])
                .await?
        };

        let mut page = Listing::default();
        let truncated = files.len() > limit;
        for Json(file) in files.into_iter().take(limit) {
            let folder = folder(query, file.key.as_str()).map(str::to_owned);
            if truncated {
                page.next = Some(folder.clone().unwrap_or_else(|| file.key.to_string()));
            }
            match folder {
                Some(folder) => page.prefixes.push(folder),
                None => page.files.push(file),
            }
        }
        Ok(page)
    }
}

/// The prefix that a key is rolled up into, if any.
pub(crate) fn folder<'a>(
    ListQuery { prefix, delimiter, .. }: &ListQuery,
    key: &'a str,
) -> Option<&'a str> {
    let at = key.strip_prefix(prefix)?.find(delimiter).filter(|_| !delimiter.is_empty())?;
    key.get(..prefix.len() + at + delimiter.len())
}

pub(crate) fn followed_by(text: &str, byte: u8) -> Vec<u8> {
    text.bytes().chain([byte]).collect()
}
