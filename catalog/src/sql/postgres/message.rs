//! Writes a batch as one simple-query message, and reads the rows that come back.

use std::fmt::Write as _;

use sha2::{Digest, Sha256};
use sqlx::{Row, TypeInfo, ValueRef, postgres::PgRow};

use crate::{
    Refusal, Stamp,
    sql::{Batch, Value, batch::Statement, substitute},
};

const NOW: &str = "CAST(extract(epoch FROM statement_timestamp()) * 1000 AS BIGINT)";
/// Unlike [`NOW`], this moves on while a message waits for its locks.
pub(super) const CLOCK: &str = "CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT)";
/// It fails on a standby.
pub(super) const TIMELINE: &str =
    "CAST(CAST('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8) AS bit(32)) AS BIGINT)";

/// Set in each transaction, because a pooler may run the next one in another session.
const SETTINGS: &str = "SELECT set_config('statement_timeout', '10s', true),
    set_config('client_min_messages', 'warning', true), set_config('jit', 'off', true),
    set_config('bytea_output', 'hex', true), set_config('synchronous_commit',
    replace(replace(current_setting('synchronous_commit'), 'off', 'on'), 'local', 'on'), true)";

/// Hands the secrets to a transaction, which its message then reads by number.
pub(super) const BIND_SECRETS: &str = "SELECT count(set_config('granary.secret_' || n, hex, true))
    FROM unnest(CAST($1 AS text[])) WITH ORDINALITY AS secrets (hex, n)";

