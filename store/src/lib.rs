//! Immutable, checksummed bytes on one node's disk.
//!
//! A blob is written once through a [`Writer`], or copied from other nodes by a [`Pull`], and no
//! byte of it is handed out before its block has been checked. This crate knows nothing of the
//! network, the catalog or the reasons for keeping a copy. `docs/formats.md` describes the files.

mod ballast;
mod blob;
mod buffer;
mod cache;
mod error;
mod folder;
mod format;
mod inventory;
mod lifecycle;
mod partial;
mod pull;
mod scrub;
mod store;
mod sys;
#[cfg(test)]
mod tests;
mod writer;

pub use ballast::Space;
pub use blob::{Blob, ByteStream};
pub use error::{Damage, Error, Result};
pub use format::{BLOCK_BYTES, Geometry};
pub use inventory::Entry;
pub use partial::Partial;
pub use pull::{Limiter, Mode, Outcome, Pull, Pulls, Source, Sources, relay};
pub use scrub::Scrub;
pub use store::{Options, Store};
pub use writer::Writer;
