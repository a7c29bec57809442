//! The shell commands that give hosts their addresses and lead all their traffic through the router.
//!
//! Docker's firewall drops a packet on an internal network unless both its addresses belong to that
//! network, and so would drop everything routed between sites. Hosts therefore keep Docker's
//! addresses only to carry a VXLAN tunnel to the router, and have the topology's addresses inside
//! it. The machine's own firewall and routes stay as they are, and labs cannot collide.

use std::net::Ipv4Addr;

use anyhow::Result;

use super::topology::{Host, Pipe, Role, Site, Topology};

/// Room for a full-sized packet and the tunnel's headers.
pub(super) const CARRIER_MTU: u32 = 1550;

fn tunnel(device: &str, site: usize) -> String {
    format!("ip link add {device} mtu 1500 type vxlan id {} dstport 4789", site + 1)
}

fn table(site: usize) -> usize {
    100 + site
}

/// Even neighbours talk through the router, since that is where the site's access rate is applied.
pub(super) fn host(host: &Host, site: &Site, router: Ipv4Addr) -> String {
    let (tunnel, address, gateway) = (tunnel("site", host.site), host.address, site.gateway());
    format!(
        "{tunnel} remote {router}
        ip address add {address}/32 dev site
        ip link set site up
        ip route replace default via {gateway} dev site onlink
        echo nameserver {gateway} >/etc/resolv.conf"
    )
}

/// `hosts` come with Docker's addresses for them. The router has no default route: what is not for
/// a site goes nowhere.
pub(super) fn router(topology: &Topology, hosts: &[(&Host, Ipv4Addr)]) -> Result<String> {
    let mut lines = vec!["ip route flush exact 0/0".to_owned()];
    for (index, site) in topology.sites.iter().enumerate() {
        let device = format!("site{index}");
        let gateway = site.gateway();
        lines.push(tunnel(&device, index));
        lines.push(format!("ip address add {gateway}/32 dev {device}; ip link set {device} up"));
        lines.extend(
            site.subnets.iter().map(|net| format!("ip route add {net} dev {device} src {gateway}")),
        );
        lines.push(format!("ip rule add iif {device} table {}", table(index)));
        if let Some(mbit) = site.access_mbit {
            let burst = burst_bytes(mbit);
            // 50 ms of traffic, and room for a few of the 64 KiB bundles that TCP hands over.
            let queue = ((mbit * 125.0 * 50.0) as u64).max(256 * 1024);
            lines.push(format!(
                "tc qdisc add dev {device} root handle 1: htb
                tc class add dev {device} parent 1: classid 1:1 htb rate {mbit}mbit burst {burst} cburst {burst} quantum 60000
                tc qdisc add dev {device} parent 1:1 bfifo limit {queue}"
            ));
        }
    }
    for (host, carrier) in hosts {
        let device = format!("site{}", host.site);
        lines.push(format!("bridge fdb append 00:00:00:00:00:00 dev {device} dst {carrier}"));
        if host.role == Role::Client && topology.sites[host.site].access_mbit.is_some() {
            let address = host.address;
            lines.push(format!("tc filter add dev {device} parent 1: protocol ip u32 match ip dst {address} flowid 1:1"));
        }
    }
    lines.extend(topology.pipes()?.iter().map(|pipe| route(topology, pipe, true)));
    Ok(lines.join("\n"))
}

/// Leads one site's packets for another into their pipe, or else drops them without a word.
pub(super) fn route(topology: &Topology, pipe: &Pipe, open: bool) -> String {
    let table = table(pipe.from);
    let routes = topology.sites[pipe.to].subnets.iter().map(|subnet| match open {
        true => format!("ip route replace {subnet} dev {} table {table}", pipe.device()),
        false => format!("ip route replace blackhole {subnet} table {table}"),
    });
    routes.collect::<Vec<_>>().join("\n")
}

/// A shaper's bucket: a millisecond of traffic, and never less than two packets.
pub(crate) fn burst_bytes(mbit: f64) -> u64 {
    ((mbit * 125.0) as u64).max(3200)
}

/// The bytes that have entered all pipes, from the router's `/proc/net/dev`.
pub(super) fn wan_bytes(counters: &str) -> u64 {
    let devices =
        counters.lines().filter_map(|line| line.trim_start().strip_prefix("wan")?.split_once(':'));
    devices.filter_map(|(_, fields)| fields.split_whitespace().nth(8)?.parse::<u64>().ok()).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_byte_between_sites_is_counted_once() {
        let counters =
            " face |bytes packets errs drop fifo frame compressed multicast|bytes packets
             site0: 9000 9 0 0 0 0 0 0 9000 9 0 0 0 0 0 0
            wan0-1: 1400 1 0 0 0 0 0 0 1500 1 0 0 0 0 0 0
            wan1-0:52 1 0 0 0 0 0 0 52 1 0 0 0 0 0 0";
        assert_eq!(wan_bytes(counters), 1552);
    }
}
