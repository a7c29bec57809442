//! The servers' background rounds: exchange counts, plan the files that are due, carry plans out.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem::take,
};

use granary_policy::{Blob, Download, Holding, Ranks, Situation, Step, plan};
use granary_protocol::{CopyState, NodeName, PolicyName, Timestamp};

use super::{Cluster, MIN_COPIES, blob};

/// No plan knows of a download, and no server of another's, before the next round.
const ROUND_SECONDS: f64 = 5.0;
/// How many times in a window the ranks are worked out and old demand is forgotten.
const SURVEYS: u32 = 4;

#[derive(Default)]
pub(super) struct Agenda {
    /// The file and server of each download since the last round.
    pub(super) downloads: Vec<(usize, usize, Download)>,
    /// Files to plan, each with the server that will.
    due: BTreeSet<(usize, usize)>,
    rechecks: BTreeSet<(Timestamp, usize, usize)>,
    recheck_of: Vec<Option<(Timestamp, usize, usize)>>,
    surveyed: Timestamp,
    /// The cluster's, and each server's own, as far as they have been needed since the survey.
    ranks: BTreeMap<Option<usize>, Ranks>,
}

impl Agenda {
    pub(super) fn new(files: usize) -> Self {
        Self { recheck_of: vec![None; files], ..Self::default() }
    }

    pub(super) fn replan(&mut self, file: usize, server: usize) {
        self.due.insert((file, server));
    }

    fn recheck(&mut self, file: usize, server: usize, time: Option<Timestamp>) {
        let new = time.map(|time| (time, file, server));
        if let Some(old) = std::mem::replace(&mut self.recheck_of[file], new) {
            self.rechecks.remove(&old);
        }
        self.rechecks.extend(new);
    }
}

impl Cluster<'_> {
    /// When the next round with any work is.
    pub(super) fn next_round(&self) -> Option<f64> {
        let idle = self.agenda.downloads.is_empty() && self.agenda.due.is_empty();
        let wait = if idle {
            self.agenda.rechecks.first()?.0.since(self.now()).as_secs_f64()
        } else {
            0.0
        };
        Some((((self.time + wait) / ROUND_SECONDS).floor() + 1.0) * ROUND_SECONDS)
    }

    pub(super) fn reconcile(&mut self) {
        let (now, policy) = (self.now(), self.setup.contender.policy());
        // Under `paper` each server goes by its own counts, so each has its own plan to make.
        let each_alone = policy == PolicyName::Paper;
        for (file, server, download) in take(&mut self.agenda.downloads) {
            let name = &self.nodes[server].name;
            if self.demand.record(name, download, now) {
                self.agenda.replan(file, server);
            }
            if !self.rules.evicts_by_recency {
                self.disks.raise(file, server, self.demand.worth(policy, name, download.blob, now));
            }
        }
        while let Some(&(_, file, server)) =
            self.agenda.rechecks.first().filter(|next| next.0 <= now)
        {
            self.agenda.recheck(file, server, None);
            self.agenda.replan(file, server);
        }
        for (node, disk) in self.nodes.iter_mut().zip(&self.disks.servers) {
            (node.free, node.room) = (disk.free, disk.free + disk.evictable_bytes);
            node.floor = disk.floor();
        }
        let mut planned = None;
        for (file, server) in take(&mut self.agenda.due) {
            if each_alone || planned.replace(file) != Some(file) {
                self.plan(file, server, each_alone.then_some(server));
            }
        }
    }

    /// Forgets what has aged, now and then.
    pub(super) fn survey(&mut self) {
        let (now, window) = (self.now(), self.setup.tuning.window);
        if now.since(self.agenda.surveyed) >= window / SURVEYS {
            self.demand.expire(now);
            self.knowledge.expire(now, window);
            self.agenda.ranks.clear();
            self.agenda.surveyed = now;
        }
    }

    fn plan(&mut self, file: usize, server: usize, ranked_by: Option<usize>) {
        let (now, contender, me) = (self.now(), self.setup.contender, &self.nodes[server].name);
        let ranks = self.agenda.ranks.entry(ranked_by).or_insert_with(|| match ranked_by {
            Some(_) => Ranks::of_node(&self.demand, me, &self.nodes, now),
            None => Ranks::of_cluster(&self.demand, &self.nodes, now),
        });
        let copies = self.disks.copies[file].iter().map(|copy| Holding {
            node: self.nodes[copy.server].name.clone(),
            state: copy.state,
            since: copy.since,
        });
        let size = self.setup.workload.sizes[file];
        let plan = plan(&Situation {
            now,
            me,
            blob: Blob { id: blob(file), size, created: Timestamp::default(), shared: None },
            policy: contender.policy(),
            settings: &contender.settings(),
            min_copies: MIN_COPIES as u32,
            nodes: &self.nodes,
            copies: &copies.collect::<Vec<_>>(),
            demand: &self.demand,
            ranks,
            own_ranks: ranks,
            distances: &self.knowledge,
        });
        self.agenda.recheck(file, server, plan.recheck);
        plan.steps.into_iter().for_each(|step| self.apply(file, step));
    }

    fn apply(&mut self, file: usize, step: Step) {
        let now = self.now();
        let place = |name: &NodeName| self.nodes.partition_point(|node| node.name < *name);
        match step {
            Step::Add { node, worth, .. } => {
                let server = place(&node);
                match self.disks.get(file, server).map(|copy| copy.state) {
                    Some(CopyState::Spare) => {
                        self.disks.set_state(file, server, CopyState::Ready, now)
                    }
                    Some(_) => self.disks.set_state(file, server, CopyState::Pulling, now),
                    None if self.disks.admit(file, server, CopyState::Pulling, now, worth) => {
                        self.pull(file, server)
                    }
                    None => {}
                }
                if let Some(worth) = worth {
                    self.disks.raise(file, server, worth);
                }
            }
            Step::Retire { node, .. } => {
                let server = place(&node);
                self.disks.set_state(file, server, CopyState::Spare, now);
                assert!(self.disks.ready(file) >= MIN_COPIES, "a plan went below the minimum");
            }
        }
    }
}
