//! Connections to PostgreSQL: how many stay open, and what happens to those that fail.

use futures_util::future::join_all;
use granary_catalog::{Beat, Catalog, Error, Refusal};
use tokio::{
    io::copy_bidirectional,
    net::{TcpListener, TcpStream},
    sync::watch,
};

use crate::{
    postgres::Postgres,
    world::{World, name, refusal, seat},
};

const OURS: &str = "FROM pg_stat_activity WHERE application_name = 'granary'";

fn waiting(count: usize) -> String {
    format!("(SELECT count(*) {OURS} AND wait_event_type = 'Lock') = {count}")
}

fn read_users(catalog: &Catalog) -> tokio::task::JoinHandle<Result<usize, Error>> {
    let catalog = catalog.clone();
    tokio::spawn(async move { Ok(catalog.users().await?.len()) })
}

#[tokio::test(flavor = "multi_thread")]
async fn the_connections_of_a_burst_are_closed_and_dead_idle_ones_are_noticed() {
    let world = World::on_postgres().await;
    let server = world.server();
    let lock = server.hold("test", "LOCK TABLE users");
    let burst: Vec<_> = (0..40).map(|_| read_users(&world.catalog)).collect();
    server.until(&waiting(16));
    drop(lock);
    assert!(join_all(burst).await.into_iter().all(|users| users.unwrap().unwrap() == 1));
    server.until(&format!("(SELECT count(*) {OURS}) <= 4"));

    // A heartbeat is not tried again, so it must not be the one to find out.
    let killed = server.sql("SELECT clock_timestamp()");
    server.sql(&format!("SELECT pg_terminate_backend(pid) {OURS}"));
    server.until(&format!(
        "EXISTS (SELECT {OURS} AND backend_start > '{killed}' AND query LIKE '%pg_walfile%')"
    ));
    world.beat("a1", Vec::new()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_with_no_connection_to_spare_is_waited_for() {
    let server = Postgres::start();
    server.sql("CREATE ROLE few LOGIN CONNECTION LIMIT 5; GRANT CREATE ON SCHEMA public TO few");
    let url = server.url().replace("granary@", "few@");
    let world = World::at(server, &url).await;
    let lock = world.server().hold("test", "LOCK TABLE users");
    let burst: Vec<_> = (0..16).map(|_| read_users(&world.catalog)).collect();
    world.server().until(&format!("(SELECT count(*) {OURS} AND wait_event_type = 'Lock') >= 4"));
    drop(lock);
    assert!(join_all(burst).await.into_iter().all(|users| users.unwrap().unwrap() == 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_slow_query_costs_no_connection() {
    let world = World::on_postgres().await;
    let server = world.server();
    let _lock = server.hold("test", "LOCK TABLE users");
    let slow = read_users(&world.catalog);
    server.until(&waiting(1));
    let backend = server.sql(&format!("SELECT pid {OURS} AND wait_event_type = 'Lock'"));
    assert!(matches!(slow.await.unwrap(), Err(Error::Unavailable(_))));
    assert_eq!(server.sql(&format!("SELECT count(*) {OURS} AND pid = {backend}")), "1");
    assert_eq!(server.log().matches("statement timeout").count(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_that_waits_long_for_a_lock_is_known_to_have_changed_nothing() {
    let world = World::on_postgres().await;
    let _lock = world.server().hold("test", "LOCK TABLE users");
    let outcome = world.catalog.save_user(&name("ada"), None).await;
    assert!(matches!(outcome, Err(Error::Unavailable(_))), "{outcome:?}");
    assert_eq!(world.server().sql(&format!("SELECT {}", waiting(0))), "t");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_promotion_behind_the_same_address_is_followed() {
    let old = Postgres::start();
    let new = old.synchronous_standby();
    let listener = TcpListener::bind((old.address().ip(), 0)).await.unwrap();
    let url = Postgres::url_at(listener.local_addr().unwrap());
    let (target, route) = watch::channel(old.address());
    tokio::spawn(async move {
        while let Ok((mut client, _)) = listener.accept().await {
            let address = *route.borrow();
            let mut server = TcpStream::connect(address).await.unwrap();
            tokio::spawn(async move { copy_bidirectional(&mut client, &mut server).await });
        }
    });
    let world = World::at(old, &url).await;
    new.promote();
    target.send_replace(new.address());
    new.until(&format!("(SELECT count(*) {OURS}) > 1"));
    assert_eq!(world.catalog.primary().unwrap().timeline, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_locks_of_a_vanished_node_are_taken_back_and_nobody_else_s() {
    let world = World::on_postgres().await;
    let _stranger = world.server().hold("pg_dump", "SELECT pg_advisory_xact_lock(8)");
    let _vanished = world.server().hold("granary", "SELECT pg_advisory_xact_lock(7)");
    world.server().until("pg_try_advisory_lock(7)");
    assert_eq!(world.server().sql("SELECT pg_try_advisory_lock(8)"), "f");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_heartbeat_that_races_with_a_removal_renews_nothing() {
    let world = World::on_postgres().await;
    let lock = world.server().hold("test", "SELECT FROM nodes WHERE name = 'c1' FOR UPDATE");
    let catalog = world.catalog.clone();
    let bar = tokio::spawn(async move { catalog.bar_node(&name("c1"), true).await });
    world.server().until(&waiting(1));
    let catalog = world.catalog.clone();
    let beat = tokio::spawn(async move { catalog.heartbeat(&seat("c1"), &Beat::default()).await });
    world.server().until(&waiting(2));
    drop(lock);
    bar.await.unwrap().unwrap();
    assert_eq!(refusal(beat.await.unwrap()), Refusal::Displaced);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_primary_that_has_become_read_only_is_left() {
    let first = Postgres::start();
    let mut second = first.synchronous_standby();
    let url = Postgres::url_at(format!("{},{}", first.address(), second.address()));
    let world = World::at(first, &url).await;
    // A copy that is started as a primary has no newer timeline to tell it by.
    world.server().set("synchronous_standby_names", "");
    second.sql("COPY (SELECT) TO PROGRAM 'rm standby.signal'");
    second.restart();
    world.server().set("default_transaction_read_only", "on");
    let _ = world.catalog.save_user(&name("ada"), None).await.unwrap();
    assert_eq!(second.sql("SELECT count(*) FROM users"), "2");
}
