//! When each node is up: read from a trace, or made up to resemble the paper's two testbeds.

use std::{ops::Range, time::Duration};

use anyhow::{Context as _, ensure};
use granary_protocol::{Escaped, Timestamp};
use rand::RngExt as _;

use crate::papers::Random;

/// How long a made-up trace lasts.
const DAYS: u64 = 28;
/// A trace that runs longer is probably not counted in seconds from its start.
const LONGEST_SECONDS: f64 = 366.0 * 86_400.0;

/// One node's sessions, in order and apart. Time starts at the default `Timestamp`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Uptime(Vec<Range<Timestamp>>);

pub(super) fn hour(hours: f64) -> Timestamp {
    Timestamp::from_millis((hours * 3_600_000.0).round() as i64)
}

pub(super) fn hours(span: Duration) -> f64 {
    span.as_secs_f64() / 3600.0
}

impl Uptime {
    /// A computer in a students' lab: on some days somebody switches it on, and it runs until the
    /// lab closes. The odds differ by machine and give a mean availability of 13%.
    pub(super) fn lab(random: &mut Random) -> Self {
        let used = random.random_range(0.12..0.80);
        let session = |day: u64| {
            let (opens, closes) = match day % 7 {
                0..5 => (8.5, 20.0),
                5 => (9.0, 14.5),
                _ => return None,
            };
            let (midnight, start) =
                (day as f64 * 24.0, random.random_range(opens..f64::midpoint(opens, closes)));
            random.random_bool(used).then(|| hour(midnight + start)..hour(midnight + closes))
        };
        Self((0..DAYS).filter_map(session).collect())
    }

    /// A server with one outage a day, which leaves it up 91% of the time.
    pub(super) fn server(random: &mut Random) -> Self {
        const OUTAGE: f64 = 0.09 * 24.0;
        let mut edges = vec![hour(0.0)];
        for day in 0..DAYS {
            let start = day as f64 * 24.0 + random.random_range(0.1..23.9 - OUTAGE);
            edges.extend([hour(start), hour(start + OUTAGE)]);
        }
        edges.push(hour(DAYS as f64 * 24.0));
        Self(edges.chunks_exact(2).map(|pair| pair[0]..pair[1]).collect())
    }

    /// Reads one node a line: a name, a count of sessions, then each one's start and end in seconds.
    pub(super) fn parse_all(text: &str) -> anyhow::Result<Vec<Self>> {
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
        let lines = text.split(['\n', '\r']).map(str::trim).zip(1..);
        lines
            .filter(|(line, _)| !line.is_empty() && !line.starts_with('#'))
            .map(|(line, number)| Self::parse(line).with_context(|| format!("line {number}")))
            .collect()
    }

    fn parse(line: &str) -> anyhow::Result<Self> {
        let mut fields = line.split_whitespace().skip(1);
        let count: usize = fields.next().and_then(|count| count.parse().ok()).context(
            "expected a name, a count of sessions, then their starts and ends, with spaces between",
        )?;
        let time = |field: &str| {
            let seconds = field.parse().ok().filter(|at| (0.0..=LONGEST_SECONDS).contains(at));
            seconds.map(|seconds| hour(seconds / 3600.0)).with_context(|| {
                format!("`{}` is not a time in seconds, within a year of the start", Escaped(field))
            })
        };
        let edges = fields.map(time).collect::<anyhow::Result<Vec<_>>>()?;
        let found = edges.len();
        ensure!(
            found == count.saturating_mul(2),
            "{count} sessions need two times each, not {found} in all"
        );
        ensure!(edges.is_sorted(), "the times must not go back");
        let sessions = edges.chunks_exact(2).map(|pair| pair[0]..pair[1]);
        Ok(Self(sessions.filter(|session| !session.is_empty()).collect()))
    }

    pub(super) fn end(&self) -> Timestamp {
        self.0.last().map(|session| session.end).unwrap_or_default()
    }

    pub(super) fn total(&self) -> Duration {
        self.0.iter().map(|session| session.end.since(session.start)).sum()
    }

    /// What remains of the session at `time`, or else the next session.
    pub(super) fn next_session(&self, time: Timestamp) -> Option<Range<Timestamp>> {
        let session = self.0.get(self.0.partition_point(|session| session.end <= time))?;
        Some(session.start.max(time)..session.end)
    }

    pub(super) fn is_up(&self, time: Timestamp) -> bool {
        self.next_session(time).is_some_and(|session| session.start == time)
    }

    /// The first moment from `time` on at which both nodes are up.
    pub(super) fn meet(&self, other: &Self, mut time: Timestamp) -> Option<Timestamp> {
        loop {
            let ours = self.next_session(time)?;
            time = other.next_session(ours.start)?.start;
            if time < ours.end {
                return Some(time);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Uptime, hour};

    #[test]
    fn a_trace_reads_the_same_however_it_was_saved() {
        let plain = Uptime::parse_all("a 2 0 3600 7200 14400\nb 1 3600 10800\n").unwrap();
        let saved = "\u{feff}# peers\r\na\t2\t 0 3600.0 7200 14400 \r\n\r\nb 1 3600 10800";
        assert_eq!(Uptime::parse_all(saved).unwrap(), plain);
        assert_eq!(plain[0].meet(&plain[1], hour(0.0)), Some(hour(2.0)));
        assert_eq!(plain[0].meet(&plain[1], hour(3.0)), None);
    }

    #[test]
    fn a_bad_line_is_named_with_its_fault() {
        for (line, fault) in [
            ("b,1,0,5", "expected a name"),
            ("b 2 0 5", "2 sessions"),
            ("b 1 5 0", "go back"),
            ("b 1 0 NaN", "`NaN`"),
            ("b 1 1700000000 1700000005", "within a year"),
        ] {
            let error = format!("{:#}", Uptime::parse_all(&format!("a 0\n{line}")).unwrap_err());
            assert!(error.starts_with("line 2: ") && error.contains(fault), "{error}");
        }
    }
}
