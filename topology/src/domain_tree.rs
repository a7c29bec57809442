//! The domain tree: which prefixes lie under which DNS suffix.
//!
//! The names are the same for every node. How they fold depends on whose RTTs are laid over them.

use std::{
    collections::{BTreeMap, BTreeSet},
    iter::successors,
    sync::Arc,
};

use crate::{
    Domain, Prefix,
    cluster::{Cluster, Span},
    ip_tree::IpTree,
};

const MAX_NAMES: usize = 1 << 16;
/// A suffix with more prefixes than this is a carrier or a cloud, not a place.
const MAX_PREFIXES_IN_CLUSTER: usize = 256;

#[derive(Debug, Clone, Default)]
pub(crate) struct DomainTree {
    /// Each prefix's suffix, then that suffix's parents.
    lineages: BTreeMap<Prefix, Arc<[Domain]>>,
    /// Every prefix at or below each suffix.
    branches: BTreeMap<Domain, BTreeSet<Prefix>>,
}

impl DomainTree {
    pub(crate) fn get(&self, prefix: Prefix) -> Option<&Domain> {
        self.lineages.get(&prefix)?.first()
    }

    pub(crate) fn insert(&mut self, prefix: Prefix, domain: Domain) {
        if self.get(prefix) == Some(&domain) {
            return;
        }
        self.remove(prefix);
        if self.lineages.len() < MAX_NAMES {
            let lineage: Arc<[_]> = successors(Some(domain), Domain::parent).collect();
            for suffix in lineage.iter() {
                self.branches.entry(suffix.clone()).or_default().insert(prefix);
            }
            self.lineages.insert(prefix, lineage);
        }
    }

    fn remove(&mut self, prefix: Prefix) {
        for suffix in self.lineages.remove(&prefix).as_deref().unwrap_or_default() {
            if self.branches.get_mut(suffix).is_some_and(|b| b.remove(&prefix) && b.is_empty()) {
                self.branches.remove(suffix);
            }
        }
    }

    pub(crate) fn retain(&mut self, keep: impl Fn(Prefix) -> bool) {
        let unwanted: Vec<_> = self.lineages.keys().copied().filter(|&p| !keep(p)).collect();
        unwanted.into_iter().for_each(|prefix| self.remove(prefix));
    }

    pub(crate) fn under(&self, suffix: &Domain) -> impl Iterator<Item = Prefix> {
        self.branches.get(suffix).into_iter().flatten().copied()
    }

    /// The folded branches over `prefix` by the RTTs in `seen`, from the lowest up.
    pub(crate) fn folds(
        &self,
        prefix: Prefix,
        seen: &IpTree,
    ) -> impl Iterator<Item = Cluster<&Domain>> {
        let lineage = self.lineages.get(&prefix).map_or(&[][..], |lineage| lineage);
        lineage.iter().map_while(|root| {
            let members = self.branches.get(root).filter(|b| b.len() <= MAX_PREFIXES_IN_CLUSTER)?;
            let span = Span::EMPTY.fold(members.iter().filter_map(|&p| seen.rtt_ms(p)))?;
            Some(Cluster { root, span })
        })
    }

    /// The lowest suffix that joins the most prefixes with `prefix`, if any joins two.
    pub(crate) fn cluster(&self, prefix: Prefix, seen: &IpTree) -> Option<Cluster<&Domain>> {
        self.folds(prefix, seen)
            .filter(|cluster| cluster.span.leaves > 1)
            .reduce(|low, high| if high.span.leaves > low.span.leaves { high } else { low })
    }
}
