//! An upload is stored whole, or changes nothing.

use base64::{Engine, prelude::BASE64_STANDARD};
use futures_util::future::join_all;
use granary_protocol::{Code, route};
use md5::{Digest, Md5};

use crate::harness::{ADMIN_TOKEN, Cluster, MIB, Wire, file_path, noise};

#[tokio::test]
async fn a_file_is_created_replaced_and_deleted() {
    let cluster = Cluster::single().await;
    let (client, path) = (cluster[0].client(), file_path("f"));
    client.put(&path).body("one").await.expect(201);
    client.put(&path).body("two").await.expect(200);
    client.get(&path).await.holds("two");
    client.delete(&path).await.expect(204);
    client.get(&path).await.refused(Code::NoSuchFile);
    assert_eq!(client.keys().await, [""; 0]);
    client.put(&path).body("three").await.expect(201);
}

#[tokio::test]
async fn an_empty_file_exists_at_once() {
    for cluster in [Cluster::single().await, Cluster::of(&["a", "b", "c"]).await] {
        assert_eq!(cluster[0].client().upload("empty", "").await.size, 0);
        for node in &cluster.nodes {
            let reply = node.client().download("empty").await.holds("");
            assert_eq!(reply.header("etag"), "\"d41d8cd98f00b204e9800998ecf8427e\"");
        }
    }
}

#[tokio::test]
async fn curl_uploads_from_a_pipe() {
    for cluster in [Cluster::single().await, Cluster::of(&["a", "b"]).await] {
        let (shell, bytes) = (cluster[0].shell(), noise("piped", 3 * MIB + 1));
        shell.write("in", &bytes);
        let url = cluster[0].url() + &file_path("piped");
        let line = format!("cat in | curl -fsS -T - --oauth2-bearer {ADMIN_TOKEN} {url}");
        shell.run("sh", &["-c", &line]).await.exits(0);
        for node in &cluster.nodes {
            node.client().download("piped").await.holds(&bytes);
        }
    }
}

#[tokio::test]
async fn an_empty_upload_that_expects_100_leaves_the_connection_usable() {
    let cluster = Cluster::single().await;
    let mut wire = Wire::to(&cluster[0]).await;
    wire.request("PUT /files/data/empty", &["Content-Length: 0", "Expect: 100-continue"]).await;
    let first = wire.reply().await;
    if first.status == 100 { wire.reply().await } else { first }.expect(201);

    wire.request("PUT /files/data/next", &["Content-Length: 2", "Expect: 100-continue"]).await;
    wire.reply().await.expect(100);
    wire.send("ok").await;
    wire.reply().await.expect(201);
    cluster[0].client().download("next").await.holds("ok");
}

#[tokio::test]
async fn a_doomed_upload_is_refused_before_its_body_is_sent() {
    let cluster = Cluster::plan(&["a"]).sqlite().set("capacity", "8MiB").start().await;
    cluster[0].client().upload("f", "old").await;
    for (headers, code) in [
        (&["Content-Length: 9000000"][..], Code::DiskFull),
        (&["Content-Length: 6000000000000"], Code::TooLarge),
        (&["Content-Length: 1000000", "If-None-Match: *"], Code::PreconditionFailed),
    ] {
        let mut wire = Wire::to(&cluster[0]).await;
        wire.request("PUT /files/data/f", &[headers, &["Expect: 100-continue"]].concat()).await;
        wire.reply().await.refused(code);
    }
    cluster[0].client().download("f").await.holds("old");
}

#[tokio::test]
async fn a_body_cut_short_leaves_the_old_version() {
    let cluster = Cluster::single().await;
    cluster[0].client().upload("f", "old").await;
    for (framing, start) in [
        ("Content-Length: 100", "only this"),
        ("Transfer-Encoding: chunked", "3\r\nnew\r\n"),
        ("Transfer-Encoding: chunked", "3\r\nnew\r\nnot a size\r\n"),
    ] {
        let mut wire = Wire::to(&cluster[0]).await;
        wire.request("PUT /files/data/f", &[framing]).await;
        wire.send(start).await;
        wire.finish().await;
        wire.reply().await.refused(Code::IncompleteBody);
        cluster[0].client().download("f").await.holds("old");
    }
}

#[tokio::test]
async fn digests_are_checked_before_anything_changes() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    client.upload("f", "old").await;
    let md5 = BASE64_STANDARD.encode(Md5::digest("new"));
    let blake3 = blake3::hash(b"new").to_string();
    let put = |name, value, body| client.put(&file_path("f")).header(name, value).body(body);

    put("content-md5", &md5, "damaged").await.refused(Code::BadDigest);
    put(route::BLAKE3, &blake3, "damaged").await.refused(Code::BadDigest);
    for (name, value) in [("content-md5", "!"), ("content-md5", "YQ=="), (route::BLAKE3, "abc")] {
        put(name, value, "new").await.expect(400);
    }
    client.download("f").await.holds("old");

    put("content-md5", &md5, "new").header(route::BLAKE3, &blake3).await.expect(200);
    client.download("f").await.holds("new");
}

#[tokio::test]
async fn a_partial_put_does_not_replace_the_whole() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    client.upload("f", "whole").await;
    let resume = client.put(&file_path("f")).header("content-range", "bytes 3-4/5").body("le");
    resume.await.refused(Code::InvalidRequest);
    client.download("f").await.holds("whole");
}

#[tokio::test]
async fn conditional_writes_protect_what_is_there() {
    let cluster = Cluster::single().await;
    let (client, path) = (cluster[0].client(), file_path("f"));
    let put = |name, value: &str, body| client.put(&path).header(name, value).body(body);

    put("if-match", "*", "none").await.refused(Code::PreconditionFailed);
    let first = put("if-none-match", "*", "one").await.expect(201).header("etag").to_owned();
    put("if-none-match", "*", "lost").await.refused(Code::PreconditionFailed);
    put("if-match", &first, "two").await.expect(200);
    put("if-match", &first, "lost").await.refused(Code::PreconditionFailed);
    put("if-match", "not an etag", "lost").await.refused(Code::PreconditionFailed);
    client.delete(&path).header("if-match", &first).await.refused(Code::PreconditionFailed);
    client.get(&path).await.holds("two");
}

#[tokio::test]
async fn of_racing_conditional_writers_exactly_one_wins() {
    let cluster = Cluster::of(&["a", "b", "c"]).await;
    let mut condition = ("if-none-match", "*".to_owned());
    for (round, success) in [201, 200].into_iter().enumerate() {
        let body = |writer| format!("round {round}, writer {writer}");
        let writers = (0..9).map(|writer| {
            let call = cluster[writer % 3].client().put(&file_path("f")).body(body(writer));
            call.header(condition.0, &condition.1).into_future()
        });
        let statuses: Vec<_> = join_all(writers).await.iter().map(|reply| reply.status).collect();
        assert_eq!(statuses.iter().filter(|&&status| status == 412).count(), 8, "{statuses:?}");
        let winner = statuses.iter().position(|&status| status == success).unwrap();
        let stored = cluster[0].client().download("f").await.holds(body(winner));
        condition = ("if-match", stored.header("etag").to_owned());
    }
}
