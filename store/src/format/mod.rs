//! A blob's file: the data, a table with one checksum for each block, and a footer.

mod block;
mod file;
pub(crate) mod footer;
mod geometry;
mod tree;

pub(crate) use block::Block;
pub(crate) use file::BlobFile;
pub use geometry::{BLOCK_BYTES, Geometry};
pub(crate) use tree::{Audit, CHECKSUM_BYTES, Checksum, Tree, checksum};

/// The version of both the folder's layout and the files in it.
pub(crate) const VERSION: u32 = 1;
