//! The configurations of a chain of three nodes.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

use ioam_pipelines::Plan;
use ioam_pipelines::config::{Profile, Settings};
use ioam_wire::Codes;

/// The namespaces that the nodes have.
pub const NAMESPACES: [u16; 2] = [123, 7];
/// The MTU of every port.
pub const MTU: usize = 1500;

/// Each carrier, and any further keys of the rule.
pub const CARRIERS: [(&str, &str); 11] = [
    ("ipv6", ""),
    ("ipv6", TUNNEL),
    ("ipv4", ""),
    ("mpls", ""),
    ("mpls", "flow_word = true"),
    ("vxlan_gpe", ""),
    ("geneve", ""),
    ("geneve_next", ""),
    ("gre", ""),
    ("nsh", ""),
    ("ipv6_2016", ""),
];
const TUNNEL: &str = "tunnel = { src = '2001:db8:b::1', dst = '2001:db8:b::3', ipv4 = true }";

/// What the first node's rule adds.
pub const OPTIONS: [&str; 20] = [
    "trace = { fields = ['node_id', 'interfaces'], hops = 3 }",
    "trace = { type = 0xfff002, hops = 2 }",
    "trace = { kind = 'incremental', fields = ['node_id'] }",
    "trace = { kind = 'incremental', fields = ['node_id', 'checksum_complement'], hops = 2 }",
    "trace = { fields = ['checksum_complement', 'transit_delay'], hops = 3 }",
    "trace = { kind = 'incremental', fields = ['node_id_wide', 'snapshot'] }",
    "trace = { fields = ['node_id'], hops = 4, loopback = true }",
    "trace = { fields = ['node_id'], hops = 3, active = 'copy' }",
    "trace = { fields = ['node_id'], hops = 3, active = 'probe' }",
    "trace = { fields = ['node_id'], segment = 2, valid_nodes = true }",
    "trace = { fields = ['interfaces', 'snapshot'], hops = 2, valid_data = true }",
    "trace = { kind = 'incremental', fields = ['ports'], segment = 1, valid_data = true }",
    "trace = { kind = 'incremental', fields = [EXTENDED], custom = ['heat'] }\n\
     e2e = { timestamp = true }",
    "pot = {}",
    "pot = { profile = 'odd' }\ne2e = { sequence = 32 }",
    "e2e = {}",
    "e2e = { sequence = 32, timestamp = true }\nsample = { every = 2, per = 'flow' }",
    "dex = { fields = ['node_id', 'timestamp_fraction'] }",
    "dex = { fields = ['snapshot'], flow_id = false }\nsample = { probability = 0.5 }",
    "trace = { fields = ['node_id', 'interfaces'], hops = 3 }\npot = {}\ne2e = {}",
];

/// Further keys of namespace 123 on every node.
const HABITS: [&str; 6] = [
    "pot = { profiles = '' }\nformat_2016 = {}",
    "pot = { profiles = '', on_failure = 'drop', replay_window = 64 }\n\
     format_2016 = { dialect = 'vpp' }\nfrom_outside = 'strip'\ntimestamp = 'ntp'",
    "pot = { profiles = '', on_failure = 'count' }\nparticipate = false\ntimestamp = 'ptp'\n\
     report = { leaving = false }",
    "report = { tracked = { protocol = 'udp' }, congestion = 100, rate = 2, dex_rate = 2 }\n\
     withhold = ['interfaces']\nloopback_rate = 1\nfrom_outside = 'strip'",
    "pot = { profiles = '' }\n[shedding]\nbacklog = 0\nhold = '1ms'",
    "tunnel_ends = '2001:db8:b::3'",
];

/// The rule of namespace 7, which has the same borders.
const SECOND_RULES: [&str; 4] = [
    "",
    "carrier = 'CARRIER'\ntrace = { kind = 'incremental', fields = ['node_id'] }",
    "e2e = {}\nsample = { interval = '1ms' }\nmatch = { protocol = ['udp', 'tcp'] }",
    "TUNNEL\ntrace = { fields = ['node_id'], hops = 1 }",
];

const CODES: &str = "[codes]\nscalable_preallocated = 20\nipv4_option = 30\ngeneve_port = 0\n\
                     mpls_ordinary = { label = 1000, flow_word = true }\n";

