//! The popular files, and the names behind recent decisions.

use std::{collections::HashMap, sync::Arc};

use granary_catalog::Facts;
use granary_protocol::{
    CopyState, Timestamp,
    api::{Placement, PopularFile, Repair},
};
use tokio::task::spawn_blocking;

use crate::{
    error::Result,
    node::Node,
    placement::{Briefing, Planner},
    telemetry::Decided,
};

const FILES_SHOWN: usize = 10;

pub(super) async fn survey(
    node: &Arc<Node>,
    decisions: Vec<(Timestamp, Decided)>,
    connected: bool,
) -> Result<(Option<Repair>, Vec<PopularFile>, Vec<Placement>)> {
    if !connected {
        return Ok(Default::default());
    }
    let (ranker, planning) = (node.clone(), node.clone());
    // Some will turn out to be deleted.
    let rank = move || ranker.requests.demand().most_wanted(2 * FILES_SHOWN, ranker.clock.now());
    let ranked = spawn_blocking(rank).await?;
    let wanted: Vec<_> = ranked.iter().map(|(blob, _)| *blob).collect();
    let named: Vec<_> = decisions.iter().map(|(_, step)| step.blob).chain(wanted.clone()).collect();
    let ((repair, names), (facts, members)) =
        tokio::try_join!(node.catalog.overview(&named), node.catalog.facts(&wanted))?;

    let briefing = Briefing::fetch(node, &facts).await?;

    let placement = |(time, Decided { blob, node, added, reason })| Placement {
        time,
        file: names.get(&blob).cloned(),
        node,
        added,
        reason,
    };
    let placements = decisions.into_iter().map(placement).collect();
    let plan = move || {
        let mut planner = Planner::new(&planning, &members, briefing);
        let downloads = HashMap::<_, _>::from_iter(ranked);
        let popular = |mut facts: Facts| {
            let wanted_copies = planner.plan(&mut facts).wanted;
            let copies =
                |state| facts.replicas.iter().filter(|copy| copy.state == state).count() as u32;
            Some(PopularFile {
                file: names.get(&facts.part.blob)?.clone(),
                size: facts.part.size,
                downloads: *downloads.get(&facts.part.blob)?,
                wanted_copies,
                ready_copies: copies(CopyState::Ready),
                spare_copies: copies(CopyState::Spare),
            })
        };
        facts.into_iter().filter_map(popular).take(FILES_SHOWN).collect()
    };
    Ok((Some(repair), spawn_blocking(plan).await?, placements))
}
