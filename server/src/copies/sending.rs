//! The versions that this node is sending, whose bytes must outlast their grace.

use std::{collections::HashMap, sync::Arc, time::Duration};

use granary_catalog::Purge;
use granary_protocol::VersionId;
use parking_lot::Mutex;

use crate::node::Node;

#[derive(Debug, Default, Clone)]
pub(crate) struct Sending(Arc<Mutex<HashMap<VersionId, usize>>>);

/// Counts as one download until it is dropped.
#[derive(Debug)]
pub(crate) struct Pin(Sending, VersionId);

impl Sending {
    pub(crate) fn pin(&self, version: VersionId) -> Pin {
        *self.0.lock().entry(version).or_default() += 1;
        Pin(self.clone(), version)
    }

    pub(crate) fn versions(&self) -> Vec<VersionId> {
        self.0.lock().keys().copied().collect()
    }

    /// A purge that spares what any node is sending. The others say so with each heartbeat.
    pub(crate) fn purge(&self, node: &Node) -> Purge {
        let members = node.members.all();
        let others = members.iter().filter(|member| member.name != node.name);
        let margin = others.map(|member| member.lease).max().unwrap_or(Duration::ZERO);
        Purge { margin, sending: self.versions(), early_on: None }
    }
}

impl Drop for Pin {
    fn drop(&mut self) {
        let mut counts = self.0.0.lock();
        match counts.get_mut(&self.1) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(counts.remove(&self.1)),
        }
    }
}