/// Port 9 takes a label-switched path through all three nodes. The other labels do all the rest.
const LABELS: [&str; 3] = [
    "[[policy]]\nmatch = { dst_port = 9 }\nsegments = [16002, 16003]\nvia = '10.0.11.15'\n",
    "[[label]]\nlabel = 16002\nvia = '10.0.11.15'\nnext_removes_ioam = true\n",
    "[[label]]\nlabel = 16003\n",
];
const MORE_LABELS: &str = "[[label]]\nlabel = 16004\nswap = 16004\nvia = '10.0.11.15'\n\
                           [[label]]\nlabel = 16005\nvia = ['10.0.11.15', '10.0.11.16']\n";

/// The configurations of the chain, as the first octets of an input choose them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Scenario {
    /// An index of [`CARRIERS`].
    pub carrier: usize,
    /// An index of [`OPTIONS`].
    pub options: usize,
    habits: usize,
    second_rule: usize,
    /// Whether the nodes route, rather than being bumps in the wire.
    pub routes: bool,
    own_codes: bool,
}

thread_local! {
    static NODES: RefCell<HashMap<(Scenario, usize), Option<Compiled>>> = RefCell::default();
}

/// Compiling takes longer than forwarding, so only plans that learn are compiled again.
enum Compiled {
    Bridge(Arc<Plan>),
    Router(Box<Settings>),
}

/// Bounds the memory that [`NODES`] takes.
const MAX_NODES: usize = 4096;

impl Scenario {
    /// One that differs from the defaults in how packets are read.
    pub const UNUSUAL: Self =
        Self { carrier: 0, options: 0, habits: 1, second_rule: 0, routes: false, own_codes: true };

    /// The one that these octets choose.
    pub fn new([carrier, options, habits, switches]: [u8; 4]) -> Self {
        Self {
            carrier: usize::from(carrier) % CARRIERS.len(),
            options: usize::from(options) % OPTIONS.len(),
            habits: usize::from(habits) % HABITS.len(),
            second_rule: usize::from(switches >> 2) % SECOND_RULES.len(),
            routes: switches & 1 != 0,
            own_codes: switches & 2 != 0,
        }
    }

    /// The file of node 0, 1 or 2.
    pub fn text(self, node: usize) -> String {
        let id = node + 1;
        let mut text = format!("[node]\nid = {id}\nflows = 16\nicmp_rate = 4\n");
        let sides = [("west", "east", 'a', 10, node > 0), ("east", "west", 'b', 11, node < 2)];
        for (port, (name, peer, net, net4, is_inside)) in sides.into_iter().enumerate() {
            text += &format!("[[port]]\nname = '{name}'\ndevice = '{net}'\nid = {id}{port}\n");
            text += &format!("namespaces = {:?}\n", &NAMESPACES[..2 * usize::from(is_inside)]);
            text += &match self.routes {
                false => format!("peer = '{peer}'\n"),
                true => format!(
                    "mac = '02:00:00:00:00:02'\n\
                     addresses = ['2001:db8:{net}::{id}/64', '10.0.{net4}.{id}/24']\n"
                ),
            };
        }
        text += "[[namespace]]\nid = 7\nfrom_outside = 'strip'\n[[namespace]]\nid = 123\ndata = 5\n\
                 snapshot = { schema = 7, text = 'hello' }\nbudget = '1ms'\n\
                 custom = [{ name = 'heat', bitmap = 2, bit = 1, size = 2, value = -3 }]\n";
        text += &format!("{}\n{}", HABITS[self.habits], if self.own_codes { CODES } else { "" });
        if node == 0 {
            text += &self.rules();
        }
        if self.routes {
            text += &routes(node);
        }
        text
    }

    fn rules(self) -> String {
        let (carrier, keys) = CARRIERS[self.carrier];
        let extended =
            ioam_wire::option::scalable::Extended::ALL.iter().map(|it| format!("'{}'", it.name()));
        let options =
            OPTIONS[self.options].replace("EXTENDED", &extended.collect::<Vec<_>>().join(", "));
        let first =
            format!("[[encap]]\nnamespace = 123\ncarrier = '{carrier}'\n{keys}\n{options}\n");
        match SECOND_RULES[self.second_rule].replace("CARRIER", carrier).replace("TUNNEL", TUNNEL) {
            second if second.is_empty() => first,
            second => format!("{first}[[encap]]\nnamespace = 7\n{second}\n"),
        }
    }

