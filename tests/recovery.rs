//! Damaged disks and lost catalogs.

use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
    path::PathBuf,
};

use anyhow::ensure;
use granary_protocol::{
    Code, CopyState,
    api::{Bucket, Findings},
    route,
};
use serde_json::json;

use crate::harness::{Cluster, KIB, Node, eventually, file_path, noise};

/// Waits until a node has published its copy of a key, and says where.
async fn copy_of(node: &Node, key: &str) -> PathBuf {
    let blob = node.client().stat(key).await.parts[0].blob.to_string();
    let path = node.data().join("blobs").join(&blob[..2]).join(blob);
    eventually(async || Ok(fs::metadata(&path)?)).await;
    path
}

fn spoil(path: &PathBuf, offset: usize) {
    File::options().write(true).open(path).unwrap().write_all_at(b"rot", offset as u64).unwrap();
}

async fn mended(path: &PathBuf, bytes: &[u8]) {
    eventually(async || {
        ensure!(fs::read(path)?.starts_with(bytes), "the copy is still damaged");
        Ok(())
    })
    .await;
}

/// Waits until the holders have recorded all that the catalog has told them.
async fn settled(cluster: &Cluster) {
    eventually(async || {
        ensure!(
            cluster.postgres().sql("SELECT count(*) FROM orders").trim() == "0",
            "orders are waiting"
        );
        Ok(())
    })
    .await;
}

/// Stops the nodes, empties the database or restores a dump, and starts them again.
async fn replace_catalog(cluster: &Cluster, dump: Option<&[u8]>) {
    settled(cluster).await;
    cluster.nodes.iter().for_each(Node::kill);
    cluster.postgres().sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public");
    if let Some(dump) = dump {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, dump).unwrap();
        let restored =
            cluster.postgres().client("psql").stdin(file.reopen().unwrap()).output().unwrap();
        assert!(restored.status.success());
    }
    for node in &cluster.nodes {
        node.spawn();
        node.answers("/healthz").await;
    }
}

#[tokio::test]
async fn a_reader_gets_right_bytes_past_a_damaged_block_and_the_copy_is_mended() {
    let cluster = Cluster::of(&["a", "b"]).await;
    let (client, bytes) = (cluster[0].client(), noise("read", 900 * KIB));
    client.upload("f", bytes.clone()).await;
    let path = copy_of(&cluster[0], "f").await;
    settled(&cluster).await;
    spoil(&path, 500 * KIB);
    client.get(&file_path("f")).direct().await.holds(&bytes);
    mended(&path, &bytes).await;
    client.await_holders("f", CopyState::Ready, &["a1", "b1"]).await;
}

#[tokio::test]
async fn the_scrub_mends_copies_that_nobody_reads_even_when_each_has_a_bad_block() {
    let cluster = Cluster::of(&["a", "b"]).await;
    let bytes = noise("scrubbed", 900 * KIB);
    cluster[0].client().upload("f", bytes.clone()).await;
    let paths = [copy_of(&cluster[0], "f").await, copy_of(&cluster[1], "f").await];
    settled(&cluster).await;
    spoil(&paths[0], 100 * KIB);
    spoil(&paths[1], 700 * KIB);
    for node in &cluster.nodes {
        node.set("scrub_interval", "1s");
        node.restart().await;
    }
    for path in &paths {
        mended(path, &bytes).await;
    }
}

#[tokio::test]
async fn an_only_copy_with_a_bad_block_serves_its_good_ones_and_never_the_bad() {
    let cluster = Cluster::single().await;
    let (client, bytes) = (cluster[0].client(), noise("only", 300 * KIB));
    client.upload("f", bytes.clone()).await;
    let path = copy_of(&cluster[0], "f").await;
    spoil(&path, 10);
    client.get(&file_path("f")).await.refused(Code::Unavailable);
    client.get(&file_path("f")).header("range", "bytes=65536-").await.holds(&bytes[64 * KIB..]);
    assert!(path.exists());
}

#[tokio::test]
async fn a_check_finds_a_missing_copy_and_names_a_file_that_has_none() {
    let cluster = Cluster::of(&["a", "b"]).await;
    let (client, shell) = (cluster[0].client(), cluster[0].shell());
    client.upload("kept", "kept").await;
    client.upload("lost", "lost").await;
    let path = copy_of(&cluster[1], "kept").await;
    settled(&cluster).await;
    let clean: Findings = shell.granary(&["catalog", "check", "--json"]).await.json();
    assert_eq!(clean, Findings { copies: 4, ..Findings::default() });

    fs::remove_file(&path).unwrap();
    let findings: Findings = shell.granary(&["catalog", "check", "--json"]).await.json();
    assert_eq!((findings.copies, findings.missing), (3, 1));
    mended(&path, b"kept").await;

    for path in [copy_of(&cluster[0], "lost").await, copy_of(&cluster[1], "lost").await] {
        fs::remove_file(path).unwrap();
    }
    eventually(async || {
        let ran = shell.granary(&["catalog", "check"]).await;
        ensure!(
            ran.code == Some(1) && String::from_utf8_lossy(&ran.stdout).contains("data/lost"),
            "{}",
            ran.stderr
        );
        Ok(())
    })
    .await;
    assert!(
        shell.granary(&["catalog", "rebuild"]).await.exits(1).stderr.contains("nothing to rebuild")
    );
}

