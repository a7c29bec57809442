//! Signing in, and where the token may go.

use std::{fs, os::unix::fs::PermissionsExt};

use anyhow::ensure;

use super::tap::Tap;
use crate::harness::{ADMIN_TOKEN, Cluster, eventually};

const PROFILE: &str = ".config/granary/profile.toml";

#[tokio::test]
async fn login_saves_a_private_profile_and_only_for_a_good_token() {
    let cluster = Cluster::single().await;
    let mut shell = cluster[0].shell();
    shell.env.clear();
    shell.cli("ls").await.exits(1).says("granary login");

    let login = format!("login {}/", cluster[0].url());
    shell.feed(&login, b"wrong\n").await.exits(1).says("does not accept");
    assert!(!shell.path(PROFILE).exists());
    shell.feed(&login, format!("{ADMIN_TOKEN}\r\n").as_bytes()).await.exits(0);
    assert_eq!(fs::metadata(shell.path(PROFILE)).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(shell.cli("ls").await.text().contains("data"));

    let tap = Tap::between(&mut shell, &cluster[0]).await;
    shell.cli("ls").await.exits(1).says("GRANARY_TOKEN");
    assert!(tap.requests().starts_with("GET") && !tap.requests().contains(ADMIN_TOKEN));
}

#[tokio::test]
async fn a_profile_from_a_windows_editor_works_and_learns_the_other_portals() {
    let cluster = Cluster::of(&["a", "b"]).await;
    let mut shell = cluster[0].shell();
    shell.env.clear();
    let text =
        format!("\u{feff}portals = [\"{}\"]\r\ntoken = \"{ADMIN_TOKEN}\"\r\n", cluster[0].url());
    shell.write(PROFILE, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    shell.feed("put - data/f", b"hello").await.exits(0);
    assert!(String::from_utf8_lossy(&shell.read(PROFILE)).contains(&cluster[1].url()));
}

#[tokio::test]
async fn a_private_authority_is_trusted_only_when_named() {
    let cluster = Cluster::single().await;
    let (node, mut shell) = (&cluster[0], cluster[0].shell());
    let made = rcgen::generate_simple_self_signed([node.address().ip().to_string()]).unwrap();
    shell.write("cert.pem", made.cert.pem());
    shell.write("key.pem", made.signing_key.serialize_pem());
    node.set("tls_cert", shell.path("cert.pem").to_str().unwrap());
    node.set("tls_key", shell.path("key.pem").to_str().unwrap());
    node.kill();
    node.spawn();
    shell.env.insert("GRANARY_URL", format!("https://{}", node.address()));
    shell.env.insert("GRANARY_CA", "cert.pem".into());
    eventually(async || {
        let ran = shell.cli("ls").await;
        ensure!(ran.code == Some(0), "{}", ran.stderr);
        Ok(())
    })
    .await;
    shell.feed("put - data/f", b"hello").await.exits(0);
    assert_eq!(shell.cli("get data/f -").await.text(), "hello");

    shell.env.remove("GRANARY_CA");
    shell.cli("ls").await.exits(1).says("GRANARY_CA");
}
