//! Making share links, and following them with no account.

use granary_protocol::api::Shares;

use super::tap::{Fault, Tap};
use crate::harness::{ADMIN_TOKEN, Cluster, MIB, noise};

#[tokio::test]
async fn a_link_works_for_a_stranger_until_it_is_revoked() {
    let cluster = Cluster::single().await;
    let (owner, mut stranger) = (cluster[0].shell(), cluster[0].shell());
    stranger.env.clear();
    cluster[0].client().upload("docs/報告.txt", "hello").await;
    let printed = owner.cli("share data/docs/報告.txt --expires 7d").await.text();
    let url = printed.strip_suffix('\n').unwrap();
    assert_eq!(stranger.curl(&[url]).await.text(), "hello");

    stranger.write("報告.txt", "mine");
    stranger.cli(&format!("get {url}")).await.exits(1).says("exists");
    assert_eq!(stranger.read("報告.txt"), b"mine");
    stranger.cli(&format!("get {url} out/")).await.exits(0);
    assert_eq!(stranger.read("out/報告.txt"), b"hello");

    assert!(owner.cli("link list").await.text().contains(url));
    owner.cli(&format!("link revoke {url}")).await.exits(0);
    assert!(owner.cli("link list --json").await.json::<Shares>().shares.is_empty());
    stranger.cli(&format!("get {url} -")).await.exits(1).says("revoked");
}

#[tokio::test]
async fn a_folder_can_be_shared_behind_a_password() {
    let cluster = Cluster::single().await;
    let shell = cluster[0].shell();
    for key in ["trip/a b", "trip/day/p#q", "tripwire"] {
        cluster[0].client().upload(key, key).await;
    }
    shell.cli("share data/trip").await.exits(1).says("data/trip/");
    let url = shell.feed("share data/trip/ --password", b"s\xc3\xa9 same\r\n").await.text();
    let get = format!("get -r {} out", url.trim_end());

    shell.cli(&get).await.exits(1).says("--password");
    shell.feed(&format!("{get} --password"), b"guess\n").await.exits(1).says("wrong");
    shell.feed(&format!("{get} --password"), "sé same".as_bytes()).await.exits(0).says("2 files");
    assert_eq!(shell.read("out/a b"), b"trip/a b");
    assert_eq!(shell.read("out/day/p#q"), b"trip/day/p#q");
}

#[tokio::test]
async fn a_one_download_link_survives_a_dropped_connection_and_gets_no_token() {
    let cluster = Cluster::single().await;
    let mut shell = cluster[0].shell();
    cluster[0].client().upload("f", noise("f", 24 * MIB)).await;
    let url = shell.cli("share data/f --max-downloads 1").await.text();
    let tap = Tap::between(&mut shell, &cluster[0]).await;
    let get = format!("get {} f", url.trim_end().replace(&cluster[0].url(), &tap.url()));
    tap.reset(&[(MIB, Fault::Close)]);

    shell.cli(&get).await.exits(0);
    assert!(shell.read("f") == noise("f", 24 * MIB));
    assert!(tap.requests().contains("range: ") && !tap.requests().contains(ADMIN_TOKEN));

    shell.env.insert("GRANARY_BIND", cluster[0].site().client_address().to_string());
    shell.cli(&format!("get {} again", url.trim_end())).await.exits(1);
    assert!(!shell.path("again").exists());
}
