//! Where bytes go. They are counted as they are handed on, so an abandoned download counts for
//! little more than was sent.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use bytes::Bytes;
use granary_protocol::{SiteName, api::Served};
use parking_lot::Mutex;

use super::Count;

/// Bytes sent to clients, by the kinds of [`Served`].
#[derive(Debug, Default)]
pub(crate) struct Deliveries {
    local: Count,
    remote: Count,
    relayed: Count,
    unmeasured: Count,
}

impl Deliveries {
    pub(crate) fn add(
        &self,
        bytes: usize,
        from_disk: bool,
        rtt: Option<Duration>,
        local_rtt: Duration,
    ) {
        let count = match (rtt, from_disk) {
            (None, _) => &self.unmeasured,
            (Some(_), false) => &self.relayed,
            (Some(rtt), true) if rtt <= local_rtt => &self.local,
            (Some(_), true) => &self.remote,
        };
        count.add(bytes as u64);
    }

    pub(super) fn totals(&self) -> Served {
        Served {
            local: self.local.get(),
            remote: self.remote.get(),
            relayed: self.relayed.get(),
            unmeasured: self.unmeasured.get(),
        }
    }
}

/// Bytes exchanged with other nodes, by their site. Only registered sites get here.
#[derive(Debug, Clone, Default)]
pub(crate) struct Crossings(Arc<Mutex<BTreeMap<SiteName, Arc<Count>>>>);

impl Crossings {
    /// Counts the chunks of one transfer.
    pub(crate) fn meter(&self, site: &SiteName) -> impl Fn(&Bytes) + use<> {
        let count = self.0.lock().entry(site.clone()).or_default().clone();
        move |chunk| _ = count.add(chunk.len() as u64)
    }

    pub(super) fn beyond(&self, own: &SiteName) -> BTreeMap<SiteName, u64> {
        let sites = self.0.lock();
        let others = sites.iter().filter(|(site, _)| *site != own);
        others.map(|(site, count)| (site.clone(), count.get())).collect()
    }
}
