//! The form of a report, and its reader.
//!
//! A report is a fixed header, its options and the start of the frame. It states its own length,
//! so reports can follow one another in a ring of bytes. An option is its kind, its carrier, its
//! body's length, and where in the frame its framing starts; if that is 0, the two follow.

use ioam_wire::Flow;
use ioam_wire::bytes::{get8, get16, get32, get64};
use ioam_wire::carrier::{Carrier, FRAMING};
use ioam_wire::ip::{Ip, Version};
use ioam_wire::option::Kind;

/// The forwardingStatus of a packet that was sent on.
pub(crate) const FORWARDED: u8 = 64;
/// That of a packet which was meant to end here.
pub(crate) const CONSUMED: u8 = 195;

pub(super) const LEN: usize = 0;
pub(super) const OPTIONS_END: usize = 2;
pub(super) const FLAGS: usize = 4;
pub(super) const STATUS: usize = 5;
pub(super) const DETAILS: usize = 6;
pub(super) const IS_IP: usize = 7;
pub(super) const TIME: usize = 8;
pub(super) const INGRESS: usize = 16;
pub(super) const EGRESS: usize = 20;
pub(super) const FRAME_LEN: usize = 24;
pub(super) const NETWORK: usize = 28;
pub(super) const INNERMOST: usize = 30;
pub(super) const HEADERS_LEN: usize = 32;
pub(super) const HEADER_LEN: usize = 34;
pub(super) const OPTION_HEADER_LEN: usize = 6;

/// One report.
#[derive(Clone, Copy, Debug)]
pub struct Report<'a>(&'a [u8]);

/// An option in a report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReportedOption<'a> {
    /// What it is.
    pub kind: Kind,
    /// What held it.
    pub carrier: Carrier,
    /// The carrier's [`FRAMING`] octets, and then the body. For a 2016 option they mean nothing.
    pub framed: &'a [u8],
}

impl<'a> ReportedOption<'a> {
    /// The option from its Namespace-ID on. A direct export ends with this node's entry.
    #[inline]
    pub fn body(&self) -> &'a [u8] {
        self.framed.get(FRAMING..).unwrap_or_default()
    }
}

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

    /// The [`flag`](ioam_wire::report::flag) bits.
    #[inline]
    pub fn flags(&self) -> u8 {
        get8(self.0, FLAGS)
    }

    /// The [`detail`](ioam_wire::report::detail) bits.
    #[inline]
    pub fn details(&self) -> u8 {
        get8(self.0, DETAILS)
    }

    /// The IPFIX forwardingStatus.
    #[inline]
    pub fn forwarding_status(&self) -> u8 {
        get8(self.0, STATUS)
    }

    /// When the packet arrived, in Unix nanoseconds.
    #[inline]
    pub fn unix_ns(&self) -> u64 {
        get64(self.0, TIME)
    }

    /// The IDs of the ingress and the egress interface; 0 for none.
    #[inline]
    pub fn interfaces(&self) -> (u32, u32) {
        (get32(self.0, INGRESS), get32(self.0, EGRESS))
    }

    /// The length of the whole frame.
    #[inline]
    pub fn frame_len(&self) -> u32 {
        get32(self.0, FRAME_LEN)
    }

    /// The frame from its destination address on: its headers, IOAM included, and up to `payload`
    /// octets more, if [`ExportNeeds`](crate::config::ExportNeeds) asked for so many.
    #[inline]
    pub fn frame(&self, payload: usize) -> &'a [u8] {
        let frame = self.0.get(usize::from(get16(self.0, OPTIONS_END))..).unwrap_or_default();
        frame.get(..payload.saturating_add(get16(self.0, HEADERS_LEN).into())).unwrap_or(frame)
    }

    /// The same from the IP header on, if IP directly follows Ethernet and its tags.
    #[inline]
    pub fn ip_packet(&self, payload: usize) -> Option<&'a [u8]> {
        let packet = self.frame(payload).get(usize::from(get16(self.0, NETWORK))..);
        packet.filter(|_| get8(self.0, IS_IP) != 0)
    }

    /// The flow of the user's packet, within any tunnels. It is the same on every node.
    #[inline]
    pub fn flow(&self) -> Option<Flow> {
        let (frame, start) = (self.frame(0), usize::from(get16(self.0, INNERMOST)));
        let version = if get8(frame, start) >> 4 == 4 { Version::V4 } else { Version::V6 };
        Ip::parse(frame, start, version).ok().filter(|_| start > 0).map(|ip| Flow::of(frame, &ip))
    }

    /// The options that are reported.
    #[inline]
    pub fn options(&self) -> impl Iterator<Item = ReportedOption<'a>> + Clone + use<'a> {
        let end = usize::from(get16(self.0, OPTIONS_END));
        let mut rest = self.0.get(HEADER_LEN..end).unwrap_or_default();
        let frame = self.0.get(end..).unwrap_or_default();
        std::iter::from_fn(move || {
            let (header, after) = rest.split_first_chunk::<OPTION_HEADER_LEN>()?;
            let (len, at) =
                (FRAMING + usize::from(get16(header, 2)), usize::from(get16(header, 4)));
            let (framed, after) = match at {
                0 => after.split_at_checked(len)?,
                _ => (frame.get(at..at + len)?, after),
            };
            rest = after;
            let kind = *Kind::ALL.get(usize::from(header[0]))?;
            Some(ReportedOption {
                kind,
                carrier: *Carrier::ALL.get(usize::from(header[1]))?,
                framed,
            })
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
