//! A user, behind a proxy that serves the site under a path and can cut an upload short.

use std::{
    io,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
};

use anyhow::ensure;
use fantoccini::Locator;
use granary_protocol::Code;
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, copy},
    net::{TcpListener, TcpStream},
};

use super::{
    AWKWARD,
    browser::{Browser, HOST},
};
use crate::harness::{BUCKET, Cluster, MIB, eventually, noise};

/// Passes on what clients send until `sent` reaches `limit`, and from then on hangs up on them.
#[derive(Default)]
struct Proxy {
    sent: AtomicUsize,
    limit: AtomicUsize,
}

impl Proxy {
    fn start(listener: TcpListener, node: SocketAddr) -> Arc<Self> {
        let proxy = Arc::new(Self { limit: usize::MAX.into(), ..Self::default() });
        let shared = proxy.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(shared.clone().forward(client, node));
            }
        });
        proxy
    }

    async fn forward(self: Arc<Self>, mut client: TcpStream, node: SocketAddr) -> io::Result<u64> {
        let mut node = TcpStream::connect(node).await?;
        let ((mut from_client, mut to_client), (mut from_node, mut to_node)) =
            (client.split(), node.split());
        let up = async {
            let mut buffer = vec![0; 64 << 10];
            loop {
                let length = from_client.read(&mut buffer).await?;
                if length == 0 || self.sent.load(SeqCst) >= self.limit.load(SeqCst) {
                    return Ok(0);
                }
                self.sent.fetch_add(length, SeqCst);
                to_node.write_all(&buffer[..length]).await?;
            }
        };
        tokio::select! { ended = up => ended, ended = copy(&mut from_node, &mut to_client) => ended }
    }
}

#[tokio::test]
async fn a_user_uploads_through_interruptions_browses_shares_and_deletes() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let site = format!("http://{HOST}:{}/storage/", listener.local_addr().unwrap().port());
    let cluster = Cluster::plan(&["a"]).sqlite().set("public_url", &site).start().await;
    let (admin, proxy) = (cluster[0].client(), Proxy::start(listener, cluster[0].address()));
    let token = admin.enrol("ada").await.token;
    admin.set_bucket(BUCKET, json!({ "owner": "ada", "quota": 20_000_000 })).await;

    // Signing in leads on to the page that was asked for.
    let (browser, folder) =
        (Browser::beside(&cluster[0]).await, format!("{site}ui/files/{BUCKET}"));
    browser.open(&folder).await;
    browser.inspect("sign-in").await;
    browser.fill("[name=token]", "wrong\n").await;
    browser.sees("[role=alert]", "wrong").await;
    browser.sign_in(&token).await;
    browser.sees("#listing", "This bucket is empty").await;
    browser.inspect("empty-bucket").await;

    // The first break is mended by the page, and the second by choosing the file again.
    let bytes = noise("film", 12 * MIB);
    let film = browser.file("film.bin", &bytes);
    proxy.limit.store(4 * MIB, SeqCst);
    browser.fill("#files", film.to_str().unwrap()).await;
    browser.sees("#uploads", "Interrupted").await;
    proxy.limit.store(8 * MIB, SeqCst);
    eventually(async || {
        ensure!(proxy.sent.load(SeqCst) >= 8 * MIB, "the page has not tried again");
        Ok(())
    })
    .await;
    browser.inspect("uploading").await;
    browser.open("about:blank").await;
    assert!(admin.keys().await.is_empty());
    proxy.limit.store(usize::MAX, SeqCst);
    browser.open(&folder).await;
    browser.fill("#files", film.to_str().unwrap()).await;
    browser.sees("#listing", "film.bin").await;
    admin.download("film.bin").await.holds(&bytes);
    let sent = proxy.sent.load(SeqCst);
    assert!(sent < 14 * MIB, "{sent} bytes were sent, so the upload began again");

    browser.file("trip/day 2/empty", "");
    browser.drop_in(browser.file(&format!("trip/{AWKWARD}"), "awkward").parent().unwrap()).await;
    browser.sees("#tally", "3 of 3").await;
    assert_eq!(admin.keys().await, ["film.bin", &format!("trip/{AWKWARD}"), "trip/day 2/empty"]);
    browser.fill("#files", browser.file("too much", &bytes).to_str().unwrap()).await;
    browser.sees("#rows .bad", "quota").await;
    browser.sees("#usage", "12.6 MB of 20.0 MB").await;
    browser.sees("#listing", "trip/").await;
    browser.inspect("folder").await;

    browser.fill("[name=search]", "tr\n").await;
    browser.until("location.search.includes('search=tr')").await;
    assert!(!browser.sees("#listing", "trip/").await.contains("film.bin"));
    browser.press("trip/").await;
    admin.download(&format!("trip/{AWKWARD}")).await;
    browser.click(Locator::LinkText(AWKWARD)).await;
    browser.sees("#copies", "ready").await;
    browser.sees("#copies", &cluster[0].site().address(0).to_string()).await;
    browser.inspect("file").await;

    browser.press("Share").await;
    browser.fill("[name=max_downloads]", "5").await;
    browser.inspect("new-link").await;
    browser.press("Create link").await;
    let url = browser.sees(".copy code", &format!("{site}s/")).await;
    let path = &url[site.len() - 1..];
    admin.anonymous().get(path).await.holds("awkward");
    browser.find(".qr svg path").await;
    browser.inspect("link").await;
    browser.press("Copy").await;
    browser.sees(".copy button", "Copied").await;
    browser.press("Links").await;
    browser.sees("table", "1 of 5 downloads used").await;
    browser.inspect("links").await;
    browser.press("Revoke").await;
    browser.confirm().await;
    browser.sees("main", "There are no links").await;
    admin.anonymous().get(path).await.refused(Code::LinkRevoked);

    browser.open(&folder).await;
    browser.press("Delete").await;
    browser.confirm().await;
    browser.sees("#usage", "2 files").await;
    browser.press("Files").await;
    browser.fill("[name=name]", "second\n").await;
    browser.sees("h1", "second").await;
    browser.press("Files").await;
    browser.sees("table", "second").await;
    browser.inspect("buckets").await;
    browser.open(&format!("{site}ui/cluster")).await;
    browser.sees("main", "Only an admin").await;
    browser.press("Your files").await;
    browser.press("Sign out").await;
    browser.sees("h1", "Sign in").await;
}
