//! A copy on every node.

use super::{Policy, Rules};
use crate::plan::Draft;

pub(super) struct Mirror;

impl Policy for Mirror {
    fn rules(&self) -> Rules {
        Rules::STATIC
    }

    fn wanted(&self, draft: &Draft<'_>) -> (usize, String) {
        (draft.nodes.len(), "the bucket is mirrored on every node".to_owned())
    }
}
