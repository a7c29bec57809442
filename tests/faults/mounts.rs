//! A disk that is really full.

use anyhow::ensure;
use granary_protocol::Code;

use super::{
    HASTE, await_ready_on, contents,
    disk::{SmallDisk, await_blob_count},
    stock,
};
use crate::harness::{Client, Cluster, MIB, Wire, eventually, file_path, noise};

async fn upload_soon(client: &Client, key: &str) {
    eventually(async || {
        let reply = client.put(&file_path(key)).body(contents(key)).await;
        ensure!(reply.status == 201, "{reply:?}");
        Ok(())
    })
    .await;
}

#[tokio::test]
async fn a_node_that_uploads_have_filled_still_reads_restarts_deletes_and_takes_a_small_file() {
    let cluster = Cluster::plan(&["a"]).sqlite().lay_out().await;
    SmallDisk::prepare();
    let _disk = SmallDisk::mount(&cluster[0]);
    cluster.start().await;
    let client = cluster[0].client();

    let mut wire = Wire::to(&cluster[0]).await;
    wire.request("PUT /files/data/huge", &["Content-Length: 60000000", "Expect: 100-continue"])
        .await;
    wire.reply().await.refused(Code::DiskFull);

    let (bytes, mut stored) = (noise("filling", 8 * MIB), 0);
    for size in [8 * MIB, MIB, MIB / 8] {
        loop {
            let reply = client.put(&file_path(&stored.to_string())).body(bytes.slice(..size)).await;
            if reply.status != 201 {
                reply.refused(Code::DiskFull);
                break;
            }
            stored += 1;
        }
    }
    assert!(stored >= 4, "only {stored} files fitted");

    client.download("0").await.holds(&bytes);
    cluster[0].restart().await;
    let client = cluster[0].client();
    client.download("1").await.holds(&bytes);
    client.remove("0").await;
    // Though the deleted version has an hour of grace left.
    client.upload("small", bytes.slice(..MIB)).await;
    client.download("small").await.holds(&bytes[..MIB]);
}

#[tokio::test]
async fn a_disk_that_something_else_has_filled_is_freed_by_deleting() {
    for plan in [Cluster::plan(&["a"]).sqlite(), Cluster::plan(&["a", "b"])] {
        let plan = plan.set("version_grace", "0s").set("sweep_interval", "300ms");
        let cluster = plan.set("lease", "3s").lay_out().await;
        SmallDisk::prepare();
        let disk = SmallDisk::mount(&cluster[0]);
        cluster.start().await;
        let client = cluster[0].client();
        let keys = stock(&client, 2).await;
        client.upload("large", noise("large", 12 * MIB)).await;

        disk.fill();
        client.put(&file_path("f")).body(noise("f", MIB)).await.refused(Code::DiskFull);
        client.download(&keys[0]).await.holds(contents(&keys[0]));
        client.remove("large").await;
        await_blob_count(&cluster[0], keys.len()).await;
        upload_soon(&client, "small").await;
        // The reserve that paid for the delete must be back before it can pay for a start.
        eventually(async || Ok(cluster[0].data().join("ballast").metadata()?)).await;

        disk.fill();
        cluster[0].restart().await;
        cluster[0].client().download("small").await.holds(contents("small"));
    }
}

#[tokio::test]
async fn a_repair_that_found_no_room_starts_when_there_is_some() {
    let plan = Cluster::plan(&["a", "b", "c"]);
    let cluster = HASTE.iter().fold(plan, |plan, (name, value)| plan.set(name, value));
    let cluster = cluster.lay_out().await;
    SmallDisk::prepare();
    let disk = SmallDisk::mount(&cluster[2]);
    cluster.start().await;
    disk.fill();
    let client = cluster[0].client();
    client.upload("f", noise("f", 8 * MIB)).await;

    cluster[1].kill();
    cluster.postgres().until(
        "EXISTS (SELECT FROM nodes WHERE lost = 1) AND NOT EXISTS (SELECT FROM surveys)
         AND EXISTS (SELECT FROM blobs WHERE review > extract(epoch FROM now()) * 1000 + 60000)",
    );
    disk.unfill();
    await_ready_on(&client, "f", &["a1", "c1"]).await;
}
