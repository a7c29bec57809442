//! The node's figures as Prometheus reads them. They are gathered when it asks, from memory alone.

use std::{fmt, sync::Arc};

use granary_catalog::Member;
use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, text::encode_registry},
    metrics::MetricType,
    registry::Registry,
};

use super::{
    Report, Timings,
    requests::{CLASSES, FRONTS},
};
use crate::{
    cluster::{Standing, is_live},
    error::{Error, Result},
    node::Node,
};

/// In Prometheus's text format.
pub(crate) fn expose(node: Arc<Node>) -> Result<String> {
    let (mut registry, mut text) = (Registry::with_prefix("granary"), String::new());
    registry.register_collector(Box::new(Figures(node)));
    encode_registry(&mut text, &registry).map_err(Error::internal)?;
    Ok(text)
}

#[derive(Debug)]
struct Figures(Arc<Node>);

impl Collector for Figures {
    fn encode(&self, encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let mut sheet = Sheet(encoder);
        self.traffic(&mut sheet)?;
        self.cluster(&mut sheet)?;
        self.safety(&mut sheet)?;
        self.load(&mut sheet)
    }
}

impl Figures {
    fn traffic(&self, sheet: &mut Sheet<'_>) -> fmt::Result {
        let requests = &self.0.telemetry.requests;
        let answers = FRONTS.into_iter().zip(&requests.answers).flat_map(|(front, counts)| {
            let classes = CLASSES.into_iter().zip(counts);
            classes.map(move |(class, count)| ([("front", front), ("status", class)], count.get()))
        });
        sheet.counters("requests", "Requests answered.", answers)?;
        let timings = FRONTS.map(|front| [("front", front)]).into_iter().zip(&requests.timings);
        sheet.histograms("request_seconds", "Time until the head of the answer.", timings)?;

        let Report { served, pulled, pushed, .. } = Report::of(&self.0);
        let paths = [
            ("local", served.local),
            ("remote", served.remote),
            ("relayed", served.relayed),
            ("unmeasured", served.unmeasured),
        ];
        let paths = paths.map(|(path, bytes)| ([("path", path)], bytes));
        sheet.counters("served_bytes", "Bytes sent to clients.", paths)?;
        let crossings = [("pull", pulled), ("upload", pushed)]
            .map(|(cause, sites)| ([("cause", cause)], sites.values().sum()));
        sheet.counters("wide_area_bytes", "Bytes that this node moved between sites.", crossings)
    }

    fn cluster(&self, sheet: &mut Sheet<'_>) -> fmt::Result {
        let node = &self.0;
        let stale = match node.lease.standing() {
            Standing::Current => None,
            Standing::Stale(age) => Some(age.as_secs()),
        };
        sheet.gauge(
            "lease_held",
            "Whether this node's answers are current.",
            stale.is_none().into(),
        )?;
        sheet.gauge(
            "stale_seconds",
            "How long it has been without a lease.",
            stale.unwrap_or(0),
        )?;

        let (members, taken) = (node.members.all(), node.members.taken());
        let state = |member: &Member| match (is_live(member, taken), member.lost) {
            (true, _) => "live",
            (false, false) => "away",
            (false, true) => "lost",
        };
        let count = |wanted| members.iter().filter(|member| state(member) == wanted).count() as u64;
        let states = ["live", "away", "lost"].map(|state| ([("state", state)], count(state)));
        sheet.gauges("nodes", "Registered nodes, as the catalog last listed them.", states)?;

        let trips = [([], node.catalog.round_trips())];
        sheet.counters("catalog_round_trips", "Transactions sent to the catalog.", trips)?;
        sheet.histograms("plan_seconds", "Planning rounds.", [([], &node.telemetry.planning)])?;
        let failing = node.telemetry.failing_workers.get();
        sheet.gauge("failing_workers", "Background loops whose last step failed.", failing)
    }

