//! The cluster as one node sees it, and what keeps that sight true.

mod announce;
mod clock;
mod identity;
mod lease;
mod members;
mod view;

pub(crate) use announce::announce;
pub(crate) use clock::{Clock, Moment};
pub(crate) use identity::{Identity, Memory};
pub(crate) use lease::{Lease, Standing};
pub(crate) use members::{Members, is_live};
pub(crate) use view::View;
