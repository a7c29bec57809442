//! Selection on behalf of curl, browsers and S3 clients, which cannot choose for themselves.

use crate::{Offer, Scheme, Tuning, choose};

/// An answer this short fits TCP's first few flights, so it is over before a redirect would be.
const SHORT_BYTES: u64 = 64 << 10;

/// What the node that a plain client reached should do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Route {
    /// Answer from the copy here.
    Serve,
    /// Pull from a holder, and answer as the bytes arrive.
    Relay,
    /// Send the client to this one of the other nodes.
    Redirect(usize),
}

impl Route {
    pub const fn reason(self) -> &'static str {
        match self {
            Self::Serve => "this node has a copy, and no other is clearly better",
            Self::Relay => "this node has no copy, and no other is clearly better",
            Self::Redirect(_) => "another node is clearly better for this client",
        }
    }
}

/// Decides how to answer a request for `bytes` bytes. `others` are the other live nodes.
///
/// A request that was redirected here, or whose client chose this node, must not be routed again.
/// No client within `local_rtt` of a node with a copy is redirected, except under the published
/// schemes, so the request path need not gather `others` for one.
pub fn route(scheme: Scheme, here: Offer, others: &[Offer], bytes: u64, tuning: &Tuning) -> Route {
    let holds = here.holds(scheme);
    let stay = if holds { Route::Serve } else { Route::Relay };
    let offers: Vec<_> = others.iter().copied().chain([here]).collect();
    let Some(index) = choose(scheme, &offers, 0).filter(|&index| index < others.len()) else {
        return stay;
    };
    let there = &others[index];
    let clearly_better = if scheme.is_published() {
        there.holds(scheme) && (!holds || there.tree_distance < here.tree_distance)
    } else {
        let saved_ms = here.distance_ms - there.distance_ms;
        let pays = bytes > SHORT_BYTES || (!holds && there.holds(scheme));
        pays && saved_ms > tuning.local_ms() && saved_ms > there.distance_ms
    };
    if clearly_better { Route::Redirect(index) } else { stay }
}
