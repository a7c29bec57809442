//! Getting back to the minimum, under every policy.

use super::Draft;

pub(super) fn repair(draft: &mut Draft<'_>) {
    let minimum = draft.minimum;
    loop {
        let listed = draft.listed();
        let short = listed.len() < minimum;
        if !short && draft.sites(listed.iter().copied()) == minimum {
            return;
        }
        let Some(node) = draft.safest_vacancy() else { return };
        let leaving = draft.all().find(|&n| draft.is_listed(n) && draft.nodes[n].is_leaving());
        let reason = match leaving.map(|node| &draft.nodes[node]) {
            _ if !short && draft.shares_site(node, &listed) => return,
            _ if !short => "to keep copies in different sites".to_owned(),
            Some(old) if old.draining => format!("in place of {}, which is draining", old.name),
            Some(old) => format!("in place of {}, which is lost", old.name),
            None => format!("to keep the minimum of {minimum}"),
        };
        draft.add(node, None, reason);
    }
}
