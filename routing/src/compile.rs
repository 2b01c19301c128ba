//! Checks the routing tables of a configuration and builds a [`Router`].

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;

use ioam_config::checks::{check_label, each, port_named};
use ioam_config::{self as config, Invalid, Prefix, Settings};
use ioam_wire::Codes;
use ioam_wire::carrier::mpls::MAX_LABELS;
use ioam_wire::ip::Version;
use ipnet::IpNet;

use crate::classifier::Classifier;
use crate::interface::{Address, Interface, mac_number};
use crate::matcher::Matcher;
use crate::neighbours::Neighbours;
use crate::range_map::RangeMap;
use crate::rate::Rate;
use crate::router::{LabelEntry, NextHop, Policy, Router, Target};

const MAX_ROUTES: usize = 1 << 20;
/// Of neighbours, labels and policies.
const MAX_TABLES: usize = 65_536;
const MAX_VIA: usize = 64;
const ICMP_RATE: u32 = 1000;

struct Builder<'a> {
    settings: &'a Settings,
    codes: &'a Codes,
    interfaces: Vec<Interface>,
    neighbours: Neighbours,
    /// Each target's index.
    targets: HashMap<Target, u32>,
    prefixes: [Vec<(u128, u128, u32)>; 2],
}

impl Router {
    pub fn compile(settings: &Settings, codes: &Codes) -> Result<Self, Invalid> {
        let Settings { route, neighbour, label, policy, .. } = settings;
        let interfaces = (0..).zip(&settings.port);
        let interfaces =
            interfaces.map(|(index, port)| Interface::new(settings.node.id, index, port));
        let lists = route.iter().map(|r| &r.via).chain(label.iter().map(|l| &l.via));
        let lists = lists.chain(policy.iter().map(|policy| &policy.via));
        let gateways: HashSet<&IpAddr> = lists.flat_map(|via| via.iter()).collect();
        let routes = settings.port.iter().any(|port| !port.addresses.is_empty());
        let mut builder = Builder {
            settings,
            codes,
            interfaces: interfaces.collect(),
            neighbours: if routes {
                Neighbours::new(gateways.len() + neighbour.len())
            } else {
                Neighbours::default()
            },
            targets: HashMap::from([(Target::Nowhere, 0)]),
            prefixes: Default::default(),
        };

        each("neighbour", neighbour, MAX_TABLES, |_, entry| {
            builder.next_hop("address", entry.address, &entry.port, Some(mac_number(entry.mac.0)))
        })?;
        let mut seen = HashSet::new();
        each("route", route, MAX_ROUTES, |_, route| {
            if !seen.insert(route.to.0.trunc()) {
                let cure = "keep one, and list all its next hops in via";
                return Err(Invalid::new("to", format!("{} has two routes", route.to.0), cure));
            }
            builder
                .via(&route.via, &route.port)
                .map(|via| builder.add(route.to.0, Target::Via(via)))
        })?;
        each("port", &settings.port, usize::MAX, |index, port| {
            builder.add_links(index as u8, port)
        })?;
        let mut seen = HashSet::new();
        let label_entries =
            each("label", label, MAX_TABLES, |_, entry| match seen.insert(entry.label) {
                true => builder.label(entry),
                false => Err(Invalid::new(
                    "label",
                    format!("{} has two entries", entry.label),
                    "keep one",
                )),
            })?;
        let policies = each("policy", policy, MAX_TABLES, |_, policy| builder.policy(policy))?;

        let mut targets: Vec<(Target, u32)> = builder.targets.into_iter().collect();
        targets.sort_unstable_by_key(|&(_, index)| index);
        let mut labels =
            vec![0; label.iter().map(|entry| entry.label as usize + 1).max().unwrap_or(0)];
        label.iter().zip(1..).for_each(|(entry, number)| labels[entry.label as usize] = number);
        let matchers: Vec<_> = policies.iter().map(|policy| &policy.matcher).enumerate().collect();
        Ok(Self {
            interfaces: builder.interfaces,
            routes: builder.prefixes.map(RangeMap::of_prefixes),
            targets: targets.into_iter().map(|(target, _)| target).collect(),
            labels,
            label_entries,
            policy_index: Classifier::new(&matchers),
            policies,
            neighbours: builder.neighbours,
            icmp_rate: Rate::new(settings.node.icmp_rate.unwrap_or(ICMP_RATE)),
            salt: settings.node.id.into(),
        })
    }
}

