//! Who is near whom, learned from transfers.
//!
//! A node keeps one [`Topology`]. It records its own transfers there, publishes a [`Summary`] of
//! them now and then, and absorbs the other nodes' summaries. It can then tell any node's
//! [`Distance`] and rate to any client. Nothing here does I/O or reads a clock.

mod cluster;
mod distance;
mod domain;
mod domain_tree;
mod ip_tree;
mod path;
mod prefix;
mod summary;
mod topology;

pub use distance::{Basis, Distance};
pub use domain::Domain;
pub use path::{MEASURABLE_BYTES, Transfer};
pub use prefix::Prefix;
pub use summary::Summary;
pub use topology::Topology;

#[cfg(test)]
mod tests;
