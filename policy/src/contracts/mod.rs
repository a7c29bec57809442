//! Backup by contracts between a file's owner and the nodes that keep its copies.
//!
//! After Skowron and Rządca, "Exploring heterogeneity of unreliable machines for p2p backup". A
//! [`Goal`] scores one file's placement and finds its best [`Move`]; [`Contracts`] keep a change
//! tentative until it is worth a transfer; a [`Market`] climbs, worst file first, by offers; and
//! orders for absent nodes wait in a [`Mailbox`].

mod commit;
mod market;
mod synchro;
mod utility;

pub use commit::Contracts;
pub use market::{Chunk, Market, Peer, Terms};
pub use synchro::{Delivery, Mailbox, Message, deliver};
pub use utility::{Goal, Move, Replicator};
