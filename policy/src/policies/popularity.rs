//! The default: as many copies as a blob's rank earns, where they shorten the most downloads.

use super::{Policy, Rules, ahead};
use crate::{Scheme, Worth, plan::Draft};

/// A copy has to serve more than one download; this leaves room for two that have begun to fade.
const REPEATED: f64 = 1.5;
/// A copy moves only to where it does this many times the good, so that it cannot swing back.
const DAMPING: f64 = 1.5;

pub(super) struct Popularity;

impl Policy for Popularity {
    fn rules(&self) -> Rules {
        Rules {
            scheme: Scheme::Hybrid,
            keeps_relayed: true,
            evicts_listed: true,
            evicts_by_recency: false,
        }
    }

    fn wanted(&self, draft: &Draft<'_>) -> (usize, String) {
        let (ranks, downloads) = (draft.situation.ranks, draft.audience.downloads());
        if downloads < REPEATED {
            return (0, "the minimum: too few recent downloads for more".to_owned());
        }
        let rank = ranks.rank(downloads);
        let earned = ranks.copies(rank).max(draft.minimum);
        let useful = if earned > draft.minimum { useful_copies(draft) } else { earned };
        let limit =
            if useful < earned { "no more would bring it nearer" } else { "that earns no more" };
        let downloads = downloads.round() as u64;
        (earned.min(useful), format!("rank {rank} with {downloads} recent downloads; {limit}"))
    }

    fn place(&self, draft: &mut Draft<'_>, wanted: usize) {
        if draft.audience.downloads() >= REPEATED {
            while draft.listed().len() < wanted {
                let Some(best) = best_vacancy(draft) else { break };
                let reason = format!("nearer for {} recent downloads", best.downloads);
                draft.add(best.node, Some(best.worth), reason);
            }
            boost(draft, wanted);
        }
        ahead::place(draft);
    }
}

/// How many copies would do some good: one in each place that asks, and a minimum that stays put.
fn useful_copies(draft: &Draft<'_>) -> usize {
    let open: Vec<_> = draft.all().filter(|&node| draft.nodes[node].is_open()).collect();
    let mut nearest_for = vec![0.0; draft.nodes.len()];
    for source in &draft.audience.sources {
        let costs = open.iter().map(|&node| (node, source.cost(node)));
        if let Some((node, _)) = costs.min_by(|a, b| a.1.total_cmp(&b.1)) {
            nearest_for[node] += source.downloads;
        }
    }
    // Keeping a copy takes less than earning one, or one at the threshold would come and go.
    let asks =
        |node: usize| nearest_for[node] >= if draft.is_listed(node) { 0.5 } else { REPEATED };
    let mut first = draft.listed();
    first.sort_by_key(|&node| draft.since(node));
    first.truncate(draft.minimum);
    draft.all().filter(|node| asks(*node) || first.contains(node)).count()
}

struct Vacancy {
    node: usize,
    downloads: u64,
    saved_ms: f64,
    worth: Worth,
}

/// Where one more copy would lower the request-weighted mean distance most.
fn best_vacancy(draft: &Draft<'_>) -> Option<Vacancy> {
    let situation = draft.situation;
    let mut holders = draft.listed();
    holders.retain(|&node| draft.nodes[node].is_open());
    let from_listed = draft.audience.costs(&holders);
    holders.extend(draft.holders().filter(|&n| draft.has_spare(n) && draft.nodes[n].is_open()));
    let from_any = draft.audience.costs(&holders);

    // A transfer has to improve on the spares too; listing a spare again costs nothing.
    let costs = |node| if draft.has_spare(node) { &from_listed } else { &from_any };
    // A full node that is asked for the blob decides at its next relay, which costs no extra pull.
    let asked = |node| draft.audience.sources.iter().any(|source| source.asked == node);
    let vacancies = draft.vacancies().filter(|&node| !(draft.evicts(node) && asked(node)));
    let gains = vacancies.map(|node| (node, draft.audience.gain(node, costs(node))));
    let mut gains: Vec<_> = gains.filter(|(_, gain)| gain.downloads >= REPEATED).collect();
    gains.sort_by(|a, b| {
        let order = |node: usize| (!draft.has_spare(node), draft.lot(node));
        b.1.ms.total_cmp(&a.1.ms).then_with(|| order(a.0).cmp(&order(b.0)))
    });
    gains.into_iter().find_map(|(node, gain)| {
        let worth = situation.demand.worth_of(gain.downloads, situation.blob.size, situation.now);
        let downloads = gain.downloads.round() as u64;
        draft.admits(node, worth).then_some(Vacancy { node, downloads, saved_ms: gain.ms, worth })
    })
}

/// Remote Boosting: one copy beyond the count, after which trimming takes the least useful.
fn boost(draft: &mut Draft<'_>, wanted: usize) {
    let mut listed = draft.listed();
    if listed.len() != wanted || draft.is_pulling() {
        return;
    }
    let remote = remote_downloads(draft, &listed);
    if remote <= draft.audience.downloads() - remote {
        return;
    }
    let Some(best) = best_vacancy(draft) else { return };
    listed.push(best.node);
    let losses = listed.iter().zip(draft.audience.losses(&listed));
    let movable = losses.filter(|&(&node, _)| node != best.node && draft.can_spare(node, &listed));
    if movable.map(|(_, loss)| loss).any(|loss| best.saved_ms > loss * DAMPING) {
        let reason = format!("Remote Boosting: nearer for {} recent downloads", best.downloads);
        draft.add(best.node, Some(best.worth), reason);
    }
}

/// The downloads by clients far from every listed copy, or by way of a nearer site without one.
fn remote_downloads(draft: &Draft<'_>, listed: &[usize]) -> f64 {
    let remote = draft.audience.sources.iter().filter(|source| {
        let far = listed.iter().all(|&node| source.distances[node].ms >= draft.tuning.local_ms());
        let relayed = || {
            source.cost(source.asked) < source.cost_from(listed.iter().copied())
                && !draft.shares_site(source.asked, listed)
        };
        far || relayed()
    });
    remote.map(|source| source.downloads).sum()
}
