//! Where MFR settles, and the best that any scheme could do, without simulating requests.

use std::{cmp::Reverse, collections::BinaryHeap};

use crate::allocation::{File, Nodes, greedy, unavailability};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Member {
    /// The chance that it serves when asked.
    pub up: f64,
    pub capacity: u64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Demand {
    /// The item's part of all requests.
    pub requests: f64,
    pub size: u64,
}

/// The paper's procedure for MFR with every node a winner: each item's holders, in winning order.
///
/// `ranking` gives the winners of the item at an index, and is called only for items that have a
/// chance of a place.
pub fn steady_state(
    items: &[Demand],
    members: &[Member],
    mut ranking: impl FnMut(usize) -> Vec<usize>,
) -> Vec<Vec<usize>> {
    let mut free: Vec<_> = members.iter().map(|member| member.capacity).collect();
    let mut holders = vec![Vec::new(); items.len()];
    // Requests per byte that still go outside. The bits of such a float sort as it does.
    let unmet = |rate: f64, index| (rate > 0.0).then_some((rate.to_bits(), Reverse(index)));
    let rates = items.iter().map(|item| item.requests / item.size.max(1) as f64);
    let mut queue: BinaryHeap<_> = rates.zip(0..).filter_map(|(rate, i)| unmet(rate, i)).collect();
    let mut most_free = free.iter().copied().max().unwrap_or(0);
    while most_free > 0
        && let Some((rate, Reverse(index))) = queue.pop()
    {
        let size = items[index].size;
        if size > most_free {
            continue;
        }
        let takes = |node: &usize| free[*node] >= size && !holders[index].contains(node);
        if let Some(node) = ranking(index).into_iter().find(takes) {
            free[node] -= size;
            most_free = free.iter().copied().max().unwrap_or(0);
            holders[index].push(node);
            queue.extend(unmet(f64::from_bits(rate) * (1.0 - members[node].up), index));
        }
    }
    holders
}

/// The optimal placement.
#[derive(Debug, Clone, PartialEq)]
pub struct Bound {
    pub hit_rate: f64,
    pub copies: Vec<u32>,
}

/// The optimum for equally large files with these parts of the requests, on alike nodes with room
/// for `slots` files each. With equal sizes the greedy allocation is exact.
pub fn bound(requests: &[f64], nodes: usize, slots: u64, up: f64) -> Bound {
    let files: Vec<_> = requests.iter().map(|&weight| File { size: 1, weight }).collect();
    let capacity = slots.saturating_mul(nodes as u64);
    let nodes = Nodes::each(vec![1.0 - up; nodes]);
    let copies = greedy(&files, capacity, &nodes);
    Bound { hit_rate: 1.0 - unavailability(&files, &copies, &nodes), copies }
}
