//! Runs the boto3 tests beside this file, each module on a node of its own.

use super::{ROOT, address, python, run, single};
use crate::harness::{Shell, eventually};

async fn pytest(shell: &Shell, module: &str) {
    let file = format!("{ROOT}/tests/s3/test_{module}.py");
    let ran = python(shell, "pytest", &["-q", "--tb=short", "-p", "no:cacheprovider", &file]).await;
    assert_eq!(ran.code, Some(0), "{}{}", String::from_utf8_lossy(&ran.stdout), ran.stderr);
}

macro_rules! modules {
    ($($module:ident),+) => {$(
        #[tokio::test]
        async fn $module() {
            let (_cluster, shell) = single().await;
            pytest(&shell, stringify!($module)).await;
        }
    )+};
}

modules!(buckets, objects, multipart, guard);

#[tokio::test]
async fn default_checksums_work_over_http_and_https() {
    let (cluster, mut shell) = single().await;
    let node = &cluster[0];
    two_bytes(&shell).await;

    let made = rcgen::generate_simple_self_signed([node.address().ip().to_string()]).unwrap();
    shell.write("cert.pem", made.cert.pem());
    shell.write("key.pem", made.signing_key.serialize_pem());
    node.set("tls_cert", shell.path("cert.pem").to_str().unwrap());
    node.set("tls_key", shell.path("key.pem").to_str().unwrap());
    node.kill();
    node.spawn();
    let ready = format!("https://{}/readyz", node.address());
    eventually(async || {
        let ran = shell.curl(&["--cacert", "cert.pem", &ready]).await;
        anyhow::ensure!(ran.code == Some(0), "{}", ran.stderr);
        Ok(())
    })
    .await;
    shell.env.insert("AWS_ENDPOINT_URL", format!("https://{}", address(node)));
    shell.env.insert("AWS_CA_BUNDLE", "cert.pem".into());
    two_bytes(&shell).await;
}

async fn two_bytes(shell: &Shell) {
    pytest(shell, "defaults").await;
    shell.write("two", "ho");
    run(shell, "aws s3 cp two s3://data/two").await;
    assert_eq!(run(shell, "aws s3 cp s3://data/two -").await, "ho");
}
