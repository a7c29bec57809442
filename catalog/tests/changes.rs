//! Every node hears of every change, or the writer knows whom to wait for.

use std::{cell::Cell, collections::BTreeSet};

use futures_util::future::{join, join_all};
use granary_catalog::{Notice, Record, Subject};

use crate::world::{HOUR, NODES, World, applicant, name, version};

on_both_engines!(
    only_a_name_that_was_held_is_announced,
    a_repeated_write_still_waits_for_those_who_have_not_heard,
    no_change_is_skipped_among_racing_writers,
    a_lease_is_either_seen_by_the_writer_or_includes_the_change,
    a_node_that_joins_is_told_to_forget_everything,
    records_are_those_that_exist,
);

fn audience(notice: &Notice) -> BTreeSet<&str> {
    notice.audience.iter().map(|member| member.name.as_str()).collect()
}

async fn only_a_name_that_was_held_is_announced(world: World) {
    let created = world.commit(&version("d/f", 1)).await.unwrap();
    assert!(created.notice.audience.is_empty());
    assert_eq!(world.catch_up("c1").await, [""; 0]);

    let replaced = world.commit(&version("d/f", 2)).await.unwrap();
    assert_eq!(audience(&replaced.notice), NODES.into());
    assert_eq!(replaced.notice.subjects, [Subject::File(name("data"), name("d/f"))]);
    assert_eq!(world.catch_up("c1").await, ["file/data/d/f"]);
    assert_eq!(world.catch_up("c1").await, [""; 0]);
}

async fn a_repeated_write_still_waits_for_those_who_have_not_heard(world: World) {
    world.put("f").await;
    world.delete("f", HOUR).await;
    world.catch_up("a1").await;
    assert_eq!(audience(&world.delete("f", HOUR).await.notice), ["a2", "b1", "c1"].into());

    // They may still remember the version from before the delete.
    let again = version("f", 1);
    for _ in 0..2 {
        assert_eq!(
            audience(&world.commit(&again).await.unwrap().notice),
            ["a2", "b1", "c1"].into()
        );
    }
}

async fn no_change_is_skipped_among_racing_writers(world: World) {
    let keys: Vec<_> = (10..70).map(|key| key.to_string()).collect();
    join_all(keys.iter().map(|key| world.put(key))).await;
    let done = Cell::new(false);
    let writers = async {
        join_all(keys.iter().map(|key| world.put(key))).await;
        done.set(true);
    };
    let reader = async {
        let mut heard = Vec::new();
        loop {
            let last = done.get();
            heard.extend(world.catch_up("c1").await);
            if last {
                return heard;
            }
        }
    };
    let ((), mut heard) = join(writers, reader).await;
    heard.sort();
    assert_eq!(heard, keys.iter().map(|key| format!("file/data/{key}")).collect::<Vec<_>>());
}

async fn a_lease_is_either_seen_by_the_writer_or_includes_the_change(world: World) {
    world.put("f").await;
    for _ in 0..40 {
        let next = version("f", 1);
        let (committed, pulse) = join(world.commit(&next), world.beat("c1", Vec::new())).await;
        let audience = committed.unwrap().notice.audience;
        let seen = audience.iter().find(|member| member.name.as_str() == "c1").unwrap().beats;
        assert!(pulse.complete && (seen >= pulse.beats || !pulse.changes.is_empty()));
        world.catch_up("c1").await;
    }
}

async fn a_node_that_joins_is_told_to_forget_everything(world: World) {
    let mut returning = applicant("a1");
    returning.seat.beats = world.beat("a1", Vec::new()).await.beats;
    let from_a_backup = applicant("b1");
    for applicant in [applicant("d1"), returning, from_a_backup] {
        world.catalog.join(&applicant).await.unwrap();
    }
    assert_eq!(world.catch_up("d1").await, ["everything"]);
    assert_eq!(world.catch_up("a1").await, [""; 0]);
    assert_eq!(world.catch_up("b1").await, ["everything"]);
}

async fn records_are_those_that_exist(world: World) {
    let version = world.put("f").await;
    let file = |key| Subject::File(name("data"), name(key));
    let present = [file("f"), Subject::Bucket(name("data")), Subject::User(name("admin"))];
    let absent = [file("g"), Subject::Bucket(name("other")), Subject::Everything];
    let records = world.catalog.records(&[present.clone(), absent].concat()).await.unwrap();
    assert_eq!(records.iter().map(Record::subject).collect::<Vec<_>>(), present);
    assert_eq!(records[..2], [Record::File(version.into()), Record::Bucket(world.bucket.into())]);
    assert_eq!(world.catalog.access_records().await.unwrap(), records[1..]);
    assert_eq!(world.catalog.records(&[]).await.unwrap(), []);
}
