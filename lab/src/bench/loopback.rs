//! One node on loopback. The load shares the machine's cores with the server, so peers take turns
//! with Granary and the middle round counts.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use md5::{Digest, Md5};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::figure::Figure;
use super::local::{self, BUCKET, Server};
use super::{Field, timing};
use crate::agent::Agent;
use crate::content::Content;
use crate::interrupt;
use crate::process::{self, PATIENCE};
use crate::report::{mean, median};

const ROUNDS: usize = 3;
const SMALL_BYTES: u64 = 4096;
const LARGE_BYTES: u64 = 16 << 20;
const UPLOAD_BYTES: u64 = 512 << 20;
const SMALL_UPLOADS: u32 = 2000;
const SLOW_DOWNLOADS: usize = 1000;

pub(super) fn run(field: &Field) -> Result<Vec<Figure>> {
    let most = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most })?;
    let (granary, _) = Server::granary(field.product)?;
    let nginx = Server::nginx()?;
    let garage = field.garage.as_deref().map(Server::garage).transpose()?;
    let (mut agent, (_folder, folder)) = (Agent::local()?, local::scratch()?);
    let mut figures = Vec::new();

    let servers: Vec<_> = [&granary, &nginx].into_iter().chain(&garage).collect();
    for (file, connections, measure, unit, scale) in [
        (Content::new("small", SMALL_BYTES), 64, "4 KiB downloads", "a second", 1.0),
        (
            Content::new("large", LARGE_BYTES),
            8,
            "16 MiB downloads",
            "MB/s",
            LARGE_BYTES as f64 / 1e6,
        ),
    ] {
        let path = format!("{folder}/{}", file.name);
        agent.write(&file, &path)?;
        for server in &servers {
            agent.run(&server.writer.put(&path, &file.name))?;
            agent.download(&server.reader.get(&file.name), &file)?;
        }
        let rates =
            in_turns(&servers, |server, _| Ok(wrk(server, &file.name, connections)? * scale))?;
        let figure = || Figure::new(measure, unit, rates[0]);
        figures.push(figure().against("nginx", rates[1]).at_least(0.9 * rates[1]));
        figures.extend(rates.get(2).map(|&rate| figure().against("Garage", rate)));
    }
    figures.push(
        Figure::new("memory, 1,000 slow downloads", "MiB", crowded_mib(&granary)?).at_most(200.0),
    );

    let durable: Vec<_> = [&granary].into_iter().chain(&garage).collect();
    figures.extend(large_uploads(&durable, &mut agent, &folder)?);
    let rates = in_turns(&durable, |server, round| {
        let put = server
            .writer
            .put(&format!("{folder}/small"), &format!("many-{round}-[1-{SMALL_UPLOADS}]"));
        Ok(f64::from(SMALL_UPLOADS)
            / agent.run(&put.with(["--parallel", "--parallel-max", "32"]))?.seconds)
    })?;
    let small = Figure::new("4 KiB uploads, 32 at once", "a second", rates[0]);
    figures.push(match rates.get(1) {
        Some(&rate) => small.against("Garage", rate).at_least(rate),
        None => small,
    });
    figures.push(Figure::new("idle CPU", "% of a core", granary.idle_cpu_percent()?).at_most(1.0));
    Ok(figures)
}

/// Each server's median over the rounds.
fn in_turns(
    servers: &[&Server],
    mut measure: impl FnMut(&Server, usize) -> Result<f64>,
) -> Result<Vec<f64>> {
    let mut results = vec![Vec::new(); servers.len()];
    for round in 0..ROUNDS {
        for (server, results) in servers.iter().zip(&mut results) {
            results.push(measure(server, round)?);
        }
    }
    Ok(results.iter().map(|results| median(results)).collect())
}

