//! Copies ahead of the first request, which a cache can never have.
//!
//! They are listed only while they settle. After that they are spares, kept on their worth.

use granary_protocol::SiteName;

use crate::{Situation, plan::Draft};

/// A copy on a mere hint may take at most this part of a node's free disk, and evicts nothing.
const PLENTY: u64 = 16;
/// One download, even if it has begun to fade.
const ONE: f64 = 0.5;
/// However small a blob, ordering a copy costs something.
const LEAST_EXPECTED: f64 = 0.02;

pub(super) fn place(draft: &mut Draft<'_>) {
    let Situation { blob, now, .. } = *draft.situation;
    let (elsewhere, settle) = (downloads_beyond_busiest_site(draft), draft.tuning.settle());
    if blob.shared.is_some_and(|at| now.since(at) < settle) {
        on_a_hint(draft, "ahead of demand: a share link was made");
    } else if elsewhere >= ONE && now.since(blob.created) < settle {
        on_a_hint(draft, "ahead of demand: new, and asked for in several sites");
    }
    if elsewhere >= ONE {
        where_expected(draft, elsewhere);
    }
}

/// A copy in each site that has plenty of disk.
fn on_a_hint(draft: &mut Draft<'_>, reason: &str) {
    let Situation { blob, now, demand, .. } = *draft.situation;
    let roomy = draft.vacancies().filter(|&node| blob.size <= draft.nodes[node].free / PLENTY);
    let mut roomy: Vec<_> = roomy.collect();
    roomy.sort_by_key(|&node| draft.lot(node));
    for node in roomy {
        if !is_served(draft, node) {
            draft.add(node, Some(demand.worth_of(1.0, blob.size, now)), reason.to_owned());
        }
    }
}

/// A copy on each node whose usual share of the downloads `elsewhere` justifies the bytes: one
/// download for a blob of the usual size, and fewer for a smaller one, which buys a hit more cheaply.
fn where_expected(draft: &mut Draft<'_>, elsewhere: f64) {
    let Situation { blob, now, demand, policy, .. } = *draft.situation;
    let relative_size = demand.usual_size().map_or(1.0, |usual| blob.size as f64 / usual);
    let needed = relative_size.max(LEAST_EXPECTED);
    for (name, _) in demand.shares(needed / elsewhere, now) {
        let Some(node) = draft.vacancies().find(|&node| draft.nodes[node].name == *name) else {
            continue;
        };
        if !is_served(draft, node) {
            let worth = demand.worth(policy, name, blob.id, now);
            if draft.admits(node, worth) {
                draft.add(node, Some(worth), "ahead of demand: popular in other sites".to_owned());
            }
        }
    }
}

/// Whether the node's site has a whole copy or will have.
fn is_served(draft: &Draft<'_>, node: usize) -> bool {
    draft.holders().any(|holder| {
        let whole = draft.is_listed(holder) || draft.has_spare(holder);
        whole && draft.nodes[holder].is_open() && draft.nodes[holder].site == draft.nodes[node].site
    })
}

/// What one site wants, however much, says nothing about the others.
fn downloads_beyond_busiest_site(draft: &Draft<'_>) -> f64 {
    let mut sites: Vec<(&SiteName, f64)> = Vec::new();
    for source in &draft.audience.sources {
        let site = &draft.nodes[source.asked].site;
        match sites.iter_mut().rfind(|(known, _)| *known == site) {
            Some((_, downloads)) => *downloads += source.downloads,
            None => sites.push((site, source.downloads)),
        }
    }
    draft.audience.downloads() - sites.iter().map(|site| site.1).fold(0.0, f64::max)
}
