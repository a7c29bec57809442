//! Real files in through one node and out through another, with nothing but curl.

use std::{
    env,
    fs::{self, File},
    io::{self, Read},
    path::Path,
};

use serde_json::json;

use crate::harness::{ADMIN_TOKEN, Cluster, MIB, file_path};

const MEMORY_LIMIT: usize = 100 * MIB;

#[tokio::test]
async fn this_repository_comes_out_as_it_went_in() {
    let cluster = Cluster::of(&["a", "b", "c"]).await;
    let (sender, receiver) = (cluster[0].shell(), cluster[2].shell());
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let tracked = ["-c", "safe.directory=*", "-C", root.to_str().unwrap(), "ls-files", "-z"];
    let tracked = sender.run("git", &tracked).await.text();
    let names: Vec<_> = tracked.split('\0').filter(|name| root.join(name).is_file()).collect();
    assert!(names.contains(&"Cargo.toml"));

    let link = cluster[0].client().share(json!({ "prefix": "" })).await;
    let (mut up, mut down) = (String::new(), String::new());
    for name in &names {
        sender.write(name, fs::read(root.join(name)).unwrap());
        let path = file_path(name);
        up += &format!("upload-file = {name:?}\nurl = {}{path}\n", cluster[0].url());
        let shared = path.replacen("/files/data", &format!("/s/{}", link.id), 1);
        down += &format!("output = {name:?}\nurl = {}{shared}\n", cluster[2].url());
    }
    sender.write("curl.list", up);
    receiver.write("curl.list", down);

    let each = ["--config", "curl.list", "--fail-early", "--parallel", "--parallel-max", "8"];
    sender.curl(&[&each[..], &["--oauth2-bearer", ADMIN_TOKEN]].concat()).await.exits(0);
    receiver.curl(&[&each[..], &["--create-dirs"]].concat()).await.exits(0);
    for name in names {
        assert!(sender.read(name) == receiver.read(name), "{name} differs");
    }
}

/// `LARGE_FILE_MIB=5120` tries a larger one, and `--nocapture` shows the peaks.
#[tokio::test]
async fn a_large_file_passes_through_in_bounded_memory() {
    let mebibytes = env::var("LARGE_FILE_MIB").map_or(300, |size| size.parse().unwrap());
    let cluster = Cluster::of(&["a", "b", "c"]).await;
    let shell = cluster[0].shell();
    let mut contents = blake3::Hasher::new().finalize_xof().take(mebibytes << 20);
    io::copy(&mut contents, &mut File::create(shell.path("in")).unwrap()).unwrap();
    // The time that this takes grows with the size, so only a stall ends it.
    let curl = async |arguments: &[&str]| {
        let mut command = shell.command("curl");
        command
            .args(["-fsS", "--speed-time", "90", "--oauth2-bearer", ADMIN_TOKEN])
            .args(arguments);
        assert!(command.status().await.unwrap().success(), "curl {arguments:?}");
    };

    curl(&["-T", "in", "-o", "reply", &(cluster[0].url() + &file_path("large"))]).await;
    for node in [&cluster[0], cluster.node_without("large").await] {
        curl(&["-H", "Granary-Direct: 1", "-o", "out", &(node.url() + &file_path("large"))]).await;
        shell.run("cmp", &["in", "out"]).await.exits(0);
    }
    for node in &cluster.nodes {
        let peak = node.peak_memory();
        println!("{} peaked at {} MiB resident", node.name(), peak / MIB);
        assert!(peak < MEMORY_LIMIT);
    }
}
