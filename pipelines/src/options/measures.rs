//! The values of the scalable trace's first extended type.

use ioam_wire::Flow;
use ioam_wire::bytes::set128;
use ioam_wire::option::Kind;
use ioam_wire::option::e2e::E2eType;
use ioam_wire::option::scalable::{Extended, Type, Types};

use super::Site;
use crate::Readings;
use crate::hop::Hop;
use crate::state::{Kept, Use};

/// Bandwidth is that of the last window of at least this length.
const WINDOW_NS: u64 = 10_000_000;
/// All ones would read as "invalid".
const MOST: u64 = u32::MAX as u64 - 1;

/// What has been found out about one packet.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Measures {
    /// Of the outermost IP packet.
    current: Option<Flow>,
    bandwidth: Option<u64>,
    gap: Option<u64>,
    jitter: Option<u64>,
    time_left: Option<i32>,
}

impl Measures {
    /// Measures what `types` ask for.
    #[inline]
    pub(super) fn take(site: &mut Site<'_, '_>, types: &Types) -> Self {
        if types.0[1] == 0 { Self::default() } else { Self::take_extended(site, types) }
    }

    fn take_extended(site: &mut Site<'_, '_>, types: &Types) -> Self {
        let asks = |field| Type::Extended(field).position().is_some_and(|at| types.contains(at));
        let (frame, now) = (site.packet.bytes(), site.hop.unix_ns);
        let outermost = site.layout.ip.or_else(|| site.layout.carried(frame));
        let mut this =
            Self { current: outermost.map(|ip| Flow::of(frame, &ip)), ..Self::default() };
        let len = frame.len() as u64;
        if asks(Extended::TimeLeft) {
            this.time_left = time_left(site);
        }
        if asks(Extended::Gap) || asks(Extended::Jitter) {
            (this.gap, this.jitter) = site.keep(Use::Gaps, |kept| gap_and_jitter(kept, now));
        }
        if asks(Extended::Bandwidth) {
            this.bandwidth = site.keep(Use::Bandwidth, |kept| bandwidth(kept, now, len));
        }
        this
    }

    /// Writes a field to its `place`, and says whether the node has it.
    pub(super) fn write(
        &self,
        field: Extended,
        place: &mut [u8],
        hop: &Hop<'_>,
        readings: &mut dyn Readings,
    ) -> bool {
        let short = |depth: Option<u32>| depth.map_or(0xffff, |depth| u64::from(depth.min(0xfffe)));
        let id = |id: u16| Some(id.into()).filter(|_| id != u16::MAX);
        let value = match field {
            Extended::Ingress => id(hop.ingress.id),
            Extended::Egress => id(hop.egress.id),
            Extended::Bandwidth => self.bandwidth,
            Extended::Gap => self.gap,
            Extended::Jitter => self.jitter,
            Extended::TimeLeft => self.time_left.map(|micros| micros as u64),
            Extended::Buffers => readings.buffers_in_use().map(u64::from),
            Extended::Queues => {
                let (rx, tx) =
                    (readings.rx_queue_depth(), readings.tx_queue_depth(hop.egress.index));
                rx.or(tx).map(|_| short(rx) << 16 | short(tx))
            }
            Extended::Addresses => {
                let Some(flow) = self.current else { return false };
                set128(place, 0, flow.source);
                set128(place, size_of::<u128>(), flow.destination);
                return true;
            }
            Extended::Ports => self
                .current
                .and_then(|flow| flow.ports)
                .map(|(source, destination)| u64::from(source) << 16 | u64::from(destination)),
            Extended::Load => readings.load().map(u64::from),
        };
        write_number(place, value)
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
fn time_left(site: &Site<'_, '_>) -> Option<i32> {
    let namespace = site.namespace;
    let mut slots = site.layout.slots().iter();
    let slot = slots.find(|slot| (slot.kind, slot.namespace) == (Kind::E2e, namespace.id))?;
    let body = slot.body(site.packet.bytes());
    let entered = E2eType::parse(body, false).ok()?.timestamp(body)?;
    let elapsed = namespace.time_format.elapsed(entered, site.hop.timestamp(namespace));
    let left = (i128::from(namespace.budget_ns?) - i128::from(elapsed)) / 1000;
    // Minus one is all ones.
    Some(match left.clamp(i32::MIN.into(), i32::MAX.into()) as i32 {
        -1 => -2,
        micros => micros,
    })
}

/// Keeps the last arrival, the last gap plus one, and the jitter: the change from gap to gap,
/// smoothed by a sixteenth as in RFC 3550.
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
