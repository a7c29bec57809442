//! Reading numbers from the command line, and summing up those that come out.

use std::ops::RangeInclusive;

use clap::builder::RangedU64ValueParser;

pub(super) fn probability(text: &str) -> Result<f64, &'static str> {
    let number = text.parse().ok().filter(|number| (0.0..=1.0).contains(number));
    number.ok_or("expected a number from 0 to 1, such as 0.2")
}

pub(super) fn not_negative(text: &str) -> Result<f64, &'static str> {
    let number = text.parse().ok().filter(|number| (0.0..=f64::MAX).contains(number));
    number.ok_or("expected a number that is 0 or more, such as 1.2")
}

pub(super) fn count(range: RangeInclusive<u64>) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(range)
}

/// `None` if there are no values.
pub(super) fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, n), x| (sum + x, n + 1.0));
    ratio(sum, count)
}

/// The standard deviation as a part of the mean.
pub(super) fn spread(values: &[f64]) -> Option<f64> {
    let centre = mean(values.iter().copied())?;
    ratio(mean(values.iter().map(|value| (value - centre).powi(2)))?.sqrt(), centre)
}

pub(super) fn ratio(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| part / whole)
}

/// A figure for a table, or a dash where there was nothing to measure.
pub(super) fn figure(value: Option<f64>, decimals: usize) -> String {
    value.map_or_else(|| "-".to_owned(), |value| format!("{value:.decimals$}"))
}

/// Each rank's part of the whole under Zipf's law.
pub(super) fn zipf(ranks: usize, exponent: f64) -> Vec<f64> {
    let weights = (1..=ranks).map(|rank| (rank as f64).powf(-exponent));
    let total: f64 = weights.clone().sum();
    weights.map(|weight| weight / total).collect()
}
