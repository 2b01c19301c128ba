//! The values of the scalable trace's first extended type.

use ioam_wire::FlowView;
use ioam_wire::bytes::{set32, set128};
use ioam_wire::option::Kind;
use ioam_wire::option::e2e::E2eType;
use ioam_wire::option::scalable::{Extended, Types};

use super::context::OptionContext;
use crate::hop::Hop;
use crate::host::Readings;
use crate::plan::Namespace;
use crate::state::{Kept, Use};

/// Bandwidth is that of the last window of at least this length.
const WINDOW_NS: u64 = 10_000_000;
/// All ones would read as "invalid".
const MOST: u64 = u32::MAX as u64 - 1;

/// The bits of the fields whose values differ within a burst.
const OF_PACKET: u32 = {
    use Extended::{Addresses, Bandwidth, Gap, Jitter, Ports, TimeLeft};
    bit(Bandwidth) | bit(Gap) | bit(Jitter) | bit(TimeLeft) | bit(Addresses) | bit(Ports)
};

const fn bit(field: Extended) -> u32 {
    0x8000_0000 >> field as u32
}

/// Those bits among `types`.
pub(super) fn of_packet(types: &Types) -> u32 {
    types.0[1] & OF_PACKET
}

pub(super) fn is_of_packet(field: Extended) -> bool {
    OF_PACKET & bit(field) != 0
}

/// The value of a field that all packets of a burst share, if the node has it.
pub(super) fn of_burst(field: Extended, hop: &Hop<'_>, readings: &mut dyn Readings) -> Option<u64> {
    let short = |depth: Option<u32>| depth.map_or(0xffff, |depth| u64::from(depth.min(0xfffe)));
    let id = |id: u16| Some(id.into()).filter(|_| id != u16::MAX);
    match field {
        Extended::Ingress => id(hop.ingress.id),
        Extended::Egress => id(hop.egress.id),
        Extended::Buffers => readings.buffers_in_use().map(u64::from),
        Extended::Queues => {
            let (rx, tx) = (readings.rx_queue_depth(), readings.tx_queue_depth(hop.egress.index));
            rx.or(tx).map(|_| short(rx) << 16 | short(tx))
        }
        Extended::Load => readings.load().map(u64::from),
        _ => None,
    }
}

/// What has been found out about one packet.
#[derive(Clone, Copy, Debug)]
pub(super) struct Measures {
    /// Of the outermost IP packet.
    addresses: Option<[u128; 2]>,
    /// The fields of 32 bits, by their place in [`Extended`].
    words: [Option<u32>; Extended::COUNT],
}

impl Measures {
    pub const NONE: Self = Self { addresses: None, words: [None; _] };

    /// Measures the fields whose bits are set in `measured`.
    #[inline(never)]
    pub fn take(
        &mut self,
        measured: u32,
        frame: &[u8],
        namespace: &Namespace,
        context: &mut OptionContext<'_>,
    ) {
        use Extended::{Addresses, Bandwidth, Gap, Jitter, Ports, TimeLeft};
        let (asks, now) = (|fields: u32| measured & fields != 0, context.hop.unix_ns);
        if asks(bit(Addresses) | bit(Ports))
            && let Some(ip) = &context.layout.outermost(frame)
        {
            let flow = FlowView { frame, ip };
            self.addresses = Some(flow.addresses());
            self.words[Ports as usize] =
                flow.ports().map(|(from, to)| u32::from(from) << 16 | u32::from(to));
        }
        if asks(bit(TimeLeft)) {
            self.words[TimeLeft as usize] =
                time_left(frame, namespace, context).map(i32::cast_unsigned);
        }
        if asks(bit(Gap) | bit(Jitter) | bit(Bandwidth)) {
            let (flow, word) =
                (context.flow_hash(frame), |value: Option<u64>| value.map(|it| it as u32));
            if asks(bit(Gap) | bit(Jitter)) {
                let (gap, jitter) =
                    context.keep(flow, (namespace, Use::Gaps), |it| gap_and_jitter(it, now));
                (self.words[Gap as usize], self.words[Jitter as usize]) = (word(gap), word(jitter));
            }
            if asks(bit(Bandwidth)) {
                let measure = |kept: &mut Kept| bandwidth(kept, now, frame.len() as u64);
                self.words[Bandwidth as usize] =
                    word(context.keep(flow, (namespace, Use::Bandwidth), measure));
            }
        }
    }

