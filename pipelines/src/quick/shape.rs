//! Shapes: frames that agree in every bit that decides their layout.

use ioam_wire::Codes;
use ioam_wire::bytes::{array, get16};
use ioam_wire::carrier::{Layout, mpls};
use ioam_wire::ethernet::{HEADER_LEN, TYPE};
use ioam_wire::ip::{Ip, Version, protocol, udp, v6};

use super::window::{At, Masked, REACH};
use crate::Window;

const MAX_PROBES: usize = 8;
/// Stands for a number of probes that is not known at compile time.
pub(super) const ANY_PROBES: usize = 0;
/// The end of an untagged IPv6 header.
const IPV6_END: usize = HEADER_LEN + v6::LEN;
/// No UDP port has this value.
const NO_PORT: u32 = 1 << 16;

#[derive(Clone, Debug, Default)]
pub(super) struct Shape {
    /// Tells it from every other that the worker has had since its plan changed.
    pub id: u32,
    /// The shortest frame: the headers, and the least of a transport header.
    pub min_len: usize,
    /// The IP packet ends `length_base` after what the field at `length_at` says. For MPLS that is
    /// the EtherType, and the wrapped sum is `min_len`.
    pub length_at: At,
    length_base: usize,
    pub hop_limit_at: At,
    port_at: At,
    /// The destination ports that would make it a tunnel, in the byte order of the wire.
    tunnel_ports: [u32; 2],
    /// The first is at the EtherType.
    probes_at: [At; MAX_PROBES],
    probes: [Masked; MAX_PROBES],
    pub probe_count: u8,
    /// The IP packet of the shortest frame, unless it is MPLS.
    pub ip: Option<Ip>,
    /// Whether an IPv6 header follows the EtherType, and any second probe follows that.
    pub is_untagged_v6: bool,
    /// Whether it has no options, no extension headers and no indicator.
    pub is_plain: bool,
    /// Whether it is TCP or UDP, whose ports are then within the frame.
    pub has_ports: bool,
    /// That of the shortest frame.
    pub layout: Layout,
}

impl Shape {
    /// The shape of `frame`, if it has one. `layout` is overwritten.
    pub fn of(frame: &[u8], layout: &mut Layout, codes: &Codes, id: u32) -> Option<Self> {
        layout.scan(frame, codes);
        let mask = &mut [0; REACH + 16];
        let end = layout.signature(frame, codes, &mut mask[..REACH])?;
        let mut shape = Self { id, min_len: end, tunnel_ports: [NO_PORT; 2], ..Self::default() };
        if let Some(ip) = &mut layout.ip {
            shape.min_len += match ip.protocol {
                protocol::NONE => return None,
                protocol::TCP => 20,
                protocol::UDP => udp::LEN,
                _ => 1,
            };
            ip.end = shape.min_len;
            shape.length_at = At::new(ip.length_at())?;
            shape.length_base = ip.start + if ip.version == Version::V6 { v6::LEN } else { 0 };
            shape.port_at = At::new(ip.transport + udp::DESTINATION)?;
            shape.hop_limit_at = At::new(ip.hop_limit_at())?;
            if ip.protocol == protocol::UDP {
                shape.tunnel_ports =
                    [codes.vxlan_gpe_port, codes.geneve_port].map(|port| port.to_be().into());
            }
            shape.is_plain = ip.is_bare();
            shape.has_ports = matches!(ip.protocol, protocol::TCP | protocol::UDP);
        } else {
            shape.length_at = At::of(TYPE);
            shape.length_base = shape.min_len.wrapping_sub(get16(frame, TYPE).into());
            shape.hop_limit_at = At::new(layout.network + mpls::TTL)?;
            shape.is_plain = layout.slots().is_empty();
        }
        let padded = &mut [0; size_of::<Window>()];
        padded.get_mut(..shape.min_len)?.copy_from_slice(frame.get(..shape.min_len)?);
        while let Some(at) = mask.iter().position(|&bits| bits != 0) {
            let index = usize::from(shape.probe_count);
            *shape.probes.get_mut(index)? = Masked::new(array(mask, at), array(padded, at));
            shape.probes_at[index] = At::new(at)?;
            shape.probe_count += 1;
            mask[at..at + 16].fill(0);
        }
        shape.is_untagged_v6 = layout.ip.is_some_and(|ip| {
            let next = if shape.probe_count > 1 { shape.probes_at[1].get() } else { ip.transport };
            (ip.version, ip.start, next) == (Version::V6, HEADER_LEN, IPV6_END)
        });
        (shape.ip, shape.layout) = (layout.ip, layout.clone());
        shape.end::<ANY_PROBES, false>(padded, frame.len()).map(|_| shape)
    }

    /// Where the IP packet in `window` ends, by its own account.
    #[inline(always)]
    pub fn stated_end(&self, window: &[u8]) -> usize {
        self.length_base.wrapping_add(get16(window, self.length_at.get()).into())
    }

    /// If the frame of `len` octets in `window` has this shape, where its IP packet ends. The shape
    /// has so many `PROBES`, and with `V6` it [is untagged IPv6](Self::is_untagged_v6).
    #[inline(always)]
    pub fn end<const PROBES: usize, const V6: bool>(
        &self,
        window: &Window,
        len: usize,
    ) -> Option<usize> {
        let count = if PROBES == ANY_PROBES { self.probe_count.into() } else { PROBES };
        let mut agreement = self.probes[0].compare(array(window, TYPE));
        for index in (1..count).map(|index| index % MAX_PROBES) {
            let at = if V6 && index == 1 { IPV6_END } else { self.probes_at[index].get() };
            agreement = agreement.and(self.probes[index].compare(array(window, at)));
        }
        let end = match V6 {
            true => IPV6_END + usize::from(get16(window, HEADER_LEN + v6::PAYLOAD_LEN)),
            false => self.stated_end(window),
        };
        let port_at =
            if V6 && PROBES == 1 { IPV6_END + udp::DESTINATION } else { self.port_at.get() };
        let port = u32::from(u16::from_ne_bytes(array(window, port_at)));
        let is_match = agreement.is_complete()
            && self.min_len <= end
            && end <= len
            && port != self.tunnel_ports[0]
            && port != self.tunnel_ports[1];
        is_match.then_some(end)
    }
}
