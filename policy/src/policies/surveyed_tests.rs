//! `availability`, `backup` and `community`, each planned until nothing more changes.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use granary_protocol::{
    BlobId, CopyState, NodeName, PolicyName, PolicySettings, Strategy, Timestamp,
};
use granary_topology::{Basis, Distance, Prefix};

use crate::{
    Blob, Demand, Distances, Holding, Node, Pool, Presence, Ranks, Record, Situation, Step, Survey,
    Tuning, allocation::Histogram, backup_utility, community::Item, plan_with,
};

/// A node's name starts with its site. Site `a` is 50 ms from `b`, and `z` is 900 ms from both.
struct Sites;

impl Distances for Sites {
    fn to_client(&self, _nodes: &[Node], _client: Prefix) -> Arc<[Distance]> {
        unreachable!("nobody downloads in these tests")
    }

    fn between(&self, node: &NodeName, peer: &NodeName) -> Distance {
        let ms = match (&node.as_str()[..1], &peer.as_str()[..1]) {
            (here, there) if here == there => 1.0,
            ("z", _) | (_, "z") => 900.0,
            _ => 50.0,
        };
        Distance { ms, basis: Basis::Tree, tree: 1.0 }
    }
}

struct Bucket {
    policy: PolicyName,
    settings: PolicySettings,
    nodes: Vec<Node>,
    records: BTreeMap<NodeName, Record>,
    sizes: Histogram,
    now: Timestamp,
}

struct Stored {
    blob: Blob,
    copies: Vec<Holding>,
}

impl Stored {
    fn holders(&self) -> Vec<&str> {
        let mut holders: Vec<_> = self.copies.iter().map(|copy| copy.node.as_str()).collect();
        holders.sort_unstable();
        holders
    }
}

impl Bucket {
    /// The first node owns every file.
    fn new(policy: PolicyName, availability: &[(&str, f64)]) -> Self {
        let node =
            |name: &str| Node::new(name.parse().unwrap(), name[..1].parse().unwrap(), u64::MAX);
        let record = |&(name, availability): &(&str, f64)| {
            (name.parse().unwrap(), Record { availability, ..Record::default() })
        };
        Self {
            policy,
            settings: PolicySettings::default(),
            nodes: availability.iter().map(|(name, _)| node(name)).collect(),
            records: availability.iter().map(record).collect(),
            sizes: Histogram::default(),
            now: Timestamp::default(),
        }
    }

    fn upload(&self, number: usize, size: u64, holders: &[&str]) -> Stored {
        let id = BlobId::from_bytes((number as u128).to_le_bytes());
        let copies = holders.iter().map(|name| self.ready(name.parse().unwrap())).collect();
        Stored { blob: Blob { id, size, created: self.now, shared: None }, copies }
    }

    fn ready(&self, node: NodeName) -> Holding {
        Holding { node, state: CopyState::Ready, since: self.now }
    }

    fn ask<T>(&self, file: &Stored, question: fn(&Situation<'_>, Survey<'_>) -> T) -> T {
        let (demand, ranks) = (Demand::new(Tuning::default()), Ranks::default());
        let owner = &self.nodes[0].name;
        let situation = Situation {
            now: self.now,
            me: owner,
            blob: file.blob,
            policy: self.policy,
            settings: &self.settings,
            min_copies: 2,
            nodes: &self.nodes,
            copies: &file.copies,
            demand: &demand,
            ranks: &ranks,
            own_ranks: &ranks,
            distances: &Sites,
        };
        let (records, sizes) = (Some(&self.records), Some(&self.sizes));
        question(&situation, Survey { records, sizes, owner: Some(owner) })
    }

    /// Carries out plans until one is empty.
    fn settle(&mut self, file: &mut Stored) {
        for _ in 0..10 {
            let steps = self.ask(file, plan_with).steps;
            if steps.is_empty() {
                return;
            }
            for step in steps {
                match step {
                    Step::Add { node, .. } => {
                        self.records.get_mut(&node).unwrap().load += file.blob.size;
                        file.copies.push(self.ready(node));
                    }
                    Step::Retire { node, .. } => file.copies.retain(|copy| copy.node != node),
                }
                assert!(file.copies.len() >= 2);
            }
        }
        panic!("the copies keep moving: {:?}", file.holders());
    }

    fn wait_hours(&mut self, hours: u64) {
        self.now = self.now + Duration::from_hours(hours);
    }
}

#[test]
fn availability_gives_small_files_more_copies_within_the_budget_and_beats_proportional() {
    let sizes: Vec<u64> =
        (0..200).map(|number| if number % 4 == 0 { 1 << 20 } else { 1 << 16 }).collect();
    let copies = |strategy| {
        let nodes = ["a1", "a2", "a3", "b1", "b2", "b3"].map(|name| (name, 0.5));
        let mut bucket = Bucket::new(PolicyName::Availability, &nodes);
        bucket.sizes = sizes.iter().copied().collect();
        bucket.settings.strategy = strategy;
        let mut count = |(number, &size)| {
            let mut file = bucket.upload(number, size, &["a1", "b1"]);
            bucket.settle(&mut file);
            file.copies.len() as i32
        };
        sizes.iter().enumerate().map(&mut count).collect::<Vec<_>>()
    };
    let (greedy, proportional) = (copies(None), copies(Some(Strategy::Proportional)));
    assert_eq!(proportional, [3; 200]);
    assert!(greedy[0] < 4 && greedy[1] == 6, "{greedy:?}");
    let used: u64 = sizes.iter().zip(&greedy).map(|(size, &copies)| size * copies as u64).sum();
    assert!((used as f64 / sizes.iter().sum::<u64>() as f64 - 3.0).abs() < 0.15, "{used}");
    let lost = |copies: &[i32]| copies.iter().map(|&copies| 0.5_f64.powi(copies)).sum::<f64>();
    assert!(lost(&greedy) < lost(&proportional) / 1.5);
}

