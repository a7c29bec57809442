//! A user's terminal: the CLI and curl, with a home folder of their own.

use std::{
    collections::BTreeMap,
    ffi::OsStr,
    fs,
    path::PathBuf,
    process::{Output, Stdio},
    sync::Arc,
};

use serde::de::DeserializeOwned;
use tempfile::TempDir;
use tokio::process::Command;

use super::{ADMIN_TOKEN, GRANARY, Node, in_time, site::Site};

/// Programs run in the home folder. On loopback the CLI speaks from 127.0.0.1 whatever its site;
/// only a WAN gives it the site's address.
pub struct Shell {
    site: Arc<Site>,
    home: TempDir,
    /// Starts with the admin's `GRANARY_URL` and `GRANARY_TOKEN`.
    pub env: BTreeMap<&'static str, String>,
}

impl Shell {
    pub(super) fn new(site: Arc<Site>, node: &Node) -> Self {
        let env = [("GRANARY_URL", node.url()), ("GRANARY_TOKEN", ADMIN_TOKEN.into())].into();
        Self { site, home: TempDir::with_prefix("granary-home-").unwrap(), env }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// For a test that feeds, signals or watches the program itself.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::from(self.site.command(program, self.home.path()));
        command.envs(&self.env).stdin(Stdio::null()).kill_on_drop(true);
        command
    }

    pub async fn run(&self, program: &str, arguments: &[&str]) -> Ran {
        in_time(self.command(program).args(arguments).output()).await.unwrap().into()
    }

    pub async fn granary(&self, arguments: &[&str]) -> Ran {
        self.run(GRANARY, arguments).await
    }

    /// `curl -fsSL` from this site's address, with no token unless the arguments give one.
    pub async fn curl(&self, arguments: &[&str]) -> Ran {
        let source = self.site.client_address().to_string();
        self.run("curl", &[&["-fsSL", "--interface", &source], arguments].concat()).await
    }
}

/// A program that has ended.
pub struct Ran {
    /// `None` after a signal.
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl From<Output> for Ran {
    fn from(Output { status, stdout, stderr }: Output) -> Self {
        Self { code: status.code(), stdout, stderr: String::from_utf8_lossy(&stderr).into_owned() }
    }
}

impl Ran {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}", self.stderr);
        self
    }

    /// The standard output of a success.
    #[track_caller]
    pub fn text(self) -> String {
        String::from_utf8(self.exits(0).stdout).unwrap()
    }

    #[track_caller]
    pub fn json<T: DeserializeOwned>(self) -> T {
        serde_json::from_str(&self.text()).unwrap()
    }
}
