//! One line of a benchmark's results.

use anyhow::Result;
use serde::Serialize;

use crate::report;

#[derive(Debug, Serialize)]
pub(super) struct Figure {
    measure: String,
    unit: &'static str,
    granary: f64,
    against: Option<Other>,
    target: Option<Target>,
}

#[derive(Debug, Serialize)]
struct Other {
    name: String,
    value: f64,
    /// Granary's value over this one.
    ratio: f64,
}

#[derive(Debug, Serialize)]
struct Target {
    bound: &'static str,
    limit: f64,
    met: bool,
}

impl Figure {
    pub(super) fn new(measure: impl Into<String>, unit: &'static str, granary: f64) -> Self {
        Self { measure: measure.into(), unit, granary, against: None, target: None }
    }

    pub(super) fn against(self, name: &str, value: f64) -> Self {
        Self {
            against: Some(Other { name: name.to_owned(), value, ratio: self.granary / value }),
            ..self
        }
    }

    pub(super) fn at_most(self, limit: f64) -> Self {
        Self {
            target: Some(Target { bound: "at most", limit, met: self.granary <= limit }),
            ..self
        }
    }

    pub(super) fn at_least(self, limit: f64) -> Self {
        Self {
            target: Some(Target { bound: "at least", limit, met: self.granary >= limit }),
            ..self
        }
    }

    fn row(&self) -> [String; 8] {
        let other =
            |show: fn(&Other) -> String| self.against.as_ref().map(show).unwrap_or_default();
        let target =
            |show: fn(&Target) -> String| self.target.as_ref().map(show).unwrap_or_default();
        [
            self.measure.clone(),
            self.unit.to_owned(),
            number(self.granary),
            other(|other| other.name.clone()),
            other(|other| number(other.value)),
            other(|other| format!("{:.2}", other.ratio)),
            target(|target| format!("{} {}", target.bound, number(target.limit))),
            target(|target| if target.met { "met" } else { "MISSED" }.to_owned()),
        ]
    }
}

pub(super) fn print(figures: &[Figure], json: bool) -> Result<()> {
    if json {
        return report::json(&serde_json::json!({ "figures": figures }));
    }
    let heading = ["measure", "unit", "Granary", "against", "its", "ratio", "target", ""];
    report::table(heading, figures.iter().map(Figure::row))
}

/// About three significant digits.
fn number(value: f64) -> String {
    let decimals = [100.0, 10.0, 1.0].iter().filter(|&&bound| value.abs() < bound).count();
    format!("{value:.decimals$}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_target_can_be_missed() {
        let figure = || Figure::new("time", "s", 0.3).against("nginx", 0.32);
        assert_eq!(
            figure().at_most(0.256).row()[2..],
            ["0.300", "nginx", "0.320", "0.94", "at most 0.256", "MISSED"]
        );
        assert_eq!(figure().at_least(0.256).row()[7], "met");
        assert_eq!(Figure::new("time", "s", f64::NAN).at_most(1.0).row()[7], "MISSED");
    }
}