    /// Writes a field at offset `at` of `entry`, and says whether the node has it.
    #[inline(always)]
    pub fn write(&self, field: Extended, entry: &mut [u8], at: usize) -> bool {
        match (self.words[field as usize], self.addresses) {
            (Some(word), _) => set32(entry, at, word),
            (None, Some([source, destination])) if field == Extended::Addresses => {
                set128(entry, at, source);
                set128(entry, at + size_of::<u128>(), destination);
            }
            _ => return false,
        }
        true
    }
}

/// Fills `place` with the low octets of `value`, and says whether there is one.
#[inline]
pub(super) fn write_number(place: &mut [u8], value: Option<u64>) -> bool {
    let octets = value.unwrap_or(0).to_le_bytes();
    place.iter_mut().rev().zip(octets).for_each(|(to, octet)| *to = octet);
    value.is_some()
}

/// What is left of the namespace's budget since the timestamp of its E2E option.
#[inline(always)]
fn time_left(frame: &[u8], namespace: &Namespace, context: &OptionContext<'_>) -> Option<i32> {
    let (hop, mut slots) = (context.hop, context.layout.slots().iter());
    let body =
        slots.find(|slot| (slot.kind, slot.namespace) == (Kind::E2e, namespace.id))?.body(frame);
    let entered = E2eType::parse(body, false).ok()?.timestamp(body)?;
    let elapsed = namespace.time_format.elapsed(entered, hop.timestamp(namespace));
    let budget = i64::try_from(namespace.budget_ns?).unwrap_or(i64::MAX);
    let left = budget.saturating_sub(elapsed) / 1000;
    // Minus one is all ones.
    Some(match left.clamp(i32::MIN.into(), i32::MAX.into()) as i32 {
        -1 => -2,
        micros => micros,
    })
}

/// Keeps the last arrival, the last gap plus one, and the jitter: the change from gap to gap,
/// smoothed by a sixteenth as in RFC 3550.
#[inline(always)]
fn gap_and_jitter(kept: &mut Kept, now: u64) -> (Option<u64>, Option<u64>) {
    let last = std::mem::replace(&mut kept.first, now);
    let Some(gap) = now.checked_sub(last).filter(|_| last != 0).map(|gap| gap.min(MOST)) else {
        return (None, None);
    };
    let jitter = std::mem::replace(&mut kept.second, gap + 1)
        .checked_sub(1)
        .map(|last_gap| (15 * u64::from(kept.small) + gap.abs_diff(last_gap)) / 16);
    kept.small = jitter.unwrap_or(0) as u32;
    (Some(gap), jitter)
}

/// Keeps the window's start, its octets, and the last window's kbit/s plus one.
#[inline(always)]
fn bandwidth(kept: &mut Kept, now: u64, frame_len: u64) -> Option<u64> {
    let elapsed = now.checked_sub(kept.first).filter(|_| kept.first != 0);
    if let Some(elapsed) = elapsed.filter(|&elapsed| elapsed >= WINDOW_NS) {
        kept.small = (kept.second.saturating_mul(8_000_000) / elapsed).min(MOST) as u32 + 1;
    }
    if elapsed.is_none_or(|elapsed| elapsed >= WINDOW_NS) {
        (kept.first, kept.second) = (now, 0);
    }
    kept.second += frame_len;
    kept.small.checked_sub(1).map(u64::from)
}
