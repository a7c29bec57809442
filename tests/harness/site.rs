//! A place with a /24 of its own, from which nodes, clients and programs speak.

use std::{
    env,
    ffi::OsStr,
    net::{Ipv4Addr, UdpSocket},
    path::Path,
    process::Command,
    sync::Arc,
};

use granary_protocol::BlobId;
use tokio::runtime::{Builder, Runtime};

use super::{namespace::Namespace, wan::Port};

/// The last byte of the address that clients speak from. Nodes count up from 1.
const CLIENT: u8 = 200;
/// Sites differ in the first three bits of their second byte, which is far in the IP tree.
const SITE_SHIFT: u8 = 5;

/// A set of prefixes that no other test has, for as long as this lives.
pub(super) struct Addresses {
    bytes: [u8; 2],
    _claim: UdpSocket,
}

impl Addresses {
    pub fn claim() -> Self {
        let attempt = |_| {
            let [a, b, ..] = *BlobId::random().as_bytes();
            // 127.0.0.0/16 is left to PostgreSQL and to everyone else on the machine.
            let bytes = [(a % (1 << SITE_SHIFT)).max(1), b];
            let claim = UdpSocket::bind((Ipv4Addr::new(127, bytes[0], bytes[1], 254), 17_000));
            Some(Self { bytes, _claim: claim.ok()? })
        };
        (0..100).find_map(attempt).expect("all of 127.0.0.0/8 is local")
    }

    fn prefix(&self, network: u8, site: usize) -> [u8; 3] {
        let site = u8::try_from(site << SITE_SHIFT).expect("at most eight sites");
        [network, site | self.bytes[0], self.bytes[1]]
    }
}

pub struct Site {
    name: String,
    prefix: [u8; 3],
    namespace: Option<Arc<Namespace>>,
    /// Its thread is inside the namespace, and so is every socket that its tasks make.
    runtime: Option<Runtime>,
}

impl Site {
    pub(super) fn on_loopback(name: &str, addresses: &Addresses, index: usize) -> Self {
        Self::new(name, addresses.prefix(127, index), None)
    }

    pub(super) fn in_namespace(name: &str, addresses: &Addresses, index: usize) -> (Self, Port) {
        let prefix @ [a, b, c] = addresses.prefix(10, index);
        let (namespace, device) = Namespace::new(Ipv4Addr::new(a, b, c, CLIENT));
        let port = Port { site: name.to_owned(), prefix, device };
        (Self::new(name, prefix, Some(Arc::new(namespace))), port)
    }

    fn new(name: &str, prefix: [u8; 3], namespace: Option<Arc<Namespace>>) -> Self {
        let inside = namespace.clone();
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .on_thread_start(move || inside.iter().for_each(|namespace| namespace.enter()))
            .enable_all()
            .build()
            .unwrap();
        Self { name: name.to_owned(), prefix, namespace, runtime: Some(runtime) }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn address(&self, host: u8) -> Ipv4Addr {
        let [a, b, c] = self.prefix;
        Ipv4Addr::new(a, b, c, host)
    }

    pub fn client_address(&self) -> Ipv4Addr {
        self.address(CLIENT)
    }

    /// Runs `work` in this site. Tasks that it spawns end with the site.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> T {
        let task = self.runtime.as_ref().unwrap().spawn(work);
        tokio_util::task::AbortOnDropHandle::new(task).await.unwrap()
    }

    /// A program in this site, with nothing of the developer's environment but the search path. It
    /// is killed if the thread that starts it ends first.
    pub fn command(&self, program: impl AsRef<OsStr>, home: &Path) -> Command {
        let mut command = Command::new("setpriv");
        command.arg("--pdeathsig=KILL").args(self.namespace.iter().flat_map(|ns| ns.launcher()));
        command.arg(program).current_dir(home);
        command.env_clear().env("HOME", home).env("PATH", env::var_os("PATH").unwrap());
        command.env("GRANARY_REVERSE_DNS", "false");
        command
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        // A plain drop would block, which a runtime forbids inside the test's own.
        self.runtime.take().unwrap().shutdown_background();
    }
}
