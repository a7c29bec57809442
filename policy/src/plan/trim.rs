//! Unlisting copies, under every policy. Only ready copies on live nodes are counted on.

use granary_protocol::CopyState;

use super::Draft;
use crate::Presence;

/// Unlists the copies on draining and lost nodes once they have been replaced.
pub(super) fn clear_leaving(draft: &mut Draft<'_>) {
    let leaving = draft.holders().filter(|&n| draft.is_listed(n) && draft.nodes[n].is_leaving());
    for node in leaving.collect::<Vec<_>>() {
        let holder = &draft.nodes[node];
        let sound = draft.sound();
        // As the catalog counts them: a lost site is still a site.
        let sites = draft.sites(draft.all().filter(|&n| !draft.nodes[n].draining));
        let replaced = sound.len() >= draft.minimum && draft.sites(sound) >= sites;
        if replaced || draft.state(node) == Some(CopyState::Pulling) {
            let lost = holder.presence == Presence::Lost;
            draft.retire(node, if lost { "its node is lost" } else { "its node is draining" });
        }
    }
}

/// Turns the least useful copies into spares until `wanted` are left.
pub(super) fn trim(draft: &mut Draft<'_>, wanted: usize) {
    loop {
        let sound = draft.sound();
        if sound.len() <= wanted {
            return;
        }
        let losses = sound.iter().copied().zip(draft.audience.losses(&sound));
        let least = losses.filter(|&(node, _)| draft.can_spare(node, &sound)).min_by(|a, b| {
            let order = |node: usize| (draft.since(node), draft.lot(node));
            // Among useless copies the newest goes, so that the first ones stay where they were put.
            a.1.total_cmp(&b.1).then_with(|| order(b.0).cmp(&order(a.0)))
        });
        let Some((node, loss)) = least else { return };
        let settled = draft.since(node) + draft.tuning.settle();
        if settled > draft.situation.now {
            return draft.recheck_by(settled);
        }
        let why = if loss > 0.0 { "the least useful" } else { "not the nearest for any client" };
        draft.retire(node, format!("{why}, with {} copies and {wanted} wanted", sound.len()));
    }
}