impl Builder<'_> {
    /// Of equal prefixes, the one added last counts.
    fn add(&mut self, prefix: IpNet, target: Target) {
        let count = self.targets.len() as u32;
        let index = *self.targets.entry(target).or_insert(count);
        let (version, range) = Prefix(prefix).range();
        let [first, last] =
            [range.start(), range.end()].map(|&bits| Address { version, bits }.key());
        let below = if version == Version::V4 { u128::MAX >> 32 } else { 0 };
        self.prefixes[version as usize].push((first, last | below, index));
    }

    fn add_links(&mut self, index: u8, port: &config::Port) -> Result<(), Invalid> {
        for &Prefix(net) in port.addresses.iter() {
            let address = Address::from(net.addr());
            if address.is_link_local() {
                continue;
            } else if !address.is_routable() {
                let problem = format!("{} is not a unicast address", net.addr());
                return Err(Invalid::new(
                    "addresses",
                    problem,
                    "write one such as \"2001:db8::1/64\"",
                ));
            }
            self.add(net, Target::Link(index));
            if net.addr().is_ipv4() && net.prefix_len() < 31 {
                self.add(net.broadcast().into(), Target::Nowhere);
            }
            self.add(net.addr().into(), Target::Local);
        }
        Ok(())
    }

    fn next_hop(
        &mut self,
        key: &str,
        ip: IpAddr,
        port: &Option<String>,
        mac: Option<u64>,
    ) -> Result<NextHop, Invalid> {
        let address = Address::from(ip);
        let named = port.as_ref().map(|name| port_named("port", name, &self.settings.port));
        let named = named.transpose()?;
        let mut ports = (0..).zip(&self.interfaces).filter(|&(index, interface)| {
            named.is_none_or(|named| named == usize::from(index))
                && !interface.addresses.is_empty()
                && interface.is_on_link(address)
        });
        let (problem, cure) = match (ports.next(), ports.next()) {
            (Some((_, interface)), None) if interface.owns(address) => {
                ("is the node's own address", "give the neighbour's")
            }
            (Some((port, _)), None) => match self.neighbours.pin(port, address, mac) {
                Some(entry) => return Ok(NextHop { port, address, entry: Some(entry as u32) }),
                None => ("has no place in the table of neighbours", "use fewer next hops"),
            },
            (Some(_), Some(_)) => ("is on the link of more than one port", "name one with port"),
            _ => ("is on no port's link", "give a port an address in the same subnet"),
        };
        Err(Invalid::new(key, format!("{ip} {problem}"), cure))
    }

    fn via(&mut self, via: &[IpAddr], port: &Option<String>) -> Result<Box<[NextHop]>, Invalid> {
        if via.len() > MAX_VIA {
            let problem = format!("there are {} next hops", via.len());
            return Err(Invalid::new("via", problem, format!("use at most {MAX_VIA}")));
        }
        via.iter().map(|&address| self.next_hop("via", address, port, None)).collect()
    }

    /// A label that is neither reserved nor the IOAM indicator.
    fn segment(&self, key: &str, label: u32) -> Result<u32, Invalid> {
        if self.codes.mpls_ordinary.is_some_and(|ordinary| ordinary.0 == label) {
            return Err(Invalid::new(key, format!("{label} announces IOAM"), "use another label"));
        }
        check_label(key, label)
    }

    fn label(&mut self, entry: &config::Label) -> Result<LabelEntry, Invalid> {
        self.segment("label", entry.label)?;
        if entry.swap.is_some() && entry.via.is_empty() {
            return Err(Invalid::new("swap", "the packet has nowhere to go", "add via"));
        }
        Ok(LabelEntry {
            swap: entry.swap.map(|label| self.segment("swap", label)).transpose()?,
            via: self.via(&entry.via, &entry.port)?,
            next_removes_ioam: entry.next_removes_ioam,
        })
    }

    fn policy(&mut self, policy: &config::Policy) -> Result<Policy, Invalid> {
        // The path segment and the indicator take three more.
        if policy.segments.len() + 3 > MAX_LABELS {
            let problem = format!("there are {} segments", policy.segments.len());
            return Err(Invalid::new(
                "segments",
                problem,
                format!("use at most {}", MAX_LABELS - 3),
            ));
        }
        let segments = policy.segments.iter().map(|&label| self.segment("segments", label));
        let path = policy.path_segment.map(|label| self.segment("path_segment", label));
        Ok(Policy {
            matcher: Matcher::compile(&policy.matches).map_err(|error| error.within("match"))?,
            labels: segments.chain(path).collect::<Result<_, _>>()?,
            via: self.via(&policy.via, &policy.port)?,
        })
    }
}
