//! Resumable uploads.

use anyhow::ensure;
use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use granary_protocol::{Code, CopyState};
use md5::{Digest, Md5};
use reqwest::Method;
use serde_json::json;

use crate::harness::{
    BUCKET, Call, Client, Cluster, KIB, MIB, Node, Reply, Wire, eventually, file_path, noise,
};

const BYTES: &str = "application/offset+octet-stream";

fn tus(client: &Client, method: Method, path: &str) -> Call {
    client.call(method, path).header("tus-resumable", "1.0.0")
}

fn metadata(items: &[(&str, &str)]) -> String {
    let pair = |(name, value): &(&str, &str)| format!("{name} {}", BASE64_STANDARD.encode(value));
    [("bucket", BUCKET)].iter().chain(items).map(pair).collect::<Vec<_>>().join(",")
}

fn creation(client: &Client, items: &[(&str, &str)], length: Option<usize>) -> Call {
    let call = tus(client, Method::POST, "/uploads").header("upload-metadata", &metadata(items));
    match length {
        Some(length) => call.header("upload-length", &length.to_string()),
        None => call.header("upload-defer-length", "1"),
    }
}

/// The path of the upload that `reply` made.
#[track_caller]
fn created(reply: Reply) -> String {
    let reply = reply.expect(201);
    format!("/uploads/{}", reply.header("location").split_once("/uploads/").unwrap().1)
}

async fn create(client: &Client, key: &str, length: usize) -> String {
    created(creation(client, &[("key", key)], Some(length)).await)
}

fn patch(client: &Client, upload: &str, offset: usize, bytes: impl Into<Bytes>) -> Call {
    let call = tus(client, Method::PATCH, upload).header("content-type", BYTES);
    call.header("upload-offset", &offset.to_string()).body(bytes.into())
}

async fn offset(client: &Client, upload: &str) -> usize {
    tus(client, Method::HEAD, upload).await.expect(200).header("upload-offset").parse().unwrap()
}

fn spooled(node: &Node) -> Vec<u64> {
    let files = node.data().join("uploads").read_dir().unwrap().flatten();
    let spools = files.filter(|file| file.path().extension().is_some_and(|kind| kind == "data"));
    spools.flat_map(|spool| spool.metadata()).map(|spool| spool.len()).collect()
}

#[tokio::test]
async fn tuspy_resumes_with_checksums() {
    let cluster = Cluster::single().await;
    let (shell, contents) = (cluster[0].shell(), noise("f", MIB + 1));
    shell.write("f", &contents);
    let root = env!("CARGO_MANIFEST_DIR");
    let (script, url) =
        (format!("{root}/tests/tools/tus_upload.py"), cluster[0].url() + "/uploads");
    let ran =
        shell.run(&format!("{root}/.venv/bin/python"), &[&script, &url, "f", "報告 é+%.txt"]).await;
    assert_eq!(ran.text().trim(), (512 * KIB).to_string());
    cluster[0].client().download("報告 é+%.txt").await.holds(contents);
}

#[tokio::test]
async fn an_upload_dropped_with_its_socket_open_resumes_and_survives_a_kill() {
    // Only taking the upload over can end the dropped request in time.
    let plan =
        Cluster::plan(&["a"]).sqlite().set("stall_timeout", "1h").set("sweep_interval", "50ms");
    let cluster = plan.start().await;
    let (node, client, contents) = (&cluster[0], cluster[0].client(), noise("f", 12 * MIB));
    let upload = create(&client, "f", contents.len()).await;
    let mut wire = Wire::to(node).await;
    let (kind, length) =
        (format!("Content-Type: {BYTES}"), format!("Content-Length: {}", contents.len()));
    wire.request(
        &format!("PATCH {upload}"),
        &["Tus-Resumable: 1.0.0", "Upload-Offset: 0", &kind, &length],
    )
    .await;
    wire.send(&contents[..5 * MIB]).await;
    eventually(async || {
        ensure!(spooled(node) == [5 * MIB as u64]);
        Ok(())
    })
    .await;

    assert_eq!(offset(&client, &upload).await, 5 * MIB);
    client.get(&file_path("f")).await.refused(Code::NoSuchFile);
    node.restart().await;
    assert_eq!(offset(&client, &upload).await, 5 * MIB);
    patch(&client, &upload, 5 * MIB, contents.slice(5 * MIB..)).await.expect(204);
    assert!(spooled(node).is_empty());
    node.restart().await;
    assert_eq!(offset(&client, &upload).await, 12 * MIB);
    client.download("f").await.holds(contents);
}

