//! What a cluster shall look like, and how it is brought up.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    ADMIN_TOKEN, Cluster, Link, Node, Wan,
    catalog_link::CatalogLink,
    dns::Zone,
    postgres::Postgres,
    site::{Addresses, Site},
};

const PORT: u16 = 17_070;
const CLUSTER_SECRET: &str = "the-cluster-secret-of-a-test-cluster";

#[derive(Default)]
#[must_use]
pub struct Plan {
    /// The site of each node.
    nodes: Vec<String>,
    sites: Vec<String>,
    /// Each for one node or, without an index, for all.
    settings: Vec<(Option<usize>, String, String)>,
    domains: BTreeMap<String, String>,
    link: Option<Link>,
    sqlite: bool,
    standby: bool,
}

impl Plan {
    pub(super) fn new(nodes: &[&str]) -> Self {
        let plan =
            Self { nodes: nodes.iter().map(|&site| site.into()).collect(), ..Self::default() };
        nodes.iter().fold(plan, |plan, site| plan.site(site))
    }

    /// The embedded catalog, for a cluster of one.
    pub fn sqlite(self) -> Self {
        Self { sqlite: true, ..self }
    }

    /// Gives PostgreSQL a synchronous standby, and the nodes both hosts.
    pub fn standby(self) -> Self {
        Self { standby: true, ..self }
    }

    /// Adds a site that has only clients.
    pub fn site(mut self, name: &str) -> Self {
        if !self.sites.iter().any(|site| site == name) {
            self.sites.push(name.into());
        }
        self
    }

    /// A setting for every node, by its name in the settings file.
    pub fn set(mut self, setting: &str, value: &str) -> Self {
        self.settings.push((None, setting.into(), value.into()));
        self
    }

    pub fn set_on(mut self, node: usize, setting: &str, value: &str) -> Self {
        self.settings.push((Some(node), setting.into(), value.into()));
        self
    }

    /// Gives a site's hosts names under `domain`, and the nodes a DNS server that knows them.
    pub fn domain(mut self, site: &str, domain: &str) -> Self {
        self.domains.insert(site.into(), domain.into());
        self.site(site)
    }

    /// Puts each site in a network namespace, with `link` between every two. The catalog stays
    /// near to all.
    pub fn wan(self, link: Link) -> Self {
        Self { link: Some(link), ..self }
    }

    pub async fn start(self) -> Cluster {
        let cluster = self.lay_out().await;
        cluster.start().await;
        cluster
    }

    /// Everything but the nodes' processes.
    pub async fn lay_out(self) -> Cluster {
        let addresses = Addresses::claim();
        let (sites, wan) = self.network(&addresses);
        let postgres = (!self.sqlite).then(Postgres::start);
        let standby = postgres.as_ref().filter(|_| self.standby).map(Postgres::synchronous_standby);
        let sockets: Vec<_> = postgres.iter().chain(&standby).map(Postgres::socket).collect();
        let mut zone = Zone::default();
        for (site, domain) in &self.domains {
            zone.add(&sites[site], domain);
        }
        let zone = Arc::new(zone);

        let mut nodes = Vec::new();
        for (index, name) in self.nodes.iter().enumerate() {
            let site = &sites[name];
            let count = self.nodes[..=index].iter().filter(|other| *other == name).count();
            let host = site.address(count.try_into().unwrap());
            let link = match &postgres {
                Some(_) => Some(CatalogLink::open(site, host, sockets.clone()).await),
                None => None,
            };
            let node = Node::new(format!("{name}{count}"), site.clone(), (host, PORT).into(), link);
            node.set("admin_token", ADMIN_TOKEN);
            if postgres.is_some() {
                node.set("catalog", &Postgres::url_at(node.catalog_link().hosts()));
                node.set("cluster_secret", CLUSTER_SECRET);
            }
            if !self.domains.is_empty() {
                node.set("reverse_dns", "true");
                node.set("dns_server", &zone.clone().serve(site, host).await.to_string());
            }
            for (only, setting, value) in &self.settings {
                if only.is_none_or(|only| only == index) {
                    node.set(setting, value);
                }
            }
            nodes.push(node);
        }
        Cluster {
            nodes,
            postgres: postgres.map(Into::into),
            standby: standby.map(Into::into),
            sites,
            wan,
            _addresses: addresses,
        }
    }

    fn network(&self, addresses: &Addresses) -> (BTreeMap<String, Arc<Site>>, Option<Wan>) {
        let (mut sites, mut ports) = (BTreeMap::new(), Vec::new());
        for (index, name) in self.sites.iter().enumerate() {
            let site = if self.link.is_some() {
                let (site, port) = Site::in_namespace(name, addresses, index);
                ports.push(port);
                site
            } else {
                Site::on_loopback(name, addresses, index)
            };
            sites.insert(name.clone(), Arc::new(site));
        }
        (sites, self.link.map(|link| Wan::new(ports, link)))
    }
}
