//! Signed words that run out: what passes and cookies are made of.

use granary_protocol::Timestamp;

use super::SigningKey;

impl SigningKey {
    /// Vouches for `fields` until `expires`, in text that a URL or a cookie can carry.
    pub(crate) fn seal(&self, fields: &[&[u8]], expires: Timestamp) -> String {
        format!("{}.{}", expires.millis(), self.sign_until(fields, expires))
    }

    /// Whether `seal` was made for just these fields, and still holds.
    pub(crate) fn honours(&self, seal: &str, fields: &[&[u8]], now: Timestamp) -> bool {
        let check = || {
            let (expires, signature) = seal.split_once('.')?;
            let expires = Timestamp::from_millis(expires.parse().ok()?);
            let signed =
                signature.parse::<blake3::Hash>().ok()? == self.sign_until(fields, expires);
            Some(signed && now < expires)
        };
        check().unwrap_or(false)
    }

    fn sign_until(&self, fields: &[&[u8]], expires: Timestamp) -> blake3::Hash {
        self.sign(&[fields, &[&expires.millis().to_le_bytes()]].concat())
    }
}

#[cfg(test)]
mod tests {
    use granary_catalog::Cluster;
    use granary_protocol::Timestamp;

    use crate::auth::Keys;

    #[test]
    fn a_seal_ends_on_time_and_fits_nothing_else() {
        let (keys, at) = (Keys::new(&Cluster::random(), None), Timestamp::from_millis);
        let seal = keys.pass.seal(&[b"a"], at(100));
        assert!(keys.pass.honours(&seal, &[b"a"], at(99)));
        assert!(!keys.pass.honours(&seal, &[b"a"], at(100)));
        assert!(!keys.pass.honours(&seal.replacen("100", "200", 1), &[b"a"], at(99)));
        assert!(!keys.pass.honours(&seal, &[b"b"], at(99)));
        assert!(!keys.session.honours(&seal, &[b"a"], at(99)));
    }
}
