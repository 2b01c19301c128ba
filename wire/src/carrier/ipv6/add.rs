//! Adds options to an IPv6 packet's own headers.

use super::header::{IMMUTABLE, LEAD, MAX_HEADER, MUTABLE, Place, add_to_payload, has_options};
use super::padding::{self, PAD1, PADN, UNIT};
use crate::bytes::{array, get8, get16, set_array, set8, set16};
use crate::carrier::block::{Addition, Block, NewOption};
use crate::carrier::layout::{Layout, MAX_OPTIONS};
use crate::carrier::lengths::check_growth;
use crate::carrier::protocol::FRAMING;
use crate::ip::{Version, protocol, v6};
use crate::option::Kind;
use crate::short::copy_headers;
use crate::window::{HeadLen, HeaderOffset, MAX_HEADERS, move_head};
use crate::{Codes, Packet, Refusal};

/// The headers that options go in, in the order of a packet and of a block's runs.
const HEADERS: [u8; 2] = [protocol::HOP_BY_HOP, protocol::DESTINATION];

/// The header that an option of `kind` goes in.
fn header_for(kind: Kind) -> u8 {
    if kind.is_edge_to_edge() { protocol::DESTINATION } else { protocol::HOP_BY_HOP }
}

/// The octets that `len` octets of options add to a header that `exists`, or take as a new one.
fn growth_for(len: usize, exists: bool) -> usize {
    match len {
        0 => 0,
        _ if exists => len.next_multiple_of(UNIT),
        _ => (LEAD + len).next_multiple_of(UNIT),
    }
}

pub(in crate::carrier) fn overhead(options: impl Iterator<Item = (Kind, usize)> + Clone) -> usize {
    let of_header = |header| {
        let ours = options.clone().filter(|&(kind, _)| header_for(kind) == header);
        growth_for(ours.map(|(_, len)| FRAMING + len).sum(), false)
    };
    HEADERS.into_iter().map(of_header).sum()
}

/// Makes a block of one or two whole headers.
pub(in crate::carrier) fn frame(
    block: &mut Block,
    bytes: &mut [u8],
    options: &[impl NewOption],
    codes: &Codes,
) {
    for (run, protocol) in HEADERS.into_iter().enumerate() {
        let ours = || options.iter().filter(|option| header_for(option.kind()) == protocol);
        if ours().next().is_none() {
            continue;
        }
        let header = block.len;
        block.append(bytes, &[0, 0, PADN, 0]);
        for option in ours() {
            let (kind, len) = (option.kind(), option.body().len());
            let option_type = if kind.changes_en_route() { MUTABLE } else { IMMUTABLE };
            let framing = [option_type, (len + 2) as u8, 0, codes.option_type(kind)];
            block.push(bytes, &framing, option);
        }
        block.runs[run] = header + LEAD..block.len;
        let len = growth_for(block.runs[run].len(), false);
        padding::write(bytes, block.len, header + len - block.len);
        set8(bytes, header + 1, (len / UNIT - 1) as u8);
        if header > 0 {
            set8(bytes, block.link, protocol);
        }
        (block.len, block.link) = (header + len, header);
    }
}

/// The place for a whole block in the packets of a layout: after a fixed header that no options follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gap {
    /// Where that header ends.
    at: HeadLen,
    /// The options that the layout has room for.
    free_slots: u8,
    /// Whether the packet is a user's tunnel, which its padding has to tell from an outer header.
    is_users_tunnel: bool,
}

/// A block as a [`Gap`] takes it.
#[derive(Clone, Copy, Debug)]
pub struct Filling<'a> {
    bytes: &'a [u8],
    count: usize,
    /// The longest IP packet that it may make.
    mtu: usize,
    /// What announces it.
    protocol: u8,
    /// Where in it the Next Header goes, and the hop limit. Without one, both are the former.
    link: HeaderOffset,
    hop_limits: [HeaderOffset; 2],
}

impl<'a> Filling<'a> {
    /// The block of `addition`, unless it is very long, for IP packets that may grow to `mtu`.
    #[inline(always)]
    pub fn of(addition: &Addition<'a>, mtu: usize) -> Option<Self> {
        let Addition { block, bytes, hop_limit_at, .. } = *addition;
        let link =
            HeaderOffset::of(block.link).filter(|_| (1..MAX_HEADERS / 2).contains(&bytes.len()))?;
        let in_body = |at: u16| HeaderOffset::of(block.first_body() + usize::from(at));
        let hop_limits = match hop_limit_at {
            Some([first, second]) => [in_body(first)?, in_body(second)?],
            None => [link; 2],
        };
        Some(Self {
            bytes,
            count: block.count,
            mtu: mtu.min(u16::MAX.into()),
            protocol: first_header(block),
            link,
            hop_limits,
        })
    }
}

