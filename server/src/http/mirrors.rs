//! Metalink/HTTP (RFC 6249): a download names its other copies.

use std::time::Duration;

use granary_catalog::Member;
use granary_policy::{Offer, Rules, select};
use granary_protocol::CopyState;
use granary_topology::Prefix;
use http::{HeaderMap, HeaderName, Method, header::LINK, request::Parts};
use tokio::time::timeout;

use super::send::DIRECT;
use crate::{net::Caller, node::Node, ops::find::Found};

const WANT_DIGEST: HeaderName = HeaderName::from_static("want-digest");
const MAX_MIRRORS: usize = 8;
/// No client splits a smaller file among servers.
const WORTH_SPLITTING_BYTES: u64 = 1 << 20;
const CATALOG_PATIENCE: Duration = Duration::from_secs(1);

/// Adds `Link` to the answer for `found`. A link is the request's own path on another
/// node, so it grants nothing: it takes the same token.
pub(super) async fn announce(
    node: &Node,
    found: &Found,
    request: &Parts,
    caller: &Caller,
    answer: &mut HeaderMap,
) {
    let file = &found.version.file;
    let asked = request.method == Method::HEAD || request.headers.contains_key(WANT_DIGEST);
    let useful = file.size >= WORTH_SPLITTING_BYTES && !request.headers.contains_key(DIRECT);
    if !(asked || useful) || node.members.is_alone() {
        return;
    }
    let mirrors = Box::pin(mirrors(node, found, caller, asked)).await.unwrap_or_default();
    for (mirror, priority) in mirrors.iter().zip(1..=MAX_MIRRORS) {
        let url = format!("{}{}?version={}&direct=1", mirror.url, request.uri.path(), file.version);
        // `pref` promises that the mirror has the same ETag.
        if let Ok(link) = format!("<{url}>; rel=duplicate; pri={priority}; pref").parse() {
            answer.append(LINK, link);
        }
    }
}

/// The other live nodes with a ready copy, the best for `caller` first. A warm download must not
/// wait for the catalog, so only a client that has `asked` for mirrors does.
async fn mirrors(node: &Node, found: &Found, caller: &Caller, asked: bool) -> Option<Vec<Member>> {
    if node.settings.hides_nodes() {
        return None;
    }
    let (blob, locations) = (found.version.parts.first()?.blob, &node.copies.locations);
    let replicas = if asked {
        timeout(CATALOG_PATIENCE, locations.find(node, blob)).await.ok()??
    } else {
        locations.known(blob)?
    };
    let mut others = node.members.open();
    others.retain(|member| {
        let ready = |copy: &granary_catalog::Replica| {
            copy.node == member.name && copy.state == CopyState::Ready
        };
        member.name != node.name && replicas.iter().any(ready)
    });
    let (client, now, topology) =
        (Prefix::from(caller.ip()), node.clock.now(), node.learner.topology());
    let offer = |other: &Member| {
        Offer::to_client(&topology, &other.name, client, Some(CopyState::Ready), now)
    };
    let offers: Vec<_> = others.iter().map(offer).collect();
    let ranked =
        select(Rules::of(found.bucket.policy).scheme, &offers, now.millis().cast_unsigned());
    Some(ranked.iter().map(|choice| others[choice.index].clone()).collect())
}
