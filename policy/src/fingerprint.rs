//! Numbers that look random, yet are the same on every node and in every release.

pub(crate) fn fingerprint(bytes: &[u8]) -> u64 {
    let [a, b, c, d, e, f, g, h, ..] = *blake3::hash(bytes).as_bytes();
    u64::from_le_bytes([a, b, c, d, e, f, g, h])
}

/// A fingerprint of two fingerprints, at the cost of two multiplications (SplitMix64's last step).
pub(crate) fn combine(left: u64, right: u64) -> u64 {
    let mut mixed = left ^ right;
    mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ (mixed >> 31)
}

#[cfg(test)]
mod tests {
    use super::{combine, fingerprint};

    /// Nodes of different releases must agree, or every copy would move at an upgrade.
    #[test]
    fn values_match_the_published_test_vectors() {
        assert_eq!(
            fingerprint(b"").to_le_bytes(),
            [0xaf, 0x13, 0x49, 0xb9, 0xf5, 0xf9, 0xa1, 0xa6]
        );
        assert_eq!(combine(0x9e37_79b9_7f4a_7c15, 0), 0xe220_a839_7b1d_cdaf);
    }
}
