//! Buckets, their settings and their quotas.

use std::convert::Infallible;

use futures_util::{future::join_all, stream};
use granary_protocol::{
    Code, PolicyName,
    api::{Bucket, Buckets},
};
use reqwest::Body;
use serde_json::json;

use crate::harness::{BUCKET, Client, Cluster, file_path, noise};

const PATH: &str = "/api/v1/buckets/data";

async fn bucket(client: &Client) -> Bucket {
    client.get(PATH).await.json()
}

#[tokio::test]
async fn a_change_leaves_alone_what_it_does_not_name() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    let new = bucket(&client).await;
    assert_eq!((new.public, new.policy, new.quota), (false, PolicyName::Popularity, None));

    let set =
        client.set_bucket(BUCKET, json!({ "policy": "fixed", "copies": 3, "quota": 9 })).await;
    assert_eq!((set.policy, set.settings.copies, set.quota), (PolicyName::Fixed, Some(3), Some(9)));
    let opened = client.set_bucket(BUCKET, json!({ "public": true })).await;
    assert_eq!(opened, Bucket { public: true, ..set });
    let lifted = client.set_bucket(BUCKET, json!({ "quota": null })).await;
    assert_eq!(lifted, Bucket { quota: None, ..opened });
    assert_eq!(bucket(&client).await, lifted);
}

#[tokio::test]
async fn a_bad_change_is_refused_whole_and_says_what_is_wrong() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    let before = bucket(&client).await;
    for (mut change, named) in [
        (json!({ "qouta": 5 }), "qouta"),
        (json!({ "policy": "fastest" }), "popularity"),
        (json!({ "quota": -1 }), "quota"),
        (json!({ "quota": u64::MAX }), "quota"),
        (json!({ "quota": "5GB" }), "quota"),
        (json!({ "min_copies": 0 }), "min_copies"),
        (json!({ "policy": "fixed", "copies": 0 }), "copies"),
        (json!({ "owner": "nobody" }), "nobody"),
    ] {
        change["public"] = true.into();
        let reply = client.put(PATH).json(&change).await;
        assert!(matches!(reply.status, 400 | 404), "{change}: {reply:?}");
        assert!(reply.text().contains(named), "{change}: {reply:?}");
    }
    let torn = client.put(PATH).header("content-type", "application/json").body("{\"public\": tr");
    torn.await.refused(Code::InvalidRequest);
    client.put("/api/v1/buckets/No_Good").json(&json!({})).await.refused(Code::InvalidName);
    assert_eq!(client.get("/api/v1/buckets").await.json::<Buckets>().buckets, [before]);
}

#[tokio::test]
async fn a_request_can_insist_on_creating_or_on_changing() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    let open = json!({ "public": true });
    let again = client.put(PATH).header("if-none-match", "*").json(&open).await;
    assert!(matches!(again.status, 409 | 412), "{again:?}");
    let absent = client.put("/api/v1/buckets/other").header("if-match", "*").json(&open).await;
    assert!(matches!(absent.status, 404 | 412), "{absent:?}");
    assert!(!bucket(&client).await.public);
    client.get("/api/v1/buckets/other").await.refused(Code::NoSuchBucket);
}

#[tokio::test]
async fn only_an_empty_bucket_goes_and_its_successor_inherits_nothing() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    let old = client.upload("f", "old").await;
    let link = client.share(json!({ "key": "f" })).await;
    client.delete(PATH).await.refused(Code::NotEmpty);
    client.remove("f").await;
    client.delete(PATH).await.expect(204);
    client.get(PATH).await.refused(Code::NoSuchBucket);

    let heir = client.with_token(&client.enrol("heir").await.token);
    heir.set_bucket(BUCKET, json!({})).await;
    heir.upload("f", "new").await;
    heir.get(&format!("/files/data/f?version={}", old.version)).await.refused(Code::VersionGone);
    assert!(matches!(client.anonymous().get(&link.url).await.status, 404 | 410));
}

#[tokio::test]
async fn a_quota_counts_current_versions() {
    let cluster = Cluster::single().await;
    let client = cluster[0].client();
    client.set_bucket(BUCKET, json!({ "quota": 100 })).await;
    client.upload("a", noise("a", 60)).await;
    client.upload("a", noise("a", 70)).await;
    client.put(&file_path("b")).body(noise("b", 31)).await.refused(Code::QuotaExceeded);
    let unannounced = Body::wrap_stream(stream::iter([Ok::<_, Infallible>(noise("b", 31))]));
    client.put(&file_path("b")).body(unannounced).await.refused(Code::QuotaExceeded);
    client.upload("b", noise("b", 30)).await;
    let full = bucket(&client).await;
    assert_eq!((full.used, full.files), (100, 2));

    client.remove("a").await;
    client.upload("c", noise("c", 70)).await;
}

#[tokio::test]
async fn racing_uploads_cannot_overrun_a_quota() {
    let cluster = Cluster::of(&["a", "b"]).await;
    cluster[0].client().set_bucket(BUCKET, json!({ "quota": 350 })).await;
    let uploads = (0..10).map(|i| {
        cluster[i % 2].client().put(&file_path(&i.to_string())).body(noise("", 100)).into_future()
    });
    let mut statuses: Vec<_> = join_all(uploads).await.iter().map(|reply| reply.status).collect();
    statuses.sort();
    assert_eq!(statuses, [&[201; 3][..], &[507; 7]].concat());
    assert_eq!(bucket(&cluster[1].client()).await.used, 300);
}
