//! Messages between random nodes, with more and more synchro-peers (the paper's section V-B).

use granary_policy::contracts::deliver;
use granary_protocol::Timestamp;
use rand::{RngExt as _, seq::SliceRandom as _};
use serde::Serialize;

use super::uptime::{Uptime, hours};
use crate::papers::{Random, numbers::mean};

#[derive(Debug, PartialEq, Serialize)]
pub(super) struct Messages {
    /// Beside the addressee itself.
    pub(super) synchro_peers: usize,
    /// The part that reached one of the group before the sender next went down.
    pub(super) handed_over: Option<f64>,
    /// The part that reached the addressee before the trace ended.
    pub(super) arrived: Option<f64>,
    /// For those, the time from sending.
    pub(super) mean_hours: Option<f64>,
    /// And the time from when the addressee was first up.
    pub(super) mean_hours_waited: Option<f64>,
}

/// Sends in the first half of the trace, so that a message has time to arrive.
pub(super) fn send(
    uptimes: &[Uptime],
    end: Timestamp,
    messages: usize,
    synchro_peers: usize,
    mut random: Random,
) -> Messages {
    let (mut handed_over, mut arrived, mut took, mut waited) = (vec![], vec![], vec![], vec![]);
    let meet = |a: usize, b: usize, time| uptimes[a].meet(&uptimes[b], time);
    let mut nodes: Vec<_> = (0..uptimes.len()).collect();
    // The bound on tries ends the search on a trace in which hardly anyone is up.
    for _ in 0..messages.saturating_mul(1000) {
        let from = random.random_range(0..uptimes.len());
        let sent = Timestamp::from_millis(random.random_range(0..=end.millis() / 2));
        let session = uptimes[from].next_session(sent).filter(|session| session.start == sent);
        let Some(session) = session else { continue };
        nodes.shuffle(&mut random);
        let mut others = nodes.iter().copied().filter(|&node| node != from);
        let Some(to) = others.next() else { break };
        let group: Vec<_> = others.take(synchro_peers).collect();

        let delivery = deliver((from, to), &group, sent, meet);
        handed_over.push(delivery.handed_over.is_some_and(|at| at < session.end).into());
        arrived.push(delivery.arrived.is_some().into());
        if let Some((at, first)) = delivery.arrived.zip(uptimes[to].next_session(sent)) {
            took.push(hours(at.since(sent)));
            waited.push(hours(at.since(first.start)));
        }
        if arrived.len() == messages {
            break;
        }
    }
    Messages {
        synchro_peers,
        handed_over: mean(handed_over),
        arrived: mean(arrived),
        mean_hours: mean(took),
        mean_hours_waited: mean(waited),
    }
}
