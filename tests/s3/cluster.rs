//! The cluster's promises, as an S3 client sees them.

use anyhow::ensure;
use granary_protocol::{CopyState, route};

use super::{address, signed_in, start};
use crate::harness::{Cluster, MIB, Node, Shell, eventually, noise};

struct Answer {
    head: String,
    body: Vec<u8>,
}

impl Answer {
    #[track_caller]
    fn expect(self, status: u16) -> Self {
        let Self { head, body } = &self;
        assert!(
            head.starts_with(&format!("HTTP/1.1 {status}")),
            "{head}{}",
            String::from_utf8_lossy(body)
        );
        self
    }

    fn header(&self, name: &str) -> Option<&str> {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    fn element(&self, name: &str) -> Option<&str> {
        let (_, rest) = str::from_utf8(&self.body).ok()?.split_once(&format!("<{name}>"))?;
        rest.split('<').next()
    }
}

/// A request for the bucket `data`, signed by curl, which needs the query sorted and with all its `=`.
async fn ask(shell: &Shell, node: &Node, line: &str, body: &[u8]) -> Answer {
    let (method, target) = line.split_once(' ').unwrap();
    let user = format!("{}:{}", shell.env["AWS_ACCESS_KEY_ID"], shell.env["AWS_SECRET_ACCESS_KEY"]);
    let url = format!("http://{}/data/{target}", address(node));
    shell.write("body", body);
    let signing = [
        "--aws-sigv4",
        "aws:amz:granary:s3",
        "-u",
        &user,
        "-H",
        "x-amz-content-sha256: UNSIGNED-PAYLOAD",
    ];
    let request = ["-sS", "-D", "head", "-X", method, "--data-binary", "@body", &url];
    let body = shell.run("curl", &[&signing[..], &request].concat()).await.exits(0).stdout;
    let head = String::from_utf8(shell.read("head")).unwrap();
    Answer { head: head.trim_start_matches("HTTP/1.1 100 Continue\r\n\r\n").to_owned(), body }
}

async fn begin(shell: &Shell, node: &Node) -> String {
    let begun = ask(shell, node, "POST f?uploads=", b"").await.expect(200);
    begun.element("UploadId").unwrap().to_owned()
}

/// Returns the part's entry for the completion.
async fn add(shell: &Shell, node: &Node, id: &str, number: u32, body: &[u8]) -> String {
    let added = ask(shell, node, &format!("PUT f?partNumber={number}&uploadId={id}"), body)
        .await
        .expect(200);
    format!(
        "<Part><PartNumber>{number}</PartNumber><ETag>{}</ETag></Part>",
        added.header("etag").unwrap()
    )
}

#[tokio::test]
async fn parts_go_to_any_node_and_outlive_it() {
    let cluster = start(Cluster::plan(&["a", "b", "c"]).set("lease", "3s").lay_out().await).await;
    let (shell, bytes) = (signed_in(&cluster[0]).await, noise("s3", 6 * MIB));
    let id = begin(&shell, &cluster[2]).await;
    let second = add(&shell, &cluster[1], &id, 2, &bytes[5 * MIB..]).await;
    let first = add(&shell, &cluster[0], &id, 1, &bytes[..5 * MIB]).await;
    cluster[0].kill();

    let parts = format!("<CompleteMultipartUpload>{first}{second}</CompleteMultipartUpload>");
    ask(&shell, &cluster[2], &format!("POST f?uploadId={id}"), parts.as_bytes()).await.expect(200);
    for node in &cluster.nodes[1..] {
        assert!(ask(&shell, node, "GET f", b"").await.expect(200).body == bytes[..]);
    }
}

#[tokio::test]
async fn an_abandoned_upload_gives_its_room_back() {
    let plan =
        Cluster::plan(&["a"]).sqlite().set("upload_expiry", "8s").set("sweep_interval", "200ms");
    let cluster = start(plan.lay_out().await).await;
    let (node, shell) = (&cluster[0], signed_in(&cluster[0]).await);
    let holds_part = || {
        let files = walkdir::WalkDir::new(node.data())
            .into_iter()
            .flatten()
            .flat_map(|file| file.metadata());
        files.into_iter().any(|file| (5 * MIB..6 * MIB).contains(&(file.len() as usize)))
    };
    let bytes = noise("s3", 5 * MIB);
    let id = begin(&shell, node).await;
    add(&shell, node, &id, 1, &bytes).await;
    assert!(holds_part());
    eventually(async || {
        ensure!(!holds_part(), "the part is still on the disk");
        Ok(())
    })
    .await;
    let listed = ask(&shell, node, &format!("GET f?uploadId={id}"), b"").await.expect(404);
    assert_eq!(listed.element("Code"), Some("NoSuchUpload"));
}

#[tokio::test]
async fn a_node_relays_hears_of_new_tags_and_marks_what_may_be_stale() {
    let cluster = start(Cluster::plan(&["a", "b", "c"]).set("lease", "3s").lay_out().await).await;
    let (shell, bytes) = (signed_in(&cluster[0]).await, noise("s3", MIB));
    ask(&shell, &cluster[0], "PUT f", &bytes).await.expect(200);
    assert_eq!(cluster[0].client().holders("f", CopyState::Ready).await.len(), 2);
    let other = cluster.node_without("f").await;
    let relayed = ask(&shell, other, "GET f", b"").await.expect(200);
    assert!(relayed.body == bytes[..]);
    assert_eq!(relayed.header(route::SITE), Some(other.site().name()));

    let tags = "<Tagging><TagSet><Tag><Key>k</Key><Value>new</Value></Tag></TagSet></Tagging>";
    ask(&shell, &cluster[0], "PUT f?tagging=", tags.as_bytes()).await.expect(200);
    for node in &cluster.nodes {
        assert_eq!(ask(&shell, node, "GET f?tagging=", b"").await.element("Value"), Some("new"));
    }

    cluster[0].catalog_link().cut();
    eventually(async || {
        let answer = ask(&shell, &cluster[0], "GET f", b"").await;
        ensure!(
            answer.header(route::STALE).is_some() && answer.body == bytes[..],
            "{}",
            answer.head
        );
        Ok(())
    })
    .await;
    ask(&shell, &cluster[0], "GET unknown", b"").await.expect(503);
    ask(&shell, &cluster[0], "DELETE f", b"").await.expect(503);
}
