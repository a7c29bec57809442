//! Messages to the catalog that meet silence, and arrive after all.

use granary_protocol::Code;

use super::{await_quiet, hasty};
use crate::harness::{Cluster, file_path};

/// Lets what was held up arrive, and waits until PostgreSQL has dealt with it.
fn deliver(cluster: &Cluster) {
    let held = cluster.postgres().sql("SELECT clock_timestamp()");
    cluster[1].catalog_link().restore();
    cluster.postgres().until(&format!(
        "EXISTS (SELECT FROM nodes WHERE name = 'b1' AND seen > extract(epoch FROM timestamptz '{held}') * 1000 + 1000)"
    ));
}

#[tokio::test]
async fn a_delete_that_was_given_up_never_overtakes_a_later_upload() {
    let cluster = hasty(&["a", "b"], &[]).await;
    let (near, far) = (cluster[0].client(), cluster[1].client());
    far.upload("f", "old").await;
    cluster[1].catalog_link().cut();
    far.delete(&file_path("f")).await.refused(Code::OutcomeUnknown);
    // The cut-off node cannot hold a second copy.
    near.put("/api/v1/nodes/b1/drain").await.expect(204);
    near.upload("f", "new").await;

    deliver(&cluster);
    assert_eq!(near.keys().await, ["f"]);
    far.download("f").await.holds("new");
}

#[tokio::test]
async fn a_write_that_meets_silence_is_sent_again_and_takes_effect_once() {
    let cluster = hasty(&["a", "b"], &[("lease", "30s")]).await;
    let (near, far) = (cluster[0].client(), cluster[1].client());
    far.upload("f", "older").await;
    cluster[1].catalog_link().stall();
    far.upload("f", "old").await;

    cluster[1].catalog_link().stall();
    far.remove("f").await;
    near.upload("f", "new").await;
    // Until then the first try would collide with the invalidations of the second, by luck.
    await_quiet(&cluster).await;
    deliver(&cluster);
    assert_eq!(near.keys().await, ["f"]);
}
