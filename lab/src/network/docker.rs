//! The Docker objects of one lab. All carry its label, which is the only record of them.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result};

use crate::{interrupt, process};

const IMAGE: &str = "granary-lab";
const LABEL: &str = "granary-lab";

/// What makes the image, carried along so that the lab runs from any folder.
macro_rules! recipe {
    ($($path:literal),*) => { [$(($path, include_str!(concat!("../../../docker/", $path)))),*] };
}
const RECIPE: [(&str, &str); 6] = recipe![
    "images",
    "catalog/Dockerfile",
    "catalog/create-database",
    "catalog/member",
    "catalog/patroni.yaml",
    "lab/Dockerfile"
];

pub(super) fn docker<'a>(arguments: impl IntoIterator<Item = &'a str>) -> Command {
    let mut command = Command::new("docker");
    command.args(arguments);
    command
}

/// Builds the image, or finds it in Docker's cache.
pub(super) fn build_image() -> Result<()> {
    let known = process::output(&mut docker(["images", "--quiet", IMAGE]), process::PATIENCE)
        .context("the lab needs Docker")?;
    if known.is_empty() {
        eprintln!("Building the image {IMAGE}. This takes a few minutes, once.");
    }
    let folder = tempfile::tempdir()?;
    for (path, text) in RECIPE {
        let file = folder.path().join(path);
        fs::create_dir_all(file.parent().unwrap_or(folder.path()))?;
        fs::write(file, text)?;
    }
    let mut build = Command::new("bash");
    process::output(build.arg(folder.path().join("images")).arg("lab"), Duration::from_secs(1800))?;
    Ok(())
}

/// The names of all labs that have anything left in Docker.
pub(super) fn labs() -> Result<Vec<String>> {
    let (filter, format) = (format!("label={LABEL}"), format!("{{{{.Label \"{LABEL}\"}}}}"));
    // Networks are made first and removed last.
    let listed =
        process::finish(&mut docker(["network", "ls", "--filter", &filter, "--format", &format]))?;
    let mut names: Vec<_> = listed.lines().map(str::to_owned).collect();
    names.sort();
    names.dedup();
    Ok(names)
}

/// One lab's share of Docker's names.
#[derive(Debug, Clone)]
pub(super) struct Scope(pub(super) String);

impl Scope {
    pub(super) fn name(&self, part: &str) -> String {
        format!("{}.{part}", self.0)
    }

    fn label(&self) -> String {
        format!("{LABEL}={}", self.0)
    }

    pub(super) fn create_network(&self, site: &str, mtu: u32) -> Result<()> {
        interrupt::check()?;
        let mut create = docker(["network", "create", "--internal", "--label", &self.label()]);
        create.arg(format!("--opt=com.docker.network.driver.mtu={mtu}")).arg(self.name(site));
        process::finish(&mut create).map(drop)
    }

    /// Starts a container of the lab's image, with this program and `programs` on its `PATH`.
    pub(super) fn run(
        &self,
        part: &str,
        options: &[String],
        programs: &[(&str, PathBuf)],
        command: &[&str],
    ) -> Result<()> {
        interrupt::check()?;
        let mut run = docker([
            "run",
            "--detach",
            "--init",
            "--label",
            &self.label(),
            "--name",
            &self.name(part),
        ]);
        for (name, file) in [("granary-lab", env::current_exe()?)].iter().chain(programs) {
            run.arg(mount(file, name)?);
        }
        process::finish(run.args(options).arg(IMAGE).args(command)).map(drop)
    }

    pub(super) fn inspect(&self, part: &str, format: &str) -> Result<String> {
        let mut inspect = docker(["inspect", "--format", format, &self.name(part)]);
        Ok(process::output(&mut inspect, process::PATIENCE)?.trim().to_owned())
    }

    pub(super) fn logs(&self, part: &str) -> Result<String> {
        let mut logs = Command::new("sh");
        logs.args(["-c", r#"docker logs --tail 30 "$0" 2>&1"#, &self.name(part)]);
        process::output(&mut logs, process::PATIENCE)
    }

    pub(super) fn remove_container(&self, part: &str) -> Result<()> {
        process::finish(&mut docker(["rm", "--force", "--volumes", &self.name(part)])).map(drop)
    }

    pub(super) fn remove_all(&self) -> Result<()> {
        let filter = format!("--filter=label={}", self.label());
        for (list, remove) in [
            (&["ps", "--all"], &["rm", "--force", "--volumes"][..]),
            (&["network", "ls"], &["network", "rm"][..]),
        ] {
            let ids = process::finish(docker(*list).args(["--quiet", &filter]))?;
            if !ids.is_empty() {
                process::finish(docker(remove.iter().copied()).args(ids.lines()))?;
            }
        }
        Ok(())
    }
}

fn mount(file: &Path, name: &str) -> Result<String> {
    let file = file.canonicalize().with_context(|| format!("cannot find {}", file.display()))?;
    Ok(format!("--volume={}:/usr/local/bin/{name}:ro", file.display()))
}
