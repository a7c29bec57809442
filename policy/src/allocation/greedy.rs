//! Greedy: the next copy goes to the file that gains the most availability per byte.

use std::{
    cmp::{Ordering, Reverse},
    collections::BinaryHeap,
};

use super::{File, Nodes};

/// The paper's Algorithm 1, which stops at the first copy that does not fit. It also stops when no
/// copy would add anything.
pub fn greedy(files: &[File], capacity: u64, nodes: &Nodes) -> Vec<u32> {
    let groups: Vec<_> = files.iter().map(|&file| Group { file, bytes: file.cost() }).collect();
    fill(&groups, 0, capacity, nodes).copies
}

/// Files that are given their copies together.
#[derive(Debug, Clone, Copy)]
pub(super) struct Group {
    /// What each of them is like.
    pub(super) file: File,
    /// One copy of all of them.
    pub(super) bytes: u64,
}

/// One more copy of a file. The greater step is taken first.
#[derive(Debug, Clone, Copy)]
pub(super) struct Step {
    log_gain_per_byte: f64,
    size: u64,
}

impl Step {
    pub(super) fn after(copies: u32, file: File, nodes: &Nodes) -> Option<Self> {
        let size = file.cost();
        let log_gain_per_byte = nodes.log_gain(copies)? + file.weight.log2() - (size as f64).log2();
        log_gain_per_byte.is_finite().then_some(Self { log_gain_per_byte, size })
    }
}

impl Ord for Step {
    fn cmp(&self, other: &Self) -> Ordering {
        self.log_gain_per_byte.total_cmp(&other.log_gain_per_byte).then(other.size.cmp(&self.size))
    }
}

impl PartialOrd for Step {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Step {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Step {}

/// The first step that did not fit.
#[derive(Debug, Clone, Copy)]
pub(super) struct Threshold {
    pub(super) step: Step,
    /// How much of it did, from 0 to below 1.
    pub(super) part: f64,
}

pub(super) struct Filled {
    pub(super) copies: Vec<u32>,
    /// `None` if every useful copy fitted.
    pub(super) threshold: Option<Threshold>,
}

/// Spends `room` on further copies of groups that have `floor` copies each.
pub(super) fn fill(groups: &[Group], floor: u32, mut room: u64, nodes: &Nodes) -> Filled {
    let next = |index: usize, copies| {
        Step::after(copies, groups[index].file, nodes).map(|step| (step, Reverse(index)))
    };
    let mut copies = vec![floor; groups.len()];
    let mut steps: BinaryHeap<_> = (0..groups.len()).filter_map(|i| next(i, floor)).collect();
    while let Some((step, Reverse(index))) = steps.pop() {
        let bytes = groups[index].bytes;
        if bytes > room {
            let part = room as f64 / bytes as f64;
            return Filled { copies, threshold: Some(Threshold { step, part }) };
        }
        room -= bytes;
        copies[index] += 1;
        steps.extend(next(index, copies[index]));
    }
    Filled { copies, threshold: None }
}
