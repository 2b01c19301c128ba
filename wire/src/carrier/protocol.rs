//! The carriers, by name.

/// Octets that each carrier but the 2016 one puts in front of a body.
pub const FRAMING: usize = 4;

crate::named! {
    /// A protocol that carries IOAM options.
    pub enum Carrier {
        Ipv6 = "ipv6", "IPv6 Hop-by-Hop and Destination Options (RFC 9486)";
        Ipv4 = "ipv4", "IPv4 options";
        Mpls = "mpls", "Shims after an MPLS label stack";
        VxlanGpe = "vxlan_gpe", "Shims after a VXLAN-GPE header";
        Geneve = "geneve", "Geneve options";
        GeneveNext = "geneve_next", "Shims after a Geneve header";
        Gre = "gre", "Shims after a GRE header";
        Nsh = "nsh", "Shims after a Network Service Header (RFC 9452)";
        Legacy = "ipv6_2016", "IPv6 Hop-by-Hop options in the 2016 format";
    }
}
