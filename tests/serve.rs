//! Starting and stopping a node.

use std::fs;

use anyhow::Context;
use granary_protocol::api::Session;

use crate::harness::{Cluster, Node, eventually};

async fn printed_token(node: &Node) -> String {
    let token = |log: String| log.split_whitespace().find(|w| w.starts_with("gr_")).map(Into::into);
    eventually(async || token(node.log()).context("no token was printed")).await
}

#[tokio::test]
async fn the_first_start_prints_a_token_once_and_it_lasts() {
    let cluster = Cluster::plan(&["a"]).sqlite().lay_out().await;
    let node = &cluster[0];
    node.unset("admin_token");
    node.restart().await;
    let token = printed_token(node).await;
    assert!(node.log().contains(&node.url()));

    assert!(node.terminate().await.success());
    let printed = node.log().matches("gr_").count();
    node.restart().await;
    let session: Session = node.client().with_token(&token).get("/api/v1/session").await.json();
    assert!(session.admin);
    assert_eq!(node.log().matches("gr_").count(), printed);
    node.client().anonymous().get("/healthz").await.expect(200);
}

#[tokio::test]
async fn a_bad_setting_is_named_and_nothing_is_created() {
    let cluster = Cluster::plan(&["a"]).sqlite().lay_out().await;
    let (shell, listen) = (cluster[0].shell(), cluster[0].address().to_string());
    shell.write("misspelt.toml", "capcity = \"1GB\"\n");
    for (arguments, named) in [
        (["--config", "misspelt.toml"], "capcity"),
        (["--config", "absent.toml"], "absent.toml"),
        (["--capacity", "plenty"], "capacity"),
        (["--site", "two words"], "site"),
        (["--catalog", "mysql://127.0.0.1/db"], "catalog"),
        (["--catalog", &format!("postgres://{listen}/db")], "GRANARY_CLUSTER_SECRET"),
    ] {
        let serve = ["serve", "--data", "new", "--listen", &listen];
        let ran = shell.granary(&[serve.as_slice(), &arguments].concat()).await;
        assert!(matches!(ran.code, Some(1 | 2)) && ran.stderr.contains(named), "{}", ran.stderr);
        assert!(!fs::exists(shell.path("new")).unwrap());
    }
}

#[tokio::test]
async fn a_second_node_gets_neither_the_folder_nor_the_port_of_a_running_one() {
    let cluster = Cluster::single().await;
    let (node, shell) = (&cluster[0], cluster[0].shell());
    node.client().upload("f", "kept").await;
    let (data, address) = (node.data().display().to_string(), node.address().to_string());
    let free = format!("{}:0", node.address().ip());
    for (folder, listen, named) in [(data.as_str(), &free, &data), ("other", &address, &address)] {
        let ran = shell.granary(&["serve", "--data", folder, "--listen", listen]).await.exits(1);
        assert!(ran.stderr.contains(named), "{}", ran.stderr);
    }
    node.client().download("f").await.holds("kept");
}
