//! Max-min hill climbing: nodes with room offer it to the owners of the worst-placed chunks.

use std::{collections::VecDeque, time::Duration};

use granary_protocol::Timestamp;
use rand::{Rng, RngExt, seq::SliceRandom};

use super::{Contracts, Goal, Replicator};

#[derive(Debug, Clone, PartialEq)]
pub struct Peer {
    pub availability: f64,
    /// Bytes a second that it gives to backups.
    pub bandwidth: f64,
    pub capacity: u64,
    /// To each peer, by index.
    pub distances: Vec<f64>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Chunk {
    pub owner: usize,
    pub size: u64,
    pub contracts: Contracts<usize>,
}

/// The rules that all peers negotiate by.
#[derive(Debug, Clone, PartialEq)]
pub struct Terms {
    pub goal: Goal,
    /// How long a peer leaves an owner alone that refused it or was away.
    pub taboo: Duration,
    /// The paper's αT: the offers that an owner should expect in a round, at most.
    pub offers_per_owner: f64,
}

#[derive(Debug, Clone)]
pub struct Market {
    terms: Terms,
    peers: Vec<Peer>,
    chunks: Vec<Chunk>,
    loads: Vec<u64>,
    /// By peer, then by owner.
    taboo_until: Vec<Vec<Timestamp>>,
    /// Owners with chunks that could be placed better, the worst owner and the worst chunk first.
    queue: Vec<(usize, VecDeque<usize>)>,
    /// Peers less available than this are the lowest tenth.
    rarely_up: f64,
}

impl Market {
    pub fn new(terms: Terms, peers: Vec<Peer>, chunks: Vec<Chunk>) -> Self {
        let mut loads = vec![0; peers.len()];
        for chunk in &chunks {
            chunk.contracts.tentative().iter().for_each(|&peer| loads[peer] += chunk.size);
        }
        let mut availability: Vec<_> = peers.iter().map(|peer| peer.availability).collect();
        availability.sort_by(f64::total_cmp);
        let rarely_up = availability.get(peers.len() / 10).copied().unwrap_or(0.0);
        let taboo_until = vec![vec![Timestamp::from_millis(i64::MIN); peers.len()]; peers.len()];
        Self { terms, peers, chunks, loads, taboo_until, queue: Vec::new(), rarely_up }
    }

    pub fn peers(&self) -> &[Peer] {
        &self.peers
    }

    pub fn chunks(&self) -> &[Chunk] {
        &self.chunks
    }

    /// For committing and confirming. Negotiating is the market's own business.
    pub fn chunks_mut(&mut self) -> &mut [Chunk] {
        &mut self.chunks
    }

    /// `peer` as `owner` sees it, with the load of its tentative contracts.
    pub fn replicator(&self, owner: usize, peer: usize) -> Replicator {
        let Peer { availability, bandwidth, .. } = self.peers[peer];
        let distance = self.peers[owner].distances[peer];
        Replicator { distance, availability, bandwidth, load: self.loads[peer] }
    }

    /// Spreads word of which chunks are worst off. Offers go by that word until the next call.
    pub fn gossip(&mut self) {
        let utility = |chunk| self.terms.goal.utility(&self.holders(chunk));
        let scored = self.chunks.iter().map(utility).zip(0..);
        let mut wanting: Vec<(f64, usize)> = scored.filter(|&(utility, _)| utility < 0.0).collect();
        wanting.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut places = vec![None; self.peers.len()];
        self.queue.clear();
        for (_, chunk) in wanting {
            let owner = self.chunks[chunk].owner;
            let place = *places[owner].get_or_insert_with(|| {
                self.queue.push((owner, VecDeque::new()));
                self.queue.len() - 1
            });
            self.queue[place].1.push_back(chunk);
        }
    }

    /// Every peer that is up makes at most one offer. Returns how many were accepted.
    pub fn round(&mut self, now: Timestamp, up: &[bool], random: &mut impl Rng) -> usize {
        let mut present: Vec<_> = (0..self.peers.len()).filter(|&peer| up[peer]).collect();
        present.shuffle(random);
        // Were every peer to write to the worst-off owner, it would drown and the rest get nothing.
        let chance = self.terms.offers_per_owner / present.len() as f64;
        let mut accepted = 0;
        for peer in present {
            for place in 0..self.queue.len() {
                let owner = self.queue[place].0;
                let barred = owner == peer || now < self.taboo_until[peer][owner];
                if barred || random.random::<f64>() >= chance {
                    continue;
                }
                if up[owner] && self.offer(peer, place, up) {
                    accepted += 1;
                } else {
                    self.taboo_until[peer][owner] = now + self.terms.taboo;
                }
                if up[owner] {
                    break;
                }
            }
        }
        accepted
    }

