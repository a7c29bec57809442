//! A storage budget, divided among the files so that as many as possible can be reached.

use std::time::Duration;

use super::{Policy, Rules, swap};
use crate::{
    allocation::{Histogram, Rule},
    plan::Draft,
};

/// A node that has not been down yet still will be.
const LEAST_DOWN: f64 = 0.001;
/// A copy moves only to a node that is up this much more, so that noise moves nothing.
const CLEARLY_MORE: f64 = 0.1;
/// A file's share changes with the rest of the bucket, which tells it nothing.
const REVIEW: Duration = Duration::from_hours(24);

pub(super) struct Availability;

impl Policy for Availability {
    fn rules(&self) -> Rules {
        Rules::STATIC
    }

    fn wanted(&self, draft: &Draft<'_>) -> (usize, String) {
        let (blob, settings) = (draft.situation.blob, draft.situation.settings);
        let Some(sizes) = draft.survey.sizes.filter(|sizes| sizes.bytes() > 0) else {
            // Neither spend a budget nor give copies up on no knowledge.
            return (draft.listed().len(), "the bucket's sizes are not known yet".to_owned());
        };
        let strategy = settings.strategy.unwrap_or_default();
        let budget = settings.budget.unwrap_or_else(|| default_budget(sizes, draft.minimum));
        let staying = draft.all().filter(|&node| !draft.nodes[node].is_leaving());
        let downtimes = staying.map(|node| down(draft, node));
        let rule = Rule::new(strategy, sizes, budget, draft.minimum as u32, downtimes);
        let share = rule.share(blob.size);
        let reason = format!("its {strategy} share of {budget} bytes is {:.2} copies", share.0);
        (share.round_for(blob.id) as usize, reason)
    }

    fn place(&self, draft: &mut Draft<'_>, wanted: usize) {
        while draft.listed().len() < wanted {
            let Some(node) = most_available(draft, swap::vacancies(draft)) else { break };
            draft.add(node, None, format!("the most available vacancy: {}", uptime(draft, node)));
        }
        if swap::is_settled(draft, wanted) {
            let improves = |&new: &usize| {
                draft.listed().into_iter().any(|old| {
                    down(draft, old) - down(draft, new) > CLEARLY_MORE
                        && swap::can_replace(draft, old, new)
                })
            };
            if let Some(node) = most_available(draft, draft.vacancies().filter(improves)) {
                draft.add(
                    node,
                    None,
                    format!("more available than a holder: {}", uptime(draft, node)),
                );
            }
        }
        swap::shed(draft, wanted, "on the least available node", |draft, holders| {
            -holders.iter().map(|&node| down(draft, node)).product::<f64>()
        });
        draft.recheck_by(draft.situation.now + REVIEW);
    }

    fn trims(&self, _draft: &Draft<'_>) -> bool {
        false
    }
}

/// One copy of everything beyond the minimum.
fn default_budget(sizes: &Histogram, minimum: usize) -> u64 {
    sizes.bytes().saturating_mul(minimum as u64 + 1)
}

fn down(draft: &Draft<'_>, node: usize) -> f64 {
    (1.0 - draft.survey.record(&draft.nodes[node].name).availability).max(LEAST_DOWN)
}

fn most_available(draft: &Draft<'_>, nodes: impl IntoIterator<Item = usize>) -> Option<usize> {
    nodes.into_iter().min_by(|&a, &b| down(draft, a).total_cmp(&down(draft, b)))
}

fn uptime(draft: &Draft<'_>, node: usize) -> String {
    format!("up {:.1}% of the time", (1.0 - down(draft, node)) * 100.0)
}
