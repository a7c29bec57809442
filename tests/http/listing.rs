//! Listings come in byte order and in pages, on either catalog.

use granary_protocol::Code;

use crate::harness::{Client, Cluster};

/// Every page from `after` on, each as its files and prefixes in order.
async fn pages(client: &Client, query: &[(&str, &str)], after: &str) -> Vec<Vec<String>> {
    let (mut pages, mut next) = (Vec::new(), Some(after.to_owned()));
    while let Some(after) = next {
        let page = client.list(&[query, &[("after", &after)]].concat()).await;
        assert!(page.files.is_sorted_by_key(|file| &file.key) && page.prefixes.is_sorted());
        let files = page.files.iter().map(|file| file.key.to_string());
        let mut entries: Vec<_> = files.chain(page.prefixes).collect();
        entries.sort();
        pages.push(entries);
        assert!(pages.len() < 20, "the pages do not end: {pages:?}");
        next = page.next;
    }
    pages
}

async fn both_engines_holding(keys: &[&str]) -> [Cluster; 2] {
    let clusters = [Cluster::single().await, Cluster::of(&["a"]).await];
    for cluster in &clusters {
        for key in keys {
            cluster[0].client().upload(key, "x").await;
        }
    }
    clusters
}

#[tokio::test]
async fn the_order_is_that_of_bytes_whatever_the_collation() {
    for cluster in both_engines_holding(&["ab", "a_c", "B", "a/z", "a.z"]).await {
        let listed = pages(&cluster[0].client(), &[("limit", "2")], "").await;
        assert_eq!(listed, [&["B", "a.z"][..], &["a/z", "a_c"], &["ab"]]);
    }
}

#[tokio::test]
async fn a_prefix_gives_each_key_once_wherever_the_listing_starts() {
    for cluster in both_engines_holding(&["c", "d/w", "d/x/1", "d/x/2", "d/xy/3", "d/y"]).await {
        let (client, query) = (cluster[0].client(), [("prefix", "d/x"), ("limit", "1")]);
        for after in ["", "c"] {
            assert_eq!(pages(&client, &query, after).await, [["d/x/1"], ["d/x/2"], ["d/xy/3"]]);
        }
        assert_eq!(pages(&client, &query, "e").await, [[""; 0]]);
    }
}

#[tokio::test]
async fn a_delimiter_rolls_each_folder_into_one_entry() {
    for cluster in both_engines_holding(&["a", "a/1", "a/2/x", "a0", "b/1", "b/2", "c"]).await {
        let client = cluster[0].client();
        let top = pages(&client, &[("delimiter", "/"), ("limit", "2")], "").await;
        assert_eq!(top, [&["a", "a/"][..], &["a0", "b/"], &["c"]]);
        let inside = pages(&client, &[("delimiter", "/"), ("prefix", "a/")], "").await;
        assert_eq!(inside, [["a/1", "a/2/"]]);
    }
}

#[tokio::test]
async fn a_limit_that_is_no_count_is_refused() {
    let cluster = Cluster::single().await;
    for limit in ["-1", "many", "1.5"] {
        let call = cluster[0].client().get("/api/v1/files/data").query(&[("limit", limit)]);
        assert!(call.await.refused(Code::InvalidRequest).detail.contains("limit"));
    }
}