#[derive(Debug, Default)]
pub(super) struct Message {
    pub(super) text: String,
    /// What each command in the text is.
    pub(super) commands: Vec<Command>,
    /// In hexadecimal. With any, the message continues a transaction that has bound them.
    pub(super) secrets: Vec<String>,
    ascii_only: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Command {
    /// The batch's statement with this index.
    Statement(usize),
    Guard(Refusal),
    /// Fails if an earlier try has committed.
    Receipt,
    /// Fails unless one has.
    Confirm,
    /// Fails if the sender may have given the write up.
    Deadline,
    Commit,
    /// Gives the server's clock and timeline.
    Epilogue,
    Other,
}

/// What one try of a write does about the other tries.
#[derive(Debug, Clone, Copy)]
pub(super) enum Receipt<'a> {
    None,
    /// Makes the write, unless it has been made.
    Issue(&'a Stamp),
    /// It has been made, but perhaps on this host alone. A fresh commit returns only once the
    /// standby has it, and with it everything before.
    Confirm(&'a Stamp),
}

impl Message {
    /// `deadline` is on the server's clock. A database that is not in UTF-8 needs `ascii_only`.
    pub(super) fn of(batch: &Batch, receipt: Receipt<'_>, deadline: i64, ascii_only: bool) -> Self {
        let mut message = Self { ascii_only, ..Self::default() };
        let commit = batch.commit.unwrap_or(batch.statements.len());
        let mut statements = batch.statements.iter().enumerate();
        let before_commit = statements.by_ref().take(commit);
        message.begin();
        if let Receipt::Confirm(stamp) = receipt {
            before_commit.for_each(drop);
            // A fail-over since the receipt was seen may have lost the write.
            let touch = format!(
                "WITH found AS (UPDATE receipts SET made = {NOW} WHERE stamp = '{stamp}' RETURNING 1)
                 SELECT refuse(-1) WHERE NOT EXISTS (SELECT 1 FROM found)"
            );
            message.push(Command::Confirm, &touch);
            message.commit();
        } else {
            if let Receipt::Issue(stamp) = receipt {
                // So that a long queue for a lock is answered, and not taken for silence.
                message.push(Command::Other, "SET LOCAL lock_timeout = '3s'");
                let insert = format!("INSERT INTO receipts VALUES ('{stamp}', {NOW})");
                message.push(Command::Receipt, &insert);
            }
            for (number, exclusive) in &batch.locks {
                let mode = if *exclusive { "" } else { "_shared" };
                let lock = format!("SELECT pg_advisory_xact_lock{mode}({number})");
                message.push(Command::Other, &lock);
            }
            before_commit.for_each(|(index, statement)| message.statement(index, statement));
            if batch.writes {
                // Last, when every lock is held: a write that passes this is ahead of all that
                // begin after the deadline.
                let check = format!("SELECT refuse(-1) WHERE {CLOCK} >= {deadline}");
                message.push(Command::Deadline, &check);
                message.commit();
            }
        }
        if statements.len() > 0 {
            message.begin();
            statements.for_each(|(index, statement)| message.statement(index, statement));
        }
        message.push(Command::Epilogue, &format!("SELECT {CLOCK}, {TIMELINE}"));
        message
    }

    fn begin(&mut self) {
        self.push(Command::Other, "SET TRANSACTION ISOLATION LEVEL READ COMMITTED");
        self.push(Command::Other, SETTINGS);
    }

    fn commit(&mut self) {
        if self.secrets.is_empty() {
            // This adopts the message's implicit transaction, so that it can be committed.
            self.push(Command::Other, "BEGIN");
        }
        self.push(Command::Commit, "COMMIT");
    }

    fn statement(&mut self, index: usize, statement: &Statement) {
        let mut sql = String::new();
        substitute(&statement.sql, &mut sql, |arg, sql| match arg {
            Some(index) => sql.push_str(&self.literal(&statement.args[index])),
            None => sql.push_str(NOW),
        });
        match statement.refusal {
            Some(refusal) => {
                let guard = format!("SELECT refuse({index}) WHERE ({sql}) IS NOT TRUE");
                self.push(Command::Guard(refusal), &guard);
            }
            None => self.push(Command::Statement(index), &sql),
        }
    }

    fn push(&mut self, command: Command, sql: &str) {
        let _ = writeln!(self.text, "{sql};");
        self.commands.push(command);
    }

    /// Nothing is escaped, so nothing can be escaped wrongly: a value is either made of harmless
    /// characters or sent as hexadecimal.
    fn literal(&mut self, value: &Value) -> String {
        match value {
            Value::Null => "NULL".to_owned(),
            Value::Int(number) => format!("({number})"),
            Value::Bytes(bytes) => format!("decode('{}', 'hex')", hex::encode(bytes)),
            Value::Text(text) => self.quoted(text),
            Value::List(items) if items.is_empty() => "(SELECT '' WHERE FALSE)".to_owned(),
            Value::List(items) => {
                let items: Vec<_> = items.iter().map(|item| self.quoted(item)).collect();
                format!("({})", items.join(","))
            }
            Value::Secret(secret) => match &**secret {
                Value::Bytes(bytes) => self.bind(hex::encode(bytes)),
                Value::Text(text) => format!("convert_from({}, 'UTF8')", self.bind(self.hex(text))),
                other => self.literal(other),
            },
            Value::Link(id) => link(id),
            Value::LinkSubject(id) => format!("decode('share/' || {}, 'escape')", link(id)),
        }
    }

    fn bind(&mut self, hex: String) -> String {
        self.secrets.push(hex);
        format!("decode(current_setting('granary.secret_{}'), 'hex')", self.secrets.len())
    }

    fn quoted(&self, text: &str) -> String {
        if text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.@".contains(&byte)) {
            format!("'{text}'")
        } else {
            format!("convert_from(decode('{}', 'hex'), 'UTF8')", self.hex(text))
        }
    }

    /// Users' text is stored only as bytes or within JSON, where these escapes mean the same.
    fn hex(&self, text: &str) -> String {
        if !self.ascii_only {
            return hex::encode(text);
        }
        let escape = |unit: u16| match u8::try_from(unit) {
            Ok(byte) if byte.is_ascii() => char::from(byte).to_string(),
            _ => format!("\\u{unit:04x}"),
        };
        hex::encode(text.encode_utf16().map(escape).collect::<String>())
    }
}

/// The id of a stored link without spelling it, or an id that no link has.
fn link(id: &str) -> String {
    format!(
        "coalesce((SELECT link.id FROM shares link
                   WHERE sha256(decode(link.id, 'escape')) = decode('{}', 'hex')), '{}')",
        hex::encode(Sha256::digest(id)),
        "0".repeat(id.len()),
    )
}

pub(super) fn values(row: &PgRow) -> Result<Vec<Value>, sqlx::Error> {
    let value = |index| {
        let raw = row.try_get_raw(index)?;
        Ok(match raw.type_info().name() {
            _ if raw.is_null() => Value::Null,
            "BOOL" => Value::Int(row.try_get::<bool, _>(index)?.into()),
            "INT2" | "INT4" | "INT8" => Value::Int(row.try_get_unchecked(index)?),
            "BYTEA" => Value::Bytes(row.try_get(index)?),
            _ => Value::Text(row.try_get_unchecked(index)?),
        })
    };
    (0..row.len()).map(value).collect()
}

#[cfg(test)]
mod tests {
    use super::Message;

    #[test]
    fn no_quote_or_backslash_of_a_value_reaches_the_message() {
        let quoted = |text| Message::default().quoted(text);
        assert_eq!(quoted("node-1"), "'node-1'");
        assert_eq!(quoted(r"';\$1"), "convert_from(decode('273b5c2431', 'hex'), 'UTF8')");
    }

    #[test]
    fn json_means_the_same_in_ascii() {
        let text = "é\\東京🌾";
        let message = Message { ascii_only: true, ..Message::default() };
        let stored = hex::decode(message.hex(&serde_json::to_string(text).unwrap())).unwrap();
        assert!(stored.is_ascii());
        assert_eq!(serde_json::from_slice::<String>(&stored).unwrap(), text);
    }
}
