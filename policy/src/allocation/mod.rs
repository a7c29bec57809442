//! How many copies each file gets from one storage budget, on nodes that are often down.
//!
//! After Ramabhadran and Pasquale, "A Resource Allocation Problem in Replicated Peer-to-Peer
//! Storage Systems". [`greedy`], [`uniform`], [`proportional`] and [`optimal`] see every file at
//! once. A [`Rule`] is the same decision for a planner that sees one file at a time.

mod greedy;
mod histogram;
mod nodes;
mod optimal;
mod rule;
mod shares;
#[cfg(test)]
mod tests;

pub use greedy::greedy;
pub use histogram::Histogram;
pub use nodes::Nodes;
pub use optimal::optimal;
pub use rule::Rule;
pub use shares::{Share, proportional, uniform};

/// A file that competes for the budget.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct File {
    pub size: u64,
    /// How much its availability matters, such as its share of the requests.
    pub weight: f64,
}

impl File {
    /// A file that matters as much as any other.
    pub const fn of_size(size: u64) -> Self {
        Self { size, weight: 1.0 }
    }

    /// Even an empty file takes some room, so that none is given copies without end.
    fn cost(self) -> u64 {
        self.size.max(1)
    }
}

/// The weighted mean chance that a file has no copy on a node that is up.
pub fn unavailability(files: &[File], copies: &[u32], nodes: &Nodes) -> f64 {
    let weight: f64 = files.iter().map(|file| file.weight).sum();
    let lost = files.iter().zip(copies).map(|(file, &n)| file.weight * nodes.unavailability(n));
    if weight > 0.0 { lost.sum::<f64>() / weight } else { 0.0 }
}
