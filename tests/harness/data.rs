//! Contents for files.

use bytes::Bytes;

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;

/// Bytes without a period, so that a misplaced block shows. The same seed gives the same bytes.
pub fn noise(seed: &str, size: usize) -> Bytes {
    let mut bytes = vec![0; size];
    blake3::Hasher::new().update(seed.as_bytes()).finalize_xof().fill(&mut bytes);
    bytes.into()
}