impl Gap {
    /// That of `frame`, if it has one and nothing else about it needs care.
    pub fn of(frame: &[u8], layout: &Layout) -> Option<Self> {
        let ip = layout.ip.as_ref().filter(|ip| ip.version == Version::V6)?;
        if ip.jumbogram
            || ip.authenticated
            || has_options(get8(frame, layout.network + v6::NEXT_HEADER))
        {
            return None;
        }
        let free_slots = (MAX_OPTIONS - layout.slots().len()) as u8;
        Some(Self {
            at: HeadLen::of(layout.network + v6::LEN)?,
            free_slots,
            is_users_tunnel: ip.carries_ip(),
        })
    }

    /// Puts the block in, unless the packet lacks the headroom or may not grow so much.
    #[inline(always)]
    pub fn fill(self, packet: &mut Packet<'_>, filling: &Filling<'_>) -> Option<()> {
        let (at, growth) = (self.at.get(), filling.bytes.len() % (MAX_HEADERS / 2));
        if filling.count > self.free_slots.into()
            || packet.len() + growth + v6::LEN > at + filling.mtu
        {
            return None;
        }
        let window = packet.push(growth)?;
        // Narrow loads come before the move and narrow stores after it, so that neither has to wait.
        let field = |field| self.at.field(field);
        let payload_len = get16(window, growth + field(v6::PAYLOAD_LEN));
        let [next, hop_limit] = array(window, growth + field(v6::NEXT_HEADER));
        move_head(window, growth, 0, self.at);
        set16(window, field(v6::PAYLOAD_LEN), payload_len.wrapping_add(growth as u16));
        set8(window, field(v6::NEXT_HEADER), filling.protocol);
        copy_headers(&mut window[at..], &filling.bytes[..growth]);
        filling.hop_limits.iter().for_each(|place| set8(window, at + place.get(), hop_limit));
        set8(window, at + filling.link.get(), next);
        if self.is_users_tunnel {
            set8(window, at + 2, PAD1);
            set8(window, at + filling.link.get() + 2, PAD1);
        }
        Some(())
    }
}

/// The protocol of the block's first header.
#[inline(always)]
fn first_header(block: &Block) -> u8 {
    HEADERS[usize::from(block.runs[0].end == 0)]
}

pub(in crate::carrier) fn insert(
    packet: &mut Packet<'_>,
    layout: &Layout,
    addition: &Addition<'_>,
) -> Result<(), Refusal> {
    let is_users_tunnel = layout.ip.as_ref().is_some_and(|ip| ip.carries_ip());
    merge(packet, layout, addition, if is_users_tunnel { PAD1 } else { PADN })
}

/// Writes the block to the `gap` after the fixed `header`, whose Next Header and Hop Limit are given.
#[inline(always)]
pub(super) fn link_in(
    (header, [next, hop_limit]): (&mut [u8; v6::LEN], [u8; 2]),
    gap: &mut [u8],
    addition: &Addition<'_>,
) {
    addition.write(gap, hop_limit);
    set8(gap, addition.block.link, next);
    header[v6::NEXT_HEADER] = first_header(addition.block);
}

/// Adds the options to a packet that may have one of their headers already. `lead` is the first
/// octet of padding in any header that has to be made.
pub(super) fn merge(
    packet: &mut Packet<'_>,
    layout: &Layout,
    addition: &Addition<'_>,
    lead: u8,
) -> Result<(), Refusal> {
    let places = Place::both(packet.bytes(), layout.network);
    let growth = |run: usize| growth_for(addition.block.runs[run].len(), places[run].len > 0);
    let growths = [growth(0), growth(1)];
    if (0..2).any(|run| places[run].len + growths[run] > MAX_HEADER) {
        return Err(Refusal::OptionSpace);
    }
    let total = growths[0] + growths[1];
    check_growth(packet, layout, total, addition.max_len)?;
    let hop_limit = layout.outer_hop_limit(packet.bytes());
    for run in [1, 0].into_iter().filter(|&run| growths[run] > 0) {
        let Place { protocol, link, start, len } = places[run];
        let (headers, mut gap) =
            packet.open_gap(start + len, growths[run]).ok_or(Refusal::Buffer)?;
        let units = ((len + growths[run]) / UNIT - 1) as u8;
        if len == 0 {
            set_array(gap, 0, [get8(headers, link), units, lead, 0]);
            set8(headers, link, protocol);
            gap = &mut gap[LEAD..];
        } else {
            set8(headers, start + 1, units);
        }
        let used = addition.block.runs[run].len();
        addition.write_run(gap, run, hop_limit);
        padding::write(gap, used, gap.len() - used);
    }
    add_to_payload(packet.bytes_mut(), layout, total as isize);
    Ok(())
}
