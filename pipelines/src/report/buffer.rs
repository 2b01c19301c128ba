//! Writes the reports of one burst.

use ioam_wire::bytes::{fill, get8, set_array, set_slice, set8, set16, set32, set64};
use ioam_wire::carrier::{FRAMING, Layout, Slot};
use ioam_wire::ip::Version;
use ioam_wire::option::pot;
use ioam_wire::report::{detail, flag};
use ioam_wire::short::{chunk_mut, copy_entry, or_rarely, rarely, span, span_mut};

use super::record::*;
use crate::counters::Counters;
use crate::host::BURST;

/// The most octets of a frame's headers in one report.
const MAX_HEADERS: usize = 2048;
/// Holds the reports of a burst of 64 packets that each have the most and largest options.
const BUFFER_LEN: usize = 2 << 20;

/// What a report says of its packet besides the bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Observation {
    /// The packet's place in the burst.
    pub index: u8,
    pub flags: u8,
    pub details: u8,
    pub status: u8,
    pub unix_ns: u64,
    pub interfaces: (u32, u32),
    /// Octets to keep after the headers.
    pub payload: usize,
}

/// What the reports of all packets of one layout share.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Outline {
    is_ip: bool,
    has_pot: bool,
    /// Whether the IP packet on Ethernet is the user's, and has all the options.
    is_plain: bool,
}

impl Outline {
    pub fn of(layout: &Layout) -> Self {
        Self {
            is_ip: Version::of(layout.ether_type).is_some(),
            has_pot: layout.slots().iter().any(|slot| slot.kind.is_pot()),
            is_plain: layout.fault.is_none()
                && layout.payload.is_none()
                && layout.ip.is_some_and(|ip| !ip.carries_ip()),
        }
    }
}

/// Where the user's IP packet starts, or 0, and where the headers end.
#[inline(never)]
fn find_users_packet(frame: &[u8], layout: &Layout) -> (usize, usize) {
    let innermost = layout.innermost(frame);
    (innermost.map_or(0, |ip| ip.start), layout.headers_end_with(frame, innermost.as_ref()))
}

#[derive(Debug)]
pub(crate) struct ReportBuffer {
    /// Whether anyone takes reports.
    pub enabled: bool,
    bytes: Box<[u8]>,
    /// The end of the finished reports.
    len: usize,
    /// The end of the report under way. It may pass the buffer's, and that report is then lost.
    cursor: usize,
    /// For each packet of the burst whose bit in `ended` is set, where its last report starts.
    finals: [u32; BURST],
    ended: u64,
}

impl ReportBuffer {
    pub fn new(enabled: bool) -> Self {
        let bytes = vec![0; BUFFER_LEN].into_boxed_slice();
        Self { enabled, bytes, len: 0, cursor: HEADER_LEN, finals: [0; BURST], ended: 0 }
    }

    #[inline]
    pub fn finished(&self) -> &[u8] {
        self.bytes.get(..self.len).unwrap_or_default()
    }

    #[inline]
    pub fn clear(&mut self) {
        (self.len, self.cursor, self.ended) = (0, HEADER_LEN, 0);
    }

    /// Writes what stands before an option of `len` octets, whose framing is at offset `at` of the
    /// frame.
    #[inline(always)]
    fn describe(&mut self, slot: &Slot, len: usize, at: usize) {
        if let Some(place) = chunk_mut::<OPTION_HEADER_LEN>(&mut self.bytes, self.cursor) {
            set_array(place, 0, [slot.kind as u8, slot.carrier as u8]);
            set16(place, 2, len as u16);
            set16(place, 4, at as u16);
        }
        self.cursor += OPTION_HEADER_LEN;
    }

    /// Adds the option at `slot` of `frame` to the report under way.
    #[inline(always)]
    pub fn add_option(&mut self, slot: &Slot, frame: &[u8]) {
        if slot.body + slot.len <= MAX_HEADERS {
            self.describe(slot, slot.len, slot.body - FRAMING);
        } else {
            self.add_distant(slot, frame);
        }
    }

    #[cold]
    fn add_distant(&mut self, slot: &Slot, frame: &[u8]) {
        self.add_copy(slot, frame, slot.len, 0);
    }

