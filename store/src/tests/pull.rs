use std::{
    slice,
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use futures_util::{StreamExt as _, future};
use granary_protocol::api::Part;

use super::{
    BLOCK, Disk, collect, data, eventually, options, soon,
    sources::{Peer, Then, blob, sources},
};
use crate::{
    Damage, Error, Geometry, Limiter, Mode, Options, Outcome, Pull, Result, Sources, folder::Area,
};

impl Disk {
    fn pull(&self, part: &Part, peers: &[&Peer], mode: Mode) -> Pull {
        self.store.pulls().get_or_start(part, sources(peers), mode)
    }

    async fn pull_whole(&self, part: &Part, peers: &[&Peer]) -> Result<()> {
        assert_eq!(soon(self.pull(part, peers, Mode::Whole).finished()).await?, Outcome::Whole);
        assert_eq!(self.scrub(part).await?, part.size);
        assert_eq!((self.count(Area::Partial), self.store.pulls().running()), (0, 0));
        Ok(())
    }
}

#[tokio::test]
async fn a_pull_lands_a_sound_copy_with_one_request() {
    let disk = Disk::new().await;
    for size in [0, 1, BLOCK, BLOCK + 1, 70 * BLOCK - 1] {
        let (part, data) = blob(size);
        let peer = Peer::sound(&data);
        disk.pull_whole(&part, &[&peer]).await.unwrap();
        disk.pull_whole(&part, &[&peer]).await.unwrap();
        assert_eq!((peer.sent(), peer.requests()), (size.div_ceil(BLOCK), size.min(1)));
        assert!(disk.get(&part).await.unwrap() == data);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn twenty_readers_share_one_pull_and_start_before_it_ends() {
    let disk = Disk::new().await;
    let (part, data) = blob(30 * BLOCK);
    let peer = Peer::new(&data, 1, Then::Wait);
    let mut readers = Vec::new();
    for _ in 0..20 {
        let mut reader = disk.pull(&part, &[&peer], Mode::Whole).read(0..part.size);
        assert!(soon(reader.next()).await.unwrap().unwrap() == data[..BLOCK as usize]);
        readers.push(reader);
    }
    peer.allow(u64::MAX);
    for rest in future::join_all(readers.into_iter().map(|r| tokio::spawn(collect(r)))).await {
        assert!(rest.unwrap().unwrap() == data[BLOCK as usize..]);
    }
    assert_eq!((peer.sent(), peer.requests()), (30, 1));
}

#[tokio::test]
async fn a_pull_serves_the_same_frames_as_a_whole_copy() {
    let (origin, disk, data) = (Disk::new().await, Disk::new().await, data(3 * BLOCK + 9));
    let part = origin.put(&data).await;
    let whole = origin.store.open(&part).await.unwrap().unwrap();
    let pull = disk.pull(&part, &[&Peer::sound(&data)], Mode::OnDemand);
    let frames = collect(pull.frames(1..4)).await.unwrap();
    assert!(frames == collect(whole.frames(1..4)).await.unwrap());
    assert_eq!(frames.len() as u64, Geometry::of(&part).frames_len(1..4));
}

#[tokio::test]
async fn a_range_is_kept_as_a_partial_copy_and_completed_later() {
    let disk = Disk::new().await;
    let (part, data) = blob(40 * BLOCK);
    let peer = Peer::sound(&data);
    let pull = disk.pull(&part, &[&peer], Mode::OnDemand);
    let read = collect(pull.read(30 * BLOCK - 1..30 * BLOCK + 1)).await.unwrap();
    assert_eq!(read, data[30 * BLOCK as usize - 1..][..2]);
    pull.fetch(0..10).await.unwrap();
    assert!(pull.holds(29..31).await && !pull.holds(29..32).await);
    assert!(matches!(disk.store.drop_blocks(part.blob, 0..1).await, Err(Error::Busy)));
    assert_eq!(soon(pull.finished()).await.unwrap(), Outcome::Partial { held_bytes: 12 * BLOCK });
    assert_eq!(peer.sent(), 12);
    assert!(disk.store.open(&part).await.unwrap().is_none());

    let before = disk.store.partials().await.unwrap()[0].disk_bytes;
    disk.store.drop_blocks(part.blob, 2..8).await.unwrap();
    assert!(disk.store.partials().await.unwrap()[0].disk_bytes <= before - 5 * BLOCK);
    let partial = disk.store.partial(part.blob).await.unwrap().unwrap();
    assert_eq!((partial.blocks, partial.held_bytes), (vec![0..2, 8..10, 29..31], 6 * BLOCK));

    let pull = disk.pull(&part, &[&peer], Mode::OnDemand);
    assert!(pull.holds(8..10).await);
    pull.upgrade(Mode::Whole);
    assert_eq!(soon(pull.finished()).await.unwrap(), Outcome::Whole);
    assert_eq!(peer.sent(), 12 + 34);
}

#[tokio::test]
async fn a_damaged_block_of_a_partial_copy_is_fetched_again_for_its_reader() {
    let disk = Disk::new().await;
    let (part, data) = blob(5 * BLOCK);
    let peer = Peer::sound(&data);
    let pull = disk.pull(&part, &[&peer], Mode::OnDemand);
    pull.fetch(0..5).await.unwrap();
    disk.flip(Area::Partial, &part, 2 * BLOCK);
    assert!(collect(pull.read(0..part.size)).await.unwrap() == data);
    assert_eq!(peer.sent(), 6);
}

#[tokio::test]
async fn salvage_fetches_only_what_was_damaged() {
    let (disk, data) = (Disk::new().await, data(20 * BLOCK));
    let part = disk.put(&data).await;
    let geometry = Geometry::of(&part);
    for offset in [3 * BLOCK, geometry.checksum_offset(11), geometry.footer_offset()] {
        disk.flip(Area::Blobs, &part, offset);
    }
    disk.store.salvage(&part).await.unwrap();
    let peer = Peer::sound(&data);
    disk.pull_whole(&part, &[&peer]).await.unwrap();
    assert_eq!(peer.sent(), 2);
}

#[tokio::test]
async fn another_source_takes_over_from_a_bad_one() {
    let disk = Disk::new().await;
    for fault in [Then::Fail, Then::EndEarly, Then::Garble, Then::Wait] {
        let (part, data) = blob(40 * BLOCK);
        let (bad, good) = (Peer::new(&data, 0, fault), Peer::sound(&data));
        disk.pull_whole(&part, &[&bad, &good]).await.unwrap();
        assert!(bad.requests() > 0 && good.sent() >= 40);
    }
}

#[tokio::test]
async fn the_list_is_asked_for_again_when_its_only_source_stalls() {
    let disk = Disk::with(Options { stall: Duration::from_millis(200), ..options() }).await;
    let (part, data) = blob(6 * BLOCK);
    let (stalling, good) = (Peer::new(&data, 2, Then::Wait), Peer::sound(&data));
    let (lists, asked) = ([stalling.source(), good.source()], AtomicBool::new(false));
    let sources = Sources::new(move || {
        future::ready(vec![lists[usize::from(asked.swap(true, Ordering::SeqCst))].clone()])
    });
    let pull = disk.store.pulls().get_or_start(&part, sources, Mode::Whole);
    assert!(collect(pull.read(0..part.size)).await.unwrap() == data);
    assert_eq!((stalling.sent(), good.sent()), (2, 4));
}

#[tokio::test]
async fn an_interrupted_pull_keeps_what_arrived_and_resumes() {
    let disk = Disk::new().await;
    let (part, data) = blob(10 * BLOCK);
    let pull = disk.pull(&part, &[&Peer::new(&data, 4, Then::Fail)], Mode::Whole);
    assert!(matches!(collect(pull.read(0..part.size)).await, Err(Error::Unavailable(_))));
    let partial = disk.store.partial(part.blob).await.unwrap().unwrap();
    assert_eq!(partial.blocks, slice::from_ref(&(0..4)));

    let peer = Peer::sound(&data);
    disk.pull_whole(&part, &[&peer]).await.unwrap();
    assert_eq!(peer.sent(), 6);
}

#[tokio::test]
async fn a_copy_with_the_wrong_digest_is_set_aside() {
    let disk = Disk::new().await;
    let (part, data) = blob(4 * BLOCK);
    let pull = disk.pull(&part, &[&Peer::new(&data, 3, Then::Lie)], Mode::Whole);
    assert!(matches!(collect(pull.read(0..part.size)).await, Err(Error::Damaged(Damage::Table))));
    assert!(matches!(soon(pull.finished()).await, Err(Error::Damaged(Damage::Table))));
    assert!(disk.store.open(&part).await.unwrap().is_none());
    assert_eq!((disk.count(Area::Partial), disk.count(Area::Quarantine)), (0, 1));
}

#[tokio::test]
async fn the_limiter_holds_a_pull_back_until_a_reader_comes() {
    let disk = Disk::new().await;
    let (part, data) = blob(100 * BLOCK);
    let peer = Peer::sound(&data);
    let pull = disk.pull(&part, &[&peer], Mode::Paced(Limiter::new(1)));
    eventually(|| pull.held_bytes() > 0).await;
    // Time enough for a pull without a limit to get further.
    disk.put(&data).await;
    assert_eq!(peer.sent(), 1);
    assert!(collect(pull.read(0..part.size)).await.unwrap() == data);
    assert_eq!(soon(pull.finished()).await.unwrap(), Outcome::Whole);
}

#[tokio::test]
async fn removing_a_blob_cancels_its_pull() {
    let disk = Disk::new().await;
    for wait_for_a_block in [false, true] {
        let (part, data) = blob(4 * BLOCK);
        let pull = disk.pull(&part, &[&Peer::new(&data, 1, Then::Wait)], Mode::Whole);
        eventually(|| !wait_for_a_block || pull.held_bytes() > 0).await;
        disk.store.remove(part.blob).await.unwrap();
        assert!(matches!(collect(pull.read(0..part.size)).await, Err(Error::Cancelled)));
        assert!(disk.store.pulls().get(part.blob).is_none());
        assert_eq!(disk.count(Area::Partial), 0);
    }
}
