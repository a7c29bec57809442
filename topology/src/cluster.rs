//! The rule by which both trees fold.

/// The round-trip times under one branch of a tree.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Span {
    least: f64,
    most: f64,
    pub(crate) leaves: usize,
}

impl Span {
    pub(crate) const EMPTY: Self = Self { least: f64::INFINITY, most: 0.0, leaves: 0 };

    /// This span with more leaves, unless that makes it too wide for one place.
    pub(crate) fn fold(self, rtts_ms: impl IntoIterator<Item = f64>) -> Option<Self> {
        rtts_ms.into_iter().try_fold(self, |span, rtt| {
            let (least, most) = (span.least.min(rtt), span.most.max(rtt));
            (most <= least * 1.2 + 3.0).then_some(Self { least, most, leaves: span.leaves + 1 })
        })
    }

    pub(crate) fn rtt_ms(self) -> f64 {
        self.least.midpoint(self.most)
    }

    /// Whether the node that measured these could itself be in the same place.
    pub(crate) fn is_beside_node(self) -> bool {
        self.leaves > 0 && self.fold([0.0]).is_some()
    }
}

/// A branch whose leaves all look alike from one node.
#[derive(Debug, Clone)]
pub(crate) struct Cluster<Root> {
    pub(crate) root: Root,
    pub(crate) span: Span,
}
