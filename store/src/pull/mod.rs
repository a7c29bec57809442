//! Copying a blob from other nodes while serving what has arrived.
//!
//! The `plan` decides which source fetches which blocks, and does no I/O. One `driver` task for
//! each pull carries it out, with a `transfer` task for each request. Readers tell the plan what
//! they need and wait for the blocks to reach the disk.

mod block_set;
mod driver;
mod handle;
mod limiter;
mod pace;
mod plan;
mod reader;
mod registry;
mod relay;
mod source;
mod state;
mod transfer;

pub(crate) use block_set::BlockSet;
pub use handle::{Mode, Outcome, Pull};
pub use limiter::Limiter;
pub use registry::Pulls;
pub(crate) use registry::Registry;
pub use relay::relay;
pub use source::{Source, Sources};
