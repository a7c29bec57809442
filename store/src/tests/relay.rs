use super::{
    BLOCK, collect,
    sources::{Peer, Then, blob, sources},
};
use crate::{Damage, Error, relay};

#[tokio::test]
async fn a_relay_fails_over_at_the_same_offset() {
    let (part, data) = blob(10 * BLOCK);
    for fault in [Then::Fail, Then::EndEarly, Then::Garble] {
        let (first, second) = (Peer::new(&data, 3, fault), Peer::sound(&data));
        let read = collect(relay(sources(&[&first, &second]), &part, BLOCK + 5..part.size - 5));
        assert!(read.await.unwrap() == data.slice(BLOCK as usize + 5..data.len() - 5));
        assert_eq!(second.sent(), 6);
    }
}

#[tokio::test]
async fn a_relay_does_not_complete_a_blob_with_the_wrong_digest() {
    let (part, data) = blob(4 * BLOCK);
    let liar = Peer::new(&data, 2, Then::Lie);
    let read = collect(relay(sources(&[&liar]), &part, 0..part.size)).await;
    assert!(matches!(read, Err(Error::Damaged(Damage::Table))));
}

#[tokio::test]
async fn a_relay_gives_up_and_names_the_last_failure() {
    let (part, data) = blob(5);
    let liar = Peer::new(&data, 0, Then::Lie);
    let error = collect(relay(sources(&[&liar]), &part, 0..5)).await.unwrap_err();
    assert!(matches!(&error, Error::Unavailable(why) if why.starts_with("peer-Lie: ")), "{error}");
}
