//! Configurations of a node with ports `west` and `east`, and namespace 123.

/// What a node is to packets from west to east.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Encapsulate,
    Transit,
    Decapsulate,
}

/// The parts of a configuration that tests vary. Its text comes from [`Node::toml`].
#[derive(Clone, Copy, Debug)]
pub struct Node<'a> {
    pub role: Role,
    pub west: &'a str,
    pub east: &'a str,
    pub mtu: u16,
    /// The trace that it adds, if it encapsulates.
    pub trace: &'a str,
    /// Further tables.
    pub tables: &'a str,
}

impl Node<'_> {
    /// A node between two idle devices.
    pub const fn new(role: Role) -> Self {
        Self {
            role,
            west: "net_null0,no-rx=1",
            east: "net_null1,no-rx=1",
            mtu: 1500,
            trace: r#"{ kind = "preallocated", fields = ["node_id", "interfaces"], hops = 3 }"#,
            tables: "",
        }
    }

    pub fn toml(&self) -> String {
        let Self { role, west, east, mtu, trace, tables } = self;
        let (id, west_inside, east_inside) = match role {
            Role::Encapsulate => (1, "", "123"),
            Role::Transit => (2, "123", "123"),
            Role::Decapsulate => (3, "123", ""),
        };
        let port = |name, device, side, peer, inside| {
            format!(
                "[[port]]\nname = '{name}'\ndevice = '{device}'\nid = {id}{side}\npeer = '{peer}'\n\
                 namespaces = [{inside}]\nmtu = {mtu}\n"
            )
        };
        let mut text = format!("[node]\nid = {id}\n[[namespace]]\nid = 123\n");
        text += &port("west", west, 1, "east", west_inside);
        text += &port("east", east, 2, "west", east_inside);
        if *role == Role::Encapsulate {
            text += &format!("[[encap]]\nnamespace = 123\ncarrier = 'ipv6'\ntrace = {trace}\n");
        }
        text + tables
    }
}

/// A device that repeats `in.pcap` for ever.
pub const LOOP: &str = "net_pcap0,rx_pcap=in.pcap,infinite_rx=1";

/// A whole domain in one node: what `in.pcap` repeats enters namespace 123 on its way to a ring
/// device, comes back from that, and leaves. So the node checks its own sequence numbers.
pub fn hairpin(tables: &str) -> String {
    format!(
        "node.id = 1\n\
         port = [\n\
           {{ name = 'west', device = '{LOOP}', peer = 'ring' }},\n\
           {{ name = 'ring', device = 'net_ring0', peer = 'east', namespaces = [123] }},\n\
           {{ name = 'east', device = 'net_null0,no-rx=1', peer = 'ring' }},\n\
         ]\n\
         {tables}\n\
         [[namespace]]\nid = 123\n\
         [[encap]]\nname = 'numbered'\nnamespace = 123\ne2e = {{ sequence = 64 }}\n"
    )
}
