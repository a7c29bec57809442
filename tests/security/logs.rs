//! Not even the most talkative log has a secret in it.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::json;

use crate::harness::{ADMIN_TOKEN, BUCKET, Cluster, GRANARY, file_path};

const CLUSTER_SECRET: &str = "what-the-nodes-alone-know";
const DATABASE_PASSWORD: &str = "what-opens-the-database";
const LINK_PASSWORD: &str = "what-opens-the-link";

#[tokio::test]
async fn no_secret_or_share_id_reaches_a_log() {
    let plan = Cluster::plan(&["a", "b"]).set("cluster_secret", CLUSTER_SECRET).set("lease", "3s");
    let cluster = plan.set_on(1, "log_format", "json").lay_out().await;
    let url = cluster.postgres().url().replace('@', &format!(":{DATABASE_PASSWORD}@"));
    for node in &cluster.nodes {
        node.set("catalog", &url);
        node.run_as(&["env", "GRANARY_LOG=debug,granary=trace", GRANARY]);
    }
    cluster.start().await;

    let admin = cluster[0].client();
    let ada = admin.enrol("ada").await;
    admin.set_bucket(BUCKET, json!({ "owner": "ada" })).await;
    admin.upload("f", "x").await;
    let link =
        admin.share(json!({ "key": "f", "password": LINK_PASSWORD, "max_downloads": 9 })).await;
    let (path, mistyped) = (format!("/s/{}", link.id), format!("{}x", ada.token));
    let use_everything = async || {
        for client in cluster.nodes.iter().map(|node| node.client()) {
            for token in [&ada.token, &mistyped] {
                client.with_token(token).get(&file_path("f")).await;
                client.anonymous().post("/ui/sign-in").body(format!("token={token}")).await;
            }
            for path in [&path, &format!("{path}/below"), &format!("{path}?version=malformed")] {
                let visit = || client.anonymous().get(path);
                visit().with(|request| request.basic_auth("", Some(LINK_PASSWORD))).await;
                visit().header("accept", "text/html").await;
            }
            client.anonymous().post(&path).body(format!("password={LINK_PASSWORD}")).await;
        }
    };
    use_everything().await;
    admin.delete(&format!("/api/v1/shares/{}", link.id)).await.expect(204);
    use_everything().await;
    cluster.postgres().stop();
    admin.delete(&format!("/api/v1/shares/{}", link.id)).await.expect(503);

    let secrets = [
        ADMIN_TOKEN,
        CLUSTER_SECRET,
        DATABASE_PASSWORD,
        LINK_PASSWORD,
        &BASE64_STANDARD.encode(format!(":{LINK_PASSWORD}")),
        ada.token.rsplit('_').next().unwrap(),
        &link.id.to_string(),
        &hex::encode(link.id.to_string()),
    ];
    for node in &cluster.nodes {
        assert!(node.terminate().await.success());
        let log = node.log();
        assert!(log.contains("DEBUG"), "{log}");
        for secret in secrets {
            assert_eq!(log.lines().find(|line| line.contains(secret)), None, "{secret}");
        }
    }
}

#[tokio::test]
async fn no_statement_to_postgres_spells_a_secret_and_no_parameter_reaches_the_node_s_log() {
    let cluster = Cluster::plan(&["a"]).lay_out().await;
    let (node, client) = (&cluster[0], cluster[0].client());
    // Any statement may be the one that fails, so all are logged. Parameters are not, as on errors.
    cluster.postgres().set("log_statement", "all");
    cluster.postgres().set("log_parameter_max_length", "0");
    let url = node.unset("catalog").unwrap() + "?sslpassword=hunter2";
    cluster.start().await;
    client.upload("f", "x").await;
    let copied = client.share(json!({ "key": "f" })).await.id.to_string();
    node.kill();
    let mut shell = node.shell();
    shell.env.insert("GRANARY_CLUSTER_SECRET", "only-needed-to-serve".to_owned());
    let data = node.data().display().to_string();
    shell.granary(&["catalog", "copy", "--data", &data, "--catalog", &url]).await.exits(0);
    node.set("catalog", &url);
    node.restart().await;

    let made = client.share(json!({ "key": "f", "max_downloads": 1 })).await.id.to_string();
    for link in [&copied, &made] {
        client.anonymous().get(&format!("/s/{link}")).await.holds("x");
        client.anonymous().get(&format!("/s/{link}")).await;
        client.delete(&format!("/api/v1/shares/{link}")).await.expect(204);
    }
    let first_seed = cluster.postgres().sql("SELECT seed FROM cluster");
    node.kill();
    std::fs::remove_dir_all(node.data()).unwrap();
    cluster.postgres().sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public");
    node.restart().await;
    let founded_seed = cluster.postgres().sql("SELECT seed FROM cluster");

    let log = cluster.postgres().log();
    assert!(log.contains("INSERT INTO shares"));
    for secret in [first_seed, founded_seed, copied, made] {
        assert!(!log.contains(&secret) && !log.contains(&hex::encode(&secret)), "{secret}");
    }
    assert!(node.log().contains("sslpassword") && !node.log().contains("hunter2"));
}
