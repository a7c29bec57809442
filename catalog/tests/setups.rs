//! PostgreSQL as people have it set up.

use std::{
    fs,
    net::{SocketAddr, TcpListener, TcpStream},
    os::unix::fs::PermissionsExt,
    path::Path,
    process::{Child, Command},
};

use granary_catalog::{Catalog, Condition, Etags, Refusal, Share, Subject, Target};
use granary_protocol::{ShareId, Timestamp};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tempfile::TempDir;

use crate::{
    postgres::Postgres,
    world::{World, name, refusal, tick, version},
};

/// Stores and reads each kind of value: keys, JSON, subjects, and a link with its secret.
async fn exercise(world: &World) {
    let key = "東京/é\\.txt";
    world.put(key).await;
    let stored = world.put(key).await;
    assert_eq!(world.current(key).await, Some(stored));
    assert_eq!(world.catch_up("a1").await, [format!("file/data/{key}")]);
    let foreign =
        Condition { must_match: Some(Etags::OneOf(vec!["東".into()])), must_not_match: None };
    let refused = world.commit_on(&["a1"], &version(key, 1), &foreign).await;
    assert_eq!(refusal(refused), Refusal::PreconditionFailed);

    let share = Share {
        id: ShareId::random(),
        owner: name("admin"),
        bucket: world.bucket.name.clone(),
        bucket_created: world.bucket.created,
        target: Target::File(name(key)),
        created: Timestamp::default(),
        expires: None,
        password_hash: None,
        max_downloads: None,
        revoked: false,
    };
    let _ = world.catalog.add_share(&world.bucket, &share).await.unwrap();
    let records = world.catalog.records(&[Subject::Share(share.id)]).await.unwrap();
    assert_eq!(records, [granary_catalog::Record::Share(share.into())]);
}

#[tokio::test]
async fn a_latin_1_database_with_unusual_defaults_keeps_every_name() {
    let server = Postgres::start();
    server.sql("CREATE DATABASE old TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'C'");
    server.set("bytea_output", "escape");
    server.set("default_transaction_isolation", "serializable");
    let url = format!("postgres://granary@{}/old", server.address());
    exercise(&World::at(server, &url).await).await;
}

struct PgBouncer(Child, SocketAddr);

impl PgBouncer {
    /// In transaction mode, and with no setting kept from one transaction to the next.
    async fn before(server: &Postgres, folder: &Path) -> Self {
        let (host, port) = (server.address().ip(), server.address().port());
        let address = TcpListener::bind((host, 0)).unwrap().local_addr().unwrap();
        let settings = format!(
            "[databases]\n* = host={host} port={port} user=granary\n[pgbouncer]\nauth_type = any\n\
             listen_addr = {host}\nlisten_port = {}\nunix_socket_dir =\npool_mode = transaction\n\
             server_reset_query_always = 1\n",
            address.port()
        );
        fs::write(folder.join("pgbouncer.ini"), settings).unwrap();
        let mut command = Command::new("/usr/sbin/pgbouncer");
        if rustix::process::geteuid().is_root() {
            command.arg("--user=postgres");
        }
        let mut bouncer = Self(
            command.arg("--quiet").arg(folder.join("pgbouncer.ini")).spawn().unwrap(),
            address,
        );
        while TcpStream::connect(address).is_err() {
            assert_eq!(bouncer.0.try_wait().unwrap(), None);
            tick().await;
        }
        bouncer
    }
}

impl Drop for PgBouncer {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

#[tokio::test]
async fn commits_through_pgbouncer_are_synchronous() {
    let (server, folder) = (Postgres::start(), TempDir::new().unwrap());
    server.set("synchronous_commit", "off");
    let bouncer = PgBouncer::before(&server, folder.path()).await;
    let world = World::at(server, &Postgres::url_at(bouncer.1)).await;
    world
        .server()
        .sql("ALTER TABLE files ADD CHECK (current_setting('synchronous_commit') = 'on')");
    exercise(&world).await;
}

fn authority() -> CertifiedIssuer<'static, KeyPair> {
    let mut params = CertificateParams::new([]).unwrap();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

#[tokio::test]
async fn tls_trusts_the_named_authority_alone() {
    let (mut server, folder) = (Postgres::start(), TempDir::new().unwrap());
    let (ours, other, key) = (authority(), authority(), KeyPair::generate().unwrap());
    let params = CertificateParams::new(["db.test".to_owned()]).unwrap();
    let certificate = params.signed_by(&key, &ours).unwrap();
    fs::set_permissions(folder.path(), fs::Permissions::from_mode(0o755)).unwrap();
    let save = |name: &str, pem: String| {
        let path = folder.path().join(name);
        fs::write(&path, pem).unwrap();
        path.display().to_string()
    };
    let (ours, other) = (save("ours", ours.pem()), save("other", other.pem()));
    for (name, pem) in [("server.crt", certificate.pem()), ("server.key", key.serialize_pem())] {
        server
            .sql(&format!("COPY (SELECT) TO PROGRAM 'install -m 600 {} {name}'", save(name, pem)));
    }
    server.sql("ALTER SYSTEM SET ssl = on");
    server.restart();

    let (address, port) = (server.address().ip(), server.address().port());
    let url = |host: &str, mode: &str, roots: &str| {
        format!(
            "postgres://granary@{host}:{port}/postgres?hostaddr={address}&sslmode={mode}&sslrootcert={roots}"
        )
    };
    for (host, mode, roots, complaint) in [
        ("db.test", "verify-full", &*other, "certificate"),
        ("db.test", "verify-ca", &other, "certificate"),
        ("other.test", "verify-full", &ours, "not valid for name"),
        ("db.test", "verify-full", "/no/such/file", "cannot read /no/such/file"),
    ] {
        let error = Catalog::postgres(&url(host, mode, roots)).unwrap().users().await.unwrap_err();
        assert!(error.to_string().contains(complaint), "{host} {mode}: {error}");
    }
    Catalog::postgres(&url("other.test", "verify-ca", &ours)).unwrap().users().await.unwrap();
    let world = World::at(server, &url("db.test", "verify-full", &ours)).await;
    exercise(&world).await;
    let plain = "SELECT count(*) FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)
                 WHERE application_name = 'granary' AND state IS NOT NULL AND NOT ssl";
    assert_eq!(world.server().sql(plain), "0");
}
