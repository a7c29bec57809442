//! Nodes that pool their disks, so that few requests leave the community.
//!
//! After Kangasharju, Ross and Turner, "Adaptive Content Management in Structured P2P
//! Communities". [`Winners`] says whom to ask for an [`Item`], [`top_k_mfr`] asks them in turn, and
//! each one's [`Shelf`] decides what it keeps. [`steady_state`] and [`bound`] say where that ends
//! and how good it could be.

mod asked;
mod fragments;
mod lru;
mod mfr;
mod steady;
#[cfg(test)]
mod tests;
mod winners;

pub use asked::{Appraisal, Asked};
pub use fragments::{Fragment, fragments};
pub use lru::{Lru, top_k_lru};
pub use mfr::{Shelf, Verdict, top_k_mfr};
pub use steady::{Bound, Demand, Member, bound, steady_state};
pub use winners::{Item, Winners, in_turn};

/// How a request was met.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Served {
    /// The node that sent the bytes; `None` if the requester went outside itself.
    pub by: Option<usize>,
    /// Whether the bytes were in the community already.
    pub hit: bool,
}

impl Served {
    pub const OUTSIDE: Self = Self { by: None, hit: false };
}