    /// Offers `peer` for the worst chunk that it can take of the owner at `place` in the queue.
    fn offer(&mut self, peer: usize, place: usize, up: &[bool]) -> bool {
        let room = self.peers[peer].capacity.saturating_sub(self.loads[peer]);
        let waiting = &mut self.queue[place].1;
        let suits = |&index: &usize| {
            let chunk = &self.chunks[index];
            chunk.size <= room && !chunk.contracts.tentative().contains(&peer)
        };
        let found = waiting.iter().position(suits).and_then(|position| waiting.remove(position));
        let Some(index) = found else { return false };
        waiting.push_back(index);

        let chunk = &self.chunks[index];
        let current = chunk.contracts.tentative();
        // Revoking behind an absent peer's back would let all owners flee it at once, each
        // believing it still overloaded. Only those that could hardly ever be met are exempt.
        let revocable = |holder: usize| {
            up[current[holder]] || self.peers[current[holder]].availability < self.rarely_up
        };
        let offer = [self.replicator(chunk.owner, peer)];
        let best = self.terms.goal.best_move(chunk.size, &self.holders(chunk), revocable, &offer);
        let Some(best) = best else { return false };
        let revoked = best.revoke.map(|holder| current[holder]);
        self.loads[peer] += chunk.size;
        if let Some(revoked) = revoked {
            self.loads[revoked] -= chunk.size;
        }
        self.chunks[index].contracts.negotiate(peer, revoked.as_ref());
        true
    }

    fn holders(&self, chunk: &Chunk) -> Vec<Replicator> {
        chunk.contracts.tentative().iter().map(|&peer| self.replicator(chunk.owner, peer)).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use granary_protocol::Timestamp;
    use rand::{SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::{Chunk, Contracts, Goal, Market, Peer, Terms};

    /// Peer 0 owns all the chunks, of 100 bytes each, and wants one copy of each.
    fn market(availability: &[f64], capacity: u64, chunks: usize) -> Market {
        let goal = Goal {
            copies: 1,
            near: 0.0,
            far: 0.0..=0.0,
            backup_window: Duration::ZERO,
            restore_window: Duration::ZERO,
            lateness_weight: 1.0,
        };
        let distances = vec![0.0; availability.len()];
        let peer = |&availability| Peer {
            availability,
            bandwidth: 100.0,
            capacity,
            distances: distances.clone(),
        };
        let chunk = Chunk { owner: 0, size: 100, contracts: Contracts::default() };
        let terms = Terms { goal, taboo: Duration::from_secs(10), offers_per_owner: 100.0 };
        Market::new(terms, availability.iter().map(peer).collect(), vec![chunk; chunks])
    }

    /// One round a second. Returns the offers accepted.
    fn run(market: &mut Market, seconds: std::ops::Range<i64>, up: &[bool]) -> usize {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let round = |second| {
            market.gossip();
            market.round(Timestamp::from_millis(second * 1000), up, &mut random)
        };
        seconds.map(round).sum()
    }

    #[test]
    fn loads_settle_in_proportion_to_availability() {
        let mut market = market(&[0.5, 0.1, 0.3, 0.6], u64::MAX, 100);
        run(&mut market, 0..300, &[true; 4]);
        for (load, expected) in market.loads.iter().zip([0, 1000, 3000, 6000]) {
            assert!(load.abs_diff(expected) <= expected / 8, "{:?}", market.loads);
        }
        assert_eq!(run(&mut market, 300..330, &[true; 4]), 0);
    }

    #[test]
    fn no_peer_takes_more_than_its_capacity() {
        let mut market = market(&[0.5; 3], 250, 10);
        run(&mut market, 0..50, &[true; 3]);
        assert_eq!(market.loads, [0, 200, 200]);
    }

    #[test]
    fn an_absent_owner_is_taboo_for_a_while() {
        let mut market = market(&[0.5; 2], u64::MAX, 1);
        assert_eq!(run(&mut market, 0..1, &[false, true]), 0);
        assert_eq!(run(&mut market, 1..10, &[true, true]), 0);
        assert_eq!(run(&mut market, 10..11, &[true, true]), 1);
    }

    #[test]
    fn an_absent_replicator_keeps_its_contracts_unless_it_is_rarely_up() {
        for (availability, keeps) in [(0.5, true), (0.01, false)] {
            let mut all = [0.5; 10];
            all[1] = availability;
            let mut market = market(&all, u64::MAX, 8);
            let only = |peer| std::array::from_fn::<_, 10, _>(|index| index == 0 || index == peer);
            run(&mut market, 0..8, &only(1));
            run(&mut market, 8..30, &only(2));
            assert_eq!(market.loads[1] == 800, keeps, "{:?}", market.loads);
        }
    }
}
