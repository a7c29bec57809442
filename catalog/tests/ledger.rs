//! A node's own notes, which are always on SQLite.

use std::time::Duration;

use granary_catalog::{Holding, Ledger, Purge, Record, Subject, Totals};
use granary_protocol::CopyState;
use tempfile::TempDir;

use crate::world::{HOUR, World, blob, bucket, name, version};

async fn open(folder: &TempDir) -> Ledger {
    Ledger::open(&folder.path().join("ledger")).await.unwrap()
}

#[tokio::test]
async fn holdings_keep_their_totals_and_their_order() {
    let folder = TempDir::new().unwrap();
    let ledger = open(&folder).await;
    let holding = |bytes, yields, worth| Holding {
        part: version("f", 100).parts[0],
        state: CopyState::Ready,
        bytes,
        yields,
        worth,
    };
    let (needed, dear, cheap) =
        (holding(100, false, -5), holding(20, true, 2), holding(3, true, -1));
    let totals = ledger.update(&[needed, dear, cheap], &[]).await.unwrap();
    assert_eq!(totals, Totals { bytes: 123, yielding: 23, floor: Some(-1) });
    assert_eq!(ledger.cheapest(9).await.unwrap(), [cheap, dear]);
    let first = ledger.holdings_after(None, 2).await.unwrap();
    let rest = ledger.holdings_after(Some(first[1].part.blob), 2).await.unwrap();
    assert!(rest.len() == 1 && !first.contains(&rest[0]));

    ledger.raise_worth(&[(needed.part.blob, 9), (cheap.part.blob, -8)]).await.unwrap();
    let spare = Holding { state: CopyState::Spare, yields: true, ..needed };
    ledger.update(&[spare], &[dear.part.blob]).await.unwrap();
    let reopened = open(&folder).await;
    assert_eq!(
        reopened.totals().await.unwrap(),
        Totals { bytes: 103, yielding: 103, floor: Some(-1) }
    );
    let held = reopened.holdings(&[needed.part.blob, dear.part.blob]).await.unwrap();
    assert_eq!(held, [Holding { worth: 9, ..spare }]);
}

#[tokio::test]
async fn notes_and_records_last_until_they_are_forgotten() {
    let folder = TempDir::new().unwrap();
    let ledger = open(&folder).await;
    assert_eq!(ledger.note::<u32>("beats").await.unwrap(), None);
    for beats in [1, 2] {
        ledger.set_note("beats", &beats).await.unwrap();
    }
    let records = [Record::File(version("a\0'b", 1).into()), Record::Bucket(bucket("data").into())];
    ledger.save_records(&records).await.unwrap();
    ledger.trim_records().await.unwrap();

    let ledger = open(&folder).await;
    assert_eq!(ledger.note("beats").await.unwrap(), Some(2));
    for (record, forget) in records.iter().zip([records[0].subject(), Subject::Everything]) {
        assert_eq!(ledger.record(&record.subject()).await.unwrap().as_ref(), Some(record));
        ledger.forget_records(&[forget]).await.unwrap();
        assert_eq!(ledger.record(&record.subject()).await.unwrap(), None);
    }
}

#[tokio::test]
async fn a_tombstone_outlives_the_bytes_and_a_live_name_does_not() {
    let (world, folder) = (World::on_sqlite().await, TempDir::new().unwrap());
    let ledger = open(&folder).await;
    let follow_orders = async || {
        let work = world.report("a1", &[]).await;
        ledger.record_names(&work.orders.iter().collect::<Vec<_>>(), &work.names).await.unwrap();
    };
    let names = async || {
        let names = ledger.names_after(None, 9).await.unwrap().into_iter();
        let mut names: Vec<_> =
            names.map(|n| format!("{} {}", n.version.file.key, n.current)).collect();
        names.sort();
        names
    };
    let files = [world.put("deleted").await, world.put("live").await, world.put("purged").await];
    follow_orders().await;
    assert_eq!(names().await, ["deleted true", "live true", "purged true"]);

    world.delete("deleted", HOUR).await;
    world.delete("purged", Duration::ZERO).await;
    world.catalog.purge(&Purge::default()).await.unwrap();
    follow_orders().await;
    let subjects = ["live", "deleted", "absent"].map(|key| Subject::File(name("data"), name(key)));
    assert_eq!(ledger.held_names(&subjects).await.unwrap(), subjects[..1]);

    ledger.update(&[], &files.each_ref().map(blob)).await.unwrap();
    ledger.forget_old_tombstones().await.unwrap();
    assert_eq!(names().await, ["deleted false", "purged false"]);
}
