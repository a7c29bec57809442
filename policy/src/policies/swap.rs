//! Moving a copy, for policies that judge copies by a score of their own and not by demand.
//!
//! A move is an addition, and then [`shed`] once the new copy is ready.

use granary_protocol::CopyState;

use crate::plan::Draft;

/// Whether there are just the wanted copies and all are finished, so that a move may begin.
pub(super) fn is_settled(draft: &Draft<'_>, wanted: usize) -> bool {
    draft.listed().len() == wanted && all_ready(draft)
}

/// Whether `new` could take the place of `old` without the copies ending up in fewer sites.
pub(super) fn can_replace(draft: &Draft<'_>, old: usize, new: usize) -> bool {
    let mut listed = draft.listed();
    listed.push(new);
    draft.can_spare(old, &listed)
}

/// The vacancies that a further copy should choose among: those in a new site, for as long as the
/// copies are in too few.
pub(super) fn vacancies(draft: &Draft<'_>) -> Vec<usize> {
    let listed = draft.listed();
    let mut vacancies: Vec<_> = draft.vacancies().collect();
    let elsewhere = |node: &usize| !draft.shares_site(*node, &listed);
    if draft.sites(listed.iter().copied()) < draft.minimum && vacancies.iter().any(elsewhere) {
        vacancies.retain(elsewhere);
    }
    vacancies.sort_by_key(|&node| (!draft.has_spare(node), draft.lot(node)));
    vacancies
}

/// Retires copies beyond `wanted`, each time the one that leaves the highest `score` behind.
///
/// If the rest cannot be relied on just now it waits, rather than give up a better copy.
pub(super) fn shed(
    draft: &mut Draft<'_>,
    wanted: usize,
    why: &str,
    score: impl Fn(&Draft<'_>, &[usize]) -> f64,
) {
    while draft.listed().len() > wanted && all_ready(draft) {
        let listed = draft.listed();
        let without = |nodes: &[usize], node| -> Vec<_> {
            nodes.iter().copied().filter(|&other| other != node).collect()
        };
        let spared = listed.iter().copied().filter(|&node| draft.can_spare(node, &listed));
        let scored =
            spared.map(|node| (score(draft, &without(&listed, node)), draft.since(node), node));
        let least = scored.max_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let Some((.., node)) = least else { return };
        let rest = without(&draft.sound(), node);
        if rest.len() < draft.minimum || draft.sites(rest) < draft.sites(listed.iter().copied()) {
            return draft.recheck_by(draft.situation.now + draft.tuning.settle());
        }
        draft.retire(node, format!("{why}, with {} copies and {wanted} wanted", listed.len()));
    }
}

fn all_ready(draft: &Draft<'_>) -> bool {
    draft.listed().into_iter().all(|node| draft.state(node) == Some(CopyState::Ready))
}
