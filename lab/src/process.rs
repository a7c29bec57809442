//! Other programs, run with a deadline. Each gets a process group of its own, so that a terminal's
//! Ctrl-C reaches only the lab, which then ends things in order.

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;
use std::{env, io, thread};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, kill_process_group};

use crate::interrupt;

/// Long enough for any one step on a machine that is busy.
pub(crate) const PATIENCE: Duration = Duration::from_secs(180);

/// The standard output of a command that succeeds.
pub(crate) fn output(command: &mut Command, limit: Duration) -> Result<String> {
    wait(command, |done| interrupt::receive(done, limit))
}

/// The same, deaf to Ctrl-C: for commands that make or remove something, which must not be left
/// half done.
pub(crate) fn finish(command: &mut Command) -> Result<String> {
    wait(command, |done| Ok(done.recv_timeout(PATIENCE)?))
}

fn wait(
    command: &mut Command,
    receive: impl FnOnce(&Receiver<io::Result<Output>>) -> Result<io::Result<Output>>,
) -> Result<String> {
    let child = spawn(command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()))?;
    let group = Pid::from_child(&child);
    let (sender, done) = mpsc::channel();
    thread::spawn(move || sender.send(child.wait_with_output()));
    let Output { status, stdout, stderr } = receive(&done)
        .inspect_err(|_| {
            let _ = kill_process_group(group, Signal::TERM);
            let _ = done.recv_timeout(Duration::from_secs(10));
        })
        .with_context(|| describe(command))??;
    let said = if stderr.is_empty() { &stdout } else { &stderr };
    ensure!(status.success(), "{}: {status}: {}", describe(command), tail(said));
    Ok(String::from_utf8_lossy(&stdout).into_owned())
}

fn spawn(command: &mut Command) -> Result<Child> {
    let child = command.process_group(0).spawn();
    child.with_context(|| format!("cannot start {}", command.get_program().display()))
}

fn describe(command: &Command) -> String {
    let words = [command.get_program()].into_iter().chain(command.get_args().take(2));
    words.map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ")
}

/// The end of what a program said, which is where the reason for a failure is.
pub(crate) fn tail(said: &[u8]) -> String {
    String::from_utf8_lossy(&said[said.len().saturating_sub(2000)..]).trim().to_owned()
}

/// A program that runs, with its children, until this is dropped.
#[derive(Debug)]
pub(crate) struct Background(pub(crate) Child);

impl Background {
    pub(crate) fn start(command: &mut Command) -> Result<Self> {
        spawn(command).map(Self)
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.0), Signal::KILL);
        let _ = self.0.wait();
    }
}

pub(crate) fn on_path(program: &str) -> Option<PathBuf> {
    let path = env::var_os("PATH")?;
    env::split_paths(&path).map(|folder| folder.join(program)).find(|file| Path::is_file(file))
}

/// Does `work` on every item at once, and waits for all even if one fails.
pub(crate) fn at_once<T: Send, R: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    thread::scope(|scope| {
        let work = &work;
        let threads: Vec<_> =
            items.into_iter().map(|item| scope.spawn(move || work(item))).collect();
        let joined = threads.into_iter().map(|thread| thread.join());
        joined
            .map(|result| result.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_carries_what_the_program_said() {
        let error = output(Command::new("sh").args(["-c", "echo no room >&2; exit 3"]), PATIENCE);
        assert!(format!("{:#}", error.unwrap_err()).ends_with("exit status: 3: no room"));
    }

    #[test]
    fn a_program_that_hangs_is_given_up() {
        let error = output(Command::new("sleep").arg("600"), Duration::from_millis(1));
        assert!(format!("{:#}", error.unwrap_err()).contains("no answer"));
    }
}
