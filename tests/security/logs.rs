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
