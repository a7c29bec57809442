//! A DNS server that takes questions and never answers.

use std::fs;

use futures_util::future::join_all;
use rustix::mount::mount_bind;
use tempfile::NamedTempFile;
use tokio::net::UdpSocket;

use crate::{
    faults::{contents, disk::SmallDisk, stock},
    harness::{Cluster, Link},
};

/// More than the runtime has threads for blocking work.
const CALLS: usize = 600;

#[tokio::test]
async fn silence_stops_neither_the_disk_nor_calls_to_known_names() {
    let cluster = Cluster::plan(&["a", "b"]).wan(Link::rtt_ms(1)).lay_out().await;
    let (server, far) = (cluster.site("a").address(53), cluster[1].address());
    let _silent = cluster.site("a").run(UdpSocket::bind((server, 53))).await.unwrap();
    let [hosts, resolver] = [(); 2].map(|()| NamedTempFile::new().unwrap());
    fs::write(&hosts, format!("{} b1.test\n", far.ip())).unwrap();
    fs::write(&resolver, format!("nameserver {server}\noptions timeout:30 attempts:5\n")).unwrap();
    SmallDisk::prepare();
    mount_bind(hosts.path(), "/etc/hosts").unwrap();
    mount_bind(resolver.path(), "/etc/resolv.conf").unwrap();
    cluster[1].set("advertise", &format!("http://b1.test:{}", far.port()));
    cluster.start().await;
    let (client, keys) = (cluster[0].client(), stock(&cluster[0].client(), 1).await);

    // From now on the name leads to the DNS server. Each call needs a connection of its own.
    fs::write(&hosts, "").unwrap();
    cluster[1].pause();
    join_all((0..CALLS).map(|_| client.get("/api/v1/transfers.csv").into_future())).await;
    client.download(&keys[0]).await.holds(contents(&keys[0]));
    cluster[1].resume();
    cluster.whole().await;
    client.upload("more", "reaches the other site").await;
}
