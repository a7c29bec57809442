//! Block checksums are inner nodes of the blob's own BLAKE3 tree. So the data is hashed once, and
//! the table can be checked against the digest without reading the data.

use std::ops::Range;

use blake3::{
    Hasher,
    hazmat::{HasherExt as _, Mode, merge_subtrees_non_root, merge_subtrees_root},
};
use granary_protocol::{Blake3, api::Part};

use super::{BLOCK_BYTES, Block, Geometry};
use crate::{Damage, Result};

pub(crate) const CHECKSUM_BYTES: usize = blake3::OUT_LEN;

pub(crate) type Checksum = [u8; CHECKSUM_BYTES];

/// The checksum of a block. The only block of a blob is the root of its tree.
pub(crate) fn checksum(geometry: Geometry, index: u64, data: &[u8]) -> Checksum {
    if geometry.blocks() == 1 {
        blake3::hash(data).into()
    } else {
        Hasher::new().set_input_offset(index * BLOCK_BYTES).update(data).finalize_non_root()
    }
}

/// Folds checksums, in order, into the digest, keeping one for each level of the tree.
#[derive(Debug, Default)]
pub(crate) struct Tree {
    subtrees: Vec<Checksum>,
    leaves: u64,
}

impl Tree {
    pub(crate) fn push(&mut self, leaf: Checksum) {
        // Merging waits for the next leaf, because the last merge of all is done differently.
        while self.subtrees.len() > self.leaves.count_ones() as usize
            && let [.., left, right] = self.subtrees.as_mut_slice()
        {
            *left = merge_subtrees_non_root(left, right, Mode::Hash);
            self.subtrees.pop();
        }
        self.subtrees.push(leaf);
        self.leaves += 1;
    }

    pub(crate) fn root(&self) -> Blake3 {
        Blake3::from_bytes(match self.subtrees.as_slice() {
            [] => blake3::hash(&[]).into(),
            [only] => *only,
            [first, between @ .., last] => {
                let right = between
                    .iter()
                    .rfold(*last, |right, left| merge_subtrees_non_root(left, &right, Mode::Hash));
                merge_subtrees_root(first, &right, Mode::Hash).into()
            }
        })
    }

    pub(crate) fn check(&self, part: &Part) -> Result<()> {
        if self.root() == part.blake3 { Ok(()) } else { Err(Damage::Table.into()) }
    }
}

/// Fails a read of a whole blob at its last block if the checksums that came with the blocks are
/// not the blob's own. A read of less has nothing to hold them against.
#[derive(Debug)]
pub(crate) struct Audit {
    part: Part,
    tree: Option<Tree>,
}

impl Audit {
    pub(crate) fn new(part: Part, blocks: &Range<u64>) -> Self {
        Self { part, tree: (*blocks == (0..Geometry::of(&part).blocks())).then(Tree::default) }
    }

    pub(crate) fn pass(&mut self, block: Block) -> Result<Block> {
        if let Some(tree) = &mut self.tree {
            tree.push(block.checksum);
            if tree.leaves == Geometry::of(&self.part).blocks() {
                tree.check(&self.part)?;
            }
        }
        Ok(block)
    }
}
