//! The nodes of a site pool their spare disks; the listed copies are the paper's "outside".

use std::{num::NonZeroU64, ops::Range};

use granary_protocol::{BlobId, PolicySettings, SiteName};

use super::{Policy, Rules};
use crate::{
    Node, Scheme,
    community::{Fragment, Item, Winners, fragments, in_turn},
    plan::Draft,
};

/// The paper found no gain from asking more.
const WINNERS: usize = 5;
const FRAGMENT_SIZE: NonZeroU64 = NonZeroU64::new(8 << 20).expect("it is not zero");

pub(super) struct Community;

impl Policy for Community {
    fn rules(&self) -> Rules {
        Rules { scheme: Scheme::Hybrid, keeps_relayed: true, ..Rules::STATIC }
    }

    fn wanted(&self, _draft: &Draft<'_>) -> (usize, String) {
        (0, "the minimum: each site keeps what it asks for most as spares".to_owned())
    }
}

/// One site's nodes as a community: whom a download from a `community` bucket asks, and for what.
#[derive(Debug, Clone)]
pub struct Pool<'a> {
    members: Vec<&'a Node>,
    winners: Winners,
    asked: usize,
    fragment_size: NonZeroU64,
}

impl<'a> Pool<'a> {
    pub fn new(nodes: &'a [Node], site: &SiteName, settings: &PolicySettings) -> Self {
        let members: Vec<_> =
            nodes.iter().filter(|node| node.site == *site && node.is_open()).collect();
        Self {
            winners: Winners::new(members.iter().map(|node| &node.name)),
            members,
            asked: settings.winners.map_or(WINNERS, |winners| winners.get() as usize),
            fragment_size: settings.fragment_size.unwrap_or(FRAGMENT_SIZE),
        }
    }

    /// The fragments that a request for `range` of a blob of `size` bytes needs.
    pub fn fragments(
        &self,
        blob: BlobId,
        size: u64,
        range: Range<u64>,
    ) -> impl Iterator<Item = Fragment> + use<> {
        fragments(blob, size, self.fragment_size, range)
    }

    /// The nodes to ask in turn. One that is `busy` overflows to the next; if none has the item or
    /// wants it, it comes from a listed copy.
    pub fn winners(&self, item: Item, busy: impl Fn(&Node) -> bool) -> Vec<&'a Node> {
        let ranking = self.winners.ranking(item);
        let asked = in_turn(&ranking, self.asked, |member| !busy(self.members[member]));
        asked.map(|member| self.members[member]).collect()
    }
}