    /// Adds the first `len` octets of an option and `extra` more, which it returns to be filled.
    #[inline(always)]
    pub fn add_copy(&mut self, slot: &Slot, frame: &[u8], len: usize, extra: usize) -> &mut [u8] {
        let framed = span(frame, slot.body.wrapping_sub(FRAMING), FRAMING + len);
        let framed = or_rarely(framed, &[0; FRAMING]);
        let len = framed.len() - FRAMING;
        self.describe(slot, len + extra, 0);
        let start = self.cursor;
        self.cursor += framed.len() + extra;
        let place = or_rarely(span_mut(&mut self.bytes, start, framed.len() + extra), &mut []);
        copy_entry(place, framed);
        if slot.kind.is_pot() {
            hide_cumulative(place, FRAMING, len);
        }
        or_rarely(place.get_mut(framed.len()..), &mut [])
    }

    /// Ends the report under way with the headers of `frame`.
    #[inline(always)]
    pub fn finish(
        &mut self,
        seen: Observation,
        frame: &[u8],
        (layout, outline): (&Layout, &Outline),
        counters: &mut Counters,
    ) {
        let (innermost, headers_end) = match &layout.ip {
            Some(ip) if outline.is_plain => (ip.start, ip.headers_end(frame)),
            _ => find_users_packet(frame, layout),
        };
        let headers_len = headers_end.min(MAX_HEADERS).min(frame.len());
        let kept = frame.get(..headers_len + seen.payload).unwrap_or(frame);
        let (start, options_end) = (self.len, self.cursor - self.len);
        let len = options_end + kept.len();
        counters.reports += 1;
        let parts = match span_mut(&mut self.bytes, start, len) {
            Some(report) if len <= Report::MAX_LEN => report.split_at_mut_checked(options_end),
            _ => {
                rarely();
                None
            }
        };
        let Some((Some(header), section)) =
            parts.map(|(front, section)| (front.first_chunk_mut::<HEADER_LEN>(), section))
        else {
            rarely();
            counters.reports_lost += 1;
            self.cursor = start + HEADER_LEN;
            return;
        };
        set16(header, LEN, len as u16);
        set16(header, OPTIONS_END, options_end as u16);
        set8(header, FLAGS, seen.flags);
        set8(header, STATUS, seen.status);
        set8(header, DETAILS, seen.details);
        set8(header, IS_IP, outline.is_ip.into());
        set64(header, TIME, seen.unix_ns);
        set32(header, INGRESS, seen.interfaces.0);
        set32(header, EGRESS, seen.interfaces.1);
        set32(header, FRAME_LEN, frame.len() as u32);
        set16(header, NETWORK, layout.network as u16);
        set16(header, INNERMOST, innermost as u16);
        set16(header, HEADERS_LEN, headers_len as u16);
        (self.len, self.cursor) = (start + len, start + len + HEADER_LEN);
        if seen.details & detail::LAST != 0 {
            self.finals[usize::from(seen.index) % BURST] = start as u32;
            self.ended |= 1 << (usize::from(seen.index) % BURST);
        }
        set_slice(section, 0, kept);
        if outline.has_pot {
            for slot in layout.slots().iter().filter(|slot| slot.kind.is_pot()) {
                hide_cumulative(
                    section,
                    slot.body,
                    slot.len.min(kept.len().saturating_sub(slot.body)),
                );
            }
        }
    }

    /// Corrects the last report of the packet with this index, and returns whether it has one.
    pub fn mark_dropped(&mut self, index: usize, status: u8) -> bool {
        let has_ended = index < BURST && self.ended >> index & 1 != 0;
        let report = self.bytes.get_mut(self.finals[index % BURST] as usize..);
        if let Some(report) = report.filter(|_| has_ended) {
            set8(report, FLAGS, get8(report, FLAGS) | flag::DROPPED);
            set8(report, STATUS, status);
        }
        has_ended
    }
}

/// Zeroes Cumulative in the `len` octets of a POT option at `at`. With its PktID it would give away
/// the path's secret, or a node's share of it.
#[inline(never)]
fn hide_cumulative(bytes: &mut [u8], at: usize, len: usize) {
    let len = len.min(pot::CUMULATIVE.end).saturating_sub(pot::CUMULATIVE.start);
    fill(bytes, at + pot::CUMULATIVE.start, len, 0);
}
