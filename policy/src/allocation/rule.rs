//! A strategy boiled down to a few numbers, from which each file's count follows by itself.

use std::cmp::Ordering;

use granary_protocol::Strategy;

use super::{
    Histogram, Nodes, Share,
    greedy::{Step, Threshold, fill},
    histogram::class_of,
    shares::share,
};

/// Gives each file of a bucket its share, so that the shares together fill the budget.
///
/// No file gets fewer than `min_copies`, even if that overruns the budget, nor more copies than
/// there are nodes.
#[derive(Debug, Clone)]
pub struct Rule {
    nodes: Nodes,
    floor: u32,
    kind: Kind,
}

#[derive(Debug, Clone, Copy)]
enum Kind {
    Greedy(Option<Threshold>),
    Uniform { bytes_per_file: u64 },
    Proportional(Share),
}

impl Rule {
    /// `down` holds the part of the time that each node is down.
    pub fn new(
        strategy: Strategy,
        sizes: &Histogram,
        budget: u64,
        min_copies: u32,
        down: impl IntoIterator<Item = f64>,
    ) -> Self {
        let nodes = Nodes::each(down);
        let floor = min_copies.min(nodes.most_copies());
        let kind = match strategy {
            Strategy::Greedy => {
                let room = budget.saturating_sub(sizes.bytes().saturating_mul(floor.into()));
                Kind::Greedy(fill(&sizes.groups(), floor, room, &nodes).threshold)
            }
            Strategy::Uniform => {
                Kind::Uniform { bytes_per_file: bytes_per_file(sizes, budget, floor, &nodes) }
            }
            Strategy::Proportional => {
                Kind::Proportional(share(budget, sizes.bytes().max(1) as f64, &nodes))
            }
        };
        Self { nodes, floor, kind }
    }

    /// The copies for a file of this size, which the histogram need not have counted.
    pub fn share(&self, size: u64) -> Share {
        let Share(copies) = match self.kind {
            Kind::Greedy(threshold) => self.above(threshold, size),
            Kind::Uniform { bytes_per_file } => {
                share(bytes_per_file, class_of(size).size as f64, &self.nodes)
            }
            Kind::Proportional(share) => share,
        };
        Share(copies.max(self.floor.into()))
    }

    /// Counts the steps that Greedy would have taken for this file before it ran out of room.
    fn above(&self, threshold: Option<Threshold>, size: u64) -> Share {
        let mut copies = self.floor;
        while let Some(step) = Step::after(copies, class_of(size), &self.nodes) {
            match threshold.map(|last| (step.cmp(&last.step), last.part)) {
                None | Some((Ordering::Greater, _)) => copies += 1,
                Some((Ordering::Equal, part)) => return Share(f64::from(copies) + part),
                Some((Ordering::Less, _)) => break,
            }
        }
        Share(copies.into())
    }
}

/// The largest equal allowance that fits. It is not the budget over the count, because large files
/// take more than theirs to reach the floor and small ones run out of nodes.
fn bytes_per_file(sizes: &Histogram, budget: u64, floor: u32, nodes: &Nodes) -> u64 {
    let groups = sizes.groups();
    let fits = |allowance| {
        let used = groups.iter().map(|group| {
            let Share(copies) = share(allowance, group.file.size as f64, nodes);
            copies.max(floor.into()) * group.bytes as f64
        });
        used.sum::<f64>() <= budget as f64
    };
    let bits = (0..u64::BITS).rev().map(|bit| 1 << bit);
    bits.fold(0, |allowance, bit| if fits(allowance | bit) { allowance | bit } else { allowance })
}
