//! An operator.

use fantoccini::Locator;
use granary_protocol::{Code, api::Session};

use super::browser::Browser;
use crate::harness::{ADMIN_TOKEN, Cluster};

#[tokio::test]
async fn an_operator_watches_drains_a_node_and_manages_users() {
    let cluster = Cluster::plan(&["a", "b", "c"]).set("lease", "2s").start().await;
    let (admin, browser) = (cluster[0].client(), Browser::beside(&cluster[0]).await);
    browser.open(&cluster[0].url()).await;
    browser.sign_in(ADMIN_TOKEN).await;
    browser.press("Cluster").await;
    browser.sees("#nodes", "3 of 3 healthy").await;
    browser.inspect("new-cluster").await;

    // The page follows by itself.
    admin.upload("report.pdf", "figures").await;
    admin.download("report.pdf").await;
    browser.sees("#popular", "data/report.pdf").await;
    browser.sees("#figures", "100%").await;
    browser.sees("#clusters", &cluster[0].site().address(0).to_string()).await;

    browser.click(Locator::Css("form[action$='/a1/drain'] button")).await;
    browser.confirm().await;
    browser.sees("#nodes", "drained").await;
    browser.sees("#placements", "dropped from a1").await;
    cluster[2].kill();
    browser.sees("#nodes", "down").await;
    // The drained node still has a spare, which is now the only copy.
    cluster[1].kill();
    browser.sees("#safety", "AT RISK: 1 of 1 below their minimum, 1 with one copy").await;
    browser.sees("#safety", "data/report.pdf").await;
    browser.sees("#safety", "Repair starts in").await;
    browser.inspect("ailing-cluster").await;

    browser.press("Users").await;
    browser.fill("[name=name]", "ada\n").await;
    browser.click(Locator::Css("form[action$='/ada/token'] button")).await;
    let ada = admin.with_token(&browser.sees(".copy code", "gr_").await);
    browser.press("Done").await;
    browser.press("Make admin").await;
    browser.sees("#users", "Remove admin").await;
    browser.inspect("users").await;
    assert!(ada.get("/api/v1/session").await.json::<Session>().admin);
    browser.press("Remove").await;
    browser.confirm().await;
    browser.sees("#tokens", "No token").await;
    ada.get("/api/v1/session").await.refused(Code::Unauthenticated);

    // The picture is still there when it is needed most.
    cluster[0].catalog_link().cut();
    browser.press("Cluster").await;
    browser.sees("#nodes", "cut off").await;
    browser.sees("#figures", "the catalog cannot be reached").await;
}
