//! The cluster as one node sees it, and what keeps that sight true.

mod announce;
mod clock;
mod failover;
mod home;
mod identity;
mod join;
mod lease;
mod members;
mod view;

pub(crate) use announce::announce;
pub(crate) use clock::{Clock, Moment};
pub(crate) use failover::Failover;
pub(crate) use home::{CatalogKind, Home};
pub(crate) use identity::{Identity, Memory};
pub(crate) use join::Joiner;
pub(crate) use lease::{Lease, Standing};
pub(crate) use members::{Members, is_live, twin_sites};
pub(crate) use view::View;
