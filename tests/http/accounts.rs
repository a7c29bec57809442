//! Users, tokens, and who may do what.

use anyhow::ensure;
use granary_protocol::{
    Code,
    api::{Buckets, IssuedToken, Session, Tokens, Users},
};
use serde_json::json;

use crate::harness::{BUCKET, Cluster, eventually, file_path};

#[tokio::test]
async fn nothing_is_open_until_a_bucket_is_public_and_then_only_to_read() {
    let cluster = Cluster::single().await;
    let (admin, path) = (cluster[0].client(), file_path("f"));
    admin.upload("f", "kept").await;
    let (nobody, stranger) = (admin.anonymous(), admin.with_token(&admin.enrol("eve").await.token));

    for public in [false, true, false] {
        admin.set_bucket(BUCKET, json!({ "public": public })).await;
        for (who, code) in [(&nobody, Code::Unauthenticated), (&stranger, Code::Forbidden)] {
            for read in [&path, "/api/v1/files/data", "/files/data/absent"] {
                let reply = who.get(read).await;
                if public {
                    reply.expect(if read.ends_with("absent") { 404 } else { 200 });
                } else {
                    reply.refused(code);
                }
            }
            who.put(&path).body("lost").await.refused(code);
            who.delete(&path).await.refused(code);
            who.put("/api/v1/buckets/data").json(&json!({ "public": true })).await.refused(code);
            let link = json!({ "bucket": BUCKET, "key": "f" });
            who.post("/api/v1/shares").json(&link).await.refused(code);
        }
    }
    assert!(nobody.get(&path).await.header("www-authenticate").starts_with("Bearer"));
    admin.download("f").await.holds("kept");
}

#[tokio::test]
async fn a_user_has_buckets_and_tokens_of_their_own() {
    let cluster = Cluster::single().await;
    let admin = cluster[0].client();
    let (issued, other) = (admin.enrol("ada").await, admin.enrol("bob").await);
    let ada = admin.with_token(&issued.token);

    let session: Session = ada.get("/api/v1/session").await.json();
    assert_eq!((session.user.as_str(), session.admin), ("ada", false));
    assert_eq!(session.portals, [cluster[0].url()]);
    let own = ada.set_bucket("adas", json!({})).await;
    assert_eq!(own.owner.as_str(), "ada");
    assert_eq!(ada.get("/api/v1/buckets").await.json::<Buckets>().buckets, [own]);
    ada.put("/files/adas/f").body("hers").await.expect(201);
    admin.get("/files/adas/f").await.holds("hers");

    let listed = ada.get("/api/v1/tokens").await;
    assert!(!listed.text().contains(&issued.token));
    assert_eq!(listed.json::<Tokens>().tokens, [issued.info]);
    let theft = ada.delete(&format!("/api/v1/tokens/{}", other.info.id)).await;
    assert!(matches!(theft.status, 403 | 404), "{theft:?}");
    admin.with_token(&other.token).get("/api/v1/session").await.expect(200);
}

#[tokio::test]
async fn a_token_cannot_make_one_that_outlives_it() {
    let cluster = Cluster::single().await;
    let admin = cluster[0].client();
    let brief: IssuedToken =
        admin.post("/api/v1/tokens").json(&json!({ "expires_in": 3600 })).await.json();
    assert!(brief.info.expires.is_some());
    for wish in [json!({}), json!({ "expires_in": 7200 })] {
        let made = admin.with_token(&brief.token).post("/api/v1/tokens").json(&wish).await;
        assert_eq!(made.json::<IssuedToken>().info.expires, brief.info.expires);
    }
}

#[tokio::test]
async fn a_user_cannot_raise_their_own_rights() {
    let cluster = Cluster::single().await;
    let admin = cluster[0].client();
    let ada = admin.with_token(&admin.enrol("ada").await.token);
    admin.set_bucket("adas", json!({ "owner": "ada", "quota": 10 })).await;
    for attempt in [
        ada.put("/api/v1/users/ada").json(&json!({ "admin": true })),
        ada.post("/api/v1/tokens").json(&json!({ "user": "admin" })),
        ada.put("/api/v1/buckets/adas").json(&json!({ "owner": "admin" })),
        ada.put("/api/v1/buckets/adas").json(&json!({ "quota": null })),
        ada.get("/api/v1/users"),
        ada.get("/api/v1/nodes"),
    ] {
        attempt.await.refused(Code::Forbidden);
    }
}

#[tokio::test]
async fn a_token_works_only_whole_unrevoked_and_unexpired() {
    let cluster = Cluster::single().await;
    let admin = cluster[0].client();
    let session = |token: &str| admin.with_token(token).get("/api/v1/session");
    let issued = admin.enrol("ada").await;
    session(&issued.token).await.expect(200);
    for wrong in ["guess", &issued.token[..issued.token.len() - 1], "two words"] {
        session(wrong).await.refused(Code::Unauthenticated);
    }
    admin.delete(&format!("/api/v1/tokens/{}", issued.info.id)).await.expect(204);
    session(&issued.token).await.refused(Code::Unauthenticated);

    let brief = admin.post("/api/v1/tokens").json(&json!({ "expires_in": 1 }));
    let brief: IssuedToken = brief.await.json();
    eventually(async || {
        ensure!(session(&brief.token).await.status == 401, "the token still works");
        Ok(())
    })
    .await;
}

#[tokio::test]
async fn a_removed_user_takes_their_tokens_along() {
    let cluster = Cluster::single().await;
    let admin = cluster[0].client();
    let ada = admin.with_token(&admin.enrol("ada").await.token);
    ada.set_bucket("adas", json!({})).await;
    admin.delete("/api/v1/users/ada").await.expect(409);

    ada.delete("/api/v1/buckets/adas").await.expect(204);
    admin.delete("/api/v1/users/ada").await.expect(204);
    let Users { users } = admin.get("/api/v1/users").await.json();
    assert_eq!(users.iter().map(|user| user.name.as_str()).collect::<Vec<_>>(), ["admin"]);
    admin.enrol("ada").await;
    ada.get("/api/v1/session").await.refused(Code::Unauthenticated);
}

#[tokio::test]
async fn tokens_and_passwords_are_stored_hashed() {
    let cluster = Cluster::of(&["a"]).await;
    let admin = cluster[0].client();
    let issued = admin.enrol("ada").await;
    admin.upload("f", "x").await;
    admin.share(json!({ "key": "f", "password": "open sesame" })).await;

    let dump = cluster.postgres().client("pg_dump").output().unwrap().stdout;
    let dump = String::from_utf8_lossy(&dump);
    assert!(dump.contains("ada"));
    for secret in [issued.token.rsplit('_').next().unwrap(), "open sesame"] {
        assert!(!dump.contains(secret) && !dump.contains(&hex::encode(secret)), "{secret}");
    }
}
