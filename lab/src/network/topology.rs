//! The topology file: sites, and the links between them.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

const SHIPPED: [(&str, &str); 2] = [
    ("three-sites", include_str!("../../topologies/three-sites.toml")),
    ("five-campuses", include_str!("../../topologies/five-campuses.toml")),
];

// Where each kind of host starts within a subnet.
const GATEWAY: u32 = 1;
const FIRST_NODE: u32 = 10;
const FIRST_CLIENT: u32 = 100;
const MOST_HOSTS: u32 = 50;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Topology {
    #[serde(rename = "site")]
    pub(crate) sites: Vec<Site>,
    #[serde(rename = "link", default)]
    pub(crate) links: Vec<Link>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Site {
    pub(crate) name: String,
    /// Nodes are in the first; clients take them in turn.
    pub(crate) subnets: Vec<Ipv4Net>,
    pub(crate) suffix: String,
    pub(crate) nodes: u32,
    pub(crate) clients: u32,
    /// Toward the site's clients, all together. Unlimited if absent.
    pub(crate) access_mbit: Option<f64>,
}

/// Both directions are alike, and each has the whole rate.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Link {
    pub(crate) between: [String; 2],
    pub(crate) rtt_ms: f64,
    pub(crate) mbit: f64,
    #[serde(default)]
    pub(crate) loss_percent: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Node,
    Client,
}

/// One container with an address in a site.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Host {
    pub(crate) name: String,
    pub(crate) dns_name: String,
    pub(crate) role: Role,
    pub(crate) site: usize,
    pub(crate) address: Ipv4Addr,
}

/// One direction of a link.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Pipe<'a> {
    pub(crate) from: usize,
    pub(crate) to: usize,
    pub(crate) link: &'a Link,
}

impl Topology {
    /// One of the shipped topologies, or else a file.
    pub(crate) fn load(name_or_file: &str) -> Result<Self> {
        if let Some((_, text)) = SHIPPED.iter().find(|(name, _)| *name == name_or_file) {
            return text.parse();
        }
        let text = std::fs::read_to_string(name_or_file).with_context(|| {
            let names = SHIPPED.map(|(name, _)| name).join(", ");
            format!(
                "the topology {name_or_file:?} is neither a readable UTF-8 file nor one of {names}"
            )
        })?;
        text.parse().with_context(|| format!("in the topology {name_or_file:?}"))
    }

    pub(crate) fn site(&self, name: &str) -> Result<usize> {
        self.sites.iter().position(|site| site.name == name).with_context(|| {
            let names: Vec<_> = self.sites.iter().map(|site| site.name.as_str()).collect();
            format!("no site is called {name:?}; there are {}", names.join(", "))
        })
    }

    /// Site by site, nodes first.
    pub(crate) fn hosts(&self) -> Vec<Host> {
        let mut hosts = Vec::new();
        for (index, site) in self.sites.iter().enumerate() {
            let host = |role, word, number: u32, address| Host {
                name: format!("{}-{word}-{}", site.name, number + 1),
                dns_name: format!("{word}-{}.{}", number + 1, site.suffix),
                role,
                site: index,
                address,
            };
            hosts.extend(
                (0..site.nodes)
                    .map(|n| host(Role::Node, "node", n, nth(site.subnets[0], FIRST_NODE + n))),
            );
            hosts.extend((0..site.clients).zip(site.subnets.iter().cycle()).map(|(n, subnet)| {
                host(Role::Client, "client", n, nth(*subnet, FIRST_CLIENT + n))
            }));
        }
        hosts
    }

    pub(crate) fn pipes(&self) -> Result<Vec<Pipe<'_>>> {
        let mut pipes = Vec::new();
        for link in &self.links {
            let (a, b) = (self.site(&link.between[0])?, self.site(&link.between[1])?);
            pipes.extend([Pipe { from: a, to: b, link }, Pipe { from: b, to: a, link }]);
        }
        Ok(pipes)
    }

    fn check(&self) -> Result<()> {
        ensure!((1..=16).contains(&self.sites.len()), "a topology has 1 to 16 sites");
        let (mut names, mut suffixes, mut subnets) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
        for site in &self.sites {
            site.check().with_context(|| format!("site {:?}", site.name))?;
            ensure!(names.insert(&site.name), "two sites are called {}", site.name);
            ensure!(suffixes.insert(&site.suffix), "two sites have the suffix {}", site.suffix);
            for &subnet in &site.subnets {
                ensure!(
                    !subnets.iter().any(|&other| overlap(subnet, other)),
                    "{subnet} overlaps another subnet"
                );
                subnets.push(subnet);
            }
        }
        let mut joined = BTreeSet::new();
        for Pipe { from, to, link } in self.pipes()? {
            let [a, b] = &link.between;
            ensure!(from != to, "a link joins {a} to itself");
            ensure!(joined.insert((from, to)), "two links join {a} and {b}");
            link.check().with_context(|| format!("the link between {a} and {b}"))?;
        }
        for (to, b) in self.sites.iter().enumerate() {
            for (from, a) in self.sites[..to].iter().enumerate() {
                ensure!(joined.contains(&(from, to)), "no link joins {} and {}", a.name, b.name);
            }
        }
        Ok(())
    }
}

