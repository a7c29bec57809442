//! What a download carries, and its ranges and conditions.

use granary_protocol::{Code, route};
use reqwest::Method;

use crate::harness::{Cluster, MIB, file_path, noise};

const ETAG_OF_ABC: &str = "\"900150983cd24fb0d6963f7d28e17f72\"";
const LONG_AGO: &str = "Sat, 01 Jan 2000 00:00:00 GMT";

#[tokio::test]
async fn get_and_head_describe_the_file_alike() {
    let cluster = Cluster::single().await;
    let (client, path) = (cluster[0].client(), file_path("notes"));
    let upload = client.put(&path).header("content-type", "text/csv");
    upload.header("granary-meta-Camera", "left one").body("abc").await.expect(201);
    let file = client.stat("notes").await.file;
    assert_eq!(format!("\"{}\"", file.md5.unwrap()), ETAG_OF_ABC);
    assert_eq!(file.metadata, [("camera".into(), "left one".into())].into());

    for reply in [client.get(&path).await.holds("abc"), client.head(&path).await.holds("")] {
        assert_eq!(reply.header("etag"), ETAG_OF_ABC);
        assert_eq!(reply.header("content-length"), "3");
        assert_eq!(reply.header("content-type"), "text/csv");
        assert_eq!(reply.header("accept-ranges"), "bytes");
        assert_eq!(reply.header("granary-meta-camera"), "left one");
        assert_eq!(reply.header(route::VERSION), file.version.to_string());
        assert_eq!(reply.header(route::SITE), "a");
        assert_eq!(reply.header(route::BLAKE3), blake3::hash(b"abc").to_hex().as_str());
        assert!(!reply.has(route::STALE));
    }
}

#[tokio::test]
async fn a_stored_page_cannot_run_script_as_the_site() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    for kind in ["text/html", "image/svg+xml", "application/xhtml+xml"] {
        let upload = client.put(&file_path("page")).header("content-type", kind);
        upload.body("<script>alert(1)</script>").await.json::<serde_json::Value>();
        let reply = client.download("page").await;
        let policy = reply.header("content-security-policy");
        assert!(policy.contains("sandbox") && !policy.contains("allow-scripts"), "{policy}");
        assert_eq!(reply.header("x-content-type-options"), "nosniff");
    }
}

#[tokio::test]
async fn ranges_at_the_edges_of_a_small_file() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    client.upload("f", "abc").await;
    let ask = |range| client.get(&file_path("f")).header("range", range);

    for (range, body, given) in [
        ("bytes=0-3", "abc", "bytes 0-2/3"),
        ("bytes=-1", "c", "bytes 2-2/3"),
        ("bytes=-9", "abc", "bytes 0-2/3"),
        ("bytes=1-", "bc", "bytes 1-2/3"),
        ("bytes=1-1", "b", "bytes 1-1/3"),
        ("bytes=1-99999999999999999999999", "bc", "bytes 1-2/3"),
    ] {
        assert_eq!(ask(range).await.expect(206).holds(body).header("content-range"), given);
    }
    for range in ["bytes=3-", "bytes=-0"] {
        let reply = ask(range).await;
        reply.refused(Code::RangeNotSatisfiable);
        assert_eq!(reply.header("content-range"), "bytes */3");
    }
    ask("lines=1-2").await.expect(200).holds("abc");
}

#[tokio::test]
async fn ranges_across_block_boundaries_give_the_right_bytes() {
    let cluster = Cluster::single().await;
    let (client, bytes) = (cluster[0].client(), noise("blocks", 3 * MIB + 17));
    client.upload("f", bytes.clone()).await;
    for edge in (12..=21).map(|power| 1 << power) {
        for (first, last) in [(edge - 1, edge), (edge, edge + MIB), (0, edge - 1)] {
            let range = format!("bytes={first}-{last}");
            client.get(&file_path("f")).header("range", &range).await.holds(&bytes[first..=last]);
        }
    }
    client.get(&file_path("f")).header("range", "bytes=-18").await.holds(&bytes[3 * MIB - 1..]);
}

#[tokio::test]
async fn conditions_follow_rfc_9110() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    client.upload("f", "abc").await;
    let modified = client.download("f").await.header("last-modified").to_owned();
    let (weak, list) = (format!("W/{ETAG_OF_ABC}"), format!("\"other\", {ETAG_OF_ABC}"));

    for (headers, status) in [
        (&[("if-none-match", ETAG_OF_ABC)][..], 304),
        (&[("if-none-match", &weak)], 304),
        (&[("if-none-match", &list)], 304),
        (&[("if-none-match", "*")], 304),
        (&[("if-none-match", "\"other\""), ("if-modified-since", &modified)], 200),
        (&[("if-modified-since", &modified)], 304),
        (&[("if-modified-since", LONG_AGO)], 200),
        (&[("if-modified-since", "yesterday")], 200),
        (&[("if-match", &list)], 200),
        (&[("if-match", &weak)], 412),
        (&[("if-unmodified-since", LONG_AGO)], 412),
        (&[("if-match", ETAG_OF_ABC), ("if-unmodified-since", LONG_AGO)], 200),
        (&[("range", "bytes=1-"), ("if-range", ETAG_OF_ABC)], 206),
        (&[("range", "bytes=1-"), ("if-range", &weak)], 200),
        (&[("range", "bytes=9-"), ("if-range", "\"other\"")], 200),
    ] {
        let call = client.get(&file_path("f"));
        let reply = headers.iter().fold(call, |call, (name, value)| call.header(name, value)).await;
        assert_eq!(reply.status, status, "{headers:?}");
        if status == 304 {
            assert_eq!(reply.header("etag"), ETAG_OF_ABC);
        }
    }
}

#[tokio::test]
async fn whatever_is_missing_is_named_in_a_problem_document() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    client.get(&file_path("nothing")).await.refused(Code::NoSuchFile);
    client.get("/api/v1/files/data/nothing").await.refused(Code::NoSuchFile);
    client.get("/files/nowhere/f").await.refused(Code::NoSuchBucket);
    client.get("/api/v1/files/nowhere").await.refused(Code::NoSuchBucket);
    client.put("/files/nowhere/f").body("x").await.refused(Code::NoSuchBucket);
    client.get("/api/v1/nothing").await.refused(Code::NotFound);
    client.call(Method::PATCH, &file_path("f")).await.refused(Code::MethodNotAllowed);
}
