//! `put -r`, `get -r` and `rm -r`.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    os::unix::fs::{PermissionsExt, symlink},
    path::{Path, PathBuf},
    time::SystemTime,
};

use serde_json::{Value, json};
use walkdir::WalkDir;

use crate::harness::{Cluster, MIB, Ran, noise};

/// Every entry, with a file's digest, time and executable bit.
pub fn snapshot(root: &Path) -> BTreeMap<PathBuf, Option<(String, SystemTime, bool)>> {
    let entries = WalkDir::new(root).into_iter().map(|entry| {
        let path = entry.unwrap().into_path();
        let about = fs::symlink_metadata(&path).unwrap();
        let file = about.is_file().then(|| {
            let digest =
                blake3::Hasher::new().update_reader(File::open(&path).unwrap()).unwrap().finalize();
            (digest.to_string(), about.modified().unwrap(), about.permissions().mode() & 0o100 != 0)
        });
        (path.strip_prefix(root).unwrap().to_owned(), file)
    });
    entries.collect()
}

#[track_caller]
fn moved_and_unchanged(ran: Ran) -> Value {
    let tally: Value = ran.json();
    json!([tally["files"], tally["unchanged"]])
}

#[tokio::test]
async fn a_real_folder_goes_in_through_one_node_and_out_through_another() {
    let cluster = Cluster::of(&["a", "b", "c"]).await;
    let (sender, receiver) = (cluster[0].shell(), cluster[2].shell());
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let tracked = ["-c", "safe.directory=*", "-C", root.to_str().unwrap(), "ls-files", "-z"];
    let tracked = sender.run("git", &tracked).await.text();
    for name in tracked.split('\0').filter(|name| root.join(name).is_file()) {
        let copy = sender.path("in").join(name);
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(root.join(name), copy).unwrap();
    }
    sender.write("in/large", noise("large", 200 * MIB));
    sender.write("in/nothing", "");
    sender.write(&format!("in/{}", "é".repeat(127)), "the longest name that a disk allows");
    fs::create_dir_all(sender.path("in/empty/within")).unwrap();
    let original = snapshot(&sender.path("in"));
    assert!(
        original[Path::new("scripts/check")].as_ref().is_some_and(|(.., executable)| *executable)
    );

    sender.cli("put -r --direct in data/backup").await.exits(0);
    receiver.cli("get -r --direct data/backup").await.exits(0);
    assert_eq!(snapshot(&receiver.path("backup")), original);
}

#[tokio::test]
async fn only_what_changed_is_moved_again() {
    let cluster = Cluster::single().await;
    let shell = cluster[0].shell();
    for name in ["in/a.z", "in/a/z", "in/ab"] {
        shell.write(name, "one");
    }
    cluster[0].client().upload("dx", "beside the folder, not in it").await;
    let (put, get) = ("put -r in data/d --json", "get -r data/d out --json");
    assert_eq!(moved_and_unchanged(shell.cli(put).await), json!([3, 0]));
    assert_eq!(moved_and_unchanged(shell.cli(put).await), json!([0, 3]));
    assert_eq!(moved_and_unchanged(shell.cli(get).await), json!([3, 0]));
    assert_eq!(moved_and_unchanged(shell.cli(get).await), json!([0, 3]));

    // Neither the size nor the time gives this change away.
    let time = fs::metadata(shell.path("in/ab")).unwrap().modified().unwrap();
    shell.write("in/ab", "two");
    File::open(shell.path("in/ab")).unwrap().set_modified(time).unwrap();
    fs::set_permissions(shell.path("in/a/z"), PermissionsExt::from_mode(0o755)).unwrap();
    assert_eq!(moved_and_unchanged(shell.cli(put).await), json!([2, 1]));
    assert_eq!(moved_and_unchanged(shell.cli(get).await), json!([1, 2]));
    assert_eq!(snapshot(&shell.path("out")), snapshot(&shell.path("in")));

    shell.cli("rm -r data/d").await.exits(0).says("3 files");
    assert_eq!(cluster[0].client().keys().await, ["dx"]);
}

#[tokio::test]
async fn hostile_keys_write_nothing_outside_the_target() {
    let cluster = Cluster::single().await;
    let shell = cluster[0].shell();
    shell.write("area/outside/victim", "safe");
    fs::create_dir(shell.path("area/out")).unwrap();
    symlink("../outside", shell.path("area/out/door")).unwrap();
    symlink("../outside/victim", shell.path("area/out/pointer")).unwrap();
    let absolute = shell.path("area/outside/absolute");
    let refused =
        ["../outside/victim", "a/../../outside/new", absolute.to_str().unwrap(), "door/victim"];
    for key in refused.into_iter().chain(["pointer", "fine", "\x1b[2Jwipe"]) {
        cluster[0].client().upload(key, "hostile").await;
    }
    let before = snapshot(&shell.path("area/outside"));

    let ran =
        shell.cli("get -r data area/out").await.exits(1).says("4 of 7").says(r"\u{1b}[2Jwipe");
    assert!(!refused.into_iter().fold(ran, Ran::says).stderr.contains('\x1b'));
    assert_eq!(snapshot(&shell.path("area/outside")), before);
    assert_eq!(fs::read_dir(shell.path("area")).unwrap().count(), 2);
    assert_eq!(shell.read("area/out/fine"), b"hostile");
    assert!(!shell.cli("ls -r data").await.text().contains('\x1b'));
}

#[tokio::test]
async fn what_cannot_be_stored_is_named_and_the_rest_goes_on() {
    let cluster = Cluster::single().await;
    let shell = cluster[0].shell();
    shell.write("secret", "not in the folder");
    shell.write("in/plain", "a");
    symlink("../secret", shell.path("in/link")).unwrap();
    shell.run("sh", &["-c", r"mkfifo in/pipe && touch in/$(printf 'caf\351')"]).await.exits(0);
    let ran = shell.cli("put -r in data").await.exits(1);
    ran.says("skipped link").says("skipped pipe").says("must be UTF-8");
    assert_eq!(cluster[0].client().keys().await, ["plain"]);
}