    /// The code points that the nodes have.
    pub fn codes(self) -> Codes {
        let legacy_namespace = HABITS[self.habits].contains("2016").then_some(NAMESPACES[0]);
        let usual = Codes { legacy_namespace, ..Codes::default() };
        if !self.own_codes {
            return usual;
        }
        let mpls_ordinary = Some((1000, true));
        Codes { scalable_preallocated: 20, ipv4_option: 30, geneve_port: 0, mpls_ordinary, ..usual }
    }

    /// A node's plan, unless the rule's options do not go with its carrier or namespace.
    pub fn plan(self, node: usize) -> Option<Arc<Plan>> {
        let key =
            if node == 0 { self } else { Self { carrier: 0, options: 0, second_rule: 0, ..self } };
        NODES.with_borrow_mut(|nodes| {
            if nodes.len() == MAX_NODES {
                nodes.clear();
            }
            match nodes.entry((key, node)).or_insert_with(|| self.compile(node)).as_ref()? {
                Compiled::Bridge(plan) => Some(plan.clone()),
                Compiled::Router(settings) => Plan::compile(settings).ok().map(Arc::new),
            }
        })
    }

    fn compile(self, node: usize) -> Option<Compiled> {
        let mut settings: Settings = toml::from_str(&self.text(node)).expect("the file is valid");
        settings.export.payload = 32 * self.habits;
        if let Some(pot) = &mut settings.namespace[1].pot {
            pot.secrets = profiles(node).map(Some);
        }
        match Plan::compile(&settings) {
            Ok(_) if self.routes => Some(Compiled::Router(settings.into())),
            Ok(plan) => Some(Compiled::Bridge(plan.into())),
            Err(error) if error.key.starts_with("encap") => None,
            Err(error) => panic!("{error}"),
        }
    }
}

/// All stations have one MAC address, so that a frame which leaves a node suits the next.
fn routes(node: usize) -> String {
    let mut text = format!("{}{MORE_LABELS}", LABELS[node]);
    let neighbour = |it| format!("[[neighbour]]\naddress = '{it}'\nmac = '02:00:00:00:00:02'\n");
    for (to, via) in [
        ("2001:db8:1::/48", "2001:db8:a::f"),
        ("192.0.2.0/24", "10.0.10.15"),
        ("2001:db8:2::/48", "2001:db8:b::f"),
        ("198.51.100.0/24", "10.0.11.15"),
    ] {
        text += &format!("[[route]]\nto = '{to}'\nvia = '{via}'\n{}", neighbour(via));
    }
    text += "[[route]]\nto = '2001:db8:3::/48'\nvia = ['2001:db8:b::f', '2001:db8:b::e']\n";
    text + &neighbour(if node == 2 { "2001:db8:b::1" } else { "2001:db8:b::3" })
}

/// The even profile is the example of draft-ietf-sfc-proof-of-transit-08 §3.3. The odd one has a
/// prime just below 2^64, and masks.
fn profiles(node: usize) -> [Profile; 2] {
    let small = [[28, 1, 21], [17, 29, 48], [47, 20, 38]];
    let large = [
        [0x5b7598398431d586, 0x646464646464654c, 0x5555555555555545],
        [0xad7c6d58ea06fac6, 0xe6e6e6e6e6e6ea12, 0xffffffffffffffc0],
        [0x728914b7fdee5e3e, 0x737373737373786f, 0xaaaaaaaaaaaaaa86],
    ];
    let masks = [0, u128::MAX / 3, u128::MAX / 7, 0];
    let paths = [(53, 10, small, [0; 4]), (0xffffffffffffffc5, 0xfedcba9876543210, large, masks)];
    paths.map(|(prime, secret, nodes, masks)| {
        let ([share, polynomial, lpc], secret) = (nodes[node], (node == 2).then_some(secret));
        let (upstream_mask, downstream_mask) = (masks[node], masks[node + 1]);
        Profile { prime, share, polynomial, lpc, secret, upstream_mask, downstream_mask }
    })
}
