//! Copies ahead of the first request, which a cache can never have.
//!
//! They are listed only while they settle. After that they are spares, kept on their worth.

use granary_protocol::{CopyState, SiteName};

use crate::plan::Draft;

/// A copy on a mere hint may take at most this part of a node's free disk, and evicts nothing.
const PLENTY: u64 = 16;
/// The downloads that a node must expect before a copy is sent on the strength of other sites'.
const LIKELY: f64 = 0.5;

pub(super) fn place(draft: &mut Draft<'_>) {
    let situation = draft.situation;
    let (blob, now, demand) = (situation.blob, situation.now, situation.demand);
    let elsewhere = downloads_beyond_busiest_site(draft);
    let hint = if blob.shared.is_some_and(|at| now.since(at) < draft.tuning.settle()) {
        Some("ahead of demand: a share link was made")
    } else if elsewhere >= LIKELY && now.since(blob.created) < draft.tuning.settle() {
        Some("ahead of demand: new, and asked for in several sites")
    } else {
        None
    };
    if hint.is_none() && elsewhere < LIKELY {
        return;
    }
    let serves = |node: usize| {
        draft.nodes[node].is_open() && draft.state(node).is_some_and(|s| s != CopyState::Partial)
    };
    let mut holders: Vec<_> = draft.all().filter(|&node| serves(node)).collect();
    let expect = |node: usize| (node, elsewhere * demand.share(&draft.nodes[node].name, now));
    let vacancies = draft.vacancies().filter(|&node| !draft.has_spare(node)).map(expect);
    let mut vacancies: Vec<_> = vacancies.filter(|v| hint.is_some() || v.1 >= LIKELY).collect();
    vacancies.sort_by(|a, b| b.1.total_cmp(&a.1).then_with(|| draft.lot(a.0).cmp(&draft.lot(b.0))));

    for (node, expected) in vacancies {
        let target = &draft.nodes[node];
        let (worth, reason) = match hint.filter(|_| blob.size <= target.free / PLENTY) {
            Some(reason) => (demand.worth_of(expected.max(1.0), blob.size, now), reason),
            None if expected >= LIKELY => (
                demand.worth(situation.policy, &target.name, blob.id, now),
                "ahead of demand: popular in other sites",
            ),
            None => continue,
        };
        if draft.admits(node, || worth) && !draft.shares_site(node, &holders) {
            holders.push(node);
            draft.add(node, Some(worth), reason.to_owned());
        }
    }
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
