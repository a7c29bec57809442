//! The paper's equations 2 and 3: the file of rank i wants βM / i^α copies.

use granary_protocol::{NodeName, Timestamp};

use crate::{Demand, Node};

/// The minimum that the budget is reckoned from. Buckets may differ; the budget is only a guide.
const USUAL_MINIMUM: f64 = 2.0;

/// A snapshot of how popular the blobs in the window are. A blob need not be in it to be ranked.
#[derive(Debug, Clone, Default)]
pub struct Ranks {
    /// Most first.
    counts: Vec<f64>,
    alpha: f64,
    /// βM: the copies that the most popular blob wants.
    scale: f64,
}

impl Ranks {
    /// Ranks by the downloads at all nodes.
    pub fn of_cluster(demand: &Demand, nodes: &[Node], now: Timestamp) -> Self {
        Self::new(demand, None, nodes, now)
    }

    /// Ranks by one node's own downloads, taking all nodes to be as busy, as the paper does.
    pub fn of_node(demand: &Demand, node: &NodeName, nodes: &[Node], now: Timestamp) -> Self {
        Self::new(demand, Some(node), nodes, now)
    }

    fn new(demand: &Demand, only: Option<&NodeName>, nodes: &[Node], now: Timestamp) -> Self {
        let tuning = demand.tuning();
        let mut blobs: Vec<_> = demand.counts(only, now).collect();
        blobs.sort_by(|a, b| b.0.total_cmp(&a.0));
        let open = || nodes.iter().filter(|node| node.is_open());
        let servers = open().count() as f64;
        let scale = match tuning.beta {
            Some(beta) => {
                let seen: f64 = blobs.iter().map(|(count, _)| count).sum();
                beta * if only.is_some() { servers * seen } else { seen }
            }
            None => {
                let room: f64 = open().map(|node| node.room as f64).sum();
                let sizes = blobs.iter().map(|&(_, size)| size);
                scale_within(room * tuning.disk_budget, sizes, tuning.alpha, servers)
            }
        };
        let counts = blobs.into_iter().map(|(count, _)| count).collect();
        Self { counts, alpha: tuning.alpha, scale }
    }

    /// The rank of a blob with that many downloads, from 1. Equals share the last of their ranks,
    /// or a long tail of single downloads would all claim the first.
    pub(crate) fn rank(&self, downloads: f64) -> usize {
        self.counts.partition_point(|&count| count >= downloads * 0.999).max(1)
    }

    /// The copies that a rank wants, before any clamping.
    pub(crate) fn copies(&self, rank: usize) -> usize {
        (self.scale / (rank as f64).powf(self.alpha)) as usize
    }
}

/// The greatest βM whose copies above the minimum fit in `budget` bytes. `sizes` go by rank.
fn scale_within(budget: f64, sizes: impl Iterator<Item = u64>, alpha: f64, servers: f64) -> f64 {
    let weigh = |(size, rank): (u64, u32)| (size as f64, f64::from(rank).powf(-alpha));
    let blobs: Vec<_> = sizes.zip(1..).map(weigh).collect();
    let fits = |scale: f64| {
        let extra = |weight: f64| (scale * weight).floor().min(servers) - USUAL_MINIMUM;
        let above = blobs.iter().map(|&(size, weight)| (size, extra(weight)));
        let bytes = above.take_while(|&(_, extra)| extra > 0.0).map(|(size, extra)| size * extra);
        bytes.sum::<f64>() <= budget
    };
    // Enough for a copy everywhere, also of blobs that are first asked for after the snapshot.
    let (mut low, mut high) = (0.0, (servers + 1.0) * (2.0 * blobs.len() as f64 + 1.0).powf(alpha));
    if fits(high) {
        return high;
    }
    for _ in 0..24 {
        let middle = f64::midpoint(low, high);
        *if fits(middle) { &mut low } else { &mut high } = middle;
    }
    low
}
