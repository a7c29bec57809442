//! Where the `policy` crate meets the live cluster: it gets the facts, and its plans become
//! decisions for the catalog.

mod briefing;
mod census;
mod forecast;
mod moves;
mod plan;
mod records;
mod requests;

pub(crate) use briefing::Briefing;
pub(crate) use census::{Census, Uncounted};
use granary_catalog::Member;
use granary_policy::{Presence, Worth};
use granary_protocol::Timestamp;
pub(crate) use moves::Moves;
pub(crate) use plan::{Planner, decision, is_backup};
pub(crate) use records::Records;
pub(crate) use requests::Requests;

use crate::cluster::is_live;

/// The members as a policy sees them at `now`.
pub(crate) fn nodes(members: &[Member], now: Timestamp) -> Vec<granary_policy::Node> {
    let node = |member: &Member| granary_policy::Node {
        name: member.name.clone(),
        site: member.site.clone(),
        presence: match (is_live(member, now), member.lost) {
            (true, _) => Presence::Live,
            (false, false) => Presence::Absent,
            (false, true) => Presence::Lost,
        },
        draining: member.draining,
        free: member.status.free,
        room: member.status.room,
        floor: member.status.floor.map(Worth::from_i64),
    };
    members.iter().map(node).collect()
}
