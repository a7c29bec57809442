//! Starting a node, and stopping it.

use std::{fmt, ops::ControlFlow, sync::Arc, time::Duration};

use futures_util::future::OptionFuture;
use granary_catalog::{Applicant, Catalog, Cluster, Ledger, Refusal};
use granary_protocol::{Invalid, NodeName, Token};
use granary_store::Store;
use tokio::{
    net::TcpListener,
    sync::Semaphore,
    time::{sleep, timeout},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::{
    CatalogUrl, Launch, LaunchError, NetError, Settings,
    auth::{Guesses, Keys},
    cluster::{Clock, Failover, Home, Identity, Joiner, Lease, Members, Memory, View},
    copies::Copies,
    http,
    learn::Learner,
    net::{self, Acceptor},
    node::{Node, Wake},
    ops,
    peer::Peers,
    placement::Requests,
    s3,
    telemetry::{Front, Telemetry, observed},
    tus::Uploads,
    workers::{self, Heartbeat, Worker},
};

pub(crate) const LEDGER: &str = "ledger.db";
/// How long a node that has joined before waits for the catalog before it serves what it holds.
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Net(#[from] NetError),
    #[error(transparent)]
    Store(#[from] granary_store::Error),
    #[error(transparent)]
    Catalog(#[from] granary_catalog::Error),
    #[error(transparent)]
    Name(#[from] Invalid),
    #[error("the data folder belongs to the node {0}; check `data` and `name`")]
    OtherNode(NodeName),
    #[error("cannot tell the address that the node listens on: {0}")]
    Address(std::io::Error),
    #[error("cannot read the unfinished uploads: {0}")]
    Uploads(std::io::Error),
    #[error("name the PostgreSQL database to copy into with --catalog")]
    NoTarget,
    #[error("there is no catalog at {}; name the node's folder with --data", .0.display())]
    NoCatalog(std::path::PathBuf),
    #[error("cannot make the first token: {0}")]
    Token(String),
}

/// A node that has its port, its folder and its place in the cluster.
pub struct Server {
    node: Arc<Node>,
    acceptor: Acceptor,
    listener: TcpListener,
    s3_listener: Option<TcpListener>,
    heartbeat: Heartbeat,
}

impl Server {
    pub async fn launch(launch: Launch) -> Result<Self, LaunchError> {
        let Launch { mut settings, site_is_set, replace_disk } = launch;
        let acceptor = Acceptor::new(&settings)?;
        let listener = net::bind(settings.listen)?;
        let url = settings.node_url(listener.local_addr().map_err(StartError::Address)?);
        let s3_listener = settings.s3_listen.map(net::bind).transpose()?;
        let s3_address = s3_listener.as_ref().map(TcpListener::local_addr).transpose();
        let s3_url = s3::endpoint(&settings, &url, s3_address.map_err(StartError::Address)?);
        let options =
            granary_store::Options { cache_bytes: settings.memory_cache, ..Default::default() };
        let store = Store::new(&settings.data, options).await?;
        let ledger = Ledger::open(&settings.data.join(LEDGER)).await?;
        let (mut identity, memory) = Identity::load(&ledger, &settings).await?;
        let home = Home::load(&ledger, &identity.name, &memory).await?;
        home.check_catalog(&settings).await?;
        let catalog = open_catalog(&settings).await?;
        let copies = Copies::new(&settings, ledger.totals().await?);
        copies.room.set_space(store.free_space().await?);

        if let Some(site) = home.site.clone().filter(|_| !site_is_set) {
            settings.site = site;
        }
        let joiner = Joiner {
            catalog: catalog.clone(),
            ledger: ledger.clone(),
            store: store.clone(),
            replace_disk,
            awaits_copy: home.awaits_copy(&settings).await,
            inherits_site: !site_is_set && identity.cluster.is_none(),
        };
        let mut applicant = identity.applicant(&settings, &url, copies.room.status());
        let (cluster, seated) = join(&joiner, &mut applicant).await?;
        settings.site = applicant.site;
        if identity.cluster.replace(cluster.clone()).is_none() {
            identity.save(&ledger).await?;
        }

        let Memory { leased, skew, members, timeline, .. } = memory;
        let (name, keys) =
            (identity.name.clone(), Keys::new(&cluster, settings.cluster_secret.as_ref()));
        let clock = Arc::new(Clock::new(skew));
        let age = leased.map(|leased| clock.now().since(leased)).unwrap_or_default();
        let lease = Arc::new(Lease::new(catalog.is_shared().then_some(settings.lease), age));
        let node = Arc::new(Node {
            members: Members::new(members, leased.unwrap_or_default()),
            failover: Failover::new(timeline),
            view: View::new(catalog.clone(), ledger.clone(), lease.clone(), settings.max_stale),
            peers: Peers {
                http: net::client(&settings)?,
                me: name.clone(),
                key: keys.peer,
                clock: clock.clone(),
                pulled: Default::default(),
                pushed: Default::default(),
            },
            requests: Requests::new(name.clone(), &settings),
            uncounted: Default::default(),
            descriptions: Default::default(),
            learner: Learner::new(name.clone(), &settings),
            transfers: Arc::new(Semaphore::new(settings.max_transfers)),
            guesses: Guesses::default(),
            uploads: Uploads::load(&settings.data).await.map_err(StartError::Uploads)?,
            telemetry: Telemetry::new(acceptor.clone()),
            wake: Wake::default(),
            tasks: TaskTracker::new(),
            stopping: CancellationToken::new(),
            name,
            url,
            s3_url,
            settings,
            identity,
            keys,
            catalog,
            ledger,
            store,
            clock,
            lease,
            copies,
        });
        node.learner.locate(&node.url).await;
        let heartbeat = Heartbeat::new(joiner, seated);
        let mut server = Self { node, acceptor, listener, s3_listener, heartbeat };
        // With a lease from the start, the first request is not answered as stale.
        let _ = timeout(PATIENCE, server.heartbeat.step(&server.node)).await;
        Ok(server)
    }

    pub fn url(&self) -> &str {
        &self.node.url
    }

    /// Makes an admin token if none is configured and no admin has one.
    pub async fn first_token(&self) -> Result<Option<Token>, StartError> {
        if self.node.settings.admin_token.is_some() || self.node.lease.contact().await.is_err() {
            return Ok(None);
        }
        ops::tokens::issue_first(&self.node)
            .await
            .map_err(|error| StartError::Token(error.to_string()))
    }

    /// Serves until `stop`, and then lets running requests finish.
    pub async fn run(self, stop: impl Future<Output = ()>) {
        let Self { node, acceptor, listener, s3_listener, heartbeat } = self;
        let mut workers = workers::start(&node, heartbeat);
        let stopping = CancellationToken::new();
        let serving_s3 = OptionFuture::from(s3_listener.map(|listener| {
            tracing::info!(url = node.s3_url, "serving S3");
            let service = observed(&node, Some(Front::S3), s3::service(&node));
            acceptor.clone().serve(listener, service, stopping.clone())
        }));
        let serving =
            acceptor.serve(listener, observed(&node, None, http::service(&node)), stopping.clone());
        let watch = async {
            tokio::select! {
                () = stop => tracing::info!("stopping"),
                // A node without one of its workers would keep its promises only by luck.
                ended = workers.join_next() => tracing::error!(?ended, "a worker has ended; stopping"),
            }
            give_notice(&node).await;
            stopping.cancel();
        };
        tokio::join!(serving, serving_s3, watch);
        node.tasks.close();
        let _ = timeout(node.settings.shutdown_grace, node.tasks.wait()).await;
        let _ =
            timeout(PATIENCE, async { (node.view.save().await, Memory::save(&node).await) }).await;
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.node.fmt(f)
    }
}

/// Keeps serving until the other nodes have heard that this one stops, and so send nobody here.
async fn give_notice(node: &Node) {
    node.stopping.cancel();
    if node.members.live().len() > 1 && node.lease.is_held() {
        node.wake.heartbeat.notify_one();
        let two_beats = node.settings.lease * 2 / workers::RENEWALS_PER_LEASE;
        sleep(two_beats.min(PATIENCE).min(node.settings.shutdown_grace)).await;
    }
}

async fn open_catalog(settings: &Settings) -> Result<Catalog, granary_catalog::Error> {
    match settings.embedded_catalog() {
        Some(path) => Catalog::sqlite(&path).await,
        None => Catalog::postgres(settings.catalog.as_ref().map_or("", CatalogUrl::reveal)),
    }
}

/// A new node waits for the catalog. One that has joined before starts without it, and leaves the
/// joining to its heartbeat. Also says whether it has joined.
async fn join(joiner: &Joiner, applicant: &mut Applicant) -> Result<(Cluster, bool), LaunchError> {
    use granary_catalog::Error::{Full, Refused, Unavailable, Unconfirmed};
    let can_start_alone = applicant.cluster.is_some() && joiner.catalog.is_shared();
    let patience = if can_start_alone { PATIENCE } else { Duration::MAX };
    loop {
        let why = match timeout(patience, joiner.join(applicant)).await {
            Ok(Ok(ControlFlow::Break(cluster))) => return Ok((cluster, true)),
            Ok(Ok(ControlFlow::Continue(lease))) => {
                sleep(lease).await;
                continue;
            }
            Ok(Err(LaunchError::Start(StartError::Catalog(
                error @ (Unavailable(_) | Unconfirmed(_) | Full | Refused(Refusal::Overtaken)),
            )))) => error.to_string(),
            Ok(Err(error)) => return Err(error),
            Err(late) => late.to_string(),
        };
        if let Some(cluster) = &applicant.cluster {
            tracing::warn!(why, "starting without the catalog");
            return Ok((cluster.clone(), false));
        }
        tracing::warn!(why, "waiting for the catalog");
        sleep(Duration::from_secs(1)).await;
    }
}
