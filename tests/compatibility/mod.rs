//! What a release promises to every later one.
//!
//! Each `format-N` folder has a node's data for each engine, as that format's release left it.
//! Those folders are never changed. `GRANARY_RECORD=format-N` records a new one, and
//! `GRANARY_RECORD=help` accepts a change to the help.

use std::{
    collections::BTreeMap,
    env, fs,
    path::{Path, PathBuf},
};

use anyhow::ensure;
use granary_protocol::{Code, api::File, route};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::harness::{Cluster, KIB, Shell, eventually, file_path, noise};

const PASSWORD: &str = "open sesame";

/// What was stored. The bytes of each file follow from its key and size.
#[derive(Serialize, Deserialize)]
struct Manifest {
    token: String,
    files: Vec<File>,
    /// The path of each link, and the key that it leads to.
    links: BTreeMap<String, String>,
    revoked: String,
}

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/compatibility")
}

async fn lay_out(engine: &str) -> Cluster {
    let plan = Cluster::plan(&["a"]);
    if engine == "sqlite" { plan.sqlite() } else { plan }.lay_out().await
}

async fn record(engine: &str, into: &Path) {
    let cluster = lay_out(engine).await;
    cluster.start().await;
    let (node, admin) = (&cluster[0], cluster[0].client());
    let token = admin.enrol("ada").await.token;
    admin
        .set_bucket(
            "data",
            json!({ "owner": "ada", "quota": 1 << 30, "policy": "fixed", "copies": 3 }),
        )
        .await;
    let ada = admin.with_token(&token);
    ada.upload("replaced", "an older version").await;
    ada.upload("deleted", "gone").await;
    ada.remove("deleted").await;
    for (key, size) in
        [("replaced", 10), ("empty", 0), ("dir/two blocks", 65 * KIB), ("報告 %+#.txt", 100)]
    {
        ada.put(&file_path(key))
            .header("granary-meta-colour", "green")
            .body(noise(key, size))
            .await;
    }
    let mut links = BTreeMap::new();
    for (link, path, key) in [
        (json!({ "key": "replaced" }), "", "replaced"),
        (json!({ "key": "replaced", "password": PASSWORD, "max_downloads": 5 }), "", "replaced"),
        (json!({ "prefix": "dir/" }), "/two%20blocks", "dir/two blocks"),
    ] {
        links.insert(format!("/s/{}{path}", ada.share(link).await.id), key.to_owned());
    }
    let revoked = ada.share(json!({ "key": "empty" })).await.id.to_string();
    ada.delete(&format!("/api/v1/shares/{revoked}")).await.expect(204);
    let manifest = Manifest { token, files: ada.list(&[]).await.files, links, revoked };
    eventually(async || {
        ensure!(
            fs::read_dir(node.data().join("staged"))?.next().is_none(),
            "blobs are still staged"
        );
        Ok(())
    })
    .await;
    assert!(node.terminate().await.success());

    fs::create_dir_all(into).unwrap();
    fs::write(into.join("manifest.json"), serde_json::to_vec_pretty(&manifest).unwrap()).unwrap();
    let (archive, data) =
        (into.join("data.tar.gz").display().to_string(), node.data().display().to_string());
    node.shell()
        .run(
            "tar",
            &["-czf", &archive, "--exclude=ballast", "--owner=0", "--group=0", "-C", &data, "."],
        )
        .await
        .exits(0);
    if engine == "postgres" {
        let dump = cluster
            .postgres()
            .client("pg_dump")
            .args(["--no-owner", "--no-comments"])
            .output()
            .unwrap();
        fs::write(into.join("catalog.sql"), dump.stdout).unwrap();
    }
}

async fn restore(engine: &str, from: &Path) -> Cluster {
    let cluster = lay_out(engine).await;
    let (archive, data) = (from.join("data.tar.gz").display().to_string(), cluster[0].data());
    fs::create_dir_all(&data).unwrap();
    cluster[0].shell().run("tar", &["-xzf", &archive, "-C", data.to_str().unwrap()]).await.exits(0);
    if engine == "postgres" {
        let dump = fs::File::open(from.join("catalog.sql")).unwrap();
        let mut psql = cluster.postgres().client("psql");
        assert!(psql.arg("--set=ON_ERROR_STOP=1").stdin(dump).output().unwrap().status.success());
    }
    cluster
}

