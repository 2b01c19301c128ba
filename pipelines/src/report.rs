//! Reports, as bytes on their way from a worker to the exporter.
//!
//! A report is a fixed header, its options (each a kind, a length and a body), and the start of
//! the frame. It states its own length, so reports can follow one another in a ring of bytes.

use ioam_wire::bytes::{get8, get16, get32, get64, set8, set16, set32, set64};
use ioam_wire::carrier::Layout;
use ioam_wire::ethernet;
use ioam_wire::option::Kind;

/// The bits of ioamReportFlags.
pub mod report_flag {
    /// The packet was dropped.
    pub const DROPPED: u8 = 0x80;
    /// It met congestion.
    pub const CONGESTED: u8 = 0x40;
    /// It belongs to a tracked flow.
    pub const TRACKED: u8 = 0x20;
}

/// The forwardingStatus of a packet that was sent on.
pub(crate) const FORWARDED: u8 = 64;

const LEN: usize = 0;
const OPTIONS_END: usize = 2;
const FLAGS: usize = 4;
const STATUS: usize = 5;
const NETWORK: usize = 6;
const TIME: usize = 8;
const INGRESS: usize = 16;
const EGRESS: usize = 20;
const FRAME_LEN: usize = 24;
const ETHER_TYPE: usize = 28;
const HEADER_LEN: usize = 32;
const OPTION_HEADER_LEN: usize = 4;

/// The most octets of a frame in one report.
const MAX_SECTION: usize = 1024;
/// Holds the reports of a burst of 64 packets that each have the most and largest options.
const BUFFER_LEN: usize = 2 << 20;

/// One report.
#[derive(Clone, Copy, Debug)]
pub struct Report<'a>(&'a [u8]);

impl<'a> Report<'a> {
    /// The longest report.
    pub const MAX_LEN: usize = u16::MAX as usize;

    /// The length of the report that starts with these two octets.
    #[inline]
    pub fn stated_len(start: [u8; 2]) -> usize {
        u16::from_be_bytes(start).into()
    }

    /// The whole report.
    pub fn bytes(&self) -> &'a [u8] {
        self.0
    }

    /// The [`report_flag`] bits.
    pub fn flags(&self) -> u8 {
        get8(self.0, FLAGS)
    }

    /// The IPFIX forwardingStatus.
    pub fn forwarding_status(&self) -> u8 {
        get8(self.0, STATUS)
    }

    /// When the packet arrived, in Unix nanoseconds.
    pub fn unix_ns(&self) -> u64 {
        get64(self.0, TIME)
    }

    /// The IDs of the ingress and the egress interface; 0 for none.
    pub fn interfaces(&self) -> (u32, u32) {
        (get32(self.0, INGRESS), get32(self.0, EGRESS))
    }

    /// The length of the whole frame.
    pub fn frame_len(&self) -> u32 {
        get32(self.0, FRAME_LEN)
    }

    /// The frame's headers, IOAM included, from the destination MAC address on.
    pub fn frame(&self) -> &'a [u8] {
        self.0.get(usize::from(get16(self.0, OPTIONS_END))..).unwrap_or_default()
    }

    /// The same from the IP header on, if IP directly follows Ethernet and its tags.
    pub fn ip_packet(&self) -> Option<&'a [u8]> {
        let is_ip = matches!(get16(self.0, ETHER_TYPE), ethernet::IPV4 | ethernet::IPV6);
        self.frame().get(usize::from(get16(self.0, NETWORK))..).filter(|_| is_ip)
    }

    /// The options that are reported, each from its Namespace-ID on.
    pub fn options(&self) -> impl Iterator<Item = (Kind, &'a [u8])> + Clone + use<'a> {
        let end = usize::from(get16(self.0, OPTIONS_END));
        let mut rest = self.0.get(HEADER_LEN..end).unwrap_or_default();
        std::iter::from_fn(move || {
            let (header, after) = rest.split_at_checked(OPTION_HEADER_LEN)?;
            let (body, after) = after.split_at_checked(get16(header, 2).into())?;
            rest = after;
            Some((*Kind::ALL.get(usize::from(header[0]))?, body))
        })
    }
}

/// The whole reports at the start of some bytes.
#[derive(Clone, Debug)]
pub struct Reports<'a>(pub &'a [u8]);

impl<'a> Iterator for Reports<'a> {
    type Item = Report<'a>;

    #[inline]
    fn next(&mut self) -> Option<Report<'a>> {
        let len = Report::stated_len(*self.0.first_chunk()?);
        let (report, rest) = self.0.split_at_checked(len).filter(|_| len >= HEADER_LEN)?;
        self.0 = rest;
        Some(Report(report))
    }
}

/// What a report says of its packet besides the bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Observation {
    pub flags: u8,
    pub status: u8,
    pub unix_ns: u64,
    pub interfaces: (u32, u32),
}

/// Collects the reports of one burst.
#[derive(Debug)]
pub(crate) struct ReportBuffer {
    bytes: Box<[u8]>,
    /// The end of the finished reports.
    len: usize,
    /// The end of the report under way. It may pass the buffer's, and that report is then lost.
    cursor: usize,
}

impl ReportBuffer {
    pub fn new(enabled: bool) -> Self {
        let bytes = vec![0; if enabled { BUFFER_LEN } else { 0 }].into_boxed_slice();
        Self { bytes, len: 0, cursor: HEADER_LEN }
    }

    /// Whether anyone takes reports.
    #[inline(always)]
    pub fn is_enabled(&self) -> bool {
        !self.bytes.is_empty()
    }

    pub fn finished(&self) -> &[u8] {
        self.bytes.get(..self.len).unwrap_or_default()
    }

    #[inline]
    pub fn clear(&mut self) {
        (self.len, self.cursor) = (0, HEADER_LEN);
    }

    #[inline]
    fn append(&mut self, bytes: &[u8]) {
        ioam_wire::bytes::set_slice(&mut self.bytes, self.cursor, bytes);
        self.cursor += bytes.len();
    }

    /// Adds an option to the report under way.
    #[inline]
    pub fn add_option(&mut self, kind: Kind, body: &[u8]) {
        set32(&mut self.bytes, self.cursor, (kind as u32) << 24 | body.len() as u32);
        self.cursor += OPTION_HEADER_LEN;
        self.append(body);
    }

    /// Ends the report under way. Returns where it starts, or `None` if it is lost.
    #[inline]
    pub fn finish(&mut self, seen: Observation, frame: &[u8], layout: &Layout) -> Option<usize> {
        let (start, options_end) = (self.len, self.cursor - self.len);
        self.append(&frame[..layout.headers_end(frame).min(MAX_SECTION).min(frame.len())]);
        let end = std::mem::replace(&mut self.cursor, start + HEADER_LEN);
        let len = u16::try_from(end - start).ok()?;
        let report = self.bytes.get_mut(start..end)?;
        set16(report, LEN, len);
        set16(report, OPTIONS_END, options_end as u16);
        set8(report, FLAGS, seen.flags);
        set8(report, STATUS, seen.status);
        set16(report, NETWORK, layout.network as u16);
        set64(report, TIME, seen.unix_ns);
        set32(report, INGRESS, seen.interfaces.0);
        set32(report, EGRESS, seen.interfaces.1);
        set32(report, FRAME_LEN, frame.len() as u32);
        set16(report, ETHER_TYPE, layout.ether_type);
        (self.len, self.cursor) = (end, end + HEADER_LEN);
        Some(start)
    }
}