    fn safety(&self, sheet: &mut Sheet<'_>) -> fmt::Result {
        let telemetry = &self.0.telemetry;
        let (safety, _) = telemetry.safety.lock().clone().unwrap_or_default();
        let risks = [
            ("below_minimum", safety.below_minimum),
            ("one_copy", safety.one_copy),
            ("no_copy", safety.no_copy),
        ];
        let risks = risks.map(|(risk, files)| ([("risk", risk)], files));
        sheet.gauges("files_at_risk", "Files by their copies on nodes that are up.", risks)?;

        let replication = *telemetry.replication.lock();
        let (hosts, standbys, synchronous) =
            replication.map(|it| (it.hosts, it.standbys, it.synchronous)).unwrap_or_default();
        sheet.gauge("catalog_hosts", "PostgreSQL hosts that the settings name.", hosts)?;
        sheet.gauge("catalog_standbys", "Standbys that follow the primary.", standbys)?;
        sheet.gauge(
            "catalog_synchronous",
            "Whether a commit waits for a standby.",
            synchronous.into(),
        )
    }

    fn load(&self, sheet: &mut Sheet<'_>) -> fmt::Result {
        let Node { settings, copies, transfers, telemetry, .. } = &*self.0;
        let (disk, connections) = (copies.room.status(), telemetry.acceptor.open_connections());
        let running = settings.max_transfers.saturating_sub(transfers.available_permits());
        [
            ("capacity_bytes", "What this node may store.", disk.capacity),
            ("used_bytes", "Bytes in copies of every state.", disk.used),
            ("room_bytes", "What it can still take, evicting all that it may.", disk.room),
            ("scrub_backlog_bytes", "What the scrub has yet to read.", disk.scrub_backlog),
            ("damaged_copies", "Listed copies known to be damaged.", copies.damage.count()),
            ("connections", "Open connections.", connections as u64),
            ("max_connections", "The limit on connections.", settings.max_connections as u64),
            ("transfers", "Uploads and relays under way.", running as u64),
            ("max_transfers", "The limit on transfers.", settings.max_transfers as u64),
        ]
        .into_iter()
        .try_for_each(|(name, help, value)| sheet.gauge(name, help, value))
    }
}

/// Static, so that the set of series is fixed.
type Labels<const N: usize> = [(&'static str, &'static str); N];

struct Sheet<'a>(DescriptorEncoder<'a>);

impl Sheet<'_> {
    fn gauge(&mut self, name: &str, help: &str, value: u64) -> fmt::Result {
        self.gauges(name, help, [([], value)])
    }

    fn gauges<const N: usize>(
        &mut self,
        name: &str,
        help: &str,
        series: impl IntoIterator<Item = (Labels<N>, u64)>,
    ) -> fmt::Result {
        self.family(name, help, MetricType::Gauge, series, |out, value| out.encode_gauge(&value))
    }

    fn counters<const N: usize>(
        &mut self,
        name: &str,
        help: &str,
        series: impl IntoIterator<Item = (Labels<N>, u64)>,
    ) -> fmt::Result {
        // The encoder would put the suffix on the samples alone, as only OpenMetrics has it.
        let name = format!("{name}_total");
        self.family(&name, help, MetricType::Counter, series, |out, value| out.encode_gauge(&value))
    }

    fn histograms<'t, const N: usize>(
        &mut self,
        name: &str,
        help: &str,
        series: impl IntoIterator<Item = (Labels<N>, &'t Timings)>,
    ) -> fmt::Result {
        self.family(name, help, MetricType::Histogram, series, |out, timings| {
            let (sum, count, buckets) = timings.read();
            out.encode_histogram::<NoLabelSet>(sum, count, &buckets, None)
        })
    }

    fn family<T, const N: usize>(
        &mut self,
        name: &str,
        help: &str,
        kind: MetricType,
        series: impl IntoIterator<Item = (Labels<N>, T)>,
        write: impl Fn(&mut MetricEncoder<'_>, T) -> fmt::Result,
    ) -> fmt::Result {
        let mut out = self.0.encode_descriptor(name, help, None, kind)?;
        series.into_iter().try_for_each(|(labels, value)| match N {
            0 => write(&mut out, value),
            _ => write(&mut out.encode_family(&labels)?, value),
        })
    }
}
