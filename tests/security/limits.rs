//! Each stated limit ends in a refusal that says why, and leaves the node serving.

use granary_protocol::Code;

use crate::harness::{Cluster, Wire, file_path};

#[tokio::test]
async fn what_is_too_large_is_refused() {
    let cluster = Cluster::plan(&["a"]).sqlite().set("max_file_size", "1KiB").start().await;
    let (client, padding) = (cluster[0].client(), " ".repeat(64 << 10));
    client.put("/api/v1/buckets/data").body(format!("{{}}{}", &padding[2..])).await.expect(200);
    client.put("/api/v1/buckets/data").body(format!("{{}}{padding}")).await.refused(Code::TooLarge);
    client.get("/healthz").header("padding", &"x".repeat(64 << 10)).await.expect(431);
    let annotated = client.put(&file_path("f")).header("granary-meta-a", &"x".repeat(8 << 10));
    annotated.body("x").await.refused(Code::InvalidRequest);
    client.put(&file_path("f")).body(vec![0; 1025]).await.refused(Code::TooLarge);
    client.upload("f", vec![0; 1024]).await;
}

#[tokio::test]
async fn clients_that_hold_on_and_say_nothing_lose_their_place() {
    let plan = Cluster::plan(&["a"]).sqlite().set("max_transfers", "1");
    let cluster = plan.set("header_timeout", "2s").set("stall_timeout", "1s").start().await;
    let (mut slow, mut silent) = (Wire::to(&cluster[0]).await, Wire::to(&cluster[0]).await);
    slow.send("GET /healthz HTTP/1.1\r\nHo").await;
    silent.request("PUT /files/data/f", &["Content-Length: 9"]).await;
    silent.reply().await.refused(Code::Stalled);
    slow.reply().await.refused(Code::Stalled);
    cluster[0].client().upload("f", "the place is free again").await;
}

#[tokio::test]
async fn a_stranger_on_the_nodes_routes_is_refused_before_the_body_is_read() {
    let cluster = Cluster::of(&["a"]).await;
    let (blob, code) = ("0".repeat(32), "0".repeat(64));
    let forged = format!("Granary-Proof: a1 0 0 {code} {code}");
    for line in ["POST /peer/v1/messages".to_owned(), format!("PUT /peer/v1/blobs/{blob}")] {
        for proof in ["Granary-Other: none", &forged] {
            let mut wire = Wire::to(&cluster[0]).await;
            wire.request(&line, &[proof, "Content-Length: 9000000", "Expect: 100-continue"]).await;
            wire.reply().await.refused(Code::Forbidden);
        }
    }
}