#[tokio::test]
async fn a_lost_catalog_is_rebuilt_with_the_newest_versions_and_nothing_deleted() {
    let cluster = Cluster::of(&["a", "b", "c"]).await;
    let client = cluster[0].client();
    client.upload("replaced", "old").await;
    let newest = cluster[2].client().upload("replaced", "new").await;
    cluster[1].client().upload("empty", "").await;
    client.upload("deleted", "gone").await;
    client.remove("deleted").await;
    client
        .put(&file_path("failed"))
        .header("content-md5", "AAAAAAAAAAAAAAAAAAAAAA==")
        .body("x")
        .await
        .expect(400);

    replace_catalog(&cluster, None).await;
    client.get("/readyz").await.expect(503);
    client.put(&file_path("more")).body("x").await.expect(503);
    client.get(&file_path("never")).await.expect(503);

    let findings: Findings =
        cluster[1].shell().granary(&["catalog", "rebuild", "--json"]).await.json();
    assert!(findings.adopted >= 2 && findings.lost.is_empty(), "{findings:?}");
    cluster.whole().await;
    assert_eq!(client.keys().await, ["empty", "replaced"]);
    let served = client.get(&file_path("replaced")).direct().await.holds("new");
    assert_eq!(served.header(route::VERSION), newest.version.to_string());
    let bucket: Bucket = client.get("/api/v1/buckets/data").await.json();
    assert_eq!((bucket.files, bucket.used, bucket.public), (2, 3, false));
    client.upload("more", "x").await;
}

#[tokio::test]
async fn a_restored_catalog_destroys_nothing_and_a_check_brings_it_up_to_date() {
    let cluster = Cluster::plan(&["a", "b"])
        .set("version_grace", "0s")
        .set("sweep_interval", "200ms")
        .start()
        .await;
    let client = cluster[0].client();
    client.upload("replaced", "old").await;
    client.upload("deleted", "gone").await;
    let dump = cluster.postgres().client("pg_dump").output().unwrap().stdout;
    client.upload("replaced", "new").await;
    client.upload("added", "later").await;
    client.remove("deleted").await;

    replace_catalog(&cluster, Some(&dump)).await;
    let added = client.get(&file_path("added")).await;
    assert!(added.status == 503 || added.has(route::STALE), "{added:?}");
    cluster[1].kill();
    cluster.sees_live(&cluster[0], 1).await;
    assert!(cluster[0].shell().granary(&["catalog", "check"]).await.exits(1).stderr.contains("b1"));
    cluster[1].spawn();
    cluster[1].answers("/healthz").await;

    cluster[0].shell().granary(&["catalog", "check"]).await.exits(0);
    cluster.whole().await;
    assert_eq!(client.keys().await, ["added", "replaced"]);
    for node in &cluster.nodes {
        node.client().download("replaced").await.holds("new");
        node.client().download("added").await.holds("later");
    }
}

#[tokio::test]
async fn a_single_node_gets_its_files_back_without_its_embedded_catalog() {
    let cluster = Cluster::single().await;
    let node = &cluster[0];
    node.client().upload("f", "mine").await;
    node.client().upload("later", "x").await;
    copy_of(node, "later").await;
    assert!(node.terminate().await.success());
    for name in ["catalog.db", "catalog.db-wal", "catalog.db-shm"] {
        let _ = fs::remove_file(node.data().join(name));
    }
    node.spawn();
    node.answers("/healthz").await;
    node.shell().granary(&["catalog", "rebuild"]).await.exits(0);
    node.answers("/readyz").await;
    node.client().download("f").await.holds("mine");
}

#[tokio::test]
async fn one_node_grows_into_a_cluster_with_its_files_tokens_and_links() {
    let cluster = Cluster::plan(&["a", "b"]).lay_out().await;
    let (first, client) = (&cluster[0], cluster[0].client());
    first.unset("catalog");
    first.restart().await;
    client.set_bucket("data", json!({ "owner": client.enrol("ada").await.info.user })).await;
    let ada = client.with_token(&client.enrol("ada").await.token);
    ada.upload("f", "from the start").await;
    let link = ada.share(json!({ "key": "f" })).await;

    let (data, url) = (first.data().display().to_string(), cluster.postgres().url());
    let mut shell = first.shell();
    shell.env.insert("GRANARY_CLUSTER_SECRET", "only-needed-to-serve".to_owned());
    let copy = ["catalog", "copy", "--data", &data, "--catalog", &url];
    assert!(shell.granary(&copy).await.exits(1).stderr.contains("another process"));
    assert!(first.terminate().await.success());
    shell.granary(&copy).await.exits(0);
    assert!(shell.granary(&copy).await.exits(1).stderr.contains("already"));

    first.set("catalog", &url);
    cluster.nodes.iter().for_each(Node::spawn);
    cluster.whole().await;
    ada.await_holders("f", CopyState::Ready, &["a1", "b1"]).await;
    ada.at(&cluster[1]).download("f").await.holds("from the start");
    cluster[1].client().anonymous().get(&format!("/s/{}", link.id)).await.holds("from the start");
}
