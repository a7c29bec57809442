//! Every setting, declared once.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use granary_protocol::{NodeName, SiteName, Token};
use ipnet::IpNet;
use url::Url;

use super::{CatalogUrl, LogFormat, Secret, declare::settings};

settings! {
    /// The folder for this node's files; `granary` in the user's data folder if unset.
    data: PathBuf = data_folder("/var/lib/granary");
    /// The address to serve on. Port 0 takes any free port.
    listen: SocketAddr = default("127.0.0.1:7070", address);
    /// The URL at which clients and other nodes reach this one; the listen address if unset.
    advertise: Option<Url> = optional("https://paris.example.org:7070", base_url);
    /// The place this node is in. Copies are spread over sites. If unset, a node stays where it was.
    site: SiteName = default("default", checked);
    /// This node's name; made up at the first start if unset.
    name: Option<NodeName> = optional("paris-1", checked);
    /// How much this node may store; what the disk has room for if unset.
    capacity: Option<u64> = optional("500GB", size);
    /// The catalog that a cluster shares; SQLite in the data folder if unset.
    catalog: Option<CatalogUrl> = secret("postgres://granary@db1:5432,db2:5432/granary", checked);
    /// The address to serve the S3 API on; off if unset.
    s3_listen: Option<SocketAddr> = optional("127.0.0.1:7071", address);
    /// The URL at which clients reach the S3 API; this node's host with that port if unset.
    s3_url: Option<Url> = optional("https://s3.example.org", base_url);
    /// The domain under which a host name such as `BUCKET.DOMAIN` names a bucket to the S3 API.
    s3_domain: String = default("localhost", domain);
    /// The URL that users see, where a proxy stands in front. It may have a path.
    public_url: Option<Url> = optional("https://example.org/storage/", base_url);
    /// The addresses or prefixes of proxies whose `X-Forwarded-For` is believed.
    trusted_proxies: Vec<IpNet> = list("127.0.0.1, 10.0.0.0/24", network);

    /// A PEM certificate chain, which turns TLS on. It is reloaded when it changes.
    tls_cert: Option<PathBuf> = path("/etc/granary/node.crt");
    /// The PEM private key of `tls_cert`.
    tls_key: Option<PathBuf> = path("/etc/granary/node.key");
    /// PEM certificates to trust for other nodes, beside the system's.
    tls_ca: Option<PathBuf> = path("/etc/granary/ca.crt");
    /// The admin's token; made and printed at the first start if unset.
    admin_token: Option<Token> = secret("a-long-random-text", checked);
    /// What the nodes of a cluster prove to each other. It is the same on all.
    cluster_secret: Option<Secret> = secret("another-long-random-text", checked);

    /// How many nodes hold an upload before it is acknowledged.
    write_copies: u32 = default("2", count);
    /// The fewest copies of a file, unless its bucket says otherwise.
    min_copies: u32 = default("2", count);
    /// How long the bytes of a replaced or deleted version stay.
    version_grace: Duration = default("1h", duration);
    /// How long a node that is cut off keeps serving what it holds.
    max_stale: Duration = default("24h", duration);
    /// How long a node may trust its view of the catalog without renewing it.
    lease: Duration = default("5s", period);

    /// How long downloads and clients' addresses are remembered.
    window: Duration = default("6h", period);
    /// A request from nearer than this is local.
    local_rtt: Duration = default("20ms", duration);
    /// Scales how many copies popular files get; derived from the free room if unset.
    beta: Option<f64> = optional("0.1", factor);
    /// How often copies are compared with demand.
    plan_interval: Duration = default("1s", period);
    /// Whether to group clients by their DNS names.
    reverse_dns: bool = default("true", switch);
    /// The DNS server to ask for those names; the system's if unset.
    dns_server: Option<SocketAddr> = optional("127.0.0.1:53", address);

    /// How long a node may be away before its copies are made again elsewhere.
    repair_grace: Duration = default("10m", duration);
    /// Bytes a second for copies that nobody is waiting for.
    background_rate: u64 = default("50MB", rate);
    /// Bytes a second at which stored files are read back and checked.
    scrub_rate: u64 = default("8MB", rate);
    /// How often each stored file is checked.
    scrub_interval: Duration = default("7d", period);
    /// How long an unfinished upload can be resumed.
    upload_expiry: Duration = default("24h", period);
    /// How often the room of what has expired is taken back.
    sweep_interval: Duration = default("30s", period);

    /// The largest file.
    max_file_size: u64 = default("5TiB", size);
    /// The most open connections; more are answered with 503.
    max_connections: usize = default("4096", count);
    /// The most transfers at once.
    max_transfers: usize = default("256", count);
    /// How long a client may take over a TLS handshake, or over a request's headers.
    header_timeout: Duration = default("10s", period);
    /// How long a connection stays open between requests.
    idle_timeout: Duration = default("75s", period);
    /// How long a transfer may make no progress, in either direction.
    stall_timeout: Duration = default("60s", period);
    /// How long running requests get to finish when the node is told to stop.
    shutdown_grace: Duration = default("30s", duration);
    /// Memory for the bytes of popular files.
    memory_cache: u64 = default("48MiB", size);
    /// How log lines are written: `text` or `json`.
    log_format: LogFormat = default("text", log_format);
}
