//! An encapsulation rule, with the options that it adds built in advance.

use ioam_wire::Codes;
use ioam_wire::carrier::ipv6::tunnel::Ends;
use ioam_wire::carrier::{Carrier, Lone, NewOption, ipv6};
use ioam_wire::ip::{Version, v6};
use ioam_wire::option::Kind;

use super::matcher::Matcher;
use super::{Namespace, undefined_namespace};
use crate::config::Encap;
use crate::{Invalid, options};

/// What a rule adds to packets, for people to read.
#[derive(Clone, Debug)]
pub struct RuleSummary {
    /// The rule's name, or its number from 1.
    pub name: String,
    /// The ID of its namespace.
    pub namespace: u16,
    /// The carrier, and any outer header.
    pub carrier: String,
    /// A line for each option.
    pub options: Vec<String>,
    /// Octets that a plain packet has gained when it leaves this node.
    pub overhead: usize,
    /// The most octets that it gains anywhere on its path.
    pub max_overhead: usize,
}

/// An option as it is before the first node writes to it.
#[derive(Debug)]
pub(crate) struct Template {
    pub kind: Kind,
    pub body: Vec<u8>,
    /// The body's length once this node has written to it.
    pub first_len: usize,
    /// The longest that the body gets.
    pub max_len: usize,
    pub description: String,
}

impl NewOption for Template {
    #[inline]
    fn kind(&self) -> Kind {
        self.kind
    }

    #[inline]
    fn body(&self) -> &[u8] {
        &self.body
    }
}

#[derive(Debug)]
pub(crate) struct Rule {
    pub index: usize,
    /// Index of its namespace.
    pub namespace: usize,
    pub matcher: Matcher,
    pub every: u32,
    pub carrier: Carrier,
    pub tunnel: Option<Ends>,
    pub tunnels_ipv4: bool,
    pub options: Vec<Template>,
    /// Octets by which this node's own data makes the options grow.
    pub first_growth: usize,
    /// The Hop-by-Hop header for a plain IPv6 packet, if the rule adds no more than that.
    pub prebuilt: Option<(Vec<u8>, Lone)>,
    pub summary: RuleSummary,
}

impl Rule {
    pub(super) fn compile(
        index: usize,
        rule: &Encap,
        namespaces: &[Namespace],
        codes: &Codes,
    ) -> Result<Self, Invalid> {
        let id = rule.namespace;
        let namespace = namespaces.iter().find(|namespace| namespace.id == id);
        let namespace = namespace.ok_or_else(|| undefined_namespace("namespace", id))?;
        if !namespace.has_inside_port() {
            let cure = format!("add namespaces = [{id}] to the port that faces the domain");
            return Err(Invalid::new(
                "namespace",
                format!("no port leads into namespace {id}"),
                cure,
            ));
        }
        let carrier = rule.carrier.map_or(Carrier::Ipv6, |carrier| carrier.0);
        let tunnel =
            rule.tunnel.as_ref().map(|ends| Ends { source: ends.src, destination: ends.dst });
        let tunnels_ipv4 = rule.tunnel.as_ref().is_some_and(|tunnel| tunnel.ipv4);
        let matcher = Matcher::compile(&rule.matches).map_err(|error| error.within("match"))?;
        if !(matcher.allows(Version::V6) || tunnels_ipv4 && matcher.allows(Version::V4)) {
            let cure = "match IPv6 addresses, or carry IPv4 in a tunnel with ipv4 = true";
            return Err(Invalid::new("match", "no packet with this carrier can match", cure));
        }
        let options = options::templates(rule, namespace, carrier)?;
        let overhead = |len: fn(&Template) -> usize| {
            tunnel.map_or(0, |_| v6::LEN)
                + carrier.overhead(options.iter().map(move |option| (option.kind, len(option))))
        };
        let summary = RuleSummary {
            name: rule.name.clone().unwrap_or_else(|| (index + 1).to_string()),
            namespace: id,
            carrier: match tunnel {
                Some(ends) => format!("ipv6 tunnel {} -> {}", ends.source, ends.destination),
                None => carrier.name().to_owned(),
            },
            options: options.iter().map(|option| option.description.clone()).collect(),
            overhead: overhead(|option| option.first_len),
            max_overhead: overhead(|option| option.max_len),
        };
        let prebuilt = ipv6::quick::build(&options, codes, &mut [0; _])
            .filter(|_| {
                tunnel.is_none() && summary.overhead == overhead(|option| option.body.len())
            })
            .map(|(header, option)| (header.to_vec(), option));
        Ok(Self {
            prebuilt,
            index,
            namespace: namespace.index,
            matcher,
            every: Invalid::check_range(
                "sample.every",
                rule.sample.every.unwrap_or(1),
                1..=u32::MAX,
            )?,
            carrier,
            tunnel,
            tunnels_ipv4,
            first_growth: summary.overhead - overhead(|option| option.body.len()),
            options,
            summary,
        })
    }

    /// Whether the rule can add its options to an IP packet of this version.
    #[inline(always)]
    pub fn takes(&self, version: Version) -> bool {
        version == Version::V6 || self.tunnels_ipv4
    }
}
