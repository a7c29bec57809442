//! A PostgreSQL server for one test. The catalog's own tests include this file too.

use std::{
    fmt::Display,
    fs::{self, File},
    io::{BufRead, BufReader, Write},
    net::{Ipv4Addr, SocketAddr, TcpListener},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use granary_protocol::BlobId;
use rustix::process::{Pid, Signal, geteuid, kill_process};
use tempfile::TempDir;

const USER: &str = "granary";
const PATIENCE: Duration = Duration::from_secs(90);

pub struct Postgres {
    folder: TempDir,
    address: SocketAddr,
    server: Option<Child>,
}

impl Postgres {
    /// An empty database whose collation is `en_US.UTF-8`.
    pub fn start() -> Self {
        let folder = server_folder();
        run(Command::new("cp").arg("-a").arg(template()).arg(folder.path().join("data")));
        Self::on(folder)
    }

    /// A standby that every commit of this server waits for from now on.
    pub fn synchronous_standby(&self) -> Self {
        let folder = server_folder();
        self.back_up_into(folder.path());
        let standby = Self::on(folder);
        self.wait_for_a_standby();
        standby
    }

    /// Throws this server's data away, and makes it the synchronous standby of another.
    pub fn follow(&mut self, primary: &Self) {
        self.stop();
        fs::remove_dir_all(self.folder.path().join("data")).unwrap();
        primary.back_up_into(self.folder.path());
        self.restart();
        primary.wait_for_a_standby();
    }

    /// Makes this standby a primary that waits for nobody. Its old primary is not told.
    pub fn promote(&self) {
        self.set("synchronous_standby_names", "");
        run(server_command("pg_ctl", self.folder.path()).args(["promote", "--pgdata=data"]));
    }

    /// Changes a setting of the running server.
    pub fn set(&self, setting: &str, value: &str) {
        self.sql(&format!("ALTER SYSTEM SET {setting} = '{value}'"));
        self.sql("SELECT pg_reload_conf()");
        self.until(&format!("current_setting('{setting}') = '{value}'"));
    }

    /// Waits for a condition in SQL.
    pub fn until(&self, condition: &str) {
        let deadline = Instant::now() + PATIENCE;
        while self.sql(&format!("SELECT {condition}")) != "t" {
            assert!(Instant::now() < deadline, "still not so: {condition}");
            thread::sleep(Duration::from_millis(20));
        }
    }

    /// Runs a statement in a transaction that stays open, with its locks, until the result is
    /// dropped.
    pub fn hold(&self, application: &str, statement: &str) -> Held {
        let mut psql = self.client("psql");
        psql.arg("-XqAt").env("PGAPPNAME", application);
        let mut psql = psql.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        writeln!(psql.stdin.as_ref().unwrap(), "BEGIN; {statement}; SELECT 'done';").unwrap();
        let mut lines = BufReader::new(psql.stdout.as_mut().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap() == "done"));
        Held(psql)
    }

    /// Cancels the commits that are waiting for the standby, and says whether there were any.
    pub fn cancel_waiting_commits(&self) -> bool {
        let cancel =
            "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
        !self.sql(cancel).is_empty()
    }

    fn back_up_into(&self, folder: &Path) {
        let mut backup = server_command("pg_basebackup", folder);
        backup.args(["--pgdata=data", "--checkpoint=fast", "--no-sync", "--write-recovery-conf"]);
        run(backup.args(["--no-manifest", "--wal-method=fetch", "--dbname", &self.url()]));
    }

    fn wait_for_a_standby(&self) {
        self.set("synchronous_standby_names", "*");
        self.until("EXISTS (SELECT FROM pg_stat_replication WHERE sync_state = 'sync')");
        // Once this commit has reached the standby, so has every earlier one.
        self.sql("SELECT pg_logical_emit_message(true, '', '')");
    }

    fn on(folder: TempDir) -> Self {
        // An address of its own, so that nobody takes the port before the server binds it.
        let [a, b, ..] = *BlobId::random().as_bytes();
        let probe = TcpListener::bind((Ipv4Addr::new(127, 0, a.max(1), b), 0)).unwrap();
        let address = probe.local_addr().unwrap();
        drop(probe);
        let mut postgres = Self { folder, address, server: None };
        postgres.restart();
        postgres
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn url(&self) -> String {
        Self::url_at(self.address)
    }

    /// The URL for a server that is reached at `address`, such as through a forwarder.
    pub fn url_at(address: impl Display) -> String {
        format!("postgres://{USER}@{address}/postgres")
    }

    /// The Unix socket, which can be reached from any network namespace.
    pub fn socket(&self) -> PathBuf {
        self.folder.path().join(format!(".s.PGSQL.{}", self.address.port()))
    }

    /// One of PostgreSQL's client programs, such as `pg_dump`, set to reach this server.
    pub fn client(&self, program: &str) -> Command {
        let mut command = Command::new(programs().join(program));
        command.arg("--dbname").arg(self.url());
        command
    }

    /// Runs statements and returns their rows, one a line.
    pub fn sql(&self, statements: &str) -> String {
        run(self.client("psql").args(["-XqAt", "-v", "ON_ERROR_STOP=1", "-c", statements]))
    }

    /// Stops the server as a crash would.
    pub fn stop(&mut self) {
        self.signal(Signal::QUIT);
        self.signal(Signal::CONT);
        while self.server.as_mut().is_some_and(|server| server.try_wait().unwrap().is_none()) {
            // It would wait a minute for a child whose client connected late and says nothing.
            self.signal(Signal::QUIT);
            thread::sleep(Duration::from_millis(5));
        }
        self.server = None;
    }

    /// Signals the server, if it runs, and all its children.
    pub fn signal(&self, signal: Signal) {
        let Some(pid) = self.server.as_ref().map(Pid::from_child) else { return };
        kill_process(pid, signal).unwrap();
        let children = fs::read_to_string(format!("/proc/{pid}/task/{pid}/children"));
        for child in children.unwrap_or_default().split_whitespace() {
            let _ = kill_process(Pid::from_raw(child.parse().unwrap()).unwrap(), signal);
        }
    }

    /// Stops the server if it runs, starts it, and waits until it accepts connections.
    pub fn restart(&mut self) {
        self.stop();
        let folder = self.folder.path();
        let log = File::options().create(true).append(true).open(folder.join("log")).unwrap();
        let mut command = server_command("postgres", folder);
        command.args(["-D", "data", "-k"]).arg(folder).stderr(log);
        command.args([
            "-h",
            &self.address.ip().to_string(),
            "-p",
            &self.address.port().to_string(),
        ]);
        // Tests kill processes, never the machine, so the page cache is as good as a disk.
        command.args(["--fsync=off", "--shared_buffers=16MB", "--max_connections=200"]);
        command.args(["--wal_keep_size=64MB", "--wal_retrieve_retry_interval=100ms"]);
        // Else a standby cancels a test's query that is in the way of its replay.
        command.arg("--max_standby_streaming_delay=-1");
        let mut server = command.spawn().unwrap();

        let deadline = Instant::now() + PATIENCE;
        let state = folder.join("data/postmaster.pid");
        while !fs::read_to_string(&state).is_ok_and(|state| state.contains("\nready")) {
            let starting = server.try_wait().unwrap().is_none() && Instant::now() < deadline;
            assert!(starting, "PostgreSQL did not start:\n{}", self.log());
            thread::sleep(Duration::from_millis(10));
        }
        self.server = Some(server);
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap_or_default()
    }
}

pub struct Held(Child);

impl Drop for Held {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        if thread::panicking() {
            let log = self.log();
            let errors = log.lines().filter(|line| !line.contains(" LOG: ")).take(40);
            eprintln!("---- PostgreSQL ----\n{}", errors.collect::<Vec<_>>().join("\n"));
        }
        self.stop();
    }
}