impl FromStr for Topology {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let topology: Self = toml::from_str(text)?;
        topology.check()?;
        Ok(topology)
    }
}

impl Site {
    /// The router's address here, which is also the site's DNS server.
    pub(crate) fn gateway(&self) -> Ipv4Addr {
        nth(self.subnets[0], GATEWAY)
    }

    fn check(&self) -> Result<()> {
        const LABEL: &str = "1 to 30 lowercase letters, digits and inner hyphens";
        ensure!(is_label(&self.name), "a name is {LABEL}");
        ensure!(
            self.suffix.len() <= 200 && self.suffix.split('.').all(is_label),
            "each part of a suffix is {LABEL}"
        );
        ensure!(!self.subnets.is_empty(), "it needs a subnet");
        for subnet in &self.subnets {
            ensure!(subnet.prefix_len() <= 24, "{subnet} is smaller than a /24");
            ensure!(subnet.trunc() == *subnet, "{subnet} should be written {}", subnet.trunc());
            ensure!(
                subnet.network().is_private() && subnet.broadcast().is_private(),
                "{subnet} is not a private range"
            );
        }
        ensure!(
            self.nodes.max(self.clients) <= MOST_HOSTS,
            "at most {MOST_HOSTS} nodes and as many clients"
        );
        ensure!(self.nodes + self.clients > 0, "it needs a node or a client");
        self.access_mbit.map_or(Ok(()), |mbit| check_rate("access_mbit", mbit))
    }
}

impl Link {
    pub(crate) fn rtt(&self) -> Duration {
        Duration::from_secs_f64(self.rtt_ms / 1e3)
    }

    fn check(&self) -> Result<()> {
        ensure!((1.0..=2000.0).contains(&self.rtt_ms), "rtt_ms is from 1 to 2000");
        ensure!((0.0..=50.0).contains(&self.loss_percent), "loss_percent is from 0 to 50");
        check_rate("mbit", self.mbit)
    }
}

impl Pipe<'_> {
    /// The router's device that packets enter it by.
    pub(crate) fn device(&self) -> String {
        format!("wan{}-{}", self.from, self.to)
    }
}

pub(crate) fn overlap(a: Ipv4Net, b: Ipv4Net) -> bool {
    a.contains(&b) || b.contains(&a)
}

fn check_rate(key: &str, mbit: f64) -> Result<()> {
    ensure!((0.1..=10_000.0).contains(&mbit), "{key} is from 0.1 to 10000");
    Ok(())
}

fn is_label(text: &str) -> bool {
    (1..=30).contains(&text.len())
        && text.trim_matches('-') == text
        && text.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
}

fn nth(subnet: Ipv4Net, offset: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(subnet.network().to_bits() + offset)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_campus_spreads_its_clients_over_its_prefixes() {
        let hosts = Topology::load("five-campuses").unwrap().hosts();
        let north: Vec<_> = hosts[..3]
            .iter()
            .map(|host| format!("{} {} {}", host.name, host.dns_name, host.address))
            .collect();
        assert_eq!(
            north,
            [
                "north-node-1 node-1.north.example 10.16.0.10",
                "north-client-1 client-1.north.example 10.16.0.100",
                "north-client-2 client-2.north.example 10.240.0.101",
            ]
        );
    }

    #[test]
    fn a_file_saved_on_windows_reads_the_same() {
        let text = format!("\u{feff}{}", SHIPPED[0].1.replace('\n', "\r\n"));
        assert_eq!(text.parse::<Topology>().unwrap(), Topology::load("three-sites").unwrap());
    }

    #[test]
    fn mistakes_are_named() {
        let last_link = "[[link]]\nbetween = [\"two\", \"three\"]\nrtt_ms = 80\nmbit = 40\n";
        for (right, wrong, message) in [
            ("rtt_ms", "rtt", "unknown field `rtt`"),
            ("rtt_ms = 80", "rtt_ms = nan", "between one and two: rtt_ms is from"),
            ("\nmbit = 40", "\nmbit = 0", "mbit is from"),
            ("name = \"one\"", "name = \"one; reboot\"", "a name is"),
            ("name = \"two\"", "name = \"one\"", "two sites are called one"),
            ("one.example", "one..example", "each part of a suffix"),
            ("10.80.0.0/24", "10.0.0.0/8", "10.0.0.0/8 overlaps"),
            ("10.80.0.0/24", "10.80.0.7/24", "should be written 10.80.0.0/24"),
            ("10.80.0.0/24", "203.0.113.0/24", "not a private range"),
            ("[\"10.80.0.0/24\"]", "[]", "needs a subnet"),
            ("clients = 2", "clients = 4294967295", "at most 50"),
            ("[\"one\", \"two\"]", "[\"one\", \"four\"]", "no site is called \"four\""),
            ("[\"one\", \"two\"]", "[\"one\", \"one\"]", "joins one to itself"),
            ("[\"one\", \"two\"]", "[\"three\", \"one\"]", "two links join one and three"),
            (last_link, "", "no link joins two and three"),
        ] {
            let error = SHIPPED[0].1.replacen(right, wrong, 1).parse::<Topology>().unwrap_err();
            assert!(format!("{error:#}").contains(message), "{wrong}: {error:#}");
        }
    }
}