#[tokio::test]
async fn creation_alone_can_be_the_whole_upload() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    create(&client, "empty", 0).await;
    client.download("empty").await.expect(200).holds("");

    let items =
        [("key", "small"), ("filetype", "text/x-note"), ("meta-Colour", "blue"), ("filename", "x")];
    let reply = creation(&client, &items, Some(5))
        .header("content-type", BYTES)
        .body("hello")
        .await
        .expect(201);
    assert_eq!((reply.header("upload-offset"), reply.header("tus-resumable")), ("5", "1.0.0"));
    let file = client.download("small").await.holds("hello");
    assert_eq!(file.header("granary-version"), reply.header("granary-version"));
    assert_eq!(
        (file.header("content-type"), file.header("granary-meta-colour")),
        ("text/x-note", "blue")
    );
}

#[tokio::test]
async fn the_length_may_come_last() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    let upload = created(creation(&client, &[("key", "f")], None).await);
    patch(&client, &upload, 0, "hello").await.expect(204);
    let head = tus(&client, Method::HEAD, &upload).await;
    assert_eq!(
        (head.header("upload-defer-length"), head.header("cache-control")),
        ("1", "no-store")
    );
    assert_eq!(head.header("upload-metadata"), metadata(&[("key", "f")]));
    patch(&client, &upload, 5, "").header("upload-length", "4").await.refused(Code::TooLarge);
    patch(&client, &upload, 5, "").header("upload-length", "5").await.expect(204);
    client.download("f").await.holds("hello");
}

#[tokio::test]
async fn a_wrong_request_leaves_the_upload_as_it_was() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    let upload = create(&client, "f", 6).await;
    let md5 = |bytes: &str| format!("md5 {}", BASE64_STANDARD.encode(Md5::digest(bytes)));
    patch(&client, &upload, 0, "abcdef").header("upload-checksum", &md5("other")).await.expect(460);
    patch(&client, &upload, 0, "abc").header("upload-checksum", &md5("abc")).await.expect(204);

    let rest = |offset, bytes| patch(&client, &upload, offset, bytes);
    rest(2, "def").await.refused(Code::Conflict);
    rest(3, "defg").await.refused(Code::TooLarge);
    rest(3, "XXX").header("upload-checksum", &md5("def")).await.expect(460);
    rest(3, "def").header("upload-checksum", "crc1 AA==").await.refused(Code::InvalidRequest);
    rest(3, "def").header("upload-length", "7").await.refused(Code::InvalidRequest);
    tus(&client, Method::PATCH, &upload).header("upload-offset", "3").body("def").await.expect(415);
    assert_eq!(client.head(&upload).await.expect(412).header("tus-version"), "1.0.0");
    let stranger = client.with_token(&client.enrol("eve").await.token);
    patch(&stranger, &upload, 3, "XXX").await.refused(Code::NotFound);
    patch(&client.anonymous(), &upload, 3, "XXX").await.refused(Code::Unauthenticated);
    assert!(client.keys().await.is_empty());

    let disguised = tus(&client, Method::POST, &upload).header("x-http-method-override", "PATCH");
    disguised
        .header("content-type", BYTES)
        .header("upload-offset", "3")
        .body("def")
        .await
        .expect(204);
    client.download("f").await.holds("abcdef");
}

