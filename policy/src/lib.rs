//! How many copies a file wants, where, and which server to ask.
//!
//! Nothing here does I/O, reads a clock or draws on ambient randomness, so the server and the
//! simulator get the same decisions from the same facts.
//!
//! - For each download, [`select`] or [`route`] picks the server, which counts it in its [`Demand`].
//! - Now and then a node works out the [`Ranks`], and calls [`plan`] for the blobs that are due.
//! - A full disk calls [`make_room`], which gives up the copies of least [`Worth`].

pub mod allocation;
pub mod community;
pub mod contracts;
mod demand;
mod draw;
mod fingerprint;
mod node;
mod plan;
mod policies;
mod ranks;
mod route;
mod select;
mod tuning;
mod upload;
mod worth;

pub use demand::{Demand, DemandSummary, Download};
pub use node::{Distances, Node, Presence};
pub use plan::{
    Blob, Holding, Plan, Record, Situation, Step, Survey, backup_utility, plan, plan_with,
};
pub use policies::{Pool, Rules, precedence};
pub use ranks::Ranks;
pub use route::{Route, route};
pub use select::{Choice, Offer, Scheme, Verdict, choose, select};
pub use tuning::Tuning;
pub use upload::upload_targets;
pub use worth::{Worth, make_room};

#[cfg(test)]
mod tests;
