//! An encapsulation rule, with the options that it adds built in advance.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use ioam_config::checks::undefined_namespace;
use ioam_config::{Active, Encap, Invalid, Per};
use ioam_routing::Matcher;
use ioam_wire::Codes;
use ioam_wire::carrier::ipv6::tunnel::Ends;
use ioam_wire::carrier::{Carrier, Layout, mpls};
use ioam_wire::ip::{Version, v6};

use super::block::{Blocks, RuleBlock};
use super::namespace::Namespace;
use super::sampler::Sampling;
use super::templates::{Template, templates};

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
    /// Which of the packets that it matches it takes.
    pub sampling: Sampling,
    /// Whether it counts or times each flow by itself.
    pub per_flow: bool,
    /// Octets that a plain packet has gained when it leaves this node.
    pub overhead: usize,
    /// The most octets that it gains anywhere on its path.
    pub max_overhead: usize,
    /// For a scalable trace, the same with each segment size from 1 that its carrier holds.
    pub segment_overheads: Vec<usize>,
}

/// A set of carriers: a bit for each, and above those another for each in a frame without IOAM.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Carriers(u32);

impl Carriers {
    /// Those that options can be added to in a frame with this layout.
    pub fn of(layout: &Layout) -> Self {
        let present = Carrier::ALL.into_iter().filter(|it| it.is_in(layout) && !layout.broken);
        let bits = present.fold(0, |bits, carrier| bits | 1 << carrier as u32);
        Self(if layout.slots().is_empty() { bits | bits << Carrier::COUNT } else { bits })
    }

    fn taken_by(rule: &Encap, carrier: Carrier) -> Self {
        let tunnels_ipv4 = rule.tunnel.as_ref().is_some_and(|tunnel| tunnel.ipv4);
        let bits = 1 << carrier as u32 | u32::from(tunnels_ipv4) << Carrier::Ipv4 as u32;
        // A packet that has IOAM must not get Loopback (RFC 9322 §4.1).
        let loops_back = rule.trace.as_ref().is_some_and(|trace| trace.loopback);
        Self(if loops_back { bits << Carrier::COUNT } else { bits })
    }
}

#[derive(Debug)]
pub(crate) struct Rule {
    pub index: usize,
    /// Index of its namespace.
    pub namespace: usize,
    pub matcher: Matcher,
    /// Whether no packet's flow can keep it from matching.
    pub matches_all: bool,
    /// Whether it also takes every packet that it matches.
    pub takes_all: bool,
    pub sampling: Sampling,
    /// If it samples each flow by itself, what tells its state from other rules'.
    pub flow_owner: Option<u64>,
    pub carrier: Carrier,
    pub tunnel: Option<Ends>,
    pub flow_word: bool,
    /// Whether the options go into a copy of the packet.
    pub copies: bool,
    /// Whether it adds direct export, which export traffic must not get.
    pub exports: bool,
    /// Whether it adds proof of transit, which is never shed.
    pub proves: bool,
    carriers: Carriers,
    pub block: Arc<RuleBlock>,
    /// Octets by which this node's own data makes the options grow.
    pub first_growth: usize,
    pub summary: RuleSummary,
}

