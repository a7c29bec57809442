//! Standard output. All text is escaped here, so no command can forget to.

use std::{
    fmt::{Display, Write as _},
    io::{self, Write as _},
};

use clap::Args;
use granary_protocol::Escaped;
use serde::Serialize;

use crate::Error;

#[derive(Debug, Clone, Copy, Args)]
pub(super) struct Format {
    /// Print the result as JSON
    #[arg(long, global = true)]
    pub(super) json: bool,
}

impl Format {
    /// Prints `data` as JSON, or has `text` print it for a person.
    pub(super) fn show<T: Serialize>(
        self,
        data: &T,
        text: impl FnOnce(&T) -> Result<(), Error>,
    ) -> Result<(), Error> {
        if self.json { write(&(json(data)? + "\n")) } else { text(data) }
    }
}

pub(super) fn line(text: impl Display) -> Result<(), Error> {
    lines([text.to_string()])
}

pub(super) fn lines(lines: impl IntoIterator<Item = String>) -> Result<(), Error> {
    write(&lines.into_iter().map(|line| format!("{}\n", Escaped(&line))).collect::<String>())
}

/// Names and their values, one to a line.
pub(super) fn fields<'a>(fields: impl IntoIterator<Item = (&'a str, String)>) -> Result<(), Error> {
    columns(fields.into_iter().map(|(name, value)| [format!("{name}:"), value]).collect())
}

pub(super) fn table<const N: usize>(
    heads: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Result<(), Error> {
    columns([heads.map(str::to_uppercase)].into_iter().chain(rows).collect())
}

fn columns<const N: usize>(rows: Vec<[String; N]>) -> Result<(), Error> {
    let rows: Vec<_> =
        rows.iter().map(|row| row.each_ref().map(|cell| Escaped(cell).to_string())).collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or_default()
    });
    lines(rows.iter().map(|row| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
        cells.collect::<String>().trim_end().to_owned()
    }))
}

/// JSON that is safe on a terminal too: the standard asks for fewer escapes than that takes.
pub(super) fn json(data: &impl Serialize) -> Result<String, Error> {
    let text = serde_json::to_string(data).map_err(|error| Error::Output(error.into()))?;
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if matches!(c, ' '..='~') || Escaped(&c.to_string()).to_string().starts_with(c) {
            safe.push(c);
        } else {
            let _ = write!(safe, "\\u{:04x}", u32::from(c));
        }
    }
    Ok(safe)
}

/// Writes text that is safe already. It blocks while the reader is slow, which is what holds a
/// long listing back.
pub(super) fn write(text: &str) -> Result<(), Error> {
    let mut out = io::stdout().lock();
    out.write_all(text.as_bytes()).and_then(|()| out.flush()).map_err(Error::Output)
}

#[cfg(test)]
mod tests {
    #[test]
    fn json_hides_nothing_and_steers_no_terminal() {
        let key = "é\x1b\x7f\u{9b}\u{202e}";
        let text = super::json(&key).unwrap();
        assert_eq!(text, r#""é\u001b\u007f\u009b\u202e""#);
        assert_eq!(serde_json::from_str::<String>(&text).unwrap(), key);
    }
}