/// Requests a second.
fn wrk(server: &Server, key: &str, connections: u32) -> Result<f64> {
    let mut wrk = Command::new("wrk");
    wrk.args([
        "--threads=1",
        "--duration=4s",
        "--timeout=10s",
        &format!("--connections={connections}"),
    ]);
    requests_a_second(&process::output(
        wrk.args(&server.reader.options).arg(server.reader.url(key)),
        PATIENCE,
    )?)
}

fn requests_a_second(report: &str) -> Result<f64> {
    ensure!(
        !report.contains("Non-2xx") && !report.contains("Socket errors"),
        "requests failed:\n{report}"
    );
    let rate = report.lines().find_map(|line| line.strip_prefix("Requests/sec:"));
    Ok(rate.with_context(|| format!("wrk gave no rate:\n{report}"))?.trim().parse()?)
}

/// Against the two things that an upload cannot do without: its MD5, and an fsynced write.
fn large_uploads(servers: &[&Server], agent: &mut Agent, folder: &str) -> Result<Vec<Figure>> {
    let path = format!("{folder}/upload");
    let rate = |seconds: f64| UPLOAD_BYTES as f64 / seconds / 1e6;
    let (mut md5, mut disk) = (Vec::new(), Vec::new());
    let rates = in_turns(servers, |server, round| {
        let name = format!("upload-{round}");
        agent.write(&Content::new(&name, UPLOAD_BYTES), &path)?;
        File::open(&path)?.sync_all()?;
        let bytes = fs::read(&path)?;

        let start = Instant::now();
        std::hint::black_box(Md5::digest(&bytes));
        md5.push(rate(start.elapsed().as_secs_f64()));

        let (start, mut copy) = (Instant::now(), tempfile::tempfile_in(folder)?);
        copy.write_all(&bytes)?;
        copy.sync_all()?;
        disk.push(rate(start.elapsed().as_secs_f64()));

        Ok(rate(mean(&timing::totals(agent, server.writer.put(&path, &name))?)))
    })?;
    let (md5, disk) = (median(&md5), median(&disk));
    let (slower, ceiling) = if md5 < disk { ("MD5", md5) } else { ("fsynced write", disk) };
    let figure = || Figure::new("512 MiB upload", "MB/s", rates[0]);
    let mut figures = vec![figure().against(slower, ceiling).at_least(0.8 * ceiling)];
    figures.extend(rates.get(1).map(|&rate| figure().against("Garage", rate).at_least(3.0 * rate)));
    Ok(figures)
}

/// The most memory that the server holds while clients read the large file at 16 KiB a second.
fn crowded_mib(server: &Server) -> Result<f64> {
    let mut streams = Vec::new();
    for _ in 0..SLOW_DOWNLOADS {
        let mut stream = TcpStream::connect_timeout(&server.address, PATIENCE)?;
        rustix::net::sockopt::set_socket_recv_buffer_size(&stream, 64 << 10)?;
        stream.set_read_timeout(Some(Duration::from_secs(20)))?;
        write!(stream, "GET /files/{BUCKET}/large HTTP/1.1\r\nHost: {}\r\n\r\n", server.address)?;
        let mut status = [0; 12];
        stream
            .read_exact(&mut status)
            .with_context(|| format!("slow download {} got no answer", streams.len() + 1))?;
        ensure!(
            status.ends_with(b" 200"),
            "slow download {} got {}",
            streams.len() + 1,
            status.escape_ascii()
        );
        streams.push(stream);
    }
    (0..10).try_fold(0.0, |most: f64, _| {
        streams.iter_mut().try_for_each(|stream| stream.read_exact(&mut [0; 16 << 10]))?;
        interrupt::sleep(Duration::from_secs(1))?;
        Ok(most.max(server.resident_mib()?))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_of_errors_is_no_rate() {
        let report =
            "  9000 requests in 4.00s, 2.1MB read\nRequests/sec:   2250.00\nTransfer/sec: 0.5MB\n";
        assert_eq!(requests_a_second(report).unwrap(), 2250.0);
        assert!(requests_a_second(&format!("  Non-2xx or 3xx responses: 9000\n{report}")).is_err());
    }
}
