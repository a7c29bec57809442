//! Judges the life of one key against the promises, from the clients' records alone.

use std::time::Duration;

use super::history::{Download, Fate, Life, Read, Seen, Write};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Violation {
    /// Bytes that are not those of the upload that the answer names.
    WrongBytes,
    /// An upload that nobody had made yet, or that was refused.
    NeverWritten,
    /// One version with two contents, or another version than was asked for.
    VersionChanged,
    /// A state that an acknowledged change had replaced, without the stale mark.
    OlderState,
    /// A 404 or 410 for something that was acknowledged and not replaced since.
    Lost,
}

pub fn check(life: &Life) -> Vec<(Violation, &Read)> {
    life.reads.iter().filter_map(|read| Some((judge(life, read).err()?, read))).collect()
}

fn require(holds: bool, otherwise: Violation) -> Result<(), Violation> {
    if holds { Ok(()) } else { Err(otherwise) }
}

fn judge(life: &Life, read: &Read) -> Result<(), Violation> {
    let mut possible = life.writes.iter().filter(|write| may_precede(write, read));
    match &read.seen {
        Seen::Nothing => Ok(()),
        Seen::File(download) => {
            let write = possible.find(|write| wrote(write, download));
            let write = write.ok_or(Violation::NeverWritten)?;
            judge_bytes(write, read.offset, download)?;
            require(names_one_version(life, write, read, download), Violation::VersionChanged)?;
            let excused = download.stale || read.pinned.is_some();
            require(excused || !replaced(life, settled(life, write), read), Violation::OlderState)
        }
        // The stale mark is no excuse: a node that does not know must say 503.
        Seen::NotFound => {
            let deleted = |write: &Write| {
                write.content.is_none() && !replaced(life, settled(life, write), read)
            };
            require(!replaced(life, Duration::ZERO, read) || possible.any(deleted), Violation::Lost)
        }
        Seen::VersionGone => {
            let named = |write: &&Write| write.fate == Fate::Acknowledged(read.pinned.clone());
            let Some(own) = life.writes.iter().find(named) else { return Ok(()) };
            let successor = |other: &Write| {
                other.content != own.content && settled(life, other) > own.span.start
            };
            require(possible.any(successor), Violation::Lost)
        }
    }
}

fn may_precede(write: &Write, read: &Read) -> bool {
    write.fate != Fate::Refused && write.span.start < read.span.end
}

fn wrote(write: &Write, download: &Download) -> bool {
    write.content.as_ref().is_some_and(|content| content.etag == download.etag)
}

fn downloads<'a>(
    life: &'a Life,
    write: &'a Write,
) -> impl Iterator<Item = (&'a Read, &'a Download)> {
    life.reads.iter().filter_map(|read| match &read.seen {
        Seen::File(download) if wrote(write, download) => Some((read, download)),
        _ => None,
    })
}

fn judge_bytes(write: &Write, offset: usize, download: &Download) -> Result<(), Violation> {
    let bytes = write.content.as_ref().unwrap().bytes();
    let end = offset + download.length;
    let right = bytes.get(offset..end).is_some_and(|due| blake3::hash(due) == download.digest);
    require(right && (!download.complete || end == bytes.len()), Violation::WrongBytes)
}

fn names_one_version(life: &Life, write: &Write, read: &Read, download: &Download) -> bool {
    let told = if let Fate::Acknowledged(version) = &write.fate { version.as_ref() } else { None };
    let first_seen = downloads(life, write).map(|(_, first)| &first.version).next();
    [told, first_seen, read.pinned.as_ref()].into_iter().flatten().all(|v| *v == download.version)
}

/// The time by which a write had taken effect, if it ever did.
fn settled(life: &Life, write: &Write) -> Duration {
    let seen = downloads(life, write).map(|(read, _)| read.span.end);
    seen.fold(write.span.end, Duration::min)
}

/// Whether a write began after `time` and was acknowledged before `read` began.
fn replaced(life: &Life, time: Duration, read: &Read) -> bool {
    life.writes.iter().any(|write| {
        matches!(write.fate, Fate::Acknowledged(_))
            && write.span.start > time
            && write.span.end < read.span.start
    })
}
