//! The Common and Combined Log Formats.

use super::{time, trace::Line};

/// Reads `host ident user [time] "request" status bytes`, whatever follows.
pub(super) fn parse(text: &str) -> Option<Line> {
    let (who, rest) = text.split_once(" [")?;
    let (time, rest) = rest.split_once(']')?;
    let rest = rest.trim_start().strip_prefix('"')?;
    // Old servers do not escape quotes in the request, so it ends at the first that a status follows.
    let (request, status, bytes) = rest.match_indices('"').find_map(|(at, _)| {
        let mut after = rest[at + 1..].split_whitespace();
        let status = after.next().filter(|status| status.len() == 3)?.parse::<u16>().ok()?;
        Some((&rest[..at], status, after.next()?))
    })?;
    let size = if bytes == "-" { 0 } else { bytes.parse().ok()? };
    let (client, time) = (who.split_whitespace().next()?, time::parse(time)?);
    let Some(target) = request.strip_prefix("GET ") else { return Some(Line::Other) };
    let object = target.rsplit_once(" HTTP/").map_or(target, |(object, _)| object);
    Line::new(time, client, object.trim().to_owned(), size, status)
}
