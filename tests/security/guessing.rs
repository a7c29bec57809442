//! Wrong tokens and passwords are limited, and right ones are not.

use futures_util::future::join_all;
use granary_protocol::{Code, Token};
use serde_json::json;

use crate::harness::{Client, Cluster, Reply};

const SESSION: &str = "/api/v1/session";

/// Makes wrong tries until one is limited, and says how many were not.
async fn until_limited(mut guess: impl AsyncFnMut(u8) -> Reply) -> u8 {
    for count in 0..250 {
        let reply = guess(count).await;
        if reply.status != 401 {
            reply.refused(Code::RateLimited);
            assert!(reply.has("retry-after"));
            return count;
        }
    }
    panic!("guessing is not limited");
}

#[tokio::test]
async fn wrong_tokens_are_limited_and_do_not_lock_out_the_neighbours() {
    let cluster = Cluster::single().await;
    let (admin, ada) = (cluster[0].client(), cluster[0].client().enrol("ada").await);
    let random = async |_| admin.with_token(Token::random().reveal()).get(SESSION).await;
    assert!(until_limited(random).await >= 60);
    until_limited(async |n| admin.with_token(&format!("guess-{n}")).get(SESSION).await).await;

    admin.get(SESSION).await.expect(200);
    admin.with_token(&ada.token).get(SESSION).await.expect(200);
    admin.on_host(9).with_token("guess").get(SESSION).await.refused(Code::Unauthenticated);
}

#[tokio::test]
async fn a_guesser_cannot_tell_the_chosen_admin_token_from_a_wrong_one() {
    let cluster = Cluster::single().await;
    let guesser = cluster[0].client().on_host(9);
    let guess = async |n| {
        // A forged header gives no fresh allowance.
        let call = guesser.with_token("guess").get(SESSION);
        call.header("x-forwarded-for", &format!("192.0.2.{n}")).await
    };
    until_limited(guess).await;
    guesser.get(SESSION).await.refused(Code::RateLimited);
}

async fn visit(client: &Client, link: &str, password: &str) -> Reply {
    client.anonymous().get(link).with(|request| request.basic_auth("", Some(password))).await
}

#[tokio::test]
async fn wrong_passwords_are_limited_by_address_and_by_link() {
    let cluster = Cluster::single().await;
    let admin = cluster[0].client();
    admin.upload("f", "x").await;
    let link = admin.share(json!({ "key": "f", "password": "sesame" })).await.url;
    let other = admin.share(json!({ "key": "f", "password": "sesame" })).await.url;
    for reply in join_all((0..30).map(|_| visit(&admin, &link, "sesame"))).await {
        reply.holds("x");
    }

    let guesser = admin.on_host(1);
    let at_once = join_all((0..40).map(|_| visit(&guesser, &link, "wrong"))).await;
    let judged = at_once.iter().filter(|reply| reply.status == 401).count();
    assert!((10..20).contains(&judged), "{judged} were judged");
    until_limited(async |_| visit(&guesser, &link, "wrong").await).await;
    visit(&guesser, &link, "sesame").await.refused(Code::RateLimited);

    until_limited(async |n| visit(&admin.on_host(2 + n % 100), &link, "wrong").await).await;
    visit(&admin, &link, "sesame").await.holds("x");
    visit(&admin.on_host(250), &other, "sesame").await.holds("x");
}
