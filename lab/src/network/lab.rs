//! A topology that is up: a container for each host, a network for each site, and the router.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use ipnet::Ipv4Net;

use super::docker::{self, Scope, docker};
use super::topology::{Host, Role, Topology, overlap};
use super::wiring;
use crate::agent::Agent;
use crate::process::{self, PATIENCE, at_once};
use crate::{inside, interrupt};

/// A temporary lab's name is this and the id of the process that owns it.
const TEMPORARY: &str = "granary-lab-run-";
const ROUTER: &str = "router";

/// Programs of this machine that the lab's hosts can run, by the name that they have there.
pub(crate) type Programs = Vec<(&'static str, PathBuf)>;

/// Removed when dropped, unless it is the standing lab and came up whole.
#[derive(Debug)]
pub(crate) struct Lab {
    pub(crate) topology: Topology,
    hosts: Vec<Host>,
    programs: Programs,
    scope: Scope,
    kept: bool,
}

impl Lab {
    pub(crate) fn temporary(topology: Topology, programs: Programs, seed: u64) -> Result<Self> {
        Self::start(format!("{TEMPORARY}{}", std::process::id()), topology, programs, seed)
    }

    /// A lab that other commands can find once it is [kept](Self::keep).
    pub(super) fn standing(topology: Topology, programs: Programs, seed: u64) -> Result<Self> {
        ensure!(!is_standing()?, "a lab is up already; `granary-lab down` removes it");
        Self::start(standing_name(), topology, programs, seed)
    }

    pub(super) fn keep(&mut self) {
        self.kept = true;
    }

    pub(super) fn find() -> Result<Option<Self>> {
        if !is_standing()? {
            return Ok(None);
        }
        let scope = Scope(standing_name());
        let text = scope
            .inspect(ROUTER, "{{index .Config.Labels \"topology\"}}")
            .context("the lab is only partly up; `granary-lab down` removes it")?;
        let topology: Topology = text.parse()?;
        Ok(Some(Self {
            hosts: topology.hosts(),
            topology,
            programs: Vec::new(),
            scope,
            kept: true,
        }))
    }

    /// Removes the standing lab and any whose process was killed outright. Says how many.
    pub(super) fn remove_unowned() -> Result<usize> {
        let mut labs = docker::labs()?;
        labs.retain(|name| {
            let orphan = |pid| !Path::new("/proc").join(pid).exists();
            *name == standing_name() || name.strip_prefix(TEMPORARY).is_some_and(orphan)
        });
        labs.iter().try_for_each(|name| Scope(name.clone()).remove_all())?;
        Ok(labs.len())
    }

    fn start(name: String, topology: Topology, programs: Programs, seed: u64) -> Result<Self> {
        interrupt::catch()?;
        docker::build_image()?;
        let lab =
            Self { hosts: topology.hosts(), topology, programs, scope: Scope(name), kept: false };
        for site in &lab.topology.sites {
            lab.create_network(&site.name)?;
        }
        let routers = lab.start_router(seed)?;
        let carriers =
            at_once(&lab.hosts, |host| Ok((host, lab.start_host(host, routers[host.site])?)))?;
        lab.shell(ROUTER, &wiring::router(&lab.topology, &carriers)?)?;
        Ok(lab)
    }

    fn create_network(&self, site: &str) -> Result<()> {
        self.scope.create_network(site, wiring::CARRIER_MTU)?;
        let carrier: Ipv4Net =
            self.scope.inspect(site, "{{(index .IPAM.Config 0).Subnet}}")?.parse()?;
        for &subnet in self.topology.sites.iter().flat_map(|site| &site.subnets) {
            ensure!(
                !overlap(subnet, carrier),
                "{subnet} overlaps Docker's own {carrier}; choose another subnet"
            );
        }
        Ok(())
    }

    /// Gives Docker's address for the router in each site.
    fn start_router(&self, seed: u64) -> Result<Vec<Ipv4Addr>> {
        let sites = &self.topology.sites;
        let text = toml::to_string(&self.topology)?;
        let mut options = self.host_options(ROUTER, &sites[0].name);
        options.push(format!("--label=topology={text}"));
        // Packets must leave the delay line on time even when the programs under test are busy.
        options.extend(["--device=/dev/net/tun", "--cpu-shares=16384"].map(String::from));
        for setting in ["rp_filter", "send_redirects"] {
            options.extend(
                ["all", "default"].map(|on| format!("--sysctl=net.ipv4.conf.{on}.{setting}=0")),
            );
        }
        options.push("--sysctl=net.ipv4.ip_forward=1".to_owned());
        let seed = seed.to_string();
        self.scope.run(
            ROUTER,
            &options,
            &[],
            &["granary-lab", "--seed", &seed, "inside", "router", &text],
        )?;
        for site in &sites[1..] {
            let (network, router) = (self.scope.name(&site.name), self.scope.name(ROUTER));
            process::finish(&mut docker(["network", "connect", &network, &router]))?;
        }
        self.await_container(ROUTER, || {
            ensure!(self.scope.logs(ROUTER)?.contains(inside::ROUTER_READY), "it is not ready");
            Ok(())
        })?;
        sites.iter().map(|site| self.carrier(ROUTER, &site.name)).collect()
    }

    fn start_host(&self, host: &Host, router: Ipv4Addr) -> Result<Ipv4Addr> {
        let site = &self.topology.sites[host.site];
        let mut options = self.host_options(&host.name, &site.name);
        // What one set-up taught the kernel about a path must not help the next.
        options.push("--sysctl=net.ipv4.tcp_no_metrics_save=1".to_owned());
        self.scope.run(
            &host.name,
            &options,
            &self.programs,
            &["granary-lab", "inside", "meter"],
        )?;
        self.shell(&host.name, &wiring::host(host, site, router))?;
        self.carrier(&host.name, &site.name)
    }

    fn host_options(&self, name: &str, site: &str) -> Vec<String> {
        vec![
            format!("--hostname={name}"),
            format!("--network={}", self.scope.name(site)),
            "--cap-add=NET_ADMIN".to_owned(),
            // Docker's resolver is to forward no question to the machine's.
            "--dns=127.0.0.1".to_owned(),
        ]
    }

    fn carrier(&self, container: &str, site: &str) -> Result<Ipv4Addr> {
        let format = format!(
            "{{{{(index .NetworkSettings.Networks {:?}).IPAddress}}}}",
            self.scope.name(site)
        );
        Ok(self.scope.inspect(container, &format)?.parse()?)
    }

    /// Waits until `ready`, but not for a container that has stopped.
    fn await_container(&self, name: &str, mut ready: impl FnMut() -> Result<()>) -> Result<()> {
        let running = interrupt::retry(name, PATIENCE, || match ready() {
            Ok(()) => Ok(true),
            Err(_) if self.scope.inspect(name, "{{.State.Running}}")? != "true" => Ok(false),
            Err(error) => Err(error),
        });
        running
            .and_then(|running| {
                running.then_some(()).with_context(|| format!("{name} has stopped"))
            })
            .with_context(|| format!("{name} said:\n{}", self.scope.logs(name).unwrap_or_default()))
    }

    pub(crate) fn hosts(&self) -> &[Host] {
        &self.hosts
    }

    pub(crate) fn with_role(&self, role: Role) -> Vec<&Host> {
        self.hosts.iter().filter(|host| host.role == role).collect()
    }

    pub(crate) fn host(&self, name: &str) -> Result<&Host> {
        self.hosts.iter().find(|host| host.name == name).with_context(|| {
            let names: Vec<_> = self.hosts.iter().map(|host| host.name.as_str()).collect();
            format!("no host is called {name:?}; there are {}", names.join(", "))
        })
    }

    /// Which of `servers` a user at `client` would be told to use: their site's, if it has one.
    pub(crate) fn nearest<'a>(&self, client: &Host, servers: &[&'a Host]) -> Option<&'a Host> {
        let pipes = self.topology.pipes().ok()?;
        let rtt = |to| {
            pipes
                .iter()
                .find(|pipe| (pipe.from, pipe.to) == (client.site, to))
                .map(|pipe| pipe.link.rtt())
        };
        servers.iter().copied().min_by_key(|server| rtt(server.site).unwrap_or_default())
    }

    /// `docker exec` with `options`, up to where the command's own words go.
    pub(crate) fn exec(&self, container: &str, options: &[String]) -> Command {
        let mut command = docker(["exec"]);
        command.args(options).arg(self.scope.name(container));
        command
    }

    pub(crate) fn shell(&self, container: &str, script: &str) -> Result<String> {
        process::output(self.exec(container, &[]).args(["sh", "-ec", script]), PATIENCE)
    }

    pub(crate) fn agent(&self, host: &Host) -> Result<Agent> {
        Agent::start(self.exec(&host.name, &["--interactive".to_owned()]).arg("granary-lab"))
    }

    /// Starts a server with `host`'s address and an empty `/data` of its own.
    pub(crate) fn serve(
        &self,
        host: &Host,
        role: &str,
        options: &[String],
        command: &[&str],
    ) -> Result<Service<'_>> {
        let service = Service { lab: self, name: format!("{}.{role}", host.name) };
        let network = format!("--network=container:{}", self.scope.name(&host.name));
        self.scope.run(&service.name, &[&[network], options].concat(), &self.programs, command)?;
        Ok(service)
    }

    /// Cuts or heals the links that touch every one of `sites`.
    pub(crate) fn set_links(&self, open: bool, sites: &[impl AsRef<str>]) -> Result<()> {
        let ends = sites
            .iter()
            .map(|name| self.topology.site(name.as_ref()))
            .collect::<Result<Vec<_>>>()?;
        let mut pipes = self.topology.pipes()?;
        pipes.retain(|pipe| ends.iter().all(|end| [pipe.from, pipe.to].contains(end)));
        let routes: Vec<_> =
            pipes.iter().map(|pipe| wiring::route(&self.topology, pipe, open)).collect();
        self.shell(ROUTER, &routes.join("\n")).map(drop)
    }

    /// All that has crossed between sites so far, headers and acknowledgements included.
    pub(crate) fn wan_bytes(&self) -> Result<u64> {
        Ok(wiring::wan_bytes(&self.shell(ROUTER, "cat /proc/net/dev")?))
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        if !self.kept
            && let Err(error) = self.scope.remove_all()
        {
            eprintln!("The lab was not removed; `granary-lab down` tries again: {error:#}");
        }
    }
}

/// The lab that `up` leaves running. The variable lets several stand side by side.
fn standing_name() -> String {
    std::env::var("GRANARY_LAB").unwrap_or_else(|_| "granary-lab".to_owned())
}

fn is_standing() -> Result<bool> {
    Ok(docker::labs()?.contains(&standing_name()))
}

/// A server on one of the lab's hosts, removed with its data when dropped.
#[derive(Debug)]
pub(crate) struct Service<'a> {
    lab: &'a Lab,
    name: String,
}

impl Service<'_> {
    pub(crate) fn shell(&self, script: &str) -> Result<String> {
        self.lab.shell(&self.name, script)
    }

    /// Waits until `script` succeeds beside the server.
    pub(crate) fn await_ready(&self, script: &str) -> Result<()> {
        self.lab.await_container(&self.name, || self.shell(script).map(drop))
    }

    pub(crate) fn logs(&self) -> String {
        format!("{} said:\n{}", self.name, self.lab.scope.logs(&self.name).unwrap_or_default())
    }
}

impl Drop for Service<'_> {
    fn drop(&mut self) {
        // If this fails, the lab's own removal still finds the container.
        let _ = self.lab.scope.remove_container(&self.name);
    }
}
