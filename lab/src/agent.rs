//! A user's hands on a host: a process there that runs one job after another and times it. Starting
//! `docker exec` for each download would cost more than many downloads do.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::process::{ChildStdin, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::content::Content;
use crate::process::{self, Background};
use crate::{interrupt, report};

/// Only a hang takes this long; the longest job loads a million files.
const JOB_LIMIT: Duration = Duration::from_secs(3600);
/// Output beyond this is only counted and hashed.
const KEPT_BYTES: usize = 4 << 20;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Job {
    words: Vec<String>,
    environment: Vec<(String, String)>,
    keep_output: bool,
}

impl Job {
    pub(crate) fn new(program: &str) -> Self {
        Self::default().with([program])
    }

    /// curl, quiet but for errors, with no proxy, and failing on an HTTP error.
    pub(crate) fn curl() -> Self {
        Self::new("curl").with([
            "--disable",
            "--no-progress-meter",
            "--fail-with-body",
            "--location",
            "--noproxy",
            "*",
            "--max-time",
            "300",
        ])
    }

    pub(crate) fn with(mut self, words: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.words.extend(words.into_iter().map(Into::into));
        self
    }

    pub(crate) fn environment(
        mut self,
        variables: impl IntoIterator<Item = (&'static str, String)>,
    ) -> Self {
        self.environment
            .extend(variables.into_iter().map(|(name, value)| (name.to_owned(), value)));
        self
    }

    fn run(&self) -> Result<Outcome> {
        let (program, arguments) = self.words.split_first().context("an empty job")?;
        let mut command = Command::new(program);
        command.args(arguments).envs(self.environment.iter().cloned());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let start = Instant::now();
        let mut child = command.spawn().with_context(|| format!("cannot start {program}"))?;
        let mut output = child.stdout.take().context("no pipe")?;
        let ended = thread::spawn(move || (child.wait_with_output(), start.elapsed()));

        let (mut buffer, mut kept, mut hasher) =
            (vec![0; 1 << 20], Vec::new(), blake3::Hasher::new());
        let mut first_byte = None;
        while let size @ 1.. = output.read(&mut buffer)? {
            first_byte.get_or_insert_with(|| start.elapsed());
            hasher.update(&buffer[..size]);
            if kept.len() < KEPT_BYTES && (self.keep_output || kept.is_empty()) {
                kept.extend_from_slice(&buffer[..size]);
            }
        }
        let (ended, time) = ended.join().ok().context("the job's thread panicked")?;
        let ended = ended?;
        ensure!(
            ended.status.success(),
            "{}: {}: {} {}",
            self.words.join(" "),
            ended.status,
            process::tail(&ended.stderr),
            process::tail(&kept[..kept.len().min(400)]).escape_debug()
        );
        Ok(Outcome {
            first_byte_seconds: first_byte.unwrap_or(time).as_secs_f64(),
            seconds: time.as_secs_f64(),
            digest: hasher.finalize().to_string(),
            output: if self.keep_output {
                String::from_utf8_lossy(&kept).into_owned()
            } else {
                String::new()
            },
            messages: String::from_utf8_lossy(&ended.stderr).into_owned(),
        })
    }
}

/// A job that succeeded. Times run from just before the program was started.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Outcome {
    pub(crate) first_byte_seconds: f64,
    pub(crate) seconds: f64,
    digest: String,
    output: String,
    /// Its standard error.
    pub(crate) messages: String,
}

/// The far end of an [`Agent`].
pub(crate) fn serve() -> Result<()> {
    for line in io::stdin().lines() {
        let outcome =
            serde_json::from_str::<Job>(&line?)?.run().map_err(|error| format!("{error:#}"));
        report::line(&serde_json::to_string(&outcome)?)?;
    }
    Ok(())
}

#[derive(Debug)]
pub(crate) struct Agent {
    jobs: ChildStdin,
    outcomes: Receiver<io::Result<String>>,
    /// How to run this program on the agent's host.
    program: String,
    _process: Background,
}

impl Agent {
    /// `lab` starts this program on some host.
    pub(crate) fn start(lab: &mut Command) -> Result<Self> {
        let program =
            lab.get_args().last().unwrap_or(lab.get_program()).to_string_lossy().into_owned();
        let mut process = Background::start(
            lab.args(["inside", "agent"]).stdin(Stdio::piped()).stdout(Stdio::piped()),
        )?;
        let (jobs, output) =
            process.0.stdin.take().zip(process.0.stdout.take()).context("no pipe")?;
        let (sender, outcomes) = mpsc::sync_channel(1);
        thread::spawn(move || {
            BufReader::new(output).lines().try_for_each(|line| sender.send(line))
        });
        let mut agent = Self { jobs, outcomes, program, _process: process };
        // Once this is back the agent is running, and curl is in the page cache for timed jobs.
        agent.run(&Job::new("curl").with(["--version"]))?;
        Ok(agent)
    }

    pub(crate) fn local() -> Result<Self> {
        Self::start(&mut Command::new(std::env::current_exe()?))
    }

    pub(crate) fn run(&mut self, job: &Job) -> Result<Outcome> {
        writeln!(self.jobs, "{}", serde_json::to_string(job)?)?;
        let line = interrupt::receive(&self.outcomes, JOB_LIMIT)??;
        serde_json::from_str::<Result<_, String>>(&line)?.map_err(anyhow::Error::msg)
    }

    pub(crate) fn output(&mut self, job: Job) -> Result<String> {
        Ok(self.run(&Job { keep_output: true, ..job })?.output)
    }

    /// Runs a job whose output must be `file`.
    pub(crate) fn download(&mut self, job: &Job, file: &Content) -> Result<Outcome> {
        let outcome = self.run(job)?;
        ensure!(
            outcome.digest == file.digest()?,
            "{} gave other bytes than were uploaded",
            job.words.join(" ")
        );
        Ok(outcome)
    }

    /// Writes `file` on the agent's host.
    pub(crate) fn write(&mut self, file: &Content, path: &str) -> Result<()> {
        let job = Job::new(&self.program).with([
            "inside",
            "write",
            &file.name,
            &file.size.to_string(),
            path,
        ]);
        self.run(&job).map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_is_timed_to_its_first_byte_and_its_end() {
        let job = Job::new("sh").with(["-c", "printf a; sleep 0.05; printf b"]);
        let outcome = job.run().unwrap();
        assert!(outcome.first_byte_seconds <= outcome.seconds && outcome.seconds >= 0.05);
        assert_eq!(outcome.digest, blake3::hash(b"ab").to_string());
    }

    #[test]
    fn a_written_file_has_its_digest() {
        let (file, content) =
            (tempfile::NamedTempFile::new().unwrap(), Content::new("film", 1_500_000));
        content.write(file.path()).unwrap();
        let outcome = Job::new("cat").with(file.path().to_str()).run().unwrap();
        assert_eq!(outcome.digest, content.digest().unwrap());
        assert_ne!(outcome.digest, Content::new("other", 1_500_000).digest().unwrap());
    }
}
