//! The scheme as published in sections 4.1 and 4.2 of the Granary paper, for comparison.
//!
//! A node goes by its own clients and ranks alone, and by the tree distance.

use granary_protocol::CopyState;

use super::{Policy, Rules};
use crate::{Scheme, Worth, plan::Draft};

/// A request from this far or farther is remote.
const REMOTE: f64 = 0.5;

pub(super) struct Paper;

fn is_popular(draft: &Draft<'_>) -> bool {
    draft.situation.settings.popular.unwrap_or(true)
}

/// Equation 4.
fn mean_distance(draft: &Draft<'_>, node: usize) -> f64 {
    let sources = draft.audience.sources.iter();
    let sum: f64 = sources.map(|source| source.distances[node].tree * source.downloads).sum();
    sum / draft.audience.downloads()
}

fn nearest_vacancy(draft: &Draft<'_>) -> Option<(usize, f64)> {
    draft.vacancies().map(|node| (node, mean_distance(draft, node))).min_by(|a, b| {
        let order = |node: usize| (!draft.has_spare(node), draft.lot(node));
        a.1.total_cmp(&b.1).then_with(|| order(a.0).cmp(&order(b.0)))
    })
}

impl Policy for Paper {
    fn rules(&self) -> Rules {
        Rules {
            scheme: Scheme::Published,
            keeps_relayed: false,
            evicts_listed: true,
            evicts_by_recency: true,
        }
    }

    fn wanted(&self, draft: &Draft<'_>) -> (usize, String) {
        let (ranks, downloads) = (draft.situation.own_ranks, draft.audience.downloads());
        if !is_popular(draft) {
            (0, "the minimum, whatever the demand".to_owned())
        } else if downloads == 0.0 {
            (0, "the minimum: no recent download from this node".to_owned())
        } else {
            let rank = ranks.rank(downloads);
            (ranks.copies(rank), format!("rank {rank} among this node's downloads"))
        }
    }

    fn place(&self, draft: &mut Draft<'_>, wanted: usize) {
        let settings = draft.situation.settings;
        let near = settings.near.unwrap_or(true);
        let worth = Some(Worth::last_used(draft.situation.now));
        if draft.audience.downloads() == 0.0 {
            return;
        }
        if draft.listed().len() >= wanted {
            if near && settings.boost.unwrap_or(true) {
                boost(draft, wanted);
            }
        } else if !near {
            if let Some(node) = draft.vacancies().min_by_key(|&node| draft.lot(node)) {
                draft.add(node, worth, "popular; placed at random".to_owned());
            }
        } else if let Some((node, distance)) = nearest_vacancy(draft) {
            draft.add(node, worth, format!("popular; least mean distance, {distance:.2}"));
        }
    }

    /// Each node has its own idea of the count, so the paper leaves a surplus to eviction.
    fn trims(&self, draft: &Draft<'_>) -> bool {
        !is_popular(draft)
    }
}

/// Remote Boosting: first a copy nearer to this node's clients, then this node's own is trashed.
fn boost(draft: &mut Draft<'_>, wanted: usize) {
    let Some(me) = draft.audience.sources.first().map(|source| source.asked) else { return };
    let far = draft.audience.sources.iter().filter(|source| source.distances[me].tree >= REMOTE);
    let remote: f64 = far.map(|source| source.downloads).sum();
    let mostly_remote = remote > draft.audience.downloads() - remote;
    if !mostly_remote || draft.state(me) != Some(CopyState::Ready) || draft.is_pulling() {
        return;
    }
    let (own, sound) = (mean_distance(draft, me), draft.sound());
    let succeeds =
        |&node: &usize| draft.since(node) > draft.since(me) && mean_distance(draft, node) < own;
    if sound.len() > wanted && sound.iter().any(succeeds) {
        if draft.can_spare(me, &sound) {
            draft.retire(me, "Remote Boosting made a nearer copy");
        }
    } else if let Some((node, _)) = nearest_vacancy(draft).filter(|&(_, distance)| distance < own) {
        let worth = Some(Worth::last_used(draft.situation.now));
        draft.add(node, worth, "Remote Boosting: more remote than local requests".to_owned());
    }
}
