//! The checker can fail: each kind of violation is found, and its innocent twin is let through.

use std::time::Duration;

use super::{
    checker::{Violation, check},
    history::{Content, Download, Fate, Life, Read, Seen, Span, Write},
};

const SIZE: usize = 100;

/// Everything takes from its second until half a second later.
fn at(second: u64) -> Span {
    Duration::from_secs(second)..Duration::from_millis(second * 1000 + 500)
}

/// An upload is known by the second at which it begins.
fn put(second: u64) -> Write {
    let fate = Fate::Acknowledged(Some(format!("v{second}")));
    Write { span: at(second), content: Some(Content::new(second, SIZE)), fate }
}

fn delete(second: u64) -> Write {
    Write { span: at(second), content: None, fate: Fate::Acknowledged(None) }
}

fn fated(write: Write, fate: Fate) -> Write {
    Write { fate, ..write }
}

fn file(upload: u64) -> Download {
    let content = Content::new(upload, SIZE);
    let (digest, version) = (blake3::hash(&content.bytes()), format!("v{upload}"));
    Download { etag: content.etag, version, stale: false, length: SIZE, digest, complete: true }
}

fn read(second: u64, seen: Seen) -> Read {
    Read { span: at(second), node: "a1".into(), pinned: None, offset: 0, seen }
}

fn got(second: u64, download: Download) -> Read {
    read(second, Seen::File(download))
}

fn pinned(upload: u64, read: Read) -> Read {
    Read { pinned: Some(format!("v{upload}")), ..read }
}

fn verdict(writes: &[Write], reads: &[Read]) -> Vec<Violation> {
    let life = Life { writes: writes.into(), reads: reads.into(), oddities: Vec::new() };
    check(&life).into_iter().map(|(violation, _)| violation).collect()
}

#[test]
fn an_older_state_needs_the_mark_or_a_change_still_under_way() {
    for change in [put(2), delete(2)] {
        let writes = [put(1), change.clone()];
        assert_eq!(verdict(&writes, &[got(3, file(1))]), [Violation::OlderState]);
        assert_eq!(verdict(&writes, &[got(3, Download { stale: true, ..file(1) })]), []);
        assert_eq!(verdict(&writes, &[got(2, file(1)), pinned(1, got(3, file(1)))]), []);
        assert_eq!(verdict(&[put(1), fated(change, Fate::Unknown)], &[got(3, file(1))]), []);
    }
}

#[test]
fn a_write_that_was_given_up_may_not_overtake_a_later_one() {
    let given_up = |write| fated(write, Fate::Unknown);
    assert_eq!(verdict(&[given_up(put(1)), put(3)], &[got(4, file(1))]), [Violation::OlderState]);
    assert_eq!(
        verdict(&[given_up(delete(1)), put(3)], &[read(4, Seen::NotFound)]),
        [Violation::Lost]
    );
}

#[test]
fn a_write_without_an_answer_may_land_late_but_not_twice() {
    let unanswered = Write { span: at(1).start..Duration::MAX, ..fated(put(1), Fate::Unknown) };
    let writes = [unanswered, put(3)];
    assert_eq!(verdict(&writes, &[got(4, file(1))]), []);
    assert_eq!(verdict(&writes, &[got(2, file(1)), got(4, file(1))]), [Violation::OlderState]);
}

#[test]
fn an_acknowledged_file_may_not_go_missing() {
    let missing = [read(5, Seen::NotFound)];
    for writes in [
        vec![put(1)],
        vec![delete(1), put(2)],
        vec![put(1), fated(delete(2), Fate::Refused)],
        vec![put(1), delete(6)],
    ] {
        assert_eq!(verdict(&writes, &missing), [Violation::Lost], "{writes:?}");
    }
    assert_eq!(verdict(&[put(1), fated(delete(2), Fate::Unknown)], &missing), []);
    assert_eq!(verdict(&[put(5)], &missing), []);

    let gone = [pinned(2, read(5, Seen::VersionGone))];
    assert_eq!(verdict(&[put(1), put(2)], &gone), [Violation::Lost]);
    assert_eq!(verdict(&[put(2), put(3)], &gone), []);
}

#[test]
fn wrong_bytes_are_found_even_in_a_broken_or_stale_download() {
    let half = blake3::hash(&Content::new(1, SIZE).bytes()[..SIZE / 2]);
    let broken = Download { length: SIZE / 2, digest: half, complete: false, ..file(1) };
    assert_eq!(verdict(&[put(1)], &[got(2, broken.clone())]), []);
    for doctored in [
        got(2, Download { digest: file(9).digest, stale: true, ..file(1) }),
        got(2, Download { complete: true, ..broken.clone() }),
        Read { offset: 1, ..got(2, broken) },
    ] {
        assert_eq!(verdict(&[put(1)], &[doctored]), [Violation::WrongBytes]);
    }
}

#[test]
fn a_refused_upload_and_a_changed_version_are_found() {
    let seen = [got(2, file(1))];
    assert_eq!(verdict(&[fated(put(1), Fate::Refused)], &seen), [Violation::NeverWritten]);
    assert_eq!(verdict(&[put(3)], &[got(2, file(3))]), [Violation::NeverWritten]);
    for doctored in
        [got(3, Download { version: "v1".into(), ..file(2) }), pinned(1, got(3, file(2)))]
    {
        assert_eq!(verdict(&[put(1), put(2)], &[doctored]), [Violation::VersionChanged]);
    }
}
