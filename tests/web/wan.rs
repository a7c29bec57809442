//! The pages where sites are far apart.

use anyhow::ensure;
use granary_protocol::api::Status;
use serde_json::json;

use super::browser::Browser;
use crate::harness::{ADMIN_TOKEN, Cluster, KIB, Link, eventually, noise};

#[tokio::test]
async fn a_link_leads_to_the_near_site_and_the_operator_sees_what_that_saves() {
    let plan = Cluster::plan(&["boston", "paris", "tokyo"]).wan(Link::rtt_ms(80));
    let cluster =
        plan.domain("paris", "paris.example").domain("tokyo", "tokyo.example").start().await;
    cluster.wan().set("boston", "tokyo", Link::rtt_ms(160));
    cluster.wan().set("paris", "tokyo", Link::rtt_ms(220));
    let (owner, bytes) = (cluster[0].client(), noise("survey", 200 * KIB));
    // Over plain HTTP and beyond loopback, Chromium saves only harmless types without asking.
    let keys = ["survey/tiles.tar", "slides.pdf", "results.csv"];
    for key in keys {
        owner.upload(key, bytes.clone()).await;
    }

    // The password that was given to one node opens the file on another.
    let link = owner.share(json!({ "key": keys[2], "password": "open" })).await;
    let browser = Browser::beside(&cluster[1]).await;
    browser.open(&link.url).await;
    browser.fill("[name=password]", "open\n").await;
    browser.sees("#source", "from paris").await;
    let target = browser.find("#download").await.prop("href").await.unwrap().unwrap();
    assert!(target.starts_with(&cluster[1].url()), "{target}");
    browser.press("Download").await;
    assert_eq!(browser.downloaded(keys[2]).await, bytes);
    let faults = browser.faults().await;
    assert!(faults.iter().all(|fault| fault.contains("an insecure connection")), "{faults:?}");

    for (key, downloads) in keys.into_iter().zip([12, 5, 2]) {
        for client in cluster.nodes.iter().map(|node| node.client()) {
            for _ in 0..downloads {
                client.download(key).await;
            }
        }
    }
    cluster.client("tokyo", &cluster[0]).download(keys[0]).await;
    let status = eventually(async || {
        let status: Status = owner.get("/api/v1/status").await.try_json()?;
        ensure!(status.links.iter().all(|link| link.rtt_ms.is_some()), "{status:?}");
        ensure!(status.popular.first().is_some_and(|file| file.downloads > 30.0), "{status:?}");
        Ok(status)
    })
    .await;
    let (size, served) = (bytes.len() as u64, status.served);
    assert_eq!((served.local + served.relayed, served.remote), (58 * size, size));
    assert!((40 * size..served.local).contains(&status.wide_area_saved), "{status:?}");
    assert!(status.links.iter().all(|link| link.rtt_ms >= Some(75.0)), "{status:?}");

    browser.open(&format!("{}/ui/cluster", cluster[1].url())).await;
    browser.sign_in(ADMIN_TOKEN).await;
    browser.sees("#sites", "tokyo").await;
    browser.inspect("cluster").await;
}
