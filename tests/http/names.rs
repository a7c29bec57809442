//! A key is kept exactly as given.

use granary_protocol::Code;
use serde_json::json;
use walkdir::WalkDir;

use crate::harness::{Cluster, Wire, file_path};

#[tokio::test]
async fn awkward_keys_stay_apart_and_come_back_as_given() {
    let longest = "é".repeat(512);
    let mut keys = vec!["a+b", "a b", "%x", "p#q", "p%23q", "q?r=s", "a", "a/b", "z/b", "z", "A"];
    keys.extend(["../up", "/rooted", "x//y", "x/./y", "folder/", " edge ", "back\\slash", "'; --"]);
    keys.extend(["line\nbreak", "\x1b[2J", "nul\0byte", "\u{e9}", "e\u{301}", "🌾", &longest]);

    for cluster in [Cluster::single().await, Cluster::of(&["a"]).await] {
        let client = cluster[0].client();
        for key in &keys {
            client.put(&file_path(key)).body(key.to_string()).await.expect(201);
        }
        for key in &keys {
            client.download(key).await.holds(key);
            assert_eq!(client.stat(key).await.file.key.as_str(), *key);
            let link = client.share(json!({ "key": key })).await;
            client.anonymous().get(&link.url).await.holds(key);
        }
        keys.sort();
        assert_eq!(client.keys().await, keys);
    }
}

#[tokio::test]
async fn a_path_is_decoded_once_and_a_plus_is_a_plus() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    for tail in ["a+b", "a%20b", "p%2523q", "d%2Fe"] {
        client.put(&format!("/files/data/{tail}")).body("x").await.expect(201);
    }
    assert_eq!(client.keys().await, ["a b", "a+b", "d/e", "p%23q"]);
}

#[tokio::test]
async fn a_download_is_named_in_ascii_and_in_full() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    client.upload("reports/報告 é.txt", "x").await;
    let reply = client.download("reports/報告 é.txt").await;
    let disposition = reply.header("content-disposition");
    assert!(disposition.contains("filename=\""), "{disposition}");
    assert!(disposition.contains("filename*=UTF-8''%E5%A0%B1%E5%91%8A%20%C3%A9.txt"));
}

#[tokio::test]
async fn bad_names_are_refused_and_store_nothing() {
    let cluster = Cluster::single().await;
    let too_long = format!("data/{}", "k".repeat(1025));
    for tail in ["data/.", "data/..", "data/%2E%2E", "data/%FF", &too_long, "Data/f", "d/f"] {
        let mut wire = Wire::to(&cluster[0]).await;
        wire.request(&format!("PUT /files/{tail}"), &["Content-Length: 0"]).await;
        wire.reply().await.refused(Code::InvalidName);
    }
    assert_eq!(cluster[0].client().keys().await, [""; 0]);
}

#[tokio::test]
async fn names_never_become_paths_on_the_server() {
    let cluster = Cluster::single().await;
    for key in ["telltale", "../telltale", "telltale/inside"] {
        cluster[0].client().upload(key, "x").await;
    }
    for entry in WalkDir::new(cluster[0].data().parent().unwrap()) {
        let path = entry.unwrap().into_path();
        assert!(!path.to_string_lossy().contains("telltale"), "{path:?}");
    }
}
