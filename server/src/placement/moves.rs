//! Seeing a move through, under a policy by which each node goes by its own clients alone.
//!
//! Only the node that began such a move can end it. Its clients leave for the new copy, and the
//! review that follows the pull may fall to any node, so it has to keep looking by itself.

use granary_catalog::{Decision, Facts};
use granary_policy::{Rules, Scheme};
use granary_protocol::{BlobId, CopyState};

use super::{Requests, plan::ruling_bucket};

/// The blobs under such a policy, and whether each is being pulled.
#[derive(Debug)]
pub(crate) struct Moves(Vec<(BlobId, bool)>);

impl Moves {
    pub(crate) fn among(facts: &[Facts]) -> Self {
        let watch = |facts: &Facts| {
            let pulling = facts.replicas.iter().any(|copy| copy.state == CopyState::Pulling);
            let scheme = Rules::of(ruling_bucket(facts)?.policy).scheme;
            (scheme == Scheme::Published).then_some((facts.part.blob, pulling))
        };
        Self(facts.iter().filter_map(watch).collect())
    }

    /// Has those that have not come to rest planned here again.
    pub(crate) fn follow(self, decisions: &[Decision], requests: &Requests) {
        let changes = |blob| decisions.iter().any(|d| d.blob == blob && !d.steps.is_empty());
        for (blob, pulling) in self.0 {
            if pulling || changes(blob) {
                requests.plan_again(blob);
            }
        }
    }
}
