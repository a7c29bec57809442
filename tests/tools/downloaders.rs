//! aria2, curl and wget.

use granary_protocol::{Code, CopyState};
use serde_json::json;

use crate::harness::{ADMIN_TOKEN, BUCKET, Cluster, MIB, Reply, file_path, noise};

/// The URLs of `Link: rel=duplicate`.
fn mirrors(reply: &Reply) -> Vec<&str> {
    let links = reply.headers.get_all("link").iter().map(|link| link.to_str().unwrap());
    links.map(|link| link[1..].split_once(">; rel=duplicate").unwrap().0).collect()
}

#[tokio::test]
async fn aria2_uses_the_other_copies_which_stay_private() {
    let cluster = Cluster::of(&["a", "b", "c"]).await;
    let (client, shell, contents) = (cluster[0].client(), cluster[0].shell(), noise("f", 8 * MIB));
    client.set_bucket(BUCKET, json!({ "policy": "fixed" })).await;
    let version = client.upload("a, b;c", contents.clone()).await.version;
    let holders = client.holders("a, b;c", CopyState::Ready).await;
    let other = cluster.node(holders.iter().find(|name| *name != "a1").unwrap());
    let path = format!("{}?version={version}&direct=1", file_path("a, b;c"));
    assert_eq!(mirrors(&client.head(&file_path("a, b;c")).await), [other.url() + &path]);
    other.client().anonymous().get(&path).await.refused(Code::Unauthenticated);

    let (token, url) = (
        format!("--header=Authorization: Bearer {ADMIN_TOKEN}"),
        cluster[0].url() + &file_path("a, b;c"),
    );
    let options = ["--split=4", "--min-split-size=1M", "--log=log", "--log-level=info", "--out=f"];
    // At loopback's speed the first server could send it all before the second has answered.
    let limit = "--max-download-limit=2M";
    shell.run("aria2c", &[&options[..], &[limit, &token, &url]].concat()).await.exits(0);
    assert!(shell.read("f") == contents);
    let log = String::from_utf8(shell.read("log")).unwrap();
    assert!(log.contains(&format!("granary-node: {}", other.name())), "{log}");
    assert!(log.contains("Verification finished successfully"), "{log}");

    let open = client.share(json!({ "key": "a, b;c" })).await;
    let head = client.anonymous().head(&format!("/s/{}", open.id)).await;
    assert!(shell.curl(&mirrors(&head)).await.exits(0).stdout == contents);
    let capped = client.share(json!({ "key": "a, b;c", "max_downloads": 1 })).await;
    assert!(
        mirrors(&client.anonymous().head(&format!("/s/{}", capped.id)).await.expect(200))
            .is_empty()
    );
}

#[tokio::test]
async fn curl_and_wget_continue_a_download() {
    let cluster = Cluster::single().await;
    let (client, shell, contents) = (cluster[0].client(), cluster[0].shell(), noise("f", MIB));
    client.upload("f", contents.clone()).await;
    let url = client.share(json!({ "key": "f" })).await.url;
    // A beginning that a fresh download would overwrite.
    let expected = [b"kept", &contents[4..]].concat();
    for (tool, options) in [("curl", &["-fsS", "-C", "-", "-o"][..]), ("wget", &["-q", "-c", "-O"])]
    {
        shell.write(tool, "kept");
        shell.run(tool, &[options, &[tool, &url]].concat()).await.exits(0);
        assert!(shell.read(tool) == expected, "{tool}");
    }
}
