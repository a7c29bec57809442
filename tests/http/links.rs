//! Share links.

use anyhow::ensure;
use futures_util::future::join_all;
use granary_protocol::{
    Code, ShareId,
    api::{Listing, Shares},
};
use serde_json::json;

use crate::harness::{BUCKET, Client, Cluster, KIB, eventually, noise};

#[tokio::test]
async fn a_link_follows_its_name_until_it_is_revoked() {
    let cluster = Cluster::single().await;
    let (owner, guest) = (cluster[0].client(), cluster[0].client().anonymous());
    owner.upload("f", "one").await;
    let link = owner.share(json!({ "key": "f" })).await;
    assert_eq!(link.url, format!("{}/s/{}", cluster[0].url(), link.id));
    guest.get(&link.url).await.holds("one");
    owner.upload("f", "two").await;
    guest.get(&link.url).await.holds("two");
    guest.get(&link.url).header("range", "bytes=1-").await.expect(206).holds("wo");

    let listed = async || owner.get("/api/v1/shares").await.json::<Shares>().shares;
    assert_eq!(listed().await.iter().map(|share| share.id).collect::<Vec<_>>(), [link.id]);
    owner.delete(&format!("/api/v1/shares/{}", link.id)).await.expect(204);
    guest.get(&link.url).await.refused(Code::LinkRevoked);
    assert!(listed().await.is_empty());
    guest.get(&format!("/s/{}", ShareId::random())).await.refused(Code::NotFound);
}

#[tokio::test]
async fn a_link_gives_nothing_but_what_it_names() {
    let cluster = Cluster::single().await;
    let (owner, guest) = (cluster[0].client(), cluster[0].client().anonymous());
    let secret = owner.upload("secret", "secret").await;
    for key in ["trip/a", "trip/day 2/b", "trip-secret"] {
        owner.upload(key, key).await;
    }
    let file = owner.share(json!({ "key": "trip/a" })).await.url;
    guest.get(&format!("{file}/secret")).await.expect(404);
    guest.get(&format!("{file}?version={}", secret.version)).await.refused(Code::VersionGone);

    for prefix in ["trip/", "trip"] {
        let folder = owner.share(json!({ "prefix": prefix })).await.url;
        let listing: Listing = guest.get(&folder).await.json();
        let keys: Vec<_> = listing.files.iter().map(|file| file.key.as_str()).collect();
        assert_eq!(keys, ["a", "day 2/b"]);
        guest.get(&format!("{folder}/day%202/b")).await.holds("trip/day 2/b");
        for outside in ["..%2Fsecret", "%2Fsecret", "-secret"] {
            guest.get(&format!("{folder}/{outside}")).await.expect(404);
        }
    }
}

#[tokio::test]
async fn a_link_expires() {
    let cluster = Cluster::single().await;
    let (owner, guest) = (cluster[0].client(), cluster[0].client().anonymous());
    owner.upload("f", "x").await;
    let lasting = owner.share(json!({ "key": "f", "expires_in": 3600 })).await;
    let brief = owner.share(json!({ "key": "f", "expires_in": 1 })).await;
    eventually(async || {
        ensure!(guest.get(&brief.url).await.status != 200, "the link still works");
        Ok(())
    })
    .await;
    guest.get(&brief.url).await.refused(Code::LinkExpired);
    guest.get(&lasting.url).await.holds("x");
}

#[tokio::test]
async fn a_password_comes_as_basic_authentication() {
    let cluster = Cluster::single().await;
    let (owner, guest) = (cluster[0].client(), cluster[0].client().anonymous());
    owner.upload("f", "guarded").await;
    let link = owner.share(json!({ "key": "f", "password": "sésame: ouvre" })).await;
    assert!(link.has_password);

    let shell = cluster[0].shell();
    assert_eq!(shell.curl(&["-u", ":sésame: ouvre", &link.url]).await.text(), "guarded");
    let asked = guest.get(&link.url).await;
    asked.refused(Code::PasswordRequired);
    assert!(asked.header("www-authenticate").starts_with("Basic"));
    let guess = guest.get(&link.url).with(|request| request.basic_auth("", Some("sesame")));
    guess.await.refused(Code::PasswordRequired);
    assert!(!guest.head(&link.url).await.expect(401).has("etag"));
}

#[tokio::test]
async fn one_download_is_one_client_getting_the_whole_file() {
    let cluster = Cluster::of(&["a", "b"]).await;
    let bytes = noise("once", 200 * KIB);
    cluster[0].client().upload("f", bytes.clone()).await;
    let link = cluster[0].client().share(json!({ "key": "f", "max_downloads": 1 })).await;
    let path = format!("/s/{}", link.id);
    let (first, second) = (cluster[0].client().anonymous(), cluster[1].client().anonymous());

    for onlooker in [&first, &second] {
        onlooker.head(&path).await.expect(200);
        let page = onlooker.get(&path).header("accept", "text/html").await.expect(200);
        assert!(page.header("content-type").starts_with("text/html"));
    }
    first.get(&path).header("range", "bytes=0-99999").await.holds(&bytes[..100_000]);
    let resume = |client: &Client| client.get(&path).header("range", "bytes=100000-");
    resume(&second).await.refused(Code::LinkUsedUp);
    resume(&first.at(&cluster[1])).direct().await.holds(&bytes[100_000..]);
    second.get(&path).await.refused(Code::LinkUsedUp);
}

#[tokio::test]
async fn racing_clients_cannot_overrun_a_cap() {
    let cluster = Cluster::of(&["a", "b"]).await;
    let owner = cluster[0].client();
    owner.upload("f", "scarce").await;
    let link = owner.share(json!({ "key": "f", "max_downloads": 3 })).await;
    let guests = (0..10).map(|guest| {
        let client = cluster[usize::from(guest % 2)].client().anonymous().on_host(100 + guest);
        client.get(&format!("/s/{}", link.id)).direct().into_future()
    });
    let mut statuses: Vec<_> = join_all(guests).await.iter().map(|reply| reply.status).collect();
    statuses.sort();
    assert_eq!(statuses, [&[200; 3][..], &[410; 7]].concat());
    assert_eq!(owner.get("/api/v1/shares").await.json::<Shares>().shares[0].downloads, 3);
}

#[tokio::test]
async fn a_bad_link_is_not_made() {
    let cluster = Cluster::single().await;
    let owner = cluster[0].client();
    owner.upload("f", "x").await;
    for (mut link, code) in [
        (json!({}), Code::InvalidRequest),
        (json!({ "key": "f", "prefix": "" }), Code::InvalidRequest),
        (json!({ "key": "f", "expires": 60 }), Code::InvalidRequest),
        (json!({ "key": "f", "expires_in": -1 }), Code::InvalidRequest),
        (json!({ "key": "f", "max_downloads": 0 }), Code::InvalidRequest),
        (json!({ "key": "f", "password": "" }), Code::InvalidRequest),
        (json!({ "key": "absent" }), Code::NoSuchFile),
    ] {
        link["bucket"] = BUCKET.into();
        owner.post("/api/v1/shares").json(&link).await.refused(code);
    }
    assert!(owner.get("/api/v1/shares").await.json::<Shares>().shares.is_empty());
}
