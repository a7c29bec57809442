//! CSV with named columns.

use std::{collections::BTreeMap, str::FromStr};

use anyhow::{Context as _, bail, ensure};
use csv::ByteRecord;

use super::{time, trace::Line};

/// Each role, with the columns that play it unless the user says otherwise.
const ROLES: [(&str, &[&str]); 5] = [
    ("time", &["date+time", "time", "timestamp", "datetime", "date"]),
    ("client", &["client", "ip", "client_ip", "remote_addr", "host"]),
    ("object", &["object", "cik+accession+extention", "url", "uri", "path", "key", "file"]),
    ("size", &["size", "bytes", "body_bytes_sent"]),
    ("status", &["status", "code"]),
];

/// The user's choice of columns for some roles. `a+b` joins two columns.
#[derive(Debug, Clone, Default)]
pub(in crate::replay) struct Columns(BTreeMap<String, String>);

impl FromStr for Columns {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let pair = |pair: &str| {
            let (role, names) = pair.split_once('=').context("expected ROLE=NAME")?;
            let known = ROLES.iter().any(|(known, _)| *known == role.trim());
            ensure!(known, "{role:?} is none of time, client, object, size and status");
            Ok((role.trim().to_owned(), names.to_owned()))
        };
        text.split(',').map(pair).collect::<Result<_, _>>().map(Self)
    }
}

/// Where each of the roles is in a record.
pub(super) struct Layout([Vec<usize>; 5]);

impl Layout {
    pub(super) fn new(header: &ByteRecord, columns: &Columns) -> anyhow::Result<Self> {
        let position = |name: &str| {
            header.iter().position(|found| found.eq_ignore_ascii_case(name.trim().as_bytes()))
        };
        let find = |names: &str| names.split('+').map(position).collect::<Option<Vec<_>>>();
        let mut places: [Vec<usize>; 5] = Default::default();
        for (place, (role, usual)) in places.iter_mut().zip(ROLES) {
            *place = match (columns.0.get(role), usual.iter().find_map(|names| find(names))) {
                (Some(names), _) => find(names).with_context(|| format!("no column {names:?}"))?,
                (None, Some(found)) => found,
                (None, None) if role == "status" => Vec::new(),
                (None, None) => bail!(
                    "it is not in Common Log Format, and as CSV its first line names no {role} column; \
                     name one with --columns {role}=NAME"
                ),
            };
        }
        Ok(Self(places))
    }

    pub(super) fn parse(&self, record: &ByteRecord) -> Option<Line> {
        let [time, client, object, size, status] = self.0.each_ref().map(|places| {
            let cells = places.iter().map(|&at| record.get(at).map(String::from_utf8_lossy));
            cells.collect::<Option<Vec<_>>>().map(|cells| cells.join(" "))
        });
        // Spreadsheets write whole numbers as `200.0`. In `1.500` the point may part thousands.
        let number = |text: String, absent: u64| match text.as_str() {
            "" | "-" => Some(absent),
            text => text.strip_suffix(".0").unwrap_or(text).parse().ok(),
        };
        let (size, status) = (number(size?, 0)?, number(status?, 200)?.try_into().ok()?);
        Line::new(time::parse(&time?)?, &client?, object?, size, status)
    }
}
