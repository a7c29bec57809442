//! How two nodes show each other that they know the cluster secret.

use std::time::Duration;

use granary_protocol::{NodeName, Timestamp};

use crate::auth::SigningKey;

/// On a request: `sender time nonce digest code`. On its answer: a code alone.
pub(super) const HEADER: &str = "granary-proof";
/// Both sides go by the catalog's clock, which a node that is cut off can only extrapolate.
const LEEWAY: Duration = Duration::from_mins(15);

/// What a request's proof covers.
#[derive(Debug, Clone, Copy)]
pub(super) struct Covered<'a> {
    pub(super) receiver: &'a NodeName,
    pub(super) method: &'a str,
    /// The path from `/peer` on, with the query.
    pub(super) target: &'a str,
}

/// A proven request, from which the proof of its answer follows.
#[derive(Debug, Clone, Copy)]
pub(super) struct Proven {
    code: blake3::Hash,
    /// The proof names the body by its digest, so that no stranger's body is ever read.
    digest: blake3::Hash,
}

impl Covered<'_> {
    /// `body` is empty for a blob, whose digest is checked when it has arrived.
    pub(super) fn prove(
        self,
        key: &SigningKey,
        sender: &NodeName,
        body: &[u8],
        now: Timestamp,
    ) -> (String, Proven) {
        let (nonce, digest) = (granary_protocol::TokenId::random(), blake3::hash(body));
        let claim = format!("{sender} {} {nonce} {digest}", now.millis());
        let code = self.code(key, &claim);
        (format!("{claim} {code}"), Proven { code, digest })
    }

    /// The sender, if the proof holds.
    pub(super) fn check(
        self,
        key: &SigningKey,
        proof: &str,
        now: Timestamp,
    ) -> Option<(NodeName, Proven)> {
        let (claim, shown) = proof.rsplit_once(' ')?;
        let mut words = claim.split(' ');
        let (sender, made) =
            (words.next()?.parse().ok()?, Timestamp::from_millis(words.next()?.parse().ok()?));
        let (digest, code) = (words.nth(1)?.parse().ok()?, self.code(key, claim));
        let holds = shown.parse::<blake3::Hash>().ok()? == code
            && now.since(made).max(made.since(now)) < LEEWAY;
        holds.then_some((sender, Proven { code, digest }))
    }

    fn code(self, key: &SigningKey, claim: &str) -> blake3::Hash {
        let [claim, receiver, method, target] =
            [claim, self.receiver.as_str(), self.method, self.target].map(str::as_bytes);
        key.sign(&[claim, receiver, method, target])
    }
}

impl Proven {
    pub(super) fn covers(self, body: &[u8]) -> bool {
        blake3::hash(body) == self.digest
    }

    pub(super) fn answer(self, key: &SigningKey, body: &[u8]) -> blake3::Hash {
        key.sign(&[self.code.as_bytes(), body])
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use granary_catalog::Cluster;
    use granary_protocol::Timestamp;

    use super::Covered;
    use crate::auth::Keys;

    #[test]
    fn a_proof_fits_one_request_to_one_node_of_one_cluster() {
        let [key, other_key] = [(); 2].map(|()| Keys::new(&Cluster::random(), None).peer);
        let (a, b, now) = ("a".parse().unwrap(), "b".parse().unwrap(), Timestamp::from_millis(1));
        let request = Covered { receiver: &b, method: "POST", target: "/peer/v1/messages" };
        let (proof, _) = request.prove(&key, &a, b"1", now);

        let (sender, proven) = request.check(&key, &proof, now).unwrap();
        assert!(sender == a && proven.covers(b"1") && !proven.covers(b"2"));
        assert!(request.check(&other_key, &proof, now).is_none());
        assert!(request.check(&key, &proof, now + Duration::from_hours(1)).is_none());
        for altered in [
            Covered { receiver: &a, ..request },
            Covered { method: "PUT", ..request },
            Covered { target: "/peer/v1/other", ..request },
        ] {
            assert!(altered.check(&key, &proof, now).is_none());
        }
    }
}
