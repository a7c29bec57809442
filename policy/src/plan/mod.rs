//! Planning one blob: what its policy wants, between the repair and the trimming that all share.

mod audience;
mod draft;
mod repair;
mod survey;
mod trim;

use granary_protocol::{BlobId, CopyState, NodeName, PolicyName, PolicySettings, Timestamp};

pub use self::survey::{Record, Survey};
pub(crate) use self::{audience::Audience, draft::Draft};
use crate::{Demand, Distances, Node, Ranks, Worth, policies};

/// The blob that is being planned.
#[derive(Debug, Clone, Copy)]
pub struct Blob {
    pub id: BlobId,
    pub size: u64,
    pub created: Timestamp,
    /// When a share link to it was last made, if that is known.
    pub shared: Option<Timestamp>,
}

/// What one node has of the blob.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Holding {
    pub node: NodeName,
    pub state: CopyState,
    /// When it entered that state.
    pub since: Timestamp,
}

/// Everything that a plan depends on.
#[derive(Clone, Copy)]
#[expect(missing_debug_implementations, reason = "it borrows most of a node's state")]
pub struct Situation<'a> {
    pub now: Timestamp,
    /// The node that is planning.
    pub me: &'a NodeName,
    pub blob: Blob,
    pub policy: PolicyName,
    pub settings: &'a PolicySettings,
    /// The bucket's; the plan caps it by the nodes that are not draining.
    pub min_copies: u32,
    /// All registered nodes, live or not.
    pub nodes: &'a [Node],
    /// All copies, spares included.
    pub copies: &'a [Holding],
    pub demand: &'a Demand,
    /// From [`Ranks::of_cluster`].
    pub ranks: &'a Ranks,
    /// From [`Ranks::of_node`] for `me`. Only `paper` reads them.
    pub own_ranks: &'a Ranks,
    pub distances: &'a dyn Distances,
}

/// One change to a blob's list of copies.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Step {
    /// List a copy on this node, which pulls it or recycles its spare.
    Add {
        node: NodeName,
        reason: String,
        /// What the new copy starts with, and the `newcomer` for [`make_room`](crate::make_room).
        /// Absent if the copy is required, whatever spares it pushes out.
        worth: Option<Worth>,
    },
    /// Unlist this node's copy: a ready one becomes a spare, and a pull is given up.
    Retire { node: NodeName, reason: String },
}

/// What should happen to a blob next.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Plan {
    /// How many listed copies the blob should settle at. While a copy moves there is one more.
    pub wanted: u32,
    /// Why that many.
    pub reason: String,
    /// No step counts on an `Add` having finished, so they may be applied in any order or in part.
    pub steps: Vec<Step>,
    /// When to plan again even if nobody asks for the blob. Plan it also when a pull of it ends.
    pub recheck: Option<Timestamp>,
}

/// Plans one blob. Ties are drawn by its id, so nodes that know the same decide the same.
pub fn plan(situation: &Situation<'_>) -> Plan {
    plan_with(situation, Survey::default())
}

/// How well a blob of a `backup` bucket is placed: 0 at best. Plan the lowest first.
pub fn backup_utility(situation: &Situation<'_>, survey: Survey<'_>) -> f64 {
    policies::backup::utility(&Draft::new(situation, survey, false))
}

/// [`plan`], with the facts that `availability` and `backup` would otherwise have to assume.
pub fn plan_with(situation: &Situation<'_>, survey: Survey<'_>) -> Plan {
    let policy = policies::named(situation.policy);
    let mut draft = Draft::new(situation, survey, policy.rules().scheme.is_published());
    let (wanted, mut reason) = policy.wanted(&draft);
    let wanted = draft.attainable(wanted);
    if draft.has_source() {
        repair::repair(&mut draft);
        policy.place(&mut draft, wanted);
    } else {
        reason.push_str("; no live node has a whole copy to pull from");
    }
    trim::clear_leaving(&mut draft);
    if policy.trims(&draft) {
        trim::trim(&mut draft, wanted);
    }
    draft.finish(wanted, reason)
}
