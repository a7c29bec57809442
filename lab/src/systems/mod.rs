//! What the lab compares: Granary and its peers, each set up as its own manual advises.

mod api;
pub(crate) mod garage;
mod granary;
pub(crate) mod nginx;

use anyhow::Result;

pub(crate) use self::api::Api;
pub(crate) use self::garage::Garage;
pub(crate) use self::granary::{Cluster, Product};
pub(crate) use self::nginx::Nginx;
use crate::agent::Job;
use crate::content::Content;
use crate::network::Host;

/// A running system, as a user at one of the lab's hosts meets it.
pub(crate) trait System: Sync {
    fn writer(&self, client: &Host) -> Result<Endpoint>;

    fn reader(&self, client: &Host) -> Result<Endpoint>;

    /// Writes a file to standard output in the way that the system's users would.
    fn download(&self, client: &Host, key: &str) -> Result<Job> {
        Ok(self.reader(client)?.get(key))
    }

    /// Waits for whatever must be true of uploaded files before anyone downloads them.
    fn settle(&self, _files: &[Content]) -> Result<()> {
        Ok(())
    }
}

/// Where curl finds a system's files, and the options it needs there.
#[derive(Debug, Clone)]
pub(crate) struct Endpoint {
    pub(crate) folder: String,
    pub(crate) options: Vec<String>,
}

impl Endpoint {
    pub(crate) fn open(folder: String) -> Self {
        Self { folder, options: Vec::new() }
    }

    pub(crate) fn url(&self, key: &str) -> String {
        format!("{}/{key}", self.folder)
    }

    pub(crate) fn get(&self, key: &str) -> Job {
        Job::curl().with(&self.options).with(["--no-buffer", &self.url(key)])
    }

    /// `key` may be one of curl's ranges, such as `file[1-9]`; the uploads then share a connection.
    pub(crate) fn put(&self, path: &str, key: &str) -> Job {
        Job::curl().with(&self.options).with([
            "--fail-early",
            "--upload-file",
            path,
            &self.url(key),
        ])
    }
}
