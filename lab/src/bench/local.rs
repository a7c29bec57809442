//! Servers on this machine's loopback, each with a folder that goes when it does.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::agent::Agent;
use crate::interrupt;
use crate::process::{self, Background, PATIENCE};
use crate::systems::garage::{self, Ports};
use crate::systems::{Api, Endpoint, Product, nginx};

/// The bucket that a local Granary is given.
pub(super) const BUCKET: &str = "lab";

#[derive(Debug)]
pub(super) struct Server {
    process: Option<Background>,
    command: Command,
    pub(super) address: SocketAddr,
    pub(super) reader: Endpoint,
    pub(super) writer: Endpoint,
    folder: TempDir,
}

/// Not in `/tmp`, which is often memory, where fsync costs nothing.
pub(super) fn scratch() -> Result<(TempDir, String)> {
    let folder = tempfile::tempdir_in(env::var_os("TMPDIR").unwrap_or("/var/tmp".into()))?;
    let path = folder.path().to_str().context("TMPDIR is not UTF-8")?.to_owned();
    Ok((folder, path))
}

fn free_addresses<const N: usize>() -> Result<[SocketAddr; N]> {
    let listeners = [(); N].map(|()| TcpListener::bind((Ipv4Addr::LOCALHOST, 0)));
    let mut addresses = [(Ipv4Addr::LOCALHOST, 0).into(); N];
    for (address, listener) in addresses.iter_mut().zip(listeners) {
        *address = listener?.local_addr()?;
    }
    Ok(addresses)
}

impl Server {
    pub(super) fn granary(product: &Product) -> Result<(Self, Api)> {
        let ((folder, path), [address]) = (scratch()?, free_addresses()?);
        let mut token = [0; 32];
        std::io::Read::read_exact(&mut File::open("/dev/urandom")?, &mut token)?;
        let (token, url) = (blake3::hash(&token).to_string(), format!("http://{address}"));
        let mut command = Command::new(product.binary()?);
        command.args([
            "serve",
            "--data",
            &format!("{path}/node"),
            "--listen",
            &address.to_string(),
        ]);
        // Neither the user's settings nor their saved profile are to be touched.
        command.env_clear().env("HOME", &path).env("GRANARY_ADMIN_TOKEN", &token);
        command.env("GRANARY_REVERSE_DNS", "false").envs(product.settings());
        let files = format!("{url}/files/{BUCKET}");
        let (reader, writer) = (Endpoint::open(files.clone()), Api::authorised(files, &token));
        let server = Self { process: None, command, address, reader, writer, folder }.started()?;
        let mut api = Api::new(Agent::local()?, &url, &token);
        interrupt::retry("Granary", PATIENCE, || api.text("readyz"))?;
        api.create_bucket(BUCKET, &serde_json::json!({ "public": true }))?;
        Ok((server, api))
    }

    pub(super) fn nginx() -> Result<Self> {
        let ((folder, path), [address]) = (scratch()?, free_addresses()?);
        let config = format!("{path}/nginx.conf");
        fs::write(&config, nginx::origin_config(&path, address))?;
        let mut command =
            Command::new(process::on_path("nginx").unwrap_or("/usr/sbin/nginx".into()));
        command.args(["-e", "stderr", "-c", &config]);
        let files = nginx::endpoint(address);
        Self { process: None, command, address, reader: files.clone(), writer: files, folder }
            .started()
    }

    pub(super) fn garage(program: &Path) -> Result<Self> {
        let ((folder, path), [s3, rpc, web]) = (scratch()?, free_addresses()?);
        let (ports, config) = (Ports { s3, rpc, web }, format!("{path}/garage.toml"));
        fs::write(&config, ports.config(&path, 1))?;
        let mut command = Command::new(program);
        command.arg("server").env("GARAGE_CONFIG_FILE", &config).env("RUST_LOG", "warn");
        let (reader, writer) = (ports.reader(), ports.writer());
        let server =
            Self { process: None, command, address: s3, reader, writer, folder }.started()?;
        let shell = |script: &str| {
            process::output(
                Command::new("sh").args(["-ec", script]).env("GARAGE_CONFIG_FILE", &config),
                PATIENCE,
            )
        };
        interrupt::retry("Garage", PATIENCE, || shell("garage status"))?;
        shell(&garage::set_up(&[(shell("garage node id --quiet")?, "here")]))?;
        Ok(server)
    }

    fn started(mut self) -> Result<Self> {
        self.restart()?;
        Ok(self)
    }

    /// Kills the server if it runs, starts it, and waits until it listens. Gives the moment of the start.
    pub(super) fn restart(&mut self) -> Result<Instant> {
        self.process = None;
        let path = self.folder.path().join("log");
        let log = File::create(&path)?;
        self.command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
        let start = Instant::now();
        let process = self.process.insert(Background::start(&mut self.command)?);
        while TcpStream::connect_timeout(&self.address, Duration::from_secs(1)).is_err() {
            interrupt::check()?;
            ensure!(
                process.0.try_wait()?.is_none() && start.elapsed() < PATIENCE,
                "{} did not start: {}",
                self.command.get_program().display(),
                process::tail(&fs::read(&path)?)
            );
            thread::sleep(Duration::from_millis(2));
        }
        Ok(start)
    }

    fn about(&self, file: &str) -> Result<String> {
        let process = self.process.as_ref().context("the server is not running")?;
        Ok(fs::read_to_string(format!("/proc/{}/{file}", process.0.id()))?)
    }

    pub(super) fn resident_mib(&self) -> Result<f64> {
        let pages: f64 =
            self.about("statm")?.split(' ').nth(1).context("no resident size")?.parse()?;
        Ok(pages * rustix::param::page_size() as f64 / f64::from(1 << 20))
    }

    /// The share of one core, in percent, that the server uses while it is left alone.
    pub(super) fn idle_cpu_percent(&self) -> Result<f64> {
        const SETTLE: Duration = Duration::from_secs(5);
        const WATCH: Duration = Duration::from_secs(15);
        let seconds = || -> Result<f64> {
            let stat = self.about("stat")?;
            let (_, fields) = stat.rsplit_once(") ").context("no process statistics")?;
            let ticks = fields
                .split(' ')
                .skip(11)
                .take(2)
                .map(str::parse::<f64>)
                .sum::<Result<f64, _>>()?;
            Ok(ticks / rustix::param::clock_ticks_per_second() as f64)
        };
        interrupt::sleep(SETTLE)?;
        let before = seconds()?;
        interrupt::sleep(WATCH)?;
        Ok(100.0 * (seconds()? - before) / WATCH.as_secs_f64())
    }
}
