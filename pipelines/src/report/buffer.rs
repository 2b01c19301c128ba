//! Writes the reports of one burst.

use ioam_wire::bytes::{array, fill, set_array, set_slice, set8, set16, set32, set64};
use ioam_wire::carrier::{Layout, Slot};
use ioam_wire::option::pot;
use ioam_wire::report::flag;

use super::*;
use crate::host::BURST;
use crate::{Counters, Run, WINDOW, Window};

/// The most octets of a frame's headers in one report.
const MAX_HEADERS: usize = 2048;
/// Holds the reports of a burst of 64 packets that each have the most and largest options.
const BUFFER_LEN: usize = 2 << 20;
/// Octets of a frame that are copied at a time.
const CHUNK: usize = 64;
const MAX_TCP_HEADER: usize = 60;

/// What a report says of its packet besides the bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Observation {
    pub flags: u8,
    pub details: u8,
    pub status: u8,
    pub unix_ns: u64,
    pub interfaces: (u32, u32),
    /// Octets to keep after the headers.
    pub payload: usize,
}

/// Where a frame's parts are.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outline<'a> {
    pub network: usize,
    pub is_ip: bool,
    /// The start of the user's IP packet, or 0.
    pub innermost: usize,
    pub headers_end: usize,
    /// Its options, if any may be a proof of transit.
    pub slots: &'a [Slot],
}

impl<'a> Outline<'a> {
    pub fn of(layout: &'a Layout, frame: &[u8]) -> Self {
        Self {
            network: layout.network,
            is_ip: Version::of(layout.ether_type).is_some(),
            innermost: layout.innermost(frame).map_or(0, |ip| ip.start),
            headers_end: layout.headers_end(frame),
            slots: layout.slots(),
        }
    }
}

/// A report's header but for its lengths.
#[inline(always)]
fn header(seen: Observation, outline: &Outline<'_>, options_end: usize) -> [u8; HEADER_LEN] {
    let mut bytes = [0; HEADER_LEN];
    let header = &mut bytes;
    set16(header, OPTIONS_END, options_end as u16);
    set8(header, FLAGS, seen.flags);
    set8(header, STATUS, seen.status);
    set8(header, DETAILS, seen.details);
    set8(header, IS_IP, outline.is_ip.into());
    set64(header, TIME, seen.unix_ns);
    set32(header, INGRESS, seen.interfaces.0);
    set32(header, EGRESS, seen.interfaces.1);
    set16(header, NETWORK, outline.network as u16);
    set16(header, INNERMOST, outline.innermost as u16);
    bytes
}

/// What stands before an option of `len` octets, whose framing is at offset `at` of the frame.
#[inline(always)]
fn description(slot: &Slot, len: usize, at: usize) -> [u8; OPTION_HEADER_LEN] {
    let ([a, b], [c, d]) = ((len as u16).to_be_bytes(), (at as u16).to_be_bytes());
    [slot.kind as u8, slot.carrier as u8, a, b, c, d]
}

/// All that the reports of like packets with one option have before the frame.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Opening {
    bytes: [u8; HEADER_LEN + OPTION_HEADER_LEN],
    payload: usize,
}

impl Opening {
    /// `slot` is no proof of transit, and lies within the headers. Gives `None` if a report may keep
    /// more than a window's worth of a frame.
    pub fn new(seen: Observation, outline: &Outline<'_>, slot: &Slot) -> Option<Self> {
        let mut bytes = [0; _];
        set_array(&mut bytes, 0, header(seen, outline, HEADER_LEN + OPTION_HEADER_LEN));
        set_array(&mut bytes, HEADER_LEN, description(slot, slot.len, slot.body - FRAMING));
        let most = outline.headers_end + MAX_TCP_HEADER + seen.payload;
        (most <= WINDOW - CHUNK).then_some(Self { bytes, payload: seen.payload })
    }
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

    pub fn finished(&self) -> &[u8] {
        self.bytes.get(..self.len).unwrap_or_default()
    }

    #[inline]
    pub fn clear(&mut self) {
        (self.len, self.cursor, self.ended) = (0, HEADER_LEN, 0);
    }

    #[inline(always)]
    fn append(&mut self, bytes: &[u8]) {
        set_slice(&mut self.bytes, self.cursor, bytes);
        self.cursor += bytes.len();
    }

    #[inline(always)]
    fn describe(&mut self, slot: &Slot, len: usize, at: usize) {
        self.append(&description(slot, len, at));
    }

    /// Adds the option at `slot` of `frame` to the report under way.
    #[inline(always)]
    pub fn add_option(&mut self, slot: &Slot, frame: &[u8]) {
        if slot.body + slot.len <= MAX_HEADERS {
            self.describe(slot, slot.len, slot.body - FRAMING);
        } else {
            self.add_copy(slot, frame, slot.len, 0);
        }
    }

