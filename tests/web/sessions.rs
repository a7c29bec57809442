//! Cookies, and requests from other sites.

use granary_protocol::{Code, api::Session};
use serde_json::json;

use crate::harness::{ADMIN_TOKEN, Client, Cluster, Reply, file_path};

async fn submit(client: &Client, target: &str, from: &str, fields: String) -> Reply {
    let form =
        client.anonymous().post(target).header("content-type", "application/x-www-form-urlencoded");
    form.header("sec-fetch-site", from).body(fields).await
}

/// The cookie that an accepted form sets.
fn cookie(reply: Reply) -> String {
    let reply = reply.expect(303);
    let (cookie, attributes) = reply.header("set-cookie").split_once(';').unwrap();
    assert!(attributes.contains("HttpOnly") && attributes.contains("SameSite=Lax"), "{attributes}");
    cookie.to_owned()
}

async fn sign_in(client: &Client, token: &str) -> String {
    cookie(submit(client, "/ui/sign-in", "same-origin", format!("token={token}")).await)
}

#[tokio::test]
async fn a_session_works_on_any_node_and_ends_with_its_token() {
    let cluster = Cluster::of(&["a", "b"]).await;
    let (admin, guest) = (cluster[0].client(), cluster[1].client().anonymous());
    let whose = async |cookie: &str| guest.get("/api/v1/session").header("cookie", cookie).await;
    let issued = admin.enrol("ada").await;
    let (ada, configured) =
        (sign_in(&admin, &issued.token).await, sign_in(&admin, ADMIN_TOKEN).await);
    assert_eq!(whose(&ada).await.json::<Session>().user.as_str(), "ada");
    assert!(whose(&configured).await.json::<Session>().admin);
    let promoted = ada.replace(&issued.info.id.to_string(), &"0".repeat(16));
    whose(&promoted).await.refused(Code::Unauthenticated);

    admin.delete(&format!("/api/v1/tokens/{}", issued.info.id)).await.expect(204);
    whose(&ada).await.refused(Code::Unauthenticated);
    cluster[1].set("admin_token", "another-admin-token-of-a-test-cluster");
    cluster[1].terminate().await;
    cluster[1].restart().await;
    whose(&configured).await.refused(Code::Unauthenticated);
}

#[tokio::test]
async fn only_the_sites_own_pages_can_use_a_session_to_change_anything() {
    let cluster = Cluster::single().await;
    let (admin, guest) = (cluster[0].client(), cluster[0].client().anonymous());
    admin.upload("f", "kept").await;
    let session = sign_in(&admin, ADMIN_TOKEN).await;
    let other_port = format!("{}0", cluster[0].url());
    for (name, value) in [
        ("sec-fetch-site", "cross-site"),
        ("sec-fetch-site", "same-site"),
        ("origin", "null"),
        ("origin", other_port.as_str()),
        ("accept", "*/*"),
    ] {
        for call in [
            guest.post("/ui/delete/data?key=f"),
            guest.post("/ui/sign-out"),
            guest.post("/api/v1/tokens"),
            guest.put(&file_path("f")),
            guest.delete(&file_path("f")),
        ] {
            call.header("cookie", &session).header(name, value).await.refused(Code::Forbidden);
        }
    }
    admin.download("f").await.holds("kept");
    guest
        .delete(&file_path("f"))
        .header("cookie", &session)
        .header("origin", &cluster[0].url())
        .await
        .expect(204);

    let fields = || format!("token={ADMIN_TOKEN}");
    submit(&guest, "/ui/sign-in", "cross-site", fields()).await.refused(Code::Forbidden);
    let onward =
        submit(&guest, "/ui/sign-in?next=//elsewhere.invalid", "same-origin", fields()).await;
    assert_eq!(onward.header("location"), "/");
}

#[tokio::test]
async fn a_links_cookie_opens_that_link_alone() {
    let cluster = Cluster::single().await;
    let (owner, guest) = (cluster[0].client(), cluster[0].client().anonymous());
    owner.upload("f", "guarded").await;
    let terms = json!({ "key": "f", "password": "open" });
    let (link, other) = (owner.share(terms.clone()).await, owner.share(terms).await);
    let form = guest.get(&link.url).header("accept", "text/html").await.expect(401);
    assert!(!form.header("www-authenticate").contains("Basic"));
    assert!(form.header("content-security-policy").starts_with("default-src 'none'"));

    let key = cookie(submit(&guest, &link.url, "same-origin", "password=open".into()).await);
    guest.get(&link.url).header("cookie", &key).await.holds("guarded");
    guest.get(&other.url).header("cookie", &key).await.refused(Code::PasswordRequired);
    owner.delete(&format!("/api/v1/shares/{}", link.id)).await.expect(204);
    guest.get(&link.url).header("cookie", &key).await.refused(Code::LinkRevoked);
}
