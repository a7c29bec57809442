//! The faults, and their seeded schedule.

use std::{
    collections::BTreeMap,
    fmt,
    fs::{self, File},
    os::unix::fs::FileExt,
    time::Duration,
};

use rand::{RngExt, rngs::StdRng, seq::SliceRandom};
use rustix::process::Signal;
use tokio::time::sleep;

use super::{
    incidents::{INCIDENTS, Incident, Scene},
    workload::{Workload, now},
};
use crate::{
    faults::disk::{SmallDisk, blob_files},
    harness::{Cluster, Node},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Kill,
    Pause,
    /// The node loses the catalog and keeps the other nodes.
    CutCatalog,
    /// Its site loses the other sites, and keeps the catalog.
    CutPeers,
    CutSite,
    FillDisk,
    Corrupt,
    CrashCatalog,
    PauseCatalog,
}

const KINDS: [Kind; 9] = [
    Kind::Kill,
    Kind::Pause,
    Kind::CutCatalog,
    Kind::CutPeers,
    Kind::CutSite,
    Kind::FillDisk,
    Kind::Corrupt,
    Kind::CrashCatalog,
    Kind::PauseCatalog,
];

/// How many faults it takes to deal every one. Incidents take longer, so the others come twice.
pub const DECK: usize = 2 * KINDS.len() + INCIDENTS.len();

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    Overlapping(Kind),
    Alone(Incident),
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Overlapping(kind) => write!(f, "{kind:?}"),
            Self::Alone(incident) => write!(f, "{incident:?}"),
        }
    }
}

pub struct Saboteur<'a> {
    cluster: &'a Cluster,
    disks: &'a [SmallDisk],
    rng: StdRng,
    /// Only this node's disk corrupts: damage to every copy of a block is beyond any promise.
    rotten: usize,
    /// Dealt like cards, so that even a short run has every kind.
    deck: Vec<Fault>,
    diary: Vec<(Duration, Fault, usize)>,
}

impl<'a> Saboteur<'a> {
    pub fn new(cluster: &'a Cluster, disks: &'a [SmallDisk], mut rng: StdRng) -> Self {
        let rotten = rng.random_range(0..disks.len());
        Self { cluster, disks, rng, rotten, deck: Vec::new(), diary: Vec::new() }
    }

    pub fn done(&self) -> u64 {
        self.diary.len() as u64
    }

    /// The last faults, with their times.
    pub fn diary(&self) -> String {
        let last = self.diary.iter().skip(self.diary.len().saturating_sub(12));
        let name = |node: &usize| self.cluster[*node].name();
        last.map(|(at, kind, node)| format!("{at:?}: {kind} {}\n", name(node))).collect()
    }

    /// Lets up to four faults overlap, some for longer than a lease, and heals them. An incident
    /// follows if one has been dealt.
    pub async fn round(&mut self, limit: u64, workload: &Workload) {
        let mut nodes: Vec<_> = (0..self.disks.len()).collect();
        nodes.shuffle(&mut self.rng);
        nodes.truncate(self.rng.random_range(1..=4).min(limit - self.done()) as usize);
        let mut active = Vec::new();
        let mut incident = None;
        for node in nodes {
            let kind = match self.deal() {
                Fault::Overlapping(kind) => kind,
                Fault::Alone(dealt) => {
                    incident = Some((dealt, node));
                    break;
                }
            };
            let node = if kind == Kind::Corrupt { self.rotten } else { node };
            let (start, choice) = (now(), self.rng.random());
            if self.inflict(kind, node, choice) {
                self.diary.push((start, Fault::Overlapping(kind), node));
                active.push((kind, node));
            }
            sleep(Duration::from_millis(self.rng.random_range(0..150))).await;
        }
        if !active.is_empty() {
            let longest = if self.rng.random_bool(0.4) { 2_500 } else { 400 };
            sleep(Duration::from_millis(self.rng.random_range(longest / 3..longest))).await;
            active.into_iter().for_each(|(kind, node)| self.heal(kind, node));
        }
        if let Some((incident, node)) = incident {
            self.diary.push((now(), Fault::Alone(incident), node));
            let Self { cluster, disks, .. } = *self;
            let key = format!("incident-{}", self.done());
            Scene { cluster, disks, workload, node, key }.play(incident, &mut self.rng).await;
        }
    }

    fn deal(&mut self) -> Fault {
        if self.deck.is_empty() {
            let overlapping = KINDS.repeat(2).into_iter().map(Fault::Overlapping);
            self.deck = overlapping.chain(INCIDENTS.map(Fault::Alone)).collect();
            self.deck.shuffle(&mut self.rng);
        }
        self.deck.pop().unwrap()
    }

    /// Says whether there was anything to break.
    fn inflict(&self, kind: Kind, index: usize, choice: u64) -> bool {
        let node = &self.cluster[index];
        match kind {
            Kind::Kill => {
                assert_eq!(node.exit_status(), None, "{} has ended by itself", node.name());
                node.kill();
            }
            Kind::Pause => node.pause(),
            Kind::CutCatalog => node.catalog_link().cut(),
            Kind::CutPeers => self.cluster.wan().isolate(node.site().name()),
            Kind::CutSite => {
                self.cluster.wan().isolate(node.site().name());
                self.neighbours(node).for_each(|node| node.catalog_link().cut());
            }
            Kind::FillDisk => self.disks[index].fill(),
            Kind::Corrupt => return corrupt(node, choice).is_some(),
            Kind::CrashCatalog => self.cluster.postgres().stop(),
            Kind::PauseCatalog => self.cluster.postgres().signal(Signal::STOP),
        }
        true
    }

    fn heal(&self, kind: Kind, index: usize) {
        let node = &self.cluster[index];
        match kind {
            Kind::Kill => node.spawn(),
            Kind::Pause => node.resume(),
            Kind::CutCatalog | Kind::CutPeers | Kind::CutSite => {
                self.cluster.wan().heal();
                self.neighbours(node).for_each(|node| node.catalog_link().restore());
            }
            Kind::FillDisk => self.disks[index].unfill(),
            Kind::Corrupt => {}
            Kind::CrashCatalog => self.cluster.postgres().restart(),
            Kind::PauseCatalog => self.cluster.postgres().signal(Signal::CONT),
        }
    }

    fn neighbours(&self, node: &'a Node) -> impl Iterator<Item = &'a Node> {
        self.cluster.nodes.iter().filter(|other| other.site().name() == node.site().name())
    }
}

/// Flips a byte of one copy, cuts it short or removes it.
fn corrupt(node: &Node, choice: u64) -> Option<()> {
    let mut copies = blob_files(node);
    copies.retain(|path| path.starts_with(node.data().join("blobs")));
    let path = copies.get((choice >> 40).checked_rem(copies.len() as u64)? as usize)?;
    let file = File::options().read(true).write(true).open(path).ok()?;
    let (at, mut byte) = ((choice >> 8).checked_rem(file.metadata().ok()?.len())?, [0]);
    match choice % 4 {
        0 => fs::remove_file(path),
        1 => file.set_len(at),
        _ => file.read_exact_at(&mut byte, at).and_then(|()| file.write_all_at(&[!byte[0]], at)),
    }
    .ok()
}

impl fmt::Display for Saboteur<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut counts = BTreeMap::<_, usize>::new();
        self.diary
            .iter()
            .for_each(|(_, kind, _)| *counts.entry(kind.to_string()).or_default() += 1);
        write!(f, "{} faults in {:.0?}: {counts:?}", self.done(), now())
    }
}
