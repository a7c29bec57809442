//! Writes a batch as one simple-query message, and reads the rows that come back.

use std::fmt::Write as _;

use sqlx::{Row, TypeInfo, ValueRef, postgres::PgRow};

use crate::sql::{Batch, Value, substitute};

const NOW: &str = "CAST(extract(epoch FROM statement_timestamp()) * 1000 AS BIGINT)";

#[derive(Debug, Default)]
pub(super) struct Message {
    pub(super) text: String,
    /// For each command in the text, whether it is one of the batch's statements.
    pub(super) wanted: Vec<bool>,
}

impl Message {
    pub(super) fn of(batch: &Batch) -> Self {
        let mut message = Self::default();
        for (number, exclusive) in &batch.locks {
            let mode = if *exclusive { "" } else { "_shared" };
            message.extra(&format!("SELECT pg_advisory_xact_lock{mode}({number})"));
        }
        for (index, statement) in batch.statements.iter().enumerate() {
            if batch.commit == Some(index) {
                // `BEGIN` adopts the message's implicit transaction, so that it can be committed.
                message.extra("BEGIN");
                message.extra("COMMIT");
            }
            let text = &mut message.text;
            let guard = statement.refusal.is_some();
            if guard {
                let _ = write!(text, "SELECT refuse({index}) WHERE (");
            }
            substitute(&statement.sql, text, |arg, text| match arg {
                Some(index) => literal(&statement.args[index], text),
                None => text.push_str(NOW),
            });
            text.push_str(if guard { ") IS NOT TRUE;\n" } else { ";\n" });
            message.wanted.push(true);
        }
        message
    }

    fn extra(&mut self, command: &str) {
        let _ = writeln!(self.text, "{command};");
        self.wanted.push(false);
    }
}

/// Nothing is escaped, so nothing can be escaped wrongly: a value is either made of harmless
/// characters or sent as hexadecimal.
fn literal(value: &Value, out: &mut String) {
    let _ = match value {
        Value::Null => write!(out, "NULL"),
        Value::Int(number) => write!(out, "({number})"),
        Value::Bytes(bytes) => write!(out, "decode('{}', 'hex')", hex::encode(bytes)),
        Value::Text(text) => write!(out, "{}", quoted(text)),
        Value::List(items) if items.is_empty() => write!(out, "(SELECT '' WHERE FALSE)"),
        Value::List(items) => {
            write!(out, "({})", items.iter().map(|item| quoted(item)).collect::<Vec<_>>().join(","))
        }
    };
}

fn quoted(text: &str) -> String {
    if text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.@".contains(&byte)) {
        format!("'{text}'")
    } else {
        format!("convert_from(decode('{}', 'hex'), 'UTF8')", hex::encode(text))
    }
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
    use super::quoted;

    #[test]
    fn no_quote_or_backslash_of_a_value_reaches_the_message() {
        assert_eq!(quoted("node-1"), "'node-1'");
        assert_eq!(quoted(r"';\$1"), "convert_from(decode('273b5c2431', 'hex'), 'UTF8')");
    }
}
