//! Where an unfinished upload is, kept in the user's cache folder for the next run of the command.
//!
//! Losing a ticket costs only a fresh start, so failures here are not reported. Everything blocks.

use std::{
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

use serde::{Deserialize, Serialize};

use crate::{
    address::{Remote, Server},
    disk,
};

/// Far longer than nodes keep an upload by default.
const LIFETIME: Duration = Duration::from_hours(30 * 24);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Ticket {
    pub(super) node: Server,
    pub(super) id: String,
    /// `Upload-Metadata`, which has the file's digest and attributes.
    pub(super) metadata: String,
}

/// The place of the one ticket for a key.
#[derive(Debug, Clone)]
pub(super) struct Slot(Option<PathBuf>);

impl Slot {
    pub(super) fn new(cluster: &Server, to: &Remote) -> Self {
        let name = blake3::hash(format!("{cluster} {to}").as_bytes()).to_hex();
        Self(dirs::cache_dir().map(|cache| cache.join("granary").join("uploads").join(&name[..32])))
    }

    pub(super) fn load(&self) -> Option<Ticket> {
        serde_json::from_slice(&fs::read(self.0.as_ref()?).ok()?).ok()
    }

    pub(super) fn save(&self, ticket: &Ticket) -> Option<()> {
        let path = self.0.as_ref()?;
        disk::stage(path, &serde_json::to_vec(ticket).ok()?).ok()?.persist(path).ok()?;
        remove_forgotten(path.parent()?)
    }

    pub(super) fn clear(&self) -> Option<()> {
        fs::remove_file(self.0.as_ref()?).ok()
    }
}

fn remove_forgotten(folder: &Path) -> Option<()> {
    let age = |entry: &fs::DirEntry| entry.metadata().ok()?.modified().ok()?.elapsed().ok();
    let mut old = folder.read_dir().ok()?.flatten().filter(|entry| age(entry) > Some(LIFETIME));
    old.try_for_each(|entry| fs::remove_file(entry.path()).ok())
}