impl Rule {
    pub(super) fn compile(
        index: usize,
        rule: &Encap,
        namespaces: &[Namespace],
        codes: &Codes,
        blocks: &mut Blocks,
    ) -> Result<Self, Invalid> {
        let id = rule.namespace;
        let namespace = namespaces.iter().find(|namespace| namespace.id == id);
        let namespace = namespace.ok_or_else(|| undefined_namespace("namespace", id))?;
        if !namespace.has_inside_port() {
            let cure = format!("add namespaces = [{id}] to the port that faces the domain");
            let problem = format!("no port leads into namespace {id}");
            return Err(Invalid::new("namespace", problem, cure));
        }
        let carrier = rule.carrier.map_or(Carrier::Ipv6, |carrier| carrier.0);
        let matcher = Matcher::compile(&rule.matches).map_err(|error| error.within("match"))?;
        check_carrier(rule, carrier, &matcher, codes)?;
        let tunnel =
            rule.tunnel.as_ref().map(|ends| Ends { source: ends.src, destination: ends.dst });
        let outer = match carrier {
            Carrier::Mpls => mpls::indicator_len(codes, rule.flow_word),
            _ => tunnel.map_or(0, |_| v6::LEN),
        };
        let options = templates(rule, namespace, carrier)?;
        let overhead = |len: &dyn Fn(&Template) -> usize| {
            outer + carrier.overhead(options.iter().map(|option| (option.kind, len(option))))
        };
        let sampling = Sampling::compile(&rule.sample).map_err(|error| error.within("sample"))?;
        let summary = RuleSummary {
            name: rule.name.clone().unwrap_or_else(|| (index + 1).to_string()),
            namespace: id,
            carrier: match tunnel {
                Some(ends) => format!("ipv6 tunnel {} -> {}", ends.source, ends.destination),
                None => carrier.name().to_owned(),
            },
            options: options.iter().map(|option| option.description.clone()).collect(),
            sampling,
            per_flow: rule.sample.per == Per::Flow && sampling != Sampling::All,
            overhead: overhead(&|option| option.first_len),
            max_overhead: overhead(&|option| option.max_len),
            segment_overheads: (1..=options.iter().find_map(|o| o.segment).map_or(0, |s| s.most))
                .map(|hops| overhead(&|o| o.segment.map_or(o.max_len, |s| s.len(hops))))
                .collect(),
        };
        let first_growth = summary.overhead - overhead(&|option| option.body.len());
        let copies = rule.trace.as_ref().is_some_and(|trace| trace.active == Some(Active::Copy));
        let matches_all = matcher.is_unconditional() && rule.dex.is_none();
        let owner = || BuildHasherDefault::<DefaultHasher>::new().hash_one((id, &summary.name));
        Ok(Self {
            index,
            namespace: namespace.index,
            matches_all,
            takes_all: matches_all && sampling == Sampling::All,
            matcher,
            sampling,
            flow_owner: summary.per_flow.then(owner),
            carrier,
            tunnel,
            flow_word: rule.flow_word || codes.mpls_ordinary.is_some_and(|ordinary| ordinary.1),
            copies,
            exports: rule.dex.is_some(),
            proves: rule.pot.is_some(),
            carriers: Carriers::taken_by(rule, carrier),
            first_growth,
            block: blocks.frame(&options, (carrier, rule.flow_word), namespace, codes)?,
            summary,
        })
    }

    /// Whether a frame with these `carriers` has what the rule adds its options to.
    #[inline(always)]
    pub fn takes(&self, carriers: Carriers) -> bool {
        self.carriers.0 & carriers.0 != 0
    }

    /// Whether it does to packets just what `other` does.
    #[inline(always)]
    pub fn acts_like(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
            || Arc::ptr_eq(&self.block, &other.block)
                && (self.tunnel, self.copies, self.first_growth)
                    == (other.tunnel, other.copies, other.first_growth)
    }

    /// Whether it selects or marks packets by their flow.
    pub(super) fn reads_flow(&self) -> bool {
        let hashes = self.flow_owner.is_some() || self.flow_word || self.tunnel.is_some();
        hashes || !self.matches_all
    }
}

/// Checks that the rule's other keys suit its carrier.
fn check_carrier(
    rule: &Encap,
    carrier: Carrier,
    matcher: &Matcher,
    codes: &Codes,
) -> Result<(), Invalid> {
    let tunnels_ipv4 = rule.tunnel.as_ref().is_some_and(|tunnel| tunnel.ipv4);
    let can_match = match carrier {
        Carrier::Ipv6 | Carrier::Legacy if !tunnels_ipv4 => matcher.allows(Version::V6),
        Carrier::Ipv4 => matcher.allows(Version::V4),
        _ => matcher.allows(Version::V4) || matcher.allows(Version::V6),
    };
    let (key, problem, cure) = if rule.tunnel.is_some() && carrier != Carrier::Ipv6 {
        ("tunnel", "an outer header carries IPv6 options only", "remove tunnel or carrier")
    } else if rule.flow_word && carrier != Carrier::Mpls {
        ("flow_word", "only MPLS has a flow word", "remove it, or set carrier = \"mpls\"")
    } else if rule.flow_word && codes.mpls_ordinary.is_some_and(|ordinary| !ordinary.1) {
        let cure = "set flow_word in codes.mpls_ordinary";
        ("flow_word", "the ordinary label says that no flow word follows", cure)
    } else if carrier == Carrier::Legacy && codes.legacy_namespace != Some(rule.namespace) {
        let cure = "add format_2016 = { dialect = \"draft\" }, or \"vpp\", to the namespace";
        ("carrier", "the rule's namespace does not speak the 2016 format", cure)
    } else if !can_match {
        let cure = "match addresses of the carrier's IP version; IPv4 needs carrier = \"ipv4\", \
                    or a tunnel with ipv4 = true";
        ("match", "no packet with this carrier can match", cure)
    } else {
        return Ok(());
    };
    Err(Invalid::new(key, problem, cure))
}
