//! A node's disk, seen from beside the node.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
    process::{Child, Command},
};

use anyhow::ensure;
use rustix::{
    mount::{MountFlags, MountPropagationFlags, UnmountFlags, mount, mount_change, unmount},
    process::{Pid, Signal, kill_process},
    thread::{UnshareFlags, unshare_unsafe},
};
use walkdir::WalkDir;

use crate::harness::{Node, eventually};

/// Every file with users' bytes, whole or not, in order of path.
pub fn blob_files(node: &Node) -> Vec<PathBuf> {
    let areas = ["blobs", "incoming", "partial", "staged"].map(|area| node.data().join(area));
    let entries = areas.iter().flat_map(|area| WalkDir::new(area).sort_by_file_name()).flatten();
    entries.filter(|entry| entry.file_type().is_file()).map(|entry| entry.into_path()).collect()
}

/// Whether a finished copy on the disk has these bytes, whatever the node says.
pub fn has_copy(node: &Node, bytes: &[u8]) -> bool {
    let whole = |path: &&PathBuf| path.starts_with(node.data().join("blobs"));
    blob_files(node).iter().filter(whole).flat_map(fs::read).any(|file| file.starts_with(bytes))
}

pub async fn await_blob_count(node: &Node, count: usize) {
    eventually(async || {
        let files = blob_files(node);
        ensure!(files.len() == count, "{} has {files:?}", node.name());
        Ok(())
    })
    .await;
}

/// A small file system at a node's data folder. Only the calling thread and the processes that it
/// starts can see it, so it cannot outlive the test.
pub struct SmallDisk(PathBuf);

impl SmallDisk {
    /// Once, before the first mount.
    #[expect(unsafe_code, reason = "the system call has no safe wrapper")]
    pub fn prepare() {
        // SAFETY: only unsharing the table of file descriptors can harm other threads.
        let unshared = unsafe { unshare_unsafe(UnshareFlags::NEWNS) };
        unshared.expect("this account may make mount namespaces");
        mount_change("/", MountPropagationFlags::PRIVATE | MountPropagationFlags::REC).unwrap();
    }

    pub fn mount(node: &Node) -> Self {
        fs::create_dir_all(node.data()).unwrap();
        mount("tmpfs", node.data(), "tmpfs", MountFlags::empty(), c"size=48m").unwrap();
        Self(node.data())
    }

    /// Takes every free byte, as another program might.
    pub fn fill(&self) {
        let mut filler = File::options().create(true).append(true).open(self.filler()).unwrap();
        let mut zeros = File::open("/dev/zero").unwrap().take(64 << 20);
        let full = io::copy(&mut zeros, &mut filler).unwrap_err();
        assert_eq!(full.kind(), io::ErrorKind::StorageFull);
    }

    pub fn unfill(&self) {
        fs::remove_file(self.filler()).unwrap();
    }

    fn filler(&self) -> PathBuf {
        self.0.join("filler")
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        unmount(&self.0, UnmountFlags::DETACH).unwrap();
    }
}

/// While this lives, each read of a blob that the node has now fails with EIO, wherever the node
/// moves its file.
pub struct FailingReads(Child);

impl FailingReads {
    pub async fn on(node: &Node) -> Self {
        let mut strace = Command::new("setpriv");
        strace.args([
            "--pdeathsig=KILL",
            "strace",
            "-fqq",
            "-o/dev/null",
            "-p",
            &node.pid().to_string(),
        ]);
        strace.args(["--trace=pread64,preadv2", "--inject=pread64,preadv2:error=EIO"]);
        // With no path at all, every file would fail.
        strace.arg("-P").arg(node.data().join("blobs"));
        for file in blob_files(node) {
            strace.arg("-P").arg(node.data().join("partial").join(file.file_name().unwrap()));
            strace.arg("-P").arg(file);
        }
        let failing = Self(strace.spawn().unwrap());
        eventually(async || {
            for thread in fs::read_dir(format!("/proc/{}/task", node.pid()))? {
                let status = fs::read_to_string(thread?.path().join("status"))?;
                ensure!(!status.contains("TracerPid:\t0\n"), "strace has yet to attach");
            }
            Ok(())
        })
        .await;
        failing
    }
}

impl Drop for FailingReads {
    fn drop(&mut self) {
        kill_process(Pid::from_child(&self.0), Signal::TERM).unwrap();
        self.0.wait().unwrap();
    }
}

pub fn copy_folder(from: &Path, to: &Path) {
    assert!(Command::new("cp").arg("-aT").args([from, to]).status().unwrap().success());
}
