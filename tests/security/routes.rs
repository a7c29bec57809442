//! Walks every route of the API's description. A new one is taken to be closed to all but the
//! owner and the admins, until it is named here.

use std::collections::BTreeSet;

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{BUCKET, Client, Cluster, Reply};

/// These tell nothing of any user.
const FOR_ANYONE: [&str; 8] = [
    "GET /",
    "GET /healthz",
    "GET /readyz",
    "GET /metrics",
    "GET /api/v1/openapi.json",
    "GET /api/v1/probe",
    "OPTIONS /uploads",
    "OPTIONS /uploads/{id}",
];
/// These show or make only the caller's own things.
const FOR_ANY_USER: [&str; 4] =
    ["GET /api/v1/session", "GET /api/v1/buckets", "GET /api/v1/tokens", "GET /api/v1/shares"];

const KEY: &str = "adas-file";
/// Names the bucket `data` and the key `new`.
const TUS_TARGET: &str = "bucket ZGF0YQ==,key bmV3";

/// Ada's things, which the walk asks for.
struct Property {
    token: String,
    share: String,
    upload: String,
}

impl Property {
    fn path(&self, template: &str) -> String {
        let id = match template {
            _ if template.starts_with("/uploads") => &self.upload,
            _ if template.contains("/tokens/") => &self.token,
            _ => &self.share,
        };
        let name = if template.contains("/nodes/") { "a1" } else { "ada" };
        let values = [("{bucket}", BUCKET), ("{key}", KEY), ("{id}", id), ("{name}", name)];
        let path = values
            .iter()
            .fold(template.replace('*', ""), |path, (from, to)| path.replace(from, to));
        assert!(!path.contains('{'), "the walk needs a value for {path}");
        path
    }

    /// A request that is refused, if at all, only for who sends it.
    async fn ask(&self, client: &Client, route: &str) -> Reply {
        let (method, template) = route.split_once(' ').unwrap();
        let call =
            client.call(Method::from_bytes(method.as_bytes()).unwrap(), &self.path(template));
        let call = call.header("tus-resumable", "1.0.0");
        match route {
            "POST /api/v1/shares" => call.json(&json!({ "bucket": BUCKET, "key": KEY })),
            "POST /api/v1/tokens" => call.json(&json!({ "user": "ada" })),
            "POST /uploads" => {
                call.header("upload-length", "1").header("upload-metadata", TUS_TARGET)
            }
            "PATCH /uploads/{id}" => call
                .header("upload-offset", "0")
                .header("content-type", "application/offset+octet-stream")
                .body("x"),
            _ => call,
        }
        .await
    }
}

async fn routes(client: &Client) -> BTreeSet<String> {
    let description: Value = client.get("/api/v1/openapi.json").await.json();
    let paths = description["paths"].as_object().unwrap().iter();
    let operations = paths.flat_map(|(path, item)| {
        let methods = item.as_object().unwrap().iter().filter(|(_, value)| value.is_object());
        methods.map(move |(method, _)| format!("{} {path}", method.to_uppercase()))
    });
    operations.collect()
}

async fn everything(admin: &Client) -> Vec<Value> {
    let mut state = Vec::new();
    for list in ["users", "tokens", "buckets", "shares", "files/data"] {
        state.push(admin.get(&format!("/api/v1/{list}")).await.json());
    }
    state
}

#[tokio::test]
async fn no_route_serves_nobody_another_user_or_a_revoked_token() {
    let cluster = Cluster::single().await;
    let admin = cluster[0].client();
    let (ada, former, bob) =
        (admin.enrol("ada").await, admin.enrol("ada").await, admin.enrol("bob").await);
    admin.set_bucket(BUCKET, json!({ "owner": "ada" })).await;
    let owner = admin.with_token(&ada.token);
    admin.with_token(&former.token).upload(KEY, "private").await;
    admin.delete(&format!("/api/v1/tokens/{}", former.info.id)).await.expect(204);
    let share = owner.share(json!({ "key": KEY, "password": "sesame" })).await.id.to_string();
    let mut property = Property { token: ada.info.id.to_string(), share, upload: String::new() };
    let upload = property.ask(&owner, "POST /uploads").await.expect(201);
    property.upload = upload.header("location").rsplit('/').next().unwrap().to_owned();

    let (routes, before) = (routes(&admin).await, everything(&admin).await);
    assert!(
        routes.len() > 25 && FOR_ANY_USER.iter().all(|route| routes.contains(*route)),
        "{routes:?}"
    );
    for (route, host) in
        routes.iter().filter(|route| !FOR_ANYONE.contains(&route.as_str())).zip(1..)
    {
        // From an address of its own, or the revoked token would soon be limited.
        let client = admin.on_host(host);
        let (nobody, revoked) = (client.anonymous(), client.with_token(&former.token));
        let others = property.ask(&client.with_token(&bob.token), route).await;
        let strangers = [property.ask(&nobody, route).await, property.ask(&revoked, route).await];
        if route.contains(" /s/") {
            assert!(strangers.iter().chain([&others]).all(|reply| reply.status == 401), "{route}");
            continue;
        }
        assert!(strangers.iter().all(|reply| reply.status == 401), "{route}: {strangers:?}");
        if FOR_ANY_USER.contains(&route.as_str()) {
            assert!(others.status == 200 && !others.text().contains("ada"), "{route}: {others:?}");
        } else {
            assert!(matches!(others.status, 403 | 404), "{route}: {others:?}");
        }
        if route.starts_with("GET ") {
            assert_eq!(property.ask(&admin, route).await.status, 200, "{route} names nothing");
        }
    }
    assert_eq!(everything(&admin).await, before);
    property.ask(&owner, "PATCH /uploads/{id}").await.expect(204);
}