#[test]
fn availability_moves_to_better_nodes_but_keeps_the_minimum_in_two_sites() {
    let nodes = [("a1", 0.3), ("a2", 0.95), ("a3", 0.9), ("b1", 0.2), ("b2", 0.25)];
    let mut bucket = Bucket::new(PolicyName::Availability, &nodes);
    bucket.sizes.add(100, 1);
    bucket.settings.budget = Some(0);
    let mut file = bucket.upload(0, 100, &["a1", "b1"]);
    bucket.settle(&mut file);
    assert_eq!(file.holders(), ["a2", "b1"]);
}

#[test]
fn availability_changes_no_count_while_the_sizes_are_unknown() {
    let nodes = ["a1", "a2", "b1", "b2"].map(|name| (name, 0.5));
    let mut bucket = Bucket::new(PolicyName::Availability, &nodes);
    let mut file = bucket.upload(0, 100, &["a1", "a2", "b1"]);
    bucket.settle(&mut file);
    assert_eq!(file.holders(), ["a1", "a2", "b1"]);
}

#[test]
fn a_surplus_copy_stays_while_the_one_that_would_remain_is_away() {
    let mut bucket =
        Bucket::new(PolicyName::Availability, &[("a1", 0.2), ("a2", 0.9), ("b1", 0.9)]);
    bucket.sizes.add(100, 1);
    bucket.settings.budget = Some(0);
    let mut file = bucket.upload(0, 100, &["a1", "a2", "b1"]);
    for (presence, copies) in [(Presence::Absent, 3), (Presence::Live, 2)] {
        bucket.nodes[2].presence = presence;
        bucket.settle(&mut file);
        assert_eq!(file.copies.len(), copies);
    }
}

#[test]
fn backup_moves_a_copy_into_the_far_band_only_after_the_commit_period() {
    let mut bucket =
        Bucket::new(PolicyName::Backup, &["a1", "a2", "b1", "z1"].map(|name| (name, 0.9)));
    let mut file = bucket.upload(0, 100, &["a1", "z1"]);
    let unprotected = bucket.ask(&file, backup_utility);
    for (hours, holders) in
        [(0, ["a1", "a2", "z1"]), (23, ["a1", "a2", "z1"]), (1, ["a1", "a2", "b1"])]
    {
        bucket.wait_hours(hours);
        assert!(bucket.ask(&file, backup_utility) >= unprotected);
        bucket.settle(&mut file);
        assert_eq!(file.holders(), holders);
    }
    assert_eq!(bucket.ask(&file, backup_utility), 0.0);
}

#[test]
fn backup_loads_nodes_in_proportion_to_their_availability() {
    let nodes = [("a1", 0.9), ("a2", 0.2), ("a3", 0.6), ("b1", 0.9)];
    let mut bucket = Bucket::new(PolicyName::Backup, &nodes);
    for number in 0..40 {
        let mut file = bucket.upload(number, 1000, &["a1", "b1"]);
        bucket.settle(&mut file);
    }
    let loads: Vec<_> = bucket.records.values().map(|record| record.load).collect();
    assert_eq!(loads[1..3], [10_000, 30_000]);
}

#[test]
fn backup_replaces_the_copy_of_a_lost_node_but_not_of_an_absent_one() {
    let mut bucket =
        Bucket::new(PolicyName::Backup, &["a1", "a2", "a3", "b1"].map(|name| (name, 0.9)));
    let mut file = bucket.upload(0, 100, &["a1", "a2", "b1"]);
    bucket.wait_hours(100);
    for (presence, holders) in
        [(Presence::Absent, ["a1", "a2", "b1"]), (Presence::Lost, ["a2", "a3", "b1"])]
    {
        bucket.nodes[0].presence = presence;
        bucket.settle(&mut file);
        assert_eq!(file.holders(), holders);
    }
}

#[test]
fn community_lists_the_minimum_and_asks_the_sites_live_nodes_in_turn() {
    let nodes = ["a1", "a2", "a3", "a4", "b1"].map(|name| (name, 0.9));
    let mut bucket = Bucket::new(PolicyName::Community, &nodes);
    let mut file = bucket.upload(0, 100 << 20, &["a1"]);
    bucket.settle(&mut file);
    assert_eq!(file.holders(), ["a1", "b1"]);

    bucket.nodes[3].presence = Presence::Absent;
    let pool = Pool::new(&bucket.nodes, &bucket.nodes[0].site, &bucket.settings);
    let item = Item { blob: file.blob.id, fragment: 1 };
    let needed = pool.fragments(item.blob, file.blob.size, 9 << 20..10 << 20);
    assert_eq!(needed.map(|fragment| fragment.item).collect::<Vec<_>>(), [item]);
    let winners = pool.winners(item, |_| false);
    assert!(winners.len() == 3 && winners.iter().all(|node| bucket.nodes[..3].contains(node)));
    assert_eq!(pool.winners(item, |node| node == winners[0]), winners[1..]);
}
