//! Where the first copies of an upload go.

use granary_protocol::NodeName;
use granary_topology::Distance;

use crate::{Distances, Node, draw::lot};

/// Up to `copies` live nodes with room for an upload that arrives at `me`: `me` itself, then
/// other sites, nearest first, because the reply waits for the farthest.
///
/// Two share a site only when no other site can take the upload. To replace a target that fails,
/// call again with it marked absent. `seed` spreads uploads over nodes that are about as near.
pub fn upload_targets<'a>(
    me: &NodeName,
    nodes: &'a [Node],
    size: u64,
    copies: u32,
    distances: &dyn Distances,
    seed: u64,
) -> Vec<&'a Node> {
    let able = nodes.iter().filter(|node| node.is_open() && node.room >= size);
    let mut able: Vec<_> = able.map(|node| (node, distances.between(me, &node.name).ms)).collect();
    let mut targets: Vec<&Node> = Vec::new();
    while targets.len() < copies as usize {
        let class = |node: &Node| (node.name != *me, targets.iter().any(|t| t.site == node.site));
        let Some(best) = able.iter().map(|(node, _)| class(node)).min() else { break };
        let field = || able.iter().enumerate().filter(|(_, (node, _))| class(node) == best);
        let least = field().map(|(_, &(_, ms))| ms).fold(f64::INFINITY, f64::min);
        let near = field().filter(|(_, (_, ms))| *ms <= least * 1.25 + Distance::NOISE_MS);
        let pick = near.min_by_key(|(_, (node, _))| {
            (node.free < size, lot(seed, node.name.as_str().as_bytes()))
        });
        let Some((index, _)) = pick else { break };
        targets.push(able.swap_remove(index).0);
    }
    targets
}
