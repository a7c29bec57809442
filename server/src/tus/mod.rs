//! Resumable uploads by tus 1.0, at `/uploads`.
//!
//! An unfinished upload lives on the disk of the node that created it, and its id names that node.
//! Its last byte goes through `ops::upload`, so an offset equal to the length means what a PUT's
//! answer does: the file is stored on enough nodes and committed.

mod append;
mod create;
mod headers;
mod record;
mod routes;
mod spool;
mod uploads;

pub(crate) use routes::{routes, serve};
pub(crate) use uploads::{Expirer, Uploads};
