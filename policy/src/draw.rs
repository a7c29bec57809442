//! Repeatable lots.

/// A number that looks random but depends only on its arguments, on any machine and release. Nodes
/// that plan the same blob therefore break a tie the same way.
pub(crate) fn lot(seed: u64, text: &[u8]) -> u64 {
    text.iter().fold(seed, |state, &byte| {
        let mixed = (state ^ u64::from(byte)).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        mixed ^ (mixed >> 29)
    })
}
