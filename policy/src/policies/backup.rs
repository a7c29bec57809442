//! The owner's copy, near ones and one far one, on nodes that can take them within the window.

use std::time::Duration;

use granary_protocol::NodeName;

use super::{Policy, Rules, swap};
use crate::{
    Record,
    contracts::{Goal, Replicator},
    plan::Draft,
};

/// The owner's, a near one and a far one.
pub(super) const COPIES: u32 = 3;
const FAR_MAX_MS: u32 = 300;
const WINDOW: Duration = Duration::from_hours(8);
const COMMIT_PERIOD: Duration = Duration::from_hours(24);
/// A hundred seconds beyond the window are as bad as a millisecond out of place.
const LATENESS_WEIGHT: f64 = 0.01;

pub(super) struct Backup;

impl Policy for Backup {
    fn rules(&self) -> Rules {
        Rules::STATIC
    }

    fn wanted(&self, draft: &Draft<'_>) -> (usize, String) {
        let copies = draft.situation.settings.copies.unwrap_or(COPIES) as usize;
        (copies, format!("a backup of {}: one far copy, the others near", owner(draft)))
    }

    fn place(&self, draft: &mut Draft<'_>, wanted: usize) {
        let judge = Judge::new(draft, wanted);
        while draft.listed().len() < wanted {
            let Some(node) = judge.best_offer(draft, swap::vacancies(draft)) else { break };
            draft.add(node, None, judge.describe(draft, node));
        }

        let (now, settings) = (draft.situation.now, draft.situation.settings);
        let period = settings.commit_period.map_or(COMMIT_PERIOD, Duration::from_secs);
        let changed = draft.listed().into_iter().map(|node| draft.since(node)).max();
        let movable_from = changed.unwrap_or(now) + period;
        if now >= movable_from
            && swap::is_settled(draft, wanted)
            && let Some(node) = judge.best_offer(draft, swap::vacancies(draft))
        {
            draft.add(node, None, format!("a better contract: {}", judge.describe(draft, node)));
        }
        swap::shed(draft, wanted, "the worst contract", |draft, holders| {
            judge.score(draft, holders)
        });
        let review = now + period.max(draft.tuning.settle());
        draft.recheck_by(if now < movable_from { movable_from } else { review });
    }

    fn trims(&self, _draft: &Draft<'_>) -> bool {
        false
    }
}

/// The utility of the blob's copies as they are.
pub(crate) fn utility(draft: &Draft<'_>) -> f64 {
    let wanted = draft.attainable(Backup.wanted(draft).0);
    Judge::new(draft, wanted).score(draft, &draft.listed())
}

fn owner<'a>(draft: &Draft<'a>) -> &'a NodeName {
    let listed = draft.situation.copies.iter().filter(|copy| copy.state.is_listed());
    let oldest = listed.min_by_key(|copy| (copy.since, &copy.node)).map(|copy| &copy.node);
    draft.survey.owner.or(oldest).unwrap_or(draft.situation.me)
}

/// Puts the blob's copies in the terms of the utility function.
struct Judge<'a> {
    owner: &'a NodeName,
    /// The owner's own copy, which counts toward those wanted but is no contract and never moves.
    original: Option<usize>,
    goal: Goal,
}

impl<'a> Judge<'a> {
    fn new(draft: &Draft<'a>, wanted: usize) -> Self {
        let (owner, settings) = (owner(draft), draft.situation.settings);
        let original = draft.listed().into_iter().find(|&node| draft.nodes[node].name == *owner);
        let near = settings.near_ms.map_or(draft.tuning.local_ms(), f64::from);
        let far_min = settings.far_min_ms.map_or(near, f64::from);
        let goal = Goal {
            copies: wanted - usize::from(original.is_some()),
            near,
            far: far_min..=f64::from(settings.far_max_ms.unwrap_or(FAR_MAX_MS)).max(far_min),
            backup_window: settings.backup_window.map_or(WINDOW, Duration::from_secs),
            restore_window: Duration::MAX,
            lateness_weight: LATENESS_WEIGHT,
        };
        Self { owner, original, goal }
    }

    fn replicator(&self, draft: &Draft<'_>, node: usize) -> Replicator {
        let name = &draft.nodes[node].name;
        let Record { availability, bandwidth, load } = draft.survey.record(name);
        let distance = if name == self.owner {
            0.0
        } else {
            draft.situation.distances.between(self.owner, name).ms
        };
        Replicator { distance, availability, bandwidth, load }
    }

    /// The nodes among `holders` that have contracts, and how the utility function sees each.
    fn contracts(&self, draft: &Draft<'_>, holders: &[usize]) -> (Vec<usize>, Vec<Replicator>) {
        let others = holders.iter().copied().filter(|&node| Some(node) != self.original);
        others.map(|node| (node, self.replicator(draft, node))).unzip()
    }

    fn score(&self, draft: &Draft<'_>, holders: &[usize]) -> f64 {
        if self.original.is_some_and(|original| !holders.contains(&original)) {
            return f64::NEG_INFINITY;
        }
        self.goal.utility(&self.contracts(draft, holders).1)
    }

    /// The vacancy that helps most. Among equals it is the one with the shortest backup, which
    /// loads nodes in proportion to their availability even while all are within the window.
    fn best_offer(&self, draft: &Draft<'_>, vacancies: Vec<usize>) -> Option<usize> {
        let size = draft.situation.blob.size;
        let (holders, contracts) = self.contracts(draft, &draft.listed());
        let moves = vacancies.into_iter().filter_map(|node| {
            let revocable = |index: usize| swap::can_replace(draft, holders[index], node);
            let offer = self.replicator(draft, node);
            let best = self.goal.best_move(size, &contracts, revocable, &[offer])?;
            Some((node, best.utility, offer.taking(size).backup_seconds()))
        });
        moves.min_by(|a, b| b.1.total_cmp(&a.1).then(a.2.total_cmp(&b.2))).map(|(node, ..)| node)
    }

    fn describe(&self, draft: &Draft<'_>, node: usize) -> String {
        let offer = self.replicator(draft, node).taking(draft.situation.blob.size);
        let kind = if offer.distance <= self.goal.near { "near" } else { "far" };
        let (ms, seconds) = (offer.distance, offer.backup_seconds());
        format!("{kind}, {ms:.0} ms from {}; its backups take {seconds:.0} s", self.owner)
    }
}
