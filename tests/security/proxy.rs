//! Behind nginx, which ends TLS on another port and serves each node under `/storage/`.

use std::{
    fs,
    net::Ipv4Addr,
    process::{Child, Stdio},
};

use granary_protocol::api::{Probe, Share};
use reqwest::RequestBuilder;
use serde_json::json;
use tempfile::TempDir;

use super::authority::Authority;
use crate::harness::{ADMIN_TOKEN, BUCKET, Client, Cluster, KIB, Node, Reply, noise};

const PORT: u16 = 18_443;

struct Nginx(Child, #[expect(dead_code, reason = "it is kept until the drop")] TempDir);

impl Nginx {
    /// With `strips`, the node sees paths without the prefix.
    fn before(node: &Node, authority: &Authority, strips: bool) -> Self {
        let (folder, ip, upstream) = (TempDir::new().unwrap(), node.address().ip(), node.url());
        let ([certificate, key], slash) = (authority.certify(ip), if strips { "/" } else { "" });
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {kind};"))
            .concat();
        let settings = format!(
            "daemon off; master_process off; pid pid; events {{}}
             http {{ access_log off; {temporary} server {{
                 listen {ip}:{PORT} ssl; ssl_certificate {certificate}; ssl_certificate_key {key};
                 location /storage/ {{
                     proxy_pass {upstream}{slash}; proxy_bind {ip}; proxy_redirect off;
                     proxy_http_version 1.1; proxy_request_buffering off; client_max_body_size 0;
                     proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
                     proxy_set_header X-Forwarded-Proto $scheme;
                 }}
             }} }}"
        );
        fs::write(folder.path().join("nginx.conf"), settings).unwrap();
        let mut command = node.site().command("/usr/sbin/nginx", folder.path());
        command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.path());
        node.set("public_url", &outer(node));
        node.set("trusted_proxies", &ip.to_string());
        Self(command.stderr(Stdio::null()).spawn().unwrap(), folder)
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

fn outer(node: &Node) -> String {
    format!("https://{}:{PORT}/storage", node.address().ip())
}

async fn send(request: RequestBuilder) -> Reply {
    Reply::read(request.bearer_auth(ADMIN_TOKEN).send().await.unwrap()).await.unwrap()
}

#[tokio::test]
async fn pages_links_and_uploads_keep_the_outer_address() {
    for strips in [true, false] {
        let (cluster, authority) =
            (Cluster::plan(&["a"]).sqlite().site("b").lay_out().await, Authority::new());
        let _nginx = Nginx::before(&cluster[0], &authority, strips);
        cluster.start().await;
        let (base, home) = (outer(&cluster[0]), cluster.site("b"));
        let http = authority.client(home.client_address().into());
        authority.await_ready(&base).await;

        send(http.put(format!("{base}/files/data/a%20b")).body("outer")).await.expect(201);
        let request = json!({ "bucket": BUCKET, "key": "a b" });
        let link: Share =
            send(http.post(format!("{base}/api/v1/shares")).json(&request)).await.json();
        assert_eq!(link.url, format!("{base}/s/{}", link.id));
        send(http.get(&link.url)).await.holds("outer");

        let tus = http.post(format!("{base}/uploads")).header("tus-resumable", "1.0.0");
        let tus =
            tus.header("upload-length", 1).header("upload-metadata", "bucket ZGF0YQ==,key dA==");
        let location = send(tus).await.expect(201).header("location").to_owned();
        assert!(location.starts_with(&format!("{base}/uploads/")), "{location}");
        send(http.head(location).header("tus-resumable", "1.0.0")).await.expect(200);

        for page in [format!("{base}/"), link.url] {
            let page = send(http.get(page).header("accept", "text/html")).await.expect(200);
            let targets: Vec<_> = ["href=\"", "src=\"", "action=\""]
                .iter()
                .flat_map(|attribute| page.text().split(attribute).skip(1))
                .map(|rest| rest.split('"').next().unwrap())
                .filter(|target| target.starts_with('/') || target.starts_with("http"))
                .collect();
            let inside =
                |target: &&str| target.starts_with("/storage/") || target.starts_with(&base);
            assert!(!targets.is_empty() && targets.iter().all(inside), "{targets:?}");
        }

        let forged =
            http.get(format!("{base}/api/v1/probe")).header("x-forwarded-for", "192.0.2.7");
        assert_eq!(send(forged).await.json::<Probe>().cluster, prefix(home.address(0)));
    }
}

#[tokio::test]
async fn a_redirect_leads_to_an_outer_address_or_is_not_made() {
    let (cluster, authority) = (Cluster::plan(&["a", "b"]).lay_out().await, Authority::new());
    let _proxies: Vec<_> =
        cluster.nodes.iter().map(|node| Nginx::before(node, &authority, true)).collect();
    for node in &cluster.nodes {
        node.set("advertise", &outer(node));
        node.set("tls_ca", &authority.root());
        node.set("write_copies", "1");
    }
    cluster.start().await;
    let (admin, bytes) = (cluster[0].client(), noise("far", 100 * KIB));
    // Under this policy, a node without a copy always sends the client to one that has it.
    admin.set_bucket(BUCKET, json!({ "policy": "paper", "min_copies": 1 })).await;
    admin.upload("f", bytes.clone()).await;
    admin.upload("g", bytes.clone()).await;

    let http = authority.client(cluster.site("b").client_address().into());
    let redirect = send(http.get(format!("{}/files/data/f", outer(&cluster[1])))).await.expect(307);
    let location = redirect.header("location");
    assert!(location.starts_with(&format!("{}/files/data/f?", outer(&cluster[0]))), "{location}");
    Reply::read(http.get(location).send().await.unwrap()).await.unwrap().holds(&bytes);

    cluster[1].unset("advertise");
    cluster[1].restart().await;
    let relayed = send(http.get(format!("{}/files/data/g", outer(&cluster[1])))).await;
    assert!(!relayed.holds(&bytes).has("link"));
}

fn prefix(network: Ipv4Addr) -> String {
    format!("{network}/24")
}

#[tokio::test]
async fn only_a_trusted_proxy_can_speak_for_another_address() {
    let cluster = Cluster::plan(&["a"]).sqlite().site("b").lay_out().await;
    cluster[0].set("trusted_proxies", &prefix(cluster.site("a").address(0)));
    cluster.start().await;
    let seen = async |client: &Client, hops: &str| {
        client.get("/api/v1/probe").header("x-forwarded-for", hops).await.json::<Probe>().cluster
    };

    let (proxy, stranger) = (cluster[0].client(), cluster.client("b", &cluster[0]));
    let hops = format!("203.0.113.9, 192.0.2.7, {}", cluster.site("a").address(9));
    for hops in ["192.0.2.7:5000", &hops] {
        assert_eq!(seen(&proxy, hops).await, "192.0.2.0/24");
        assert_eq!(seen(&stranger, hops).await, prefix(cluster.site("b").address(0)));
    }
}
