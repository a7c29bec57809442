//! One workload on one system.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::time::Instant;

use anyhow::Result;
use serde::Serialize;

use super::workload::{Request, Workload};
use crate::agent::{Agent, Job};
use crate::content::Content;
use crate::interrupt;
use crate::network::{Host, Lab, Role};
use crate::process::at_once;
use crate::systems::System;

/// How the users download.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Client {
    Curl,
    /// The system's own, if it has one.
    Native,
}

#[derive(Debug, Serialize)]
pub(crate) struct Trial {
    /// Between sites, until the downloads could start.
    pub(crate) upload_wan_bytes: u64,
    /// Between sites, from then until the last download ended.
    pub(crate) wan_bytes: u64,
    pub(crate) downloads: Vec<Download>,
}

#[derive(Debug, Serialize)]
pub(crate) struct Download {
    client: String,
    file: String,
    size: u64,
    started_seconds: f64,
    pub(crate) first_byte_seconds: f64,
    pub(crate) seconds: f64,
}

impl Download {
    /// In bytes a second.
    pub(crate) fn rate(&self) -> f64 {
        self.size as f64 / self.seconds
    }

    pub(crate) fn ended_seconds(&self) -> f64 {
        self.started_seconds + self.seconds
    }
}

impl Trial {
    /// Every download is checked against what was uploaded; one that fails, fails the trial.
    pub(crate) fn run(
        lab: &Lab,
        system: &dyn System,
        client: Client,
        workload: &Workload,
    ) -> Result<Self> {
        let job = |host: &Host, file: &Content| match client {
            Client::Curl => Ok(system.reader(host)?.get(&file.name)),
            Client::Native => system.download(host, &file.name),
        };
        warm_up(lab, system, job)?;
        // Ready beforehand, so that the downloads follow the uploads at once.
        let hands = at_once(&workload.queues, |queue| agents(lab, queue))?;

        let at_start = lab.wan_bytes()?;
        at_once(lab.with_role(Role::Client), |host| {
            let own: Vec<_> = workload
                .uploads
                .iter()
                .filter(|(from, _)| from == host)
                .map(|(_, file)| file.clone())
                .collect();
            if own.is_empty() { Ok(()) } else { upload(lab, system, host, &own) }
        })?;
        system.settle(&workload.files())?;
        let uploaded = lab.wan_bytes()?;

        let start = Instant::now();
        let downloads = at_once(workload.queues.iter().zip(hands), |(queue, mut agents)| {
            let mut downloads = Vec::new();
            for Request { client, file, after } in queue {
                interrupt::sleep_until(start + *after)?;
                let Some(agent) = agents.get_mut(&client.name) else {
                    unreachable!("every client has an agent")
                };
                let started_seconds = start.elapsed().as_secs_f64();
                let outcome = agent.download(&job(client, file)?, file)?;
                downloads.push(Download {
                    client: client.name.clone(),
                    file: file.name.clone(),
                    size: file.size,
                    started_seconds,
                    first_byte_seconds: outcome.first_byte_seconds,
                    seconds: outcome.seconds,
                });
            }
            Ok(downloads)
        })?;
        Ok(Self {
            upload_wan_bytes: uploaded - at_start,
            wan_bytes: lab.wan_bytes()? - uploaded,
            downloads: downloads.into_iter().flatten().collect(),
        })
    }

    pub(crate) fn each(&self, measure: impl Fn(&Download) -> f64) -> Vec<f64> {
        self.downloads.iter().map(measure).collect()
    }
}

/// Uploads with curl, one file after another.
pub(crate) fn upload(lab: &Lab, system: &dyn System, from: &Host, files: &[Content]) -> Result<()> {
    const PATH: &str = "/data/upload";
    let (mut agent, endpoint) = (lab.agent(from)?, system.writer(from)?);
    files.iter().try_for_each(|file| {
        agent.write(file, PATH)?;
        agent.run(&endpoint.put(PATH, &file.name)).map(drop)
    })
}

/// Every user has used the system before, once, for a small file of no other interest. What an
/// earlier system left in their home folder is gone.
fn warm_up(
    lab: &Lab,
    system: &dyn System,
    job: impl Fn(&Host, &Content) -> Result<Job> + Sync,
) -> Result<()> {
    let (clients, files) = (lab.with_role(Role::Client), [Content::new("welcome", 4096)]);
    clients.first().map_or(Ok(()), |first| upload(lab, system, first, &files))?;
    at_once(clients, |client| {
        let mut agent = lab.agent(client)?;
        agent.run(&Job::new("rm").with([
            "-rf",
            "/root/.cache",
            "/root/.config",
            "/root/.local",
        ]))?;
        agent.download(&job(client, &files[0])?, &files[0])
    })
    .map(drop)
}

fn agents(lab: &Lab, queue: &[Request]) -> Result<BTreeMap<String, Agent>> {
    let mut agents = BTreeMap::new();
    for Request { client, .. } in queue {
        if let Entry::Vacant(slot) = agents.entry(client.name.clone()) {
            slot.insert(lab.agent(client)?);
        }
    }
    Ok(agents)
}