#[tokio::test]
async fn what_would_fail_at_the_end_is_refused_at_the_start() {
    let cluster = Cluster::plan(&["a"]).sqlite().set("capacity", "10MiB").start().await;
    let client = cluster[0].client();
    let options = client.anonymous().call(Method::OPTIONS, "/uploads").await.expect(204);
    assert!(options.header("tus-extension").contains("checksum"));
    let largest: usize = options.header("tus-max-size").parse().unwrap();
    let begin = |key, length| creation(&client, &[("key", key)], Some(length));
    begin("f", largest + 1).await.refused(Code::TooLarge);
    begin("..", 1).await.refused(Code::InvalidName);
    creation(&client, &[], Some(1)).await.refused(Code::InvalidRequest);
    creation(&client, &[("key", "f"), ("meta-a", "x\r\ny: z")], Some(1))
        .await
        .refused(Code::InvalidRequest);

    let large = created(begin("large", 7 * MIB).await);
    begin("another", 7 * MIB).await.refused(Code::DiskFull);
    client.set_bucket(BUCKET, json!({ "quota": 8 * MIB })).await;
    begin("another", 2 * MIB).await.refused(Code::QuotaExceeded);
    tus(&client, Method::DELETE, &large).await.expect(204);
    tus(&client, Method::HEAD, &large).await.expect(404);
    let another = created(begin("another", 7 * MIB).await);
    patch(&client, &another, 0, noise("f", 7 * MIB)).await.expect(204);
    begin("another", 1).header("if-none-match", "*").await.refused(Code::PreconditionFailed);
}

#[tokio::test]
async fn a_file_that_is_not_the_announced_one_replaces_nothing() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    client.upload("f", "old").await;
    let digest = blake3::hash(b"new").to_string();
    let upload = created(creation(&client, &[("key", "f"), ("blake3", &digest)], Some(3)).await);
    patch(&client, &upload, 0, "X").await.expect(204);
    patch(&client, &upload, 1, "ew").await.expect(460);
    tus(&client, Method::HEAD, &upload).await.expect(404);
    client.download("f").await.holds("old");
}

#[tokio::test]
async fn an_abandoned_upload_expires() {
    let plan =
        Cluster::plan(&["a"]).sqlite().set("upload_expiry", "1s").set("sweep_interval", "50ms");
    let cluster = plan.start().await;
    let client = cluster[0].client();
    let reply =
        creation(&client, &[("key", "f")], Some(9)).header("content-type", BYTES).body("abc").await;
    assert!(reply.header("upload-expires").ends_with("GMT"));
    let upload = created(reply);
    eventually(async || {
        ensure!(cluster[0].data().join("uploads").read_dir()?.count() == 0);
        Ok(())
    })
    .await;
    patch(&client, &upload, 3, "def").await.refused(Code::NotFound);
}

#[tokio::test]
async fn any_node_continues_an_upload_and_it_is_complete_only_on_two() {
    let cluster = Cluster::of(&["a", "b"]).await;
    let (home, other, contents) = (cluster[0].client(), cluster[1].client(), noise("f", MIB));
    let upload = create(&home, "f", MIB).await;
    patch(&other, &upload, 0, contents.slice(..KIB)).await.expect(204);
    patch(&other, &upload, 0, "again").await.refused(Code::Conflict);
    assert_eq!(offset(&other, &upload).await, KIB);

    cluster[1].kill();
    patch(&home, &upload, KIB, contents.slice(KIB..)).await.refused(Code::NotEnoughCopies);
    assert_eq!(offset(&home, &upload).await, MIB - 1);
    cluster[1].restart().await;
    cluster.whole().await;
    patch(&other, &upload, MIB - 1, contents.slice(MIB - 1..)).await.expect(204);
    assert_eq!(home.holders("f", CopyState::Ready).await, ["a1", "b1"]);
    other.download("f").await.holds(contents);
    tus(&other, Method::DELETE, &upload).await.expect(204);
    assert_eq!(home.keys().await, ["f"]);
}
