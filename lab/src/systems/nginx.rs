//! nginx: one origin that takes the uploads, and a cache of it in every other site.

use std::net::SocketAddr;

use anyhow::{Context, Result};

use super::{Endpoint, System};
use crate::network::{Host, Lab, Role, Service};
use crate::process::at_once;

const PORT: u16 = 8080;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Cache {
    /// For each node of the site that the cache stands in for.
    pub(crate) bytes: u64,
    /// Fetch and keep files in slices of 1 MiB, so that a crowd need not wait for the whole.
    pub(crate) slices: bool,
}

#[derive(Debug)]
pub(crate) struct Nginx<'a> {
    lab: &'a Lab,
    /// The origin is first.
    hosts: Vec<&'a Host>,
    _servers: Vec<Service<'a>>,
}

impl<'a> Nginx<'a> {
    pub(crate) fn start(lab: &'a Lab, cache: Cache) -> Result<Self> {
        let mut hosts = lab.with_role(Role::Node);
        hosts.dedup_by_key(|host| host.site);
        let origin = *hosts.first().context("the topology has no node")?;
        let servers = at_once(&hosts, |&host| {
            let config = if host == origin {
                origin_config("/data", address(host))
            } else {
                let bytes = cache.bytes * u64::from(lab.topology.sites[host.site].nodes);
                cache_config(address(host), address(origin), Cache { bytes, ..cache })
            };
            let script = r#"echo "$0" >/data/nginx.conf; exec nginx -c /data/nginx.conf"#;
            let server = lab.serve(host, "nginx", &[], &["sh", "-ec", script, &config])?;
            server.await_ready(&format!(
                "curl --silent --show-error --max-time 10 {}",
                address(host)
            ))?;
            Ok(server)
        })?;
        Ok(Self { lab, hosts, _servers: servers })
    }
}

impl System for Nginx<'_> {
    fn writer(&self, _: &Host) -> Result<Endpoint> {
        Ok(endpoint(address(self.hosts[0])))
    }

    fn reader(&self, client: &Host) -> Result<Endpoint> {
        Ok(endpoint(address(self.lab.nearest(client, &self.hosts).context("no nginx is running")?)))
    }
}

fn address(host: &Host) -> SocketAddr {
    (host.address, PORT).into()
}

pub(crate) fn endpoint(address: SocketAddr) -> Endpoint {
    Endpoint::open(format!("http://{address}/files"))
}

/// Serves, and takes by PUT, the files under `folder`.
pub(crate) fn origin_config(folder: &str, listen: SocketAddr) -> String {
    let server = format!(
        "server {{
            listen {listen};
            root {folder};
            dav_methods PUT;
            create_full_put_path on;
            client_max_body_size 0;
            open_file_cache max=10000;
        }}"
    );
    config(folder, &server)
}

fn cache_config(listen: SocketAddr, origin: SocketAddr, Cache { bytes, slices }: Cache) -> String {
    let slices = match slices {
        true => "slice 1m; proxy_cache_key $uri$slice_range; proxy_set_header Range $slice_range;",
        false => "",
    };
    let server = format!(
        r#"proxy_cache_path /data/cache keys_zone=files:10m max_size={bytes} inactive=1d use_temp_path=off;
        upstream origin {{ server {origin}; keepalive 32; keepalive_timeout 10m; }}
        server {{
            listen {listen};
            location / {{
                proxy_pass http://origin;
                proxy_http_version 1.1;
                proxy_set_header Connection "";
                proxy_buffers 16 64k;
                proxy_cache files;
                proxy_cache_valid 200 206 1d;
                proxy_cache_lock on;
                proxy_cache_lock_age 5m;
                proxy_cache_lock_timeout 5m;
                {slices}
            }}
        }}"#
    );
    config("/data", &server)
}

fn config(folder: &str, server: &str) -> String {
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {folder}/{kind};"))
        .join("\n");
    format!(
        "daemon off;
        user root;
        worker_processes auto;
        pid {folder}/nginx.pid;
        error_log stderr;
        events {{ worker_connections 4096; }}
        http {{
            access_log off;
            sendfile on;
            tcp_nopush on;
            keepalive_requests 1000000;
            keepalive_timeout 10m;
            {temporary}
            {server}
        }}"
    )
}
