//! Users and tokens.

use futures_util::future::{join, join_all};
use granary_catalog::{Bucket, Record, Refusal, StoredToken, Subject};
use granary_protocol::{Blake3, Timestamp, TokenId, api::TokenInfo};

use crate::world::{World, bucket, name, refusal};

on_both_engines!(
    a_user_keeps_what_a_change_leaves_out,
    a_token_is_found_until_it_is_revoked,
    one_of_racing_first_tokens_is_made,
    nothing_is_left_to_a_user_who_is_removed,
);

fn token(user: &str) -> StoredToken {
    let (created, label) = (Timestamp::from_millis(1), "it's mine".into());
    let info = TokenInfo {
        id: TokenId::random(),
        user: name(user),
        label,
        created,
        expires: None,
        s3: false,
    };
    StoredToken { info, hash: Blake3::from_bytes([3; 32]) }
}

async fn a_user_keeps_what_a_change_leaves_out(world: World) {
    for (change, admin) in [(None, false), (Some(true), true), (None, true), (Some(false), false)] {
        assert_eq!(world.catalog.save_user(&name("Zoe"), change).await.unwrap().0.admin, admin);
        assert_eq!(world.catch_up("c1").await, ["user/Zoe"]);
    }
    let users = world.catalog.users().await.unwrap();
    assert_eq!(users.iter().map(|user| user.name.as_str()).collect::<Vec<_>>(), ["Zoe", "admin"]);
}

async fn a_token_is_found_until_it_is_revoked(world: World) {
    let (catalog, ada) = (&world.catalog, token("ada"));
    assert_eq!(refusal(catalog.add_token(&ada).await), Refusal::NoSuchUser);
    let _ = catalog.save_user(&name("ada"), None).await.unwrap();
    for token in [&ada, &token("admin")] {
        let _ = catalog.add_token(token).await.unwrap();
    }
    assert_eq!(catalog.tokens(None).await.unwrap().len(), 2);
    assert_eq!(catalog.tokens(Some(&name("ada"))).await.unwrap(), std::slice::from_ref(&ada));
    let subject = [Subject::Token(ada.info.id)];
    assert_eq!(catalog.records(&subject).await.unwrap(), [Record::Token(ada.clone().into())]);

    assert_eq!(catalog.revoke_token(ada.info.id).await.unwrap().subjects, subject);
    assert_eq!(catalog.records(&subject).await.unwrap(), []);
}

async fn one_of_racing_first_tokens_is_made(world: World) {
    let add = async |_| world.catalog.add_first_token(&token("admin")).await.unwrap();
    assert_eq!(join_all((0..8).map(add)).await.into_iter().filter(|made| *made).count(), 1);
    assert_eq!(world.catalog.tokens(None).await.unwrap().len(), 1);
}

async fn nothing_is_left_to_a_user_who_is_removed(world: World) {
    let catalog = &world.catalog;
    for round in 0..16 {
        let user = format!("user-{round}");
        let owner = name(&user);
        let _ = catalog.save_user(&owner, None).await.unwrap();
        let _ = catalog.add_token(&token(&user)).await.unwrap();
        let mut own = Bucket { owner: owner.clone(), ..bucket(&user) };
        let removed =
            match join(catalog.save_bucket(&mut own, false), catalog.remove_user(&owner)).await {
                (Ok(_), removal) => refusal(removal) != Refusal::OwnsBuckets,
                (creation, removal) => refusal(creation) == Refusal::NoSuchUser && removal.is_ok(),
            };
        assert_eq!(catalog.buckets(Some(&owner), None).await.unwrap().is_empty(), removed);
        assert_eq!(catalog.tokens(Some(&owner)).await.unwrap().is_empty(), removed);
    }
}
