//! Links and their caps.

use futures_util::future::join_all;
use granary_catalog::{Claim, Record, Refusal, Share, Subject, Target};
use granary_protocol::{Blake3, ShareId, Timestamp};

use crate::world::{HOUR, World, blob, name, refusal, winners};

on_both_engines!(
    a_revoked_link_is_unlisted_and_remembered,
    a_link_goes_with_its_owner_or_its_bucket,
    a_link_has_its_files_copies_reviewed,
    a_client_may_resume_but_not_start_over,
    racing_claims_stay_within_the_cap,
);

async fn share(world: &World, owner: &str) -> Share {
    let share = Share {
        id: ShareId::random(),
        owner: name(owner),
        bucket: world.bucket.name.clone(),
        bucket_created: world.bucket.created,
        target: Target::File(name("it's")),
        created: Timestamp::from_millis(1),
        expires: None,
        password_hash: Some("$argon2id$v=19$…".into()),
        max_downloads: Some(3),
        revoked: false,
    };
    let _ = world.catalog.save_user(&share.owner, None).await.unwrap();
    let _ = world.catalog.add_share(&world.bucket, &share).await.unwrap();
    share
}

async fn listed(world: &World, user: Option<&str>) -> Vec<(Share, u32)> {
    world.catalog.shares(user.map(name).as_ref()).await.unwrap()
}

fn claim(share: &Share, client: u8) -> Claim {
    Claim { share: share.id, client: Blake3::from_bytes([client; 32]) }
}

async fn a_revoked_link_is_unlisted_and_remembered(world: World) {
    let link = share(&world, "ada").await;
    for user in [None, Some("ada"), Some("admin")] {
        assert_eq!(listed(&world, user).await, [(link.clone(), 0)]);
    }
    assert_eq!(listed(&world, Some("eve")).await, []);

    assert_eq!(world.catalog.revoke_share(link.id).await.unwrap().audience.len(), 4);
    world.catalog.tidy(HOUR).await.unwrap();
    assert_eq!(listed(&world, None).await, []);
    let records = world.catalog.records(&[Subject::Share(link.id)]).await.unwrap();
    assert_eq!(records, [Record::Share(Share { revoked: true, ..link }.into())]);
}

async fn a_link_goes_with_its_owner_or_its_bucket(world: World) {
    let (_, kept) = (share(&world, "ada").await, share(&world, "admin").await);
    let _ = world.catalog.remove_user(&name("ada")).await.unwrap();
    assert_eq!(listed(&world, None).await, [(kept, 0)]);
    let _ = world.catalog.remove_bucket(&world.bucket).await.unwrap();
    assert_eq!(listed(&world, None).await, []);
}

async fn a_link_has_its_files_copies_reviewed(world: World) {
    world.catalog.take_reviews(10).await.unwrap();
    let (linked, other) = (blob(&world.put("it's").await), blob(&world.put("other").await));
    share(&world, "admin").await;
    assert_eq!(world.catalog.take_reviews(10).await.unwrap().0, [linked]);
    assert!(
        world.facts(linked).await.shared.is_some() && world.facts(other).await.shared.is_none()
    );
}

async fn a_client_may_resume_but_not_start_over(world: World) {
    let (catalog, link) = (&world.catalog, share(&world, "admin").await);
    let (first, second) = (claim(&link, 1), claim(&link, 2));
    assert!(catalog.may_claim(second, 1).await.unwrap());
    for _ in 0..2 {
        catalog.claim(first, 1, false).await.unwrap();
    }
    assert!(catalog.may_claim(first, 1).await.unwrap());
    assert!(!catalog.may_claim(second, 1).await.unwrap());
    assert_eq!(refusal(catalog.claim(second, 1, true).await), Refusal::LinkUsedUp);

    catalog.finish_claim(first).await.unwrap();
    assert!(!catalog.may_claim(first, 1).await.unwrap());
    assert_eq!(refusal(catalog.claim(first, 1, false).await), Refusal::LinkUsedUp);
    catalog.claim(first, 1, true).await.unwrap();
    assert_eq!(listed(&world, None).await[0].1, 1);
}

async fn racing_claims_stay_within_the_cap(world: World) {
    let link = share(&world, "admin").await;
    // Each client asks twice at once, as one that fetches several ranges does.
    let claims = (0..24).map(|asker| world.catalog.claim(claim(&link, asker / 2), 3, false));
    assert_eq!(winners(join_all(claims).await, Refusal::LinkUsedUp), 6);
    assert_eq!(listed(&world, None).await[0].1, 3);
}
