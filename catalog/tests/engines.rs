//! Opening a catalog, and what only a database server can do to one.

use futures_util::future::join_all;
use granary_catalog::{Catalog, Error};

use crate::{
    postgres::Postgres,
    world::{Engine, NODES, World, applicant, name, version},
};

on_both_engines!(a_catalog_that_is_opened_again_has_everything);

async fn a_catalog_that_is_opened_again_has_everything(mut world: World) {
    let version = world.put("f").await;
    world.catalog = world.engine.open().await.unwrap();
    assert_eq!(world.current("f").await, Some(version));
}

fn server(world: &mut World) -> &mut Postgres {
    let Engine::Postgres(server) = &mut world.engine else { unreachable!() };
    server
}

#[tokio::test]
async fn nodes_that_start_together_found_one_cluster() {
    let server = Postgres::start();
    assert_eq!(server.sql("SELECT 'a' < 'B'"), "t", "the collation is not byte order");
    let join = async |node| Catalog::postgres(&server.url()).unwrap().join(&applicant(node)).await;
    let clusters: Vec<_> =
        join_all(NODES.map(join)).await.into_iter().map(Result::unwrap).collect();
    assert!(clusters.iter().all(|cluster| *cluster == clusters[0]));
}

#[tokio::test]
async fn a_newer_format_is_refused() {
    let mut world = World::on_postgres().await;
    server(&mut world).sql("UPDATE format SET version = 999, needs = 999");
    let error = world.engine.open().await.unwrap().users().await.unwrap_err();
    assert!(matches!(error, Error::Unusable(_)) && error.to_string().contains("newer release"));
}

#[tokio::test]
async fn an_outage_is_never_taken_for_an_answer_and_ends_by_itself() {
    let mut world = World::on_postgres().await;
    let (old, new) = (world.put("f").await, version("f", 1));
    server(&mut world).stop();
    let write = world.commit(&new).await;
    assert!(matches!(write, Err(Error::Unconfirmed(_) | Error::Unavailable(_))), "{write:?}");
    let read = world.catalog.current(&old.bucket, &name("f")).await;
    assert!(matches!(read, Err(Error::Unavailable(_))), "{read:?}");

    server(&mut world).restart();
    assert_eq!(world.current("f").await, Some(old));
    assert!(world.commit(&new).await.unwrap().replaced);
}

#[tokio::test]
async fn the_primary_is_found_among_a_dead_host_and_a_standby() {
    let (mut dead, mut standby, primary) =
        (Postgres::start(), Postgres::start(), Postgres::start());
    dead.stop();
    standby.sql("COPY (SELECT) TO PROGRAM 'touch standby.signal'");
    standby.restart();
    assert_eq!(standby.sql("SELECT pg_is_in_recovery()"), "t");

    let hosts = [&dead, &standby, &primary].map(|server| server.address().to_string());
    let catalog = Catalog::postgres(&Postgres::url_at(hosts.join(","))).unwrap();
    catalog.join(&applicant("a1")).await.unwrap();
    assert_eq!(primary.sql("SELECT name FROM nodes"), "a1");
}
