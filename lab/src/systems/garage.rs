//! Garage, with two copies and fsync: written through its S3 port, read through its website port.

use std::net::{IpAddr, SocketAddr};

use anyhow::{Context, Result};

use super::{Endpoint, System};
use crate::network::{Host, Lab, Role, Service};
use crate::process::at_once;

const BUCKET: &str = "files";
// No secrets: Garage listens only inside a lab, or on loopback for a minute.
const KEY: &str = "GK0123456789abcdef01234567";
const SECRET: &str = "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef";

/// Where one Garage node listens.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Ports {
    pub(crate) s3: SocketAddr,
    pub(crate) rpc: SocketAddr,
    pub(crate) web: SocketAddr,
}

impl Ports {
    fn of(host: &Host) -> Self {
        let [s3, rpc, web] =
            [3900, 3901, 3902].map(|port| SocketAddr::new(IpAddr::V4(host.address), port));
        Self { s3, rpc, web }
    }

    /// The lab's files are random, so compression would only cost Garage time.
    pub(crate) fn config(self, folder: &str, copies: usize) -> String {
        let Self { s3, rpc, web } = self;
        format!(
            r#"metadata_dir = "{folder}/meta"
            data_dir = "{folder}/blocks"
            db_engine = "lmdb"
            metadata_fsync = true
            data_fsync = true
            compression_level = "none"
            replication_factor = {copies}
            rpc_bind_addr = "{rpc}"
            rpc_public_addr = "{rpc}"
            rpc_secret = "{SECRET}"
            s3_api = {{ s3_region = "garage", api_bind_addr = "{s3}" }}
            s3_web = {{ bind_addr = "{web}", root_domain = ".web.example" }}"#
        )
    }

    pub(crate) fn writer(self) -> Endpoint {
        let (user, unsigned) =
            (format!("{KEY}:{SECRET}"), "x-amz-content-sha256: UNSIGNED-PAYLOAD");
        let options = ["--aws-sigv4", "aws:amz:garage:s3", "--user", &user, "--header", unsigned];
        Endpoint {
            folder: format!("http://{}/{BUCKET}", self.s3),
            options: options.map(String::from).into(),
        }
    }

    pub(crate) fn reader(self) -> Endpoint {
        let options = vec!["--header".to_owned(), format!("Host: {BUCKET}.web.example")];
        Endpoint { folder: format!("http://{}", self.web), options }
    }
}

/// The script that makes a cluster with a public bucket. `nodes` are what `garage node id` printed
/// on each, with its zone; the script runs on the first.
pub(crate) fn set_up(nodes: &[(String, &str)]) -> String {
    let mut lines: Vec<_> =
        nodes.iter().skip(1).map(|(id, _)| format!("garage node connect {}", id.trim())).collect();
    for (id, zone) in nodes {
        let id = id.split('@').next().unwrap_or(id).trim();
        lines.push(format!("garage layout assign --zone {zone} --capacity 100G {id}"));
    }
    lines.push(format!(
        "garage layout apply --version 1
        for try in $(seq 60); do garage bucket create {BUCKET} && break; sleep 1; done
        garage key import --yes -n lab {KEY} {SECRET}
        garage bucket allow --read --write --key {KEY} {BUCKET}
        garage bucket website --allow {BUCKET}"
    ));
    lines.join("\n")
}

#[derive(Debug)]
pub(crate) struct Garage<'a> {
    lab: &'a Lab,
    hosts: Vec<&'a Host>,
    _servers: Vec<Service<'a>>,
}

impl<'a> Garage<'a> {
    pub(crate) fn start(lab: &'a Lab) -> Result<Self> {
        let hosts = lab.with_role(Role::Node);
        let options = ["--env=GARAGE_CONFIG_FILE=/data/garage.toml".to_owned()];
        let (servers, nodes): (Vec<_>, Vec<_>) = at_once(&hosts, |host| {
            let config = Ports::of(host).config("/data", hosts.len().min(2));
            let script = r#"echo "$0" >"$GARAGE_CONFIG_FILE"; exec garage server"#;
            let server = lab.serve(host, "garage", &options, &["sh", "-ec", script, &config])?;
            server.await_ready("garage status")?;
            let id = server.shell("garage node id --quiet")?;
            Ok((server, (id, lab.topology.sites[host.site].name.as_str())))
        })?
        .into_iter()
        .unzip();
        servers.first().context("the topology has no node")?.shell(&set_up(&nodes))?;
        Ok(Self { lab, hosts, _servers: servers })
    }

    fn nearest(&self, client: &Host) -> Result<Ports> {
        self.lab.nearest(client, &self.hosts).map(Ports::of).context("no Garage is running")
    }
}

impl System for Garage<'_> {
    fn writer(&self, client: &Host) -> Result<Endpoint> {
        Ok(self.nearest(client)?.writer())
    }

    fn reader(&self, client: &Host) -> Result<Endpoint> {
        Ok(self.nearest(client)?.reader())
    }
}
