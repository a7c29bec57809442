//! A Granary cluster in a lab: a server on each node, and one PostgreSQL beside the first.

use std::env;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use granary_protocol::CopyState;
use granary_protocol::api::{FileInfo, Nodes};
use serde_json::Value;

use super::{Api, Endpoint, System};
use crate::agent::Job;
use crate::content::Content;
use crate::interrupt;
use crate::network::{Host, Lab, Programs, Service};
use crate::process::{self, PATIENCE, at_once};

const PORT: u16 = 7070;
// No secrets: nothing outside a lab can reach its hosts.
const TOKEN: &str = "the-admin-token-of-a-granary-lab";
const CLUSTER_SECRET: &str = "the-cluster-secret-of-a-granary-lab";

const POSTGRES: &str = "initdb --no-sync --auth=trust --encoding=UTF8 /data/catalog
    echo 'host all all all trust' >>/data/catalog/pg_hba.conf
    exec postgres -D /data/catalog -c listen_addresses='*' -c max_connections=500 \
        -c shared_preload_libraries=pg_stat_statements";

/// Variables for a server, as names and values.
pub(crate) type Settings = Vec<(String, String)>;

/// Which Granary is under test.
#[derive(Debug, clap::Args)]
pub(crate) struct Product {
    /// The `granary` binary [default: the one beside this program, else the one on PATH]
    #[arg(long, value_name = "FILE")]
    granary: Option<PathBuf>,
    /// A setting for every node, such as window=10m; may be repeated
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = setting)]
    settings: Vec<(String, String)>,
}

fn setting(text: &str) -> Result<(String, String)> {
    let (key, value) = text.split_once('=').context("write it as KEY=VALUE")?;
    Ok((format!("GRANARY_{}", key.to_uppercase()), value.to_owned()))
}

impl Product {
    pub(crate) fn binary(&self) -> Result<PathBuf> {
        if let Some(file) = &self.granary {
            return file.canonicalize().with_context(|| format!("cannot find {}", file.display()));
        }
        let beside =
            Some(env::current_exe()?.with_file_name("granary")).filter(|file| file.is_file());
        beside
            .or_else(|| process::on_path("granary"))
            .context("found no `granary`; name it with --granary")
    }

    pub(crate) fn programs(&self) -> Result<Programs> {
        Ok(vec![("granary", self.binary()?)])
    }

    pub(crate) fn settings(&self) -> Settings {
        self.settings.clone()
    }
}

#[derive(Debug)]
pub(crate) struct Cluster<'a> {
    lab: &'a Lab,
    settings: Settings,
    hosts: Vec<&'a Host>,
    servers: Vec<Service<'a>>,
    pub(crate) catalog: Service<'a>,
}

