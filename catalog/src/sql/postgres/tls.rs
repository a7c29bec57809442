//! TLS that trusts the certificates in `sslrootcert` and no others, as libpq does.
//!
//! The driver would trust the public authorities as well, and takes no stream from outside. So the
//! TLS connection is made here, and the driver reaches it through a socket within this process.

use std::{io, process, sync::Arc};

use sqlx::{
    ConnectOptions, PgConnection,
    postgres::{PgConnectOptions, PgSslMode},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, copy_bidirectional},
    net::{TcpStream, UnixListener},
};
use tokio_rustls::{
    TlsConnector,
    rustls::{
        self, CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore,
        SignatureScheme,
        client::{
            WebPkiServerVerifier,
            danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        },
        crypto::aws_lc_rs,
        pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime, pem::PemObject},
    },
};
use tokio_util::task::AbortOnDropHandle;

use crate::Stamp;

/// The message by which a client asks PostgreSQL for TLS: its length, and the code 80877103.
const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 4, 210, 22, 47];

/// Each text is the path of a PEM file, or PEM itself. Files are read for every connection.
pub(super) struct PrivateTls {
    pub(super) roots: String,
    /// The client's certificate and key.
    pub(super) identity: Option<(String, String)>,
    pub(super) checks_name: bool,
}

/// Carries a connection's bytes until it is dropped.
pub(super) type Tunnel = AbortOnDropHandle<io::Result<()>>;

impl PrivateTls {
    pub(super) async fn connect(
        &self,
        mut stream: TcpStream,
        options: &PgConnectOptions,
    ) -> Result<(PgConnection, Tunnel), sqlx::Error> {
        let config = self.config().await.map_err(sqlx::Error::Tls)?;
        let name = ServerName::try_from(options.get_host().trim_matches(['[', ']']).to_owned());
        stream.set_nodelay(true)?;
        stream.write_all(&SSL_REQUEST).await?;
        if stream.read_u8().await? != b'S' {
            return Err(sqlx::Error::Tls("the server does not offer TLS".into()));
        }
        let connector = TlsConnector::from(Arc::new(config));
        let mut server = connector.connect(name.map_err(io::Error::other)?, stream).await?;

        // An abstract name needs no file, and so no room on a disk.
        let folder = format!("\0granary-{}", Stamp::random());
        let listener = UnixListener::bind(format!("{folder}/.s.PGSQL.{}", options.get_port()))?;
        let tunnel = AbortOnDropHandle::new(tokio::spawn(async move {
            let (mut driver, _) = listener.accept().await?;
            drop(listener);
            if driver.peer_cred()?.pid() != Some(process::id().cast_signed()) {
                return Err(io::ErrorKind::PermissionDenied.into());
            }
            copy_bidirectional(&mut driver, &mut server).await.map(drop)
        }));
        let inner = options.clone().socket(folder).ssl_mode(PgSslMode::Disable);
        Ok((inner.connect().await?, tunnel))
    }

    async fn config(&self) -> Result<ClientConfig, Box<dyn std::error::Error + Send + Sync>> {
        let provider = Arc::new(aws_lc_rs::default_provider());
        let mut roots = RootCertStore::empty();
        for certificate in CertificateDer::pem_slice_iter(&read(&self.roots).await?) {
            roots.add(certificate?)?;
        }
        let full = WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone());
        let full = full.build()?;
        let verifier: Arc<dyn ServerCertVerifier> =
            if self.checks_name { full } else { Arc::new(AnyName(full)) };
        let config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(verifier);
        let Some((chain, key)) = &self.identity else { return Ok(config.with_no_client_auth()) };
        let key = PrivateKeyDer::from_pem_slice(&read(key).await?)?;
        let chain =
            CertificateDer::pem_slice_iter(&read(chain).await?).collect::<Result<_, _>>()?;
        Ok(config.with_client_auth_cert(chain, key)?)
    }
}

async fn read(source: &str) -> Result<Vec<u8>, String> {
    if source.trim_start().starts_with("-----BEGIN") {
        return Ok(source.into());
    }
    tokio::fs::read(source).await.map_err(|error| format!("cannot read {source}: {error}"))
}

/// `sslmode=verify-ca`: every check but that of the host's name, which comes last.
#[derive(Debug)]
struct AnyName(Arc<WebPkiServerVerifier>);

impl ServerCertVerifier for AnyName {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match self.0.verify_server_cert(certificate, intermediates, name, ocsp, now) {
            Err(rustls::Error::InvalidCertificate(
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
            )) => Ok(ServerCertVerified::assertion()),
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.0.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.0.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_verify_schemes()
    }
}