    /// Adds the first `len` octets of an option and `extra` more, which it returns to be filled.
    pub fn add_copy(&mut self, slot: &Slot, frame: &[u8], len: usize, extra: usize) -> &mut [u8] {
        let framed =
            frame.get(slot.body.wrapping_sub(FRAMING)..slot.body + len).unwrap_or(&[0; FRAMING]);
        let len = framed.len() - FRAMING;
        self.describe(slot, len + extra, 0);
        self.append(framed);
        if slot.kind.is_pot() {
            self.hide_cumulative(self.cursor - len, len);
        }
        self.cursor += extra;
        self.bytes.get_mut(self.cursor - extra..self.cursor).unwrap_or_default()
    }

    /// Zeroes Cumulative in the `len` octets of a POT option at `at`. With its PktID it would give
    /// away the path's secret, or a node's share of it.
    fn hide_cumulative(&mut self, at: usize, len: usize) {
        let len = len.min(pot::CUMULATIVE.end).saturating_sub(pot::CUMULATIVE.start);
        fill(&mut self.bytes, at + pot::CUMULATIVE.start, len, 0);
    }

    /// Ends the report under way. `last_of` is the index of the packet, if its path ends here.
    #[inline]
    pub fn finish(
        &mut self,
        seen: Observation,
        (frame, outline): (&[u8], Outline<'_>),
        last_of: Option<usize>,
        counters: &mut Counters,
    ) {
        let (options_end, section) = (self.cursor - self.len, self.cursor);
        set_array(&mut self.bytes, self.len, header(seen, &outline, options_end));
        let kept =
            self.close(options_end, (frame, outline.headers_end, seen.payload), last_of, counters);
        for slot in outline.slots.iter().filter(|slot| slot.kind.is_pot()) {
            self.hide_cumulative(section + slot.body, slot.len.min(kept.saturating_sub(slot.body)));
        }
    }

    /// Makes the last reports of a run of packets from index `first` on, from an opening made in
    /// advance. `headers_end` tells where a frame's headers end, which is within a window.
    #[inline(never)]
    pub fn add_opened(
        &mut self,
        opening: &Opening,
        (first, run): (usize, &mut impl Run),
        headers_end: impl Fn(&Window) -> usize,
        counters: &mut Counters,
    ) {
        const OPENING: usize = HEADER_LEN + OPTION_HEADER_LEN;
        let (bytes, mut start, mut index) = (&mut *self.bytes, self.len, first);
        let (opening, payload) = (opening.bytes, opening.payload);
        run.each_with_len(|window, frame_len| {
            let headers_len = headers_end(window).min(frame_len);
            let kept = (headers_len + payload).min(frame_len).min(WINDOW - CHUNK);
            let Some(report) =
                bytes.get_mut(start..).and_then(<[u8]>::first_chunk_mut::<{ OPENING + WINDOW }>)
            else {
                return;
            };
            set_array(report, 0, opening);
            set16(report, LEN, (OPENING + kept) as u16);
            set32(report, FRAME_LEN, frame_len as u32);
            set16(report, HEADERS_LEN, headers_len as u16);
            // What is copied past the end is overwritten by the next report, or never read.
            let mut at = 0;
            while at < kept {
                set_array::<CHUNK>(report, OPENING + at, array(window, at));
                at += CHUNK;
            }
            self.finals[index % BURST] = start as u32;
            (start, index) = (start + OPENING + kept, index + 1);
        });
        let made = index - first;
        counters.reports += run.count() as u64;
        counters.reports_lost += (run.count() - made) as u64;
        self.ended |= u64::MAX.unbounded_shr((BURST - made) as u32) << first;
        (self.len, self.cursor) = (start, start + HEADER_LEN);
    }

    /// Adds the frame after the options, and the lengths. Returns how much of the frame it keeps.
    #[inline(always)]
    fn close(
        &mut self,
        options_end: usize,
        (frame, headers_end, payload): (&[u8], usize, usize),
        last_of: Option<usize>,
        counters: &mut Counters,
    ) -> usize {
        let (start, headers_len) = (self.len, headers_end.min(MAX_HEADERS).min(frame.len()));
        let kept = frame.get(..headers_len + payload).unwrap_or(frame);
        let len = options_end + kept.len();
        counters.reports += 1;
        let report = self.bytes.get_mut(start..start + len).filter(|_| len <= Report::MAX_LEN);
        let Some((header, rest)) = report.and_then(|it| it.split_first_chunk_mut::<HEADER_LEN>())
        else {
            counters.reports_lost += 1;
            self.cursor = start + HEADER_LEN;
            return 0;
        };
        set16(header, LEN, len as u16);
        set32(header, FRAME_LEN, frame.len() as u32);
        set16(header, HEADERS_LEN, headers_len as u16);
        set_slice(rest, options_end - HEADER_LEN, kept);
        (self.len, self.cursor) = (start + len, start + len + HEADER_LEN);
        if let Some(index) = last_of {
            self.finals[index % BURST] = start as u32;
            self.ended |= 1 << (index % BURST);
        }
        kept.len()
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
