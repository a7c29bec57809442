//! How two nodes show each other that they know the cluster secret.

use std::time::Duration;

use granary_protocol::{NodeName, Timestamp};

use crate::auth::SigningKey;

/// On a request: `sender time nonce code`. On its answer: a code alone.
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
    /// Empty for a blob, whose digest is checked when it has arrived.
    pub(super) body: &'a [u8],
}

/// A proven request, from which the proof of its answer follows.
#[derive(Debug, Clone, Copy)]
pub(super) struct Proven(blake3::Hash);

impl Covered<'_> {
    pub(super) fn prove(
        self,
        key: &SigningKey,
        sender: &NodeName,
        now: Timestamp,
    ) -> (String, Proven) {
        let claim = format!("{sender} {} {}", now.millis(), granary_protocol::TokenId::random());
        let code = self.code(key, &claim);
        (format!("{claim} {code}"), Proven(code))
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
        let code = self.code(key, claim);
        let holds = shown.parse::<blake3::Hash>().ok()? == code
            && now.since(made).max(made.since(now)) < LEEWAY;
        holds.then_some((sender, Proven(code)))
    }

    fn code(self, key: &SigningKey, claim: &str) -> blake3::Hash {
        let [claim, receiver, method, target] =
            [claim, self.receiver.as_str(), self.method, self.target].map(str::as_bytes);
        key.sign(&[claim, receiver, method, target, self.body])
    }
}

impl Proven {
    pub(super) fn answer(self, key: &SigningKey, body: &[u8]) -> blake3::Hash {
        key.sign(&[self.0.as_bytes(), body])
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
        let request =
            Covered { receiver: &b, method: "POST", target: "/peer/v1/messages", body: b"1" };
        let (proof, _) = request.prove(&key, &a, now);

        assert_eq!(request.check(&key, &proof, now).unwrap().0, a);
        assert!(request.check(&other_key, &proof, now).is_none());
        assert!(request.check(&key, &proof, now + Duration::from_hours(1)).is_none());
        for altered in [
            Covered { receiver: &a, ..request },
            Covered { method: "PUT", ..request },
            Covered { target: "/peer/v1/other", ..request },
            Covered { body: b"2", ..request },
        ] {
            assert!(altered.check(&key, &proof, now).is_none());
        }
    }
}
