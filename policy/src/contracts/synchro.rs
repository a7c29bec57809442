//! Messages for a node that is away wait with a few others, its synchro-peers.

use std::collections::BTreeMap;

use granary_protocol::Timestamp;

/// Each message holds all that its sender has to say, so a later one makes the earlier needless.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message<N, T> {
    pub from: N,
    /// Rises with each message between the same two nodes.
    pub sequence: u64,
    pub body: T,
}

/// The messages for one node, as it or one of its synchro-peers keeps them: one for each sender.
#[derive(Debug, Clone)]
pub struct Mailbox<N, T> {
    newest: BTreeMap<N, Message<N, T>>,
}

impl<N, T> Default for Mailbox<N, T> {
    fn default() -> Self {
        Self { newest: BTreeMap::new() }
    }
}

impl<N: Ord + Clone, T> Mailbox<N, T> {
    /// Keeps the message if it is news, and says so. The addressee acts on just those, and thereby
    /// on each once, by however many ways it arrives.
    pub fn accept(&mut self, message: Message<N, T>) -> bool {
        let known = self.newest.get(&message.from);
        let news = known.is_none_or(|known| known.sequence < message.sequence);
        if news {
            self.newest.insert(message.from.clone(), message);
        }
        news
    }

    /// What to hand over on meeting another of the group.
    pub fn messages(&self) -> impl Iterator<Item = &Message<N, T>> {
        self.newest.values()
    }
}

/// When a message got where; `None` for never.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Delivery {
    /// From then on it no longer depends on its sender.
    pub handed_over: Option<Timestamp>,
    pub arrived: Option<Timestamp>,
}

/// Follows a message that everyone who has it passes to the rest of the group at the first chance.
///
/// `meet(a, b, time)` is the first moment from `time` on at which both nodes are up.
pub fn deliver<N: Copy + PartialEq>(
    (from, to): (N, N),
    synchro_peers: &[N],
    sent: Timestamp,
    meet: impl Fn(N, N, Timestamp) -> Option<Timestamp>,
) -> Delivery {
    let others = synchro_peers.iter().filter(|&&peer| peer != from && peer != to);
    let mut waiting: Vec<_> = [&to].into_iter().chain(others).map(|&peer| (peer, None)).collect();
    let mut delivery = Delivery::default();
    let (mut carrier, mut since) = (from, sent);
    loop {
        for (peer, soonest) in &mut waiting {
            *soonest = meet(carrier, *peer, since).into_iter().chain(*soonest).min();
        }
        let reachable = waiting.iter().zip(0..).filter_map(|(&(_, at), index)| Some((at?, index)));
        let Some((at, index)) = reachable.min() else { return delivery };
        (carrier, since) = (waiting.swap_remove(index).0, at);
        delivery.handed_over.get_or_insert(at);
        if carrier == to {
            return Delivery { arrived: Some(at), ..delivery };
        }
    }
}

#[cfg(test)]
mod tests {
    use granary_protocol::Timestamp;

    use super::{Delivery, Mailbox, Message, deliver};

    #[test]
    fn a_newer_message_replaces_an_older_and_each_counts_once() {
        let mut mailbox = Mailbox::default();
        let sent = [('a', 2), ('a', 2), ('a', 1), ('b', 1), ('a', 3)];
        let news =
            sent.map(|(from, sequence)| mailbox.accept(Message { from, sequence, body: () }));
        assert_eq!(news, [true, false, false, true, true]);
        assert_eq!(mailbox.messages().map(|kept| kept.sequence).collect::<Vec<_>>(), [3, 1]);
    }

    #[test]
    fn synchro_peers_carry_a_message_between_nodes_that_never_meet() {
        let up = [0..10, 40..50, 5..25, 20..45];
        let meet = |a: usize, b: usize, from: Timestamp| {
            let both = |time: &i64| up[a].contains(time) && up[b].contains(time);
            (from.millis()..50).find(both).map(Timestamp::from_millis)
        };
        let at = |time| Some(Timestamp::from_millis(time));
        let via = |peers| deliver((0, 1), peers, Timestamp::default(), meet);
        assert_eq!(via(&[]), Delivery::default());
        assert_eq!(via(&[2]), Delivery { handed_over: at(5), arrived: None });
        assert_eq!(via(&[3, 2]), Delivery { handed_over: at(5), arrived: at(40) });
    }
}
