//! One file at a time.

use std::{fs, os::unix::fs::PermissionsExt};

use granary_protocol::api::{File, FileInfo, Listing};
use serde_json::Value;

use super::tap::Tap;
use crate::harness::{Cluster, GRANARY, MIB, in_time, noise};

#[tokio::test]
async fn a_file_is_stored_listed_fetched_and_deleted() {
    let cluster = Cluster::single().await;
    let shell = cluster[0].shell();
    shell.write("notes.txt", "hello");
    let stored: File = shell.cli("put notes.txt data/docs/ --json").await.json();
    assert_eq!(
        (stored.key.as_str(), stored.content_type.as_str()),
        ("docs/notes.txt", "text/plain")
    );
    assert_eq!(shell.cli("stat data/docs/notes.txt --json").await.json::<FileInfo>().file, stored);
    assert_eq!(shell.cli("ls data --json").await.json::<Listing>().prefixes, ["docs/"]);
    assert_eq!(shell.cli("ls data/docs --json").await.json::<Listing>().files, [stored]);
    assert!(shell.cli("ls data/docs").await.text().ends_with(" 5 B  docs/notes.txt\n"));

    let why: Value = shell.cli("why data/docs/notes.txt --json").await.json();
    assert_eq!((&why["chosen"], &why["replicas"][0]["node"]), (&"a1".into(), &"a1".into()));
    assert!(why["candidates"][0]["distance_ms"].is_number());

    assert_eq!(shell.cli("get data/docs/notes.txt out/").await.text(), "");
    assert_eq!(shell.read("out/notes.txt"), b"hello");
    shell.cli("rm data/docs").await.exits(1).says("-r");
    shell.cli("rm data/docs/notes.txt").await.exits(0);
    shell.cli("get data/docs/notes.txt").await.exits(1).says("granary ls");
    assert_eq!(shell.read("notes.txt"), b"hello");
}

#[tokio::test]
async fn awkward_keys_keep_their_exact_names() {
    let cluster = Cluster::single().await;
    let shell = cluster[0].shell();
    let mut keys =
        ["a+b", "a b", "%x", "p#q", "p%23q", "a?b", "../up", "/top", "a//b", "報告 é.txt"];
    for key in keys {
        shell.write("in", key);
        shell.granary(&["put", "in", &format!("data/{key}")]).await.exits(0);
        assert_eq!(shell.granary(&["get", &format!("data/{key}"), "-"]).await.text(), key);
    }
    keys.sort_unstable();
    assert_eq!(cluster[0].client().keys().await, keys);
}

#[tokio::test]
async fn pipes_work_in_both_directions_and_may_close_early() {
    let cluster = Cluster::single().await;
    let shell = cluster[0].shell();
    for contents in [noise("", 0), noise("piped", 3 * MIB)] {
        shell.feed("put - data/piped", &contents).await.exits(0);
        assert!(shell.cli("get data/piped -").await.exits(0).stdout == contents);
    }
    shell.cli("get data/piped /dev/null").await.exits(0);
    for line in ["get data/piped -", "ls data", "stat data/piped --json"] {
        let (_, unread) = std::io::pipe().map(|(reader, writer)| (drop(reader), writer)).unwrap();
        let mut command = shell.command(GRANARY);
        let status = command.args(line.split(' ')).stdout(unread).status();
        assert_eq!(in_time(status).await.unwrap().code(), Some(0), "{line}");
    }
}

#[tokio::test]
async fn a_private_file_stays_private_when_it_is_replaced() {
    let cluster = Cluster::single().await;
    let shell = cluster[0].shell();
    cluster[0].client().upload("key", "new").await;
    shell.write("key", "old");
    fs::set_permissions(shell.path("key"), PermissionsExt::from_mode(0o600)).unwrap();
    shell.cli("get data/key").await.exits(0);
    assert_eq!(shell.read("key"), b"new");
    assert_eq!(fs::metadata(shell.path("key")).unwrap().permissions().mode() & 0o777, 0o600);
}

#[tokio::test]
async fn mistakes_say_what_to_do_next() {
    let cluster = Cluster::single().await;
    let shell = cluster[0].shell();
    shell.write("folder/a", "a");
    for (line, code, advice) in [
        ("put folder data/f", 2, "add -r"),
        ("put - data", 2, "needs a key"),
        ("put absent data/f", 1, "cannot read absent"),
        ("put folder/a nowhere/a", 1, "granary bucket create"),
        ("put -r folder nowhere", 1, "granary bucket create"),
        ("get data", 2, "data/KEY"),
        ("get Data/a", 2, "lowercase"),
        ("get -r data/none/", 1, "nothing is in"),
        ("get -r data -", 2, "need a path"),
        ("share data/a --expires 7", 2, "7d"),
    ] {
        assert!(shell.cli(line).await.exits(code).says(advice).stdout.is_empty(), "{line}");
    }
    assert!(cluster[0].client().keys().await.is_empty());
}

#[tokio::test]
async fn a_warm_small_download_is_one_request() {
    let cluster = Cluster::single().await;
    let mut shell = cluster[0].shell();
    let tap = Tap::between(&mut shell, &cluster[0]).await;
    cluster[0].client().upload("first", "1").await;
    cluster[0].client().upload("second", "2").await;
    shell.cli("get data/first").await.exits(0);
    tap.reset(&[]);
    assert_eq!(shell.cli("get data/second -").await.text(), "2");
    assert_eq!(tap.requests().matches("HTTP/1.1").count(), 1, "{}", tap.requests());
}
