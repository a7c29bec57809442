//! One suite for both engines: whatever the catalog promises, it promises on each.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]
#![allow(unreachable_pub, reason = "a test binary exports nothing")]

/// Makes two tests of each `async fn(World)`. One that is not named here is dead code.
macro_rules! on_both_engines {
    ($($case:ident),+ $(,)?) => {$(
        mod $case {
            #[tokio::test]
            async fn sqlite() {
                super::$case(crate::world::World::on_sqlite().await).await;
            }

            #[tokio::test]
            async fn postgres() {
                super::$case(crate::world::World::on_postgres().await).await;
            }
        }
    )+};
}

mod accounts;
mod changes;
mod commits;
mod copies;
mod engines;
mod ledger;
mod listing;
mod membership;
mod multipart;
mod policies;
#[expect(dead_code, reason = "the black-box tests use the rest")]
#[path = "../../tests/harness/postgres.rs"]
mod postgres;
mod reviews;
mod safety;
mod sessions;
mod setups;
mod shares;
mod sweeping;
mod world;
