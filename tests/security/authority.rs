//! A private certificate authority, and a client that trusts it alone.

use std::{fs, net::IpAddr};

use anyhow::ensure;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use reqwest::{Certificate, redirect};
use tempfile::TempDir;

use crate::harness::eventually;

pub struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    folder: TempDir,
}

impl Authority {
    pub fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, "A test's authority");
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let authority = Self { issuer, folder: TempDir::new().unwrap() };
        fs::write(authority.root(), authority.issuer.pem()).unwrap();
        authority
    }

    /// The path of its own certificate.
    pub fn root(&self) -> String {
        self.path("root.crt")
    }

    /// Writes a new certificate and key for an address, and returns their paths.
    pub fn certify(&self, ip: IpAddr) -> [String; 2] {
        let key = KeyPair::generate().unwrap();
        let params = CertificateParams::new([ip.to_string()]).unwrap();
        let certificate = params.signed_by(&key, &self.issuer).unwrap();
        [("crt", certificate.pem()), ("key", key.serialize_pem())].map(|(kind, pem)| {
            let path = self.path(&format!("{ip}.{kind}"));
            fs::write(&path, pem).unwrap();
            path
        })
    }

    pub fn client(&self, source: IpAddr) -> reqwest::Client {
        let root = Certificate::from_der(self.issuer.der()).unwrap();
        let builder = reqwest::Client::builder().no_proxy().tls_certs_only([root]);
        builder.local_address(source).redirect(redirect::Policy::none()).build().unwrap()
    }

    /// Waits until the node at `url` is ready, and shows a certificate from this authority.
    pub async fn await_ready(&self, url: &str) {
        let client = self.client([127, 0, 0, 1].into());
        eventually(async || {
            let response = client.get(format!("{url}/readyz")).send().await?;
            ensure!(response.status() == 200, "{response:?}");
            Ok(())
        })
        .await;
    }

    fn path(&self, name: &str) -> String {
        self.folder.path().join(name).to_str().unwrap().to_owned()
    }
}