async fn opens_whole(engine: &str) {
    if let Some(name) = env::var("GRANARY_RECORD").ok().filter(|name| name.starts_with("format-")) {
        record(engine, &folder().join(name).join(engine)).await;
    }
    let formats = (1..).map(|number| folder().join(format!("format-{number}")).join(engine));
    let formats: Vec<_> = formats.take_while(|path| path.exists()).collect();
    assert!(!formats.is_empty());
    for from in formats {
        let manifest: Manifest =
            serde_json::from_slice(&fs::read(from.join("manifest.json")).unwrap()).unwrap();
        let cluster = restore(engine, &from).await;
        cluster[0].restart().await;
        let ada = cluster[0].client().with_token(&manifest.token);
        assert_eq!(ada.list(&[]).await.files, manifest.files);
        for file in &manifest.files {
            let (key, bytes) = (file.key.as_str(), noise(file.key.as_str(), file.size as usize));
            let reply = ada.download(key).await.holds(&bytes);
            assert_eq!(reply.header(route::VERSION), file.version.to_string());
            for (path, _) in manifest.links.iter().filter(|(_, target)| *target == key) {
                ada.anonymous()
                    .get(path)
                    .with(|request| request.basic_auth("", Some(PASSWORD)))
                    .await
                    .holds(&bytes);
            }
        }
        ada.get(&file_path("deleted")).await.refused(Code::NoSuchFile);
        // A revoked link is forgotten after a month.
        assert!(matches!(
            ada.anonymous().get(&format!("/s/{}", manifest.revoked)).await.status,
            404 | 410
        ));
        ada.upload("replaced", "and it takes writes").await;
    }
}

#[tokio::test]
async fn every_released_format_opens_whole_on_sqlite() {
    opens_whole("sqlite").await;
}

#[tokio::test]
async fn every_released_format_opens_whole_on_postgres() {
    opens_whole("postgres").await;
}

#[tokio::test]
async fn a_newer_format_is_refused_and_left_as_it_is() {
    let cluster = restore("postgres", &folder().join("format-1/postgres")).await;
    let node = &cluster[0];
    let refusals = async || {
        node.spawn();
        assert_eq!(node.exited().await.code(), Some(1));
        node.log().matches("newer release").count()
    };
    cluster.postgres().sql("UPDATE format SET version = 1000, needs = 1000");
    assert_eq!(refusals().await, 1);
    cluster.postgres().sql("UPDATE format SET needs = 1");
    fs::write(node.data().join("format"), "granary-store 1000\n").unwrap();
    assert_eq!(refusals().await, 2);

    // A newer catalog that says that this release can live with it is used as it is.
    fs::write(node.data().join("format"), "granary-store 1\n").unwrap();
    node.restart().await;
    node.client().download("replaced").await.holds(noise("replaced", 10));
    assert_eq!(cluster.postgres().sql("SELECT version FROM format").trim(), "1000");
}

/// The help of a command, and then that of each command below it.
async fn help(shell: &Shell) -> String {
    let (mut all, mut pending) = (String::new(), vec![Vec::<String>::new()]);
    while let Some(path) = pending.pop() {
        let words: Vec<_> = path.iter().map(String::as_str).chain(["--help"]).collect();
        let text = shell.granary(&words).await.text();
        let listed = text
            .split_once("Commands:\n")
            .map_or("", |(_, rest)| rest)
            .lines()
            .take_while(|line| !line.is_empty());
        let names = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
        let below: Vec<_> = names.filter(|name| !matches!(*name, "" | "help")).collect();
        pending.extend(below.iter().rev().map(|name| [&path[..], &[(*name).to_owned()]].concat()));
        all += &format!("$ granary {}\n{text}\n", words.join(" "));
    }
    all
}

#[tokio::test]
async fn the_help_is_what_was_last_accepted() {
    let cluster = lay_out("sqlite").await;
    let mut shell = cluster[0].shell();
    shell.env = [("COLUMNS", "100".to_owned())].into();
    let (actual, path) = (help(&shell).await, folder().join("help.txt"));
    if env::var("GRANARY_RECORD").is_ok_and(|what| what == "help") {
        fs::write(&path, &actual).unwrap();
    }
    let accepted = fs::read_to_string(path).unwrap();
    let difference = actual.lines().zip(accepted.lines()).find(|(new, old)| new != old);
    assert!(
        actual == accepted,
        "the help has changed at {difference:?}; accept it with GRANARY_RECORD=help"
    );
}
