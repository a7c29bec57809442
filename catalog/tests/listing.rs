//! Listings agree with a sorted set.

use std::collections::BTreeSet;

use granary_protocol::api::ListQuery;

use crate::world::{HOUR, World};

on_both_engines!(every_way_of_paging_agrees_with_a_sorted_set);

const KEYS: [&str; 24] = [
    "B",
    "a",
    "a\0",
    "a\0b",
    "a%",
    "a.z",
    "a/",
    "a//b",
    "a/b",
    "a/b/c",
    "a/z",
    "a0",
    "a_c",
    "ab",
    "/",
    "/x",
    "d/x/1",
    "d/x/2",
    "d/xy/3",
    "é",
    "é/é/é",
    "éé",
    "\u{10ffff}",
    "\u{10ffff}/\u{10ffff}",
];

/// Each entry, and whether it is a rolled-up prefix.
fn expected(ListQuery { prefix, delimiter, after, .. }: &ListQuery) -> Vec<(String, bool)> {
    let entry = |key: &str| {
        Some(match key.strip_prefix(prefix)?.split_once(delimiter) {
            Some((folder, _)) if !delimiter.is_empty() => {
                ([prefix, folder, delimiter].concat(), true)
            }
            _ => (key.to_owned(), false),
        })
    };
    let entries: BTreeSet<_> = KEYS.into_iter().filter_map(entry).collect();
    entries.into_iter().filter(|(entry, _)| entry > after).collect()
}

async fn listed(world: &World, mut query: ListQuery) -> Vec<(String, bool)> {
    let mut all = Vec::new();
    loop {
        let page = world.catalog.list(&world.bucket.name, &query).await.unwrap();
        let files = page.files.iter().map(|file| (file.key.to_string(), false));
        let entries: BTreeSet<_> =
            files.chain(page.prefixes.into_iter().map(|p| (p, true))).collect();
        let count = entries.len();
        all.extend(entries);
        let Some(next) = page.next else { return all };
        assert!(Some(count as u32) == query.limit && next > query.after, "{query:?}");
        query.after = next;
    }
}

async fn every_way_of_paging_agrees_with_a_sorted_set(world: World) {
    for key in KEYS.into_iter().chain(["a/gone"]) {
        world.put(key).await;
    }
    world.delete("a/gone", HOUR).await;
    for prefix in ["", "a", "a/", "a_", "a%", "d/x", "é", "\u{10ffff}", "none"] {
        for delimiter in ["", "/", "é", "/x"] {
            for (after, limit) in [("", None), ("", Some(1)), ("a/b", Some(2)), ("c", Some(3))] {
                let [prefix, delimiter, after] = [prefix, delimiter, after].map(String::from);
                let query = ListQuery { prefix, delimiter, after, limit };
                assert_eq!(listed(&world, query.clone()).await, expected(&query), "{query:?}");
            }
        }
    }
}
