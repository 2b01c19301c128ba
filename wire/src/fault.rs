//! Why IOAM could not be read or written.

crate::named! {
    /// What is wrong with a packet.
    pub enum Malformed {
        TruncatedHeader = "truncated_header", "The frame ends inside a header";
        Version = "ip_version", "The IP version disagrees with the EtherType";
        PacketLength = "packet_length", "A length field points past the end of the frame";
        HeaderLength = "header_length", "A header's length does not fit its packet";
        OptionLength = "option_length", "An option's length does not fit its header";
        Alignment = "alignment", "An IOAM option is not aligned to, or not a multiple of, 4 octets";
        ShortOption = "short_option", "An IOAM option ends before its fields do";
        TooManyOptions = "too_many_options", "The packet has more than 16 IOAM options";
        NodeLen = "node_len", "NodeLen disagrees with the trace type";
        RemainingLen = "remaining_len", "A trace's free space reaches past the option's end";
        Entries = "entries", "A trace's data is not a whole number of entries";
        TraceType = "trace_type", "A trace selects its fields in a way that is not defined";
        Segment = "segment", "SSize is 0, below RHop, or more than the option holds";
        E2eType = "e2e_type", "An edge-to-edge option selects its fields in a way that is not defined";
        LabelStack = "label_stack", "An MPLS label stack has no bottom within 32 labels";
        Nesting = "nesting", "The packet is within more than 4 tunnels";
    }
}

crate::named! {
    /// Why a sound packet cannot take an edit. The packet is then as it was.
    pub enum Refusal {
        Mtu = "mtu", "The packet would pass the egress port's MTU";
        OptionSpace = "option_space", "The carrier has no room for more option data";
        Buffer = "buffer", "The packet's buffer has no room";
        Fragment = "fragment", "The edit would break the reassembly of a fragment";
        Authenticated = "authenticated", "An Authentication Header covers the packet";
        Jumbogram = "jumbogram", "The packet is a jumbogram";
        Payload = "payload", "What the last MPLS label carries is not IP";
    }
}

impl Refusal {
    /// Whether a trace answers it with Overflow. Any other refusal leaves the option alone.
    #[inline]
    pub fn is_lack_of_room(self) -> bool {
        matches!(self, Self::Mtu | Self::OptionSpace | Self::Buffer)
    }
}
