//! What a change to a bucket would do to its copies, by the planner that would carry it out.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use granary_catalog::{Bucket, Entry, Facts, Member, Replica, Usage};
use granary_protocol::{
    BlobId, BucketName, CopyState,
    api::{BucketChange, Preview, Standing},
};
use tokio::task::spawn_blocking;

use super::buckets::{Expect, as_it_is, changed, describe};
use crate::{
    auth::Account,
    error::Result,
    node::Node,
    placement::{Briefing, Census, Planner, Records},
};

const PAGE: usize = 5_000;
/// Of a bucket with more files, about this many are planned and stand for the rest.
const SAMPLE_FILES: u64 = 10_000;
/// Files in many parts end the sample early.
const SAMPLE_BLOBS: usize = 50_000;

pub(crate) async fn preview(
    node: &Arc<Node>,
    account: &Account,
    name: &BucketName,
    change: &BucketChange,
    expect: Expect,
) -> Result<Preview> {
    let (old, usage) = as_it_is(node, account, name, expect).await?;
    let bucket = changed(account, &old, change)?;
    let _slot = super::transfer_slot(node).await?;
    let (census, sample) = walk(node, name, usage).await?;
    let briefing = Briefing::supposing(node, name.clone(), census).await?;

    let mut seen = HashSet::new();
    let blobs: Vec<_> =
        sample.iter().flat_map(blobs_of).filter(|blob| seen.insert(*blob)).collect();
    let (mut facts, mut members) = (Vec::new(), Vec::new());
    for page in blobs.chunks(PAGE) {
        let found = node.catalog.facts(page).await?;
        facts.extend(found.0);
        members = found.1;
    }
    let study = Study { bucket, usage, sample, facts, members, briefing };
    let node = node.clone();
    Ok(spawn_blocking(move || study.conclude(&node)).await?)
}

/// Counts all files, and picks evenly among them.
async fn walk(node: &Node, name: &BucketName, usage: Usage) -> Result<(Census, Vec<Entry>)> {
    let stride = usage.files.div_ceil(SAMPLE_FILES).max(1) as usize;
    let (mut census, mut sample) = (Census::begin(usage, node.clock.now()), Vec::new());
    let (mut after, mut blobs) = (None, 0);
    loop {
        let entries = node.catalog.entries(name, after.as_ref(), PAGE).await?;
        let Some(last) = entries.last() else { return Ok((census, sample)) };
        after = Some(last.key.clone());
        census.count(&entries);
        for entry in entries.into_iter().step_by(stride) {
            if blobs < SAMPLE_BLOBS {
                blobs += entry.blobs.len();
                sample.push(entry);
            }
        }
    }
}

fn blobs_of(entry: &Entry) -> impl Iterator<Item = BlobId> {
    entry.blobs.iter().map(|(blob, _)| *blob)
}

struct Study {
    bucket: Bucket,
    usage: Usage,
    sample: Vec<Entry>,
    facts: Vec<Facts>,
    members: Vec<Member>,
    briefing: Briefing,
}

impl Study {
    fn conclude(self, node: &Node) -> Preview {
        let Self { bucket, usage, sample, mut facts, members, briefing } = self;
        for (known, _) in facts.iter_mut().flat_map(|facts| &mut facts.buckets) {
            if known.name == bucket.name {
                known.clone_from(&bucket);
            }
        }
        let mut planner = Planner::new(node, &members, briefing);
        let mut facts = planner.order(facts);
        let before = standing(&planner.records, &sample, &facts);
        let (mut copied, mut released) = (0, 0);
        for facts in &mut facts {
            let held: Vec<_> = ready(facts).map(|copy| copy.node.clone()).collect();
            copied += planner.forecast(facts);
            let gone = held.iter().filter(|node| ready(facts).all(|copy| copy.node != **node));
            released += gone.count() as u64 * facts.part.size;
        }
        let after = standing(&planner.records, &sample, &facts);

        let planned: u64 = sample.iter().flat_map(|entry| &entry.blobs).map(|(_, size)| size).sum();
        let scale = |bytes: u64| match sample.len() as u64 >= usage.files {
            true => bytes,
            false => (bytes as f64 * usage.bytes as f64 / planned.max(1) as f64) as u64,
        };
        Preview {
            bytes_to_copy: scale(copied),
            bytes_to_release: scale(released),
            before: Standing { stored: scale(before.stored), ..before },
            after: Standing { stored: scale(after.stored), ..after },
            files_planned: sample.len() as u64,
            bucket: describe((bucket, usage)),
        }
    }
}

fn ready(facts: &Facts) -> impl Iterator<Item = &Replica> {
    facts.replicas.iter().filter(|copy| copy.state == CopyState::Ready)
}

fn standing(records: &Records, files: &[Entry], facts: &[Facts]) -> Standing {
    let copies: HashMap<_, _> =
        facts.iter().map(|facts| (facts.part.blob, &facts.replicas)).collect();
    let availability = |file| {
        let replicas = blobs_of(file).filter_map(|blob| copies.get(&blob).copied()).flatten();
        records.availability(blobs_of(file), replicas)
    };
    let sum: f64 = files.iter().map(availability).sum();
    Standing {
        stored: facts.iter().map(|facts| ready(facts).count() as u64 * facts.part.size).sum(),
        availability: (!files.is_empty()).then(|| sum / files.len() as f64),
    }
}
