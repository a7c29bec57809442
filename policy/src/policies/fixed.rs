//! A set number of copies, which stay where they are put.

use super::{Policy, Rules};
use crate::plan::Draft;

pub(super) struct Fixed;

impl Policy for Fixed {
    fn rules(&self) -> Rules {
        Rules::STATIC
    }

    fn wanted(&self, draft: &Draft<'_>) -> (usize, String) {
        let copies = draft.situation.settings.copies.map_or(0, |copies| copies as usize);
        (copies, "the bucket keeps a fixed number of copies".to_owned())
    }
}
