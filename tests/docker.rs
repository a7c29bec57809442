//! The Compose deployment and the wide-area lab, on a real Docker engine.

mod deployment;
mod lab;

use std::ffi::OsStr;
use std::process::{Command, Stdio};

use crate::harness::Ran;

/// With time to build the images, which the first test to come does for all.
fn command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("timeout");
    command.args(["--foreground", "--kill-after=60", "1200"]).arg(program).stdin(Stdio::null());
    command
}

fn run(command: &mut Command) -> Ran {
    command.output().unwrap().into()
}

fn docker(arguments: &[&str]) -> String {
    run(command("docker").args(arguments)).text()
}