/// A data folder fresh from `initdb`, kept with the build because copying it is far quicker.
fn template() -> PathBuf {
    let version = programs().parent().unwrap().file_name().unwrap().to_owned();
    let name = format!("postgres-{}-{}", version.display(), geteuid().as_raw());
    let template = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let lock = File::create(template.with_extension("lock")).unwrap();
    lock.lock().unwrap();
    if !template.exists() {
        let folder = server_folder();
        run(server_command("initdb", folder.path())
            .args(["--pgdata=data", "--auth=trust", "--no-sync", "--wal-segsize=1"])
            .args(["--locale=en_US.UTF-8", "--username", USER]));
        let staged = template.with_extension("new");
        run(Command::new("cp").arg("-aT").arg(folder.path().join("data")).arg(&staged));
        fs::rename(staged, &template).unwrap();
    }
    template
}

/// Where Debian keeps the newest installed version.
fn programs() -> PathBuf {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let newest = versions.map(|v| v.path().join("bin")).filter(|v| v.join("initdb").exists()).max();
    newest.expect("PostgreSQL is installed: run scripts/setup")
}

fn server_folder() -> TempDir {
    let folder = TempDir::with_prefix("granary-postgres-").unwrap();
    if geteuid().is_root() {
        run(Command::new("chown").arg("postgres:").arg(folder.path()));
    }
    folder
}

/// Runs `program` as someone other than root, and never for longer than the calling thread.
fn server_command(program: &str, folder: &Path) -> Command {
    let mut command = Command::new("setpriv");
    if geteuid().is_root() {
        command.args(["--reuid=postgres", "--regid=postgres", "--clear-groups"]);
    }
    command.arg("--pdeathsig=QUIT").arg(programs().join(program)).current_dir(folder);
    command
}

fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim_end().to_owned()
}
