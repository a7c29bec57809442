//! Buckets, users, tokens and nodes.

use granary_protocol::{
    CopyState, PolicyName,
    api::{Bucket, Nodes, Tokens},
};

use crate::harness::{Cluster, MIB, noise};

#[tokio::test]
async fn a_bucket_is_made_changed_and_removed() {
    let cluster = Cluster::single().await;
    let shell = cluster[0].shell();
    shell
        .cli("bucket create pics --public --policy paper --set boost=false --quota 1MB")
        .await
        .exits(0);
    shell.cli("bucket create pics").await.exits(1).says("bucket set");
    shell.cli("bucket set pic --public").await.exits(1).says("bucket create");
    shell.cli("bucket set pics --set bost=false").await.exits(2).says("no policy has");
    let made: Bucket = shell.cli("bucket show pics --json").await.json();
    assert_eq!(
        (made.policy, made.settings.boost, made.quota),
        (PolicyName::Paper, Some(false), Some(1_000_000))
    );

    shell.write("f", noise("f", 20 * MIB));
    shell.cli("put f pics").await.exits(1).says("quota");
    let changed: Bucket = shell.cli("bucket set pics --quota none --json").await.json();
    assert_eq!(changed, Bucket { quota: None, ..made });
    shell.cli("put f pics").await.exits(0);
    let mut stranger = cluster[0].shell();
    stranger.env.remove("GRANARY_TOKEN");
    assert!(stranger.cli("get pics/f -").await.exits(0).stdout == noise("f", 20 * MIB));

    shell.cli("bucket remove pics").await.exits(1).says("rm -r pics");
    shell.cli("rm -r pics").await.exits(0);
    shell.cli("bucket remove pics").await.exits(0);
    assert!(!shell.cli("bucket list").await.text().contains("pics"));
}

#[tokio::test]
async fn a_user_works_with_a_token_until_it_is_revoked() {
    let cluster = Cluster::single().await;
    let (admin, mut user) = (cluster[0].shell(), cluster[0].shell());
    admin.cli("user create ada").await.exits(0);
    admin.cli("user create ada --admin").await.exits(1).says("exists");
    let token = admin.cli("token create --user ada --label laptop --expires 1h").await.text();
    user.env.insert("GRANARY_TOKEN", token);
    user.cli("user list").await.exits(1);
    admin.cli("user set ada --admin true").await.exits(0);
    assert!(user.cli("user list").await.text().contains("ada"));

    let Tokens { tokens } = user.cli("token list --json").await.json();
    let id = tokens.iter().find(|token| token.label == "laptop").unwrap().id;
    admin.cli(&format!("token revoke {id}")).await.exits(0);
    user.cli("ls").await.exits(1).says("granary login");
    admin.cli("user remove ada").await.exits(0);
    assert!(!admin.cli("user list").await.text().contains("ada"));
}

#[tokio::test]
async fn a_drained_node_leaves_with_no_file_below_its_minimum() {
    let cluster = Cluster::of(&["a", "b", "c"]).await;
    let (shell, client) = (cluster[1].shell(), cluster[1].client());
    for key in ["f", "g", "h"] {
        cluster[0].client().upload(key, key).await;
    }
    shell.cli("node remove a1").await.exits(1).says("drain");
    shell.cli("node drain a1").await.exits(0).says("a1 is drained");
    for key in ["f", "g", "h"] {
        assert_eq!(client.holders(key, CopyState::Ready).await, ["b1", "c1"]);
    }
    cluster[0].terminate().await;
    shell.cli("node remove a1").await.exits(0);
    assert_eq!(shell.cli("node list --json").await.json::<Nodes>().nodes.len(), 2);
}
