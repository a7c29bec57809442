//! Who uploads what, and who downloads it when. Every set-up gets the same workload.

use std::time::Duration;

use anyhow::{Result, ensure};
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use crate::content::Content;
use crate::network::{Host, Role};

#[derive(Debug, PartialEq)]
pub(crate) struct Workload {
    pub(crate) uploads: Vec<(Host, Content)>,
    /// The queues run side by side. In one, a download waits for its time and for the one before.
    pub(crate) queues: Vec<Vec<Request>>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Request {
    pub(crate) client: Host,
    pub(crate) file: Content,
    pub(crate) after: Duration,
}

/// Makes workloads for the clients of a topology.
#[derive(Debug)]
pub(crate) struct Users {
    /// The clients of each site that has any. Sites weigh alike, however many they have.
    sites: Vec<Vec<Host>>,
    random: StdRng,
}

impl Users {
    pub(crate) fn new(mut hosts: Vec<Host>, seed: u64) -> Result<Self> {
        hosts.retain(|host| host.role == Role::Client);
        let sites: Vec<_> = hosts.chunk_by(|a, b| a.site == b.site).map(<[Host]>::to_vec).collect();
        ensure!(sites.len() >= 2, "an experiment needs clients in two sites at least");
        Ok(Self { sites, random: StdRng::seed_from_u64(seed) })
    }

    /// Someone in the first site uploads a file, and friends in the others fetch it one by one.
    pub(crate) fn share(&mut self, size: u64, downloads: usize) -> Workload {
        let file = Content::new("shared", size);
        let mut queue = self.friends(&file, downloads);
        queue.shuffle(&mut self.random);
        Workload { uploads: vec![(self.sites[0][0].clone(), file)], queues: vec![queue] }
    }

    /// The same, but all at once.
    pub(crate) fn crowd(&self, size: u64, downloads: usize) -> Workload {
        let file = Content::new("premiere", size);
        let queues =
            self.friends(&file, downloads).into_iter().map(|request| vec![request]).collect();
        Workload { uploads: vec![(self.sites[0][0].clone(), file)], queues }
    }

    /// Files from the first site are in demand in the second for a while, then in the third, and so on.
    pub(crate) fn moving(&self, size: u64, files: usize, downloads: usize) -> Workload {
        let files: Vec<_> =
            (1..=files).map(|n| Content::new(&format!("rushes-{n}"), size)).collect();
        let others = &self.sites[1..];
        let queue = (0..downloads).map(|n| {
            let site = &others[n * others.len() / downloads];
            now(&site[n / files.len() % site.len()], &files[n % files.len()])
        });
        let queues = vec![queue.collect()];
        Workload {
            uploads: files.into_iter().map(|file| (self.sites[0][0].clone(), file)).collect(),
            queues,
        }
    }

    /// A request log over `time`. Every file is in it once, and the other requests follow Zipf's
    /// law. Sizes run from half of `size` to twice it; who uploads and who asks is left to chance.
    pub(crate) fn replay(
        &mut self,
        size: u64,
        files: usize,
        downloads: usize,
        zipf: f64,
        time: Duration,
    ) -> Workload {
        let uploads: Vec<_> = (1..=files)
            .map(|rank| {
                let size = size as f64 * self.random.random_range(-1.0..1.0f64).exp2();
                (self.anyone(), Content::new(&format!("file-{rank}"), size as u64))
            })
            .collect();
        let mut total = 0.0;
        let weights = (1..=files).map(|rank| {
            total += (rank as f64).powf(-zipf);
            total
        });
        let weights: Vec<_> = weights.collect();
        let mut log: Vec<_> = (0..downloads)
            .map(|n| {
                let draw = self.random.random_range(0.0..total);
                let file = if n < files { n } else { weights.partition_point(|&sum| sum < draw) };
                Request {
                    after: time.mul_f64(self.random.random()),
                    ..now(&self.anyone(), &uploads[file].1)
                }
            })
            .collect();
        log.sort_by_key(|request| (request.client.address, request.after));
        let queues = log.chunk_by(|a, b| a.client == b.client).map(<[Request]>::to_vec).collect();
        Workload { uploads, queues }
    }

    /// Spread evenly over every site but the first.
    fn friends(&self, file: &Content, count: usize) -> Vec<Request> {
        let others = &self.sites[1..];
        let friend = |n: usize| {
            let site = &others[n % others.len()];
            now(&site[n / others.len() % site.len()], file)
        };
        (0..count).map(friend).collect()
    }

    fn anyone(&mut self) -> Host {
        let site = &self.sites[self.random.random_range(0..self.sites.len())];
        site[self.random.random_range(0..site.len())].clone()
    }
}

fn now(client: &Host, file: &Content) -> Request {
    Request { client: client.clone(), file: file.clone(), after: Duration::ZERO }
}

impl Workload {
    pub(crate) fn files(&self) -> Vec<Content> {
        self.uploads.iter().map(|(_, file)| file.clone()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::Topology;

    fn users(seed: u64) -> Users {
        Users::new(Topology::load("five-campuses").unwrap().hosts(), seed).unwrap()
    }

    fn sites(workload: &Workload) -> Vec<usize> {
        workload.queues.concat().iter().map(|request| request.client.site).collect()
    }

    #[test]
    fn friends_are_in_all_the_other_sites() {
        let mut shared = sites(&users(1).share(100, 8));
        shared.sort_unstable();
        assert_eq!(shared, [1, 1, 2, 2, 3, 3, 4, 4]);
        assert_eq!(users(1).crowd(100, 8).queues.len(), 8);
    }

    #[test]
    fn demand_moves_from_site_to_site() {
        assert_eq!(sites(&users(1).moving(100, 2, 8)), [1, 1, 2, 2, 3, 3, 4, 4]);
    }

    #[test]
    fn a_replay_names_every_file_favours_the_first_and_follows_its_seed() {
        let replay = |seed| users(seed).replay(1000, 448, 746, 0.8, Duration::from_secs(60));
        let log = replay(1).queues.concat();
        let requests = |file: &Content| log.iter().filter(|request| request.file == *file).count();
        let counts: Vec<_> = replay(1).files().iter().map(requests).collect();
        assert_eq!((counts.iter().sum::<usize>(), counts.iter().min()), (746, Some(&1)));
        assert!(counts[0] > 10, "{counts:?}");
        assert_ne!(replay(1), replay(2));
    }
}
