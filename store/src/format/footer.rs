//! The end of a blob's file, which says what the file holds.

use bytes::Buf as _;
use granary_protocol::{Blake3, BlobId, api::Part};

use super::VERSION;
use crate::{Damage, Error, Result};

pub(crate) const BYTES: usize = FIELD_BYTES + SEAL_BYTES + TRAILER_BYTES;

const FIELD_BYTES: usize = 56;
const SEAL_BYTES: usize = 8;
const TRAILER_BYTES: usize = 16;
const MAGIC: &[u8; 8] = b"GRANARYB";

pub(crate) fn encode(part: &Part) -> Vec<u8> {
    let fields =
        [part.blob.as_bytes().as_slice(), &part.size.to_le_bytes(), part.blake3.as_bytes()]
            .concat();
    [&fields, &blake3::hash(&fields).as_bytes()[..SEAL_BYTES], &trailer(VERSION)].concat()
}

/// Every version ends this way. The complement tells a newer version from a damaged number.
pub(crate) fn trailer(version: u32) -> Vec<u8> {
    [version.to_le_bytes().as_slice(), &(!version).to_le_bytes(), MAGIC].concat()
}

pub(crate) fn decode(footer: &[u8; BYTES]) -> Result<Part> {
    let end = &footer[BYTES - TRAILER_BYTES..];
    let version = { end }.get_u32_le();
    if version > VERSION && end == trailer(version) {
        return Err(Error::NewerFormat(version));
    }
    let mut fields = footer.as_slice();
    let (mut blob, mut root) = ([0; 16], [0; 32]);
    fields.copy_to_slice(&mut blob);
    let size = fields.get_u64_le();
    fields.copy_to_slice(&mut root);
    let part = Part { blob: BlobId::from_bytes(blob), size, blake3: Blake3::from_bytes(root) };
    if encode(&part) == footer { Ok(part) } else { Err(Damage::Footer.into()) }
}
