//! Results on standard output, and the statistics in them.

use std::io::{self, Write};

use anyhow::Result;
use serde::Serialize;

/// Unlike `println!`, this survives a closed pipe, so that a lab is still removed in order.
pub(crate) fn line(text: &str) -> Result<()> {
    Ok(writeln!(io::stdout(), "{text}")?)
}

pub(crate) fn json(value: &impl Serialize) -> Result<()> {
    line(&serde_json::to_string_pretty(value)?)
}

/// Columns of numbers are set to the right, others to the left.
pub(crate) fn table<const N: usize>(
    heading: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Result<()> {
    let rows: Vec<_> = [heading.map(str::to_owned)].into_iter().chain(rows).collect();
    let columns: [_; N] = std::array::from_fn(|column| {
        let cells = || rows.iter().map(|row| &row[column]);
        let numeric = cells().skip(1).all(|cell| cell.len() <= 1 || cell.parse::<f64>().is_ok());
        (cells().map(|cell| cell.chars().count()).max().unwrap_or(0), numeric)
    });
    rows.iter().try_for_each(|row| {
        let cells = row.iter().zip(columns).map(|(cell, (width, numeric))| match numeric {
            true => format!("{cell:>width$}"),
            false => format!("{cell:<width$}"),
        });
        line(cells.collect::<Vec<_>>().join("  ").trim_end())
    })
}

pub(crate) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The least value that `part` of them do not exceed.
pub(crate) fn quantile(values: &[f64], part: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = (part * sorted.len() as f64).ceil() as usize;
    sorted.get(rank.saturating_sub(1)).copied().unwrap_or(f64::NAN)
}

pub(crate) fn median(values: &[f64]) -> f64 {
    quantile(values, 0.5)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_values_that_were_seen() {
        let values = [5.0, 1.0, 4.0, 2.0, 3.0];
        assert_eq!(
            [0.0, 0.1, 0.5, 0.9, 1.0].map(|part| quantile(&values, part)),
            [1.0, 1.0, 3.0, 5.0, 5.0]
        );
    }
}
