//! Digests of a file's bytes.

use crate::text::hex_bytes;

hex_bytes! {
    /// The digest that is trusted to tell good bytes from damaged ones.
    Blake3, 32, "BLAKE3 digest"
}

hex_bytes! {
    /// The digest that ETags and `Content-MD5` are made of.
    Md5, 16, "MD5 digest"
}