impl<'a> Cluster<'a> {
    pub(crate) fn start(lab: &'a Lab, hosts: &[&'a Host], settings: &Settings) -> Result<Self> {
        let first = hosts.first().context("the topology has no node")?;
        let catalog =
            lab.serve(first, "catalog", &["--user=postgres".to_owned()], &["sh", "-ec", POSTGRES])?;
        catalog.await_ready(&format!("pg_isready --host {}", first.address))?;
        let mut all = vec![(
            "GRANARY_CATALOG".to_owned(),
            format!("postgres://postgres@{}/postgres", first.address),
        )];
        all.extend_from_slice(settings);
        let mut cluster =
            Self { lab, settings: all, hosts: Vec::new(), servers: Vec::new(), catalog };
        cluster.add(hosts)?;
        Ok(cluster)
    }

    /// Starts more nodes, and waits until every node knows every other to be live.
    pub(crate) fn add(&mut self, hosts: &[&'a Host]) -> Result<()> {
        let servers = at_once(hosts, |host| self.start_node(host))?;
        self.servers.extend(servers);
        self.hosts.extend(hosts);
        at_once(&self.hosts, |host| {
            let mut api = self.api(host)?;
            interrupt::retry("the nodes to meet", PATIENCE, || {
                let live =
                    api.get::<Nodes>("api/v1/nodes")?.nodes.iter().filter(|node| node.live).count();
                ensure!(live == self.hosts.len(), "{} sees {live} live nodes", host.name);
                Ok(())
            })
        })
        .map(drop)
    }

    fn start_node(&self, host: &Host) -> Result<Service<'a>> {
        let site = &self.lab.topology.sites[host.site];
        let own = [
            ("DATA", "/data/node"),
            ("LISTEN", &format!("{}:{PORT}", host.address)),
            ("NAME", &host.name),
            ("SITE", &site.name),
            ("DNS_SERVER", &format!("{}:53", site.gateway())),
            ("ADMIN_TOKEN", TOKEN),
            ("CLUSTER_SECRET", CLUSTER_SECRET),
        ];
        let own = own.iter().map(|(name, value)| format!("--env=GRANARY_{name}={value}"));
        let options: Vec<_> = own
            .chain(self.settings.iter().map(|(name, value)| format!("--env={name}={value}")))
            .collect();
        let server = self.lab.serve(host, "granary", &options, &["granary", "serve"])?;
        server.await_ready(&format!(
            "curl --fail --silent --show-error --max-time 10 {}/readyz",
            url(host)
        ))?;
        Ok(server)
    }

    /// The variables that log the client in to `node`.
    pub(crate) fn login(node: &Host) -> [(&'static str, String); 2] {
        [("GRANARY_URL", url(node)), ("GRANARY_TOKEN", TOKEN.to_owned())]
    }

    fn api(&self, node: &Host) -> Result<Api> {
        Ok(Api::new(self.lab.agent(node)?, &url(node), TOKEN))
    }

    /// Creates a bucket with `settings`, the body of the API's call.
    pub(crate) fn bucket(&self, name: &'static str, settings: &Value) -> Result<Bucket<'_>> {
        self.api(self.hosts[0])?.create_bucket(name, settings)?;
        let (public, mirrored) = (settings["public"] == true, settings["policy"] == "mirror");
        Ok(Bucket { cluster: self, name, public, mirrored })
    }

    /// Adds the nodes' last words to a failure.
    pub(crate) fn explain<T>(&self, result: Result<T>) -> Result<T> {
        if result.is_err() && interrupt::check().is_ok() {
            self.servers.iter().for_each(|server| eprintln!("{}", server.logs()));
        }
        result
    }
}

fn url(node: &Host) -> String {
    format!("http://{}:{PORT}", node.address)
}

#[derive(Debug)]
pub(crate) struct Bucket<'a> {
    cluster: &'a Cluster<'a>,
    name: &'static str,
    public: bool,
    mirrored: bool,
}

impl Bucket<'_> {
    /// `granary get` into `path`.
    pub(crate) fn get(&self, client: &Host, key: &str, path: &str) -> Result<Job> {
        let get = Job::new("granary").with(["get", &format!("{}/{key}", self.name), path]);
        Ok(get.environment(Cluster::login(self.portal(client)?)))
    }

    fn portal(&self, client: &Host) -> Result<&Host> {
        self.cluster.lab.nearest(client, &self.cluster.hosts).context("the cluster has no node")
    }
}

impl System for Bucket<'_> {
    fn writer(&self, client: &Host) -> Result<Endpoint> {
        Ok(Api::authorised(format!("{}/files/{}", url(self.portal(client)?), self.name), TOKEN))
    }

    fn reader(&self, client: &Host) -> Result<Endpoint> {
        let endpoint = self.writer(client)?;
        Ok(if self.public { Endpoint::open(endpoint.folder) } else { endpoint })
    }

    fn download(&self, client: &Host, key: &str) -> Result<Job> {
        self.get(client, key, "-")
    }

    /// A mirror stands for the best that can be done, so its copies must all be there.
    fn settle(&self, files: &[Content]) -> Result<()> {
        if !self.mirrored {
            return Ok(());
        }
        let nodes = &self.cluster.hosts;
        let mut api = self.cluster.api(nodes[0])?;
        files.iter().try_for_each(|file| {
            interrupt::retry("the mirror to fill", 5 * PATIENCE, || {
                let info: FileInfo =
                    api.get(&format!("api/v1/files/{}/{}", self.name, file.name))?;
                let ready =
                    info.replicas.iter().filter(|copy| copy.state == CopyState::Ready).count();
                ensure!(ready == nodes.len(), "{} has {ready} copies", file.name);
                Ok(())
            })
        })
    }
}
