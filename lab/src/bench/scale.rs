//! One node, filled through its API with more and more small files.

use std::time::Duration;

use anyhow::{Result, ensure};
use granary_protocol::api::Bucket;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::figure::Figure;
use super::local::{self, BUCKET, Server};
use super::{Field, timing};
use crate::agent::{Agent, Job};
use crate::content::Content;
use crate::interrupt;
use crate::process::PATIENCE;
use crate::report::median;
use crate::systems::Api;

/// Keys are `FOLDER/FILE`, with this many files in a folder.
const FOLDER: u32 = 1000;
/// Longer than a node keeps its ranking of the files in demand.
const RANKS_EXPIRE: Duration = Duration::from_secs(3);

pub(super) fn run(field: &Field, sizes: &[u32]) -> Result<Vec<Figure>> {
    ensure!(sizes.is_sorted_by(|a, b| a < b), "--files must rise");
    ensure!(sizes.iter().all(|size| size % FOLDER == 0), "--files must be whole thousands");
    let (server, api) = Server::granary(field.product)?;
    let mut node = Node {
        server,
        api,
        agent: Agent::local()?,
        random: StdRng::seed_from_u64(field.seed),
        folders: 0,
    };
    let (_folder, folder) = local::scratch()?;
    let path = format!("{folder}/small");
    node.agent.write(&Content::new("small", 100), &path)?;

    let (mut figures, mut smallest) = (Vec::new(), None);
    for &files in sizes {
        eprintln!("Filling to {files} files");
        let uploads = ("uploads", "a second", node.fill(&path, files / FOLDER)?);
        let measured: Vec<_> = [uploads].into_iter().chain(node.measure()?).collect();
        let first: &Vec<_> = smallest.get_or_insert_with(|| measured.clone());
        for (&(what, unit, value), &(.., at_first)) in measured.iter().zip(first) {
            let figure = Figure::new(format!("{files} files: {what}"), unit, value);
            figures.push(if files == sizes[0] {
                figure
            } else {
                figure.against(&format!("{} files", sizes[0]), at_first)
            });
        }
    }
    Ok(figures)
}

struct Node {
    server: Server,
    api: Api,
    agent: Agent,
    random: StdRng,
    folders: u32,
}

impl Node {
    /// Gives the uploads a second.
    fn fill(&mut self, path: &str, folders: u32) -> Result<f64> {
        let mut seconds = 0.0;
        for folder in self.folders..folders {
            let put = self.server.writer.put(path, &format!("{folder:05}/[000-{}]", FOLDER - 1));
            seconds += self.agent.run(&put.with(["--parallel", "--parallel-max", "64"]))?.seconds;
        }
        let added = (folders - std::mem::replace(&mut self.folders, folders)) * FOLDER;
        let Bucket { files, .. } = self.api.get(&format!("api/v1/buckets/{BUCKET}"))?;
        ensure!(files == u64::from(folders * FOLDER), "the bucket has {files} files");
        Ok(f64::from(added) / seconds)
    }

    fn measure(&mut self) -> Result<Vec<(&'static str, &'static str, f64)>> {
        let filled_mib = self.server.resident_mib()?;
        let start = self.server.restart()?;
        while let Err(error) = self.api.text("readyz") {
            interrupt::check()?;
            ensure!(start.elapsed() < PATIENCE, error);
        }
        let start_ms = start.elapsed().as_secs_f64() * 1e3;
        let idle = self.server.idle_cpu_percent()?;

        let files = format!("api/v1/files/{BUCKET}");
        let look_up = self.median_ms(300, |api, key| api.request(&format!("{files}/{key}")))?;
        let page =
            self.median_ms(30, |api, key| api.request(&format!("{files}?limit=100&after={key}")))?;
        let folders =
            self.median_ms(30, |api, _| api.request(&format!("{files}?limit=50&delimiter=/")))?;
        let download =
            self.median_ms(300, |api, key| api.request(&format!("files/{BUCKET}/{key}")))?;
        let restarted_mib = self.server.resident_mib()?;
        let planning = self.planning_ms()?;
        Ok(vec![
            ("look-up", "ms", look_up),
            ("first download", "ms", download),
            ("list 100 files", "ms", page),
            ("list 50 folders", "ms", folders),
            ("start after a kill", "ms", start_ms),
            ("rank a tenth and plan one", "ms", planning),
            ("idle CPU", "% of a core", idle),
            ("memory after filling", "MiB", filled_mib),
            ("memory after a restart", "MiB", restarted_mib),
            ("memory with a tenth in demand", "MiB", self.server.resident_mib()?),
        ])
    }

    /// Over `count` requests, each about a random key.
    fn median_ms(&mut self, count: usize, request: impl Fn(&Api, &str) -> Job) -> Result<f64> {
        let mut times = Vec::new();
        for _ in 0..count {
            let key = format!(
                "{:05}/{:03}",
                self.random.random_range(0..self.folders),
                self.random.random_range(0..FOLDER)
            );
            times.extend(timing::totals(&mut self.agent, request(&self.api, &key))?);
        }
        Ok(median(&times) * 1e3)
    }

    /// With a tenth of the files in demand. `why` does what a round of the planner does for a
    /// file: it ranks the demand, reads the file's facts and plans.
    fn planning_ms(&mut self) -> Result<f64> {
        let tenth = format!("[00000-{:05}]/[000-{:03}]", self.folders - 1, FOLDER / 10 - 1);
        self.agent.run(&self.server.reader.get(&tenth).with(["--fail-early", "--parallel"]))?;
        let why = self.api.request(&format!("api/v1/why/{BUCKET}/00000/000"));
        timing::median_ms(5, || {
            interrupt::sleep(RANKS_EXPIRE)?;
            Ok(median(&timing::totals(&mut self.agent, why.clone())?))
        })
    }
}
