//! What a data record says about a packet.

use std::net::IpAddr;

use arrayvec::ArrayVec;
use ioam_wire::bytes::{WORD, get8, get32, get64};
use ioam_wire::carrier::{Carrier, FRAMING, Layout, MAX_OPTIONS};
use ioam_wire::ip::Version;
use ioam_wire::ipfix::{Element, Field, IoamElement, Record, iana, time, unsigned};
use ioam_wire::option::Kind;
use ioam_wire::{Codes, Flow, ethernet};

use super::decoder::Data;

/// What ioamEncapsulationType stands for, from 1 on.
const CARRIERS: [Carrier; 6] = [
    Carrier::Gre,
    Carrier::Ipv6,
    Carrier::VxlanGpe,
    Carrier::Geneve,
    Carrier::GeneveNext,
    Carrier::Nsh,
];

/// The start of the packet that a record is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section<'a> {
    /// From the IP header on.
    Ip(&'a [u8]),
    /// From the Ethernet header on.
    Frame(&'a [u8]),
}

impl<'a> Section<'a> {
    /// Finds the headers and options, and returns the octets that `layout` refers to.
    #[inline]
    pub fn scan(self, layout: &mut Layout, codes: &Codes) -> &'a [u8] {
        let (Self::Frame(bytes) | Self::Ip(bytes)) = self;
        match self {
            Self::Frame(_) => layout.scan(bytes, codes),
            Self::Ip(_) if get8(bytes, 0) >> 4 == 4 => {
                layout.scan_from(bytes, ethernet::IPV4, 0, codes)
            }
            Self::Ip(_) => layout.scan_from(bytes, ethernet::IPV6, 0, codes),
        }
        bytes
    }

    /// The flow of the user's packet. Only an unusual one has to be scanned into `layout`.
    #[inline]
    pub(crate) fn flow(self, layout: &mut Layout, codes: &Codes) -> Option<Flow> {
        if let Self::Ip(bytes) = self
            && let Some(ip) = Layout::plain_ip(bytes, codes)
        {
            return Some(Flow::of(bytes, &ip));
        }
        let bytes = self.scan(layout, codes);
        layout.flow(bytes)
    }
}

/// The values of a record, by meaning.
#[derive(Clone, Debug, Default)]
pub struct Report<'a> {
    /// ioamReportFlags.
    pub flags: Option<u8>,
    /// ioamReportDetails.
    pub details: Option<u8>,
    /// forwardingStatus.
    pub forwarding_status: Option<u32>,
    /// The time of observation, in nanoseconds since 1970.
    pub unix_ns: Option<u64>,
    /// ingressInterface.
    pub ingress: Option<u32>,
    /// egressInterface.
    pub egress: Option<u32>,
    /// The packet's headers.
    pub section: Option<Section<'a>>,
    /// The flow, if the record spells it out as ordinary flow exporters do.
    pub flow: Option<Flow>,
    /// What ioamEncapsulationType names.
    pub carrier: Option<Carrier>,
    /// The options that have elements of their own, each from its Namespace-ID on. The element
    /// of a scalable trace does not say which kind it is, so that is listed as pre-allocated.
    pub options: ArrayVec<(Kind, &'a [u8]), MAX_OPTIONS>,
    addressed: bool,
    /// Whether ioamEncapsulationType has a value that is not known here.
    foreign: bool,
    section_offset: u16,
    section_octets: Option<u16>,
}

#[inline]
fn number<T: TryFrom<u64>>(value: &[u8]) -> Option<T> {
    unsigned(value)?.try_into().ok()
}

fn address(value: &[u8]) -> Option<IpAddr> {
    <[u8; 4]>::try_from(value)
        .map(IpAddr::from)
        .or(<[u8; 16]>::try_from(value).map(IpAddr::from))
        .ok()
}

/// The body of the option that `framed` starts with. The element may run on past its end.
fn unframe(carrier: Carrier, kind: Kind, framed: &[u8]) -> &[u8] {
    let stated = usize::from(get8(framed, 1));
    let len = match carrier {
        _ if kind.is_legacy() => return framed,
        // The node's entry follows, which the carrier's length does not count.
        _ if kind == Kind::Dex => usize::MAX,
        Carrier::Ipv6 => stated.saturating_sub(2),
        Carrier::Geneve => usize::from(get8(framed, 3) & 0x1f) * WORD,
        Carrier::VxlanGpe => stated * WORD,
        _ => (stated * WORD).saturating_sub(FRAMING),
    };
    let body = framed.get(FRAMING..).unwrap_or_default();
    body.get(..len).unwrap_or(body)
}

impl<'a> Report<'a> {
    /// Sorts the values of a record into this empty report, which is too large to be returned
    /// cheaply. `other` gets those that have no place here, and those of a length that does not
    /// suit their element.
    #[inline]
    pub fn read(&mut self, data: &Data<'a>, mut other: impl FnMut(Element, &'a [u8])) {
        for (field, value) in self.take_usual_start(data).unwrap_or(data.record).values() {
            let element = field.element;
            let taken = match element.enterprise {
                0 => self.take_iana(element, value),
                _ => IoamElement::identify(element, data.enterprise)
                    .and_then(|element| self.take_ioam(element, value)),
            };
            if taken.is_none() {
                other(element, value);
            }
        }
        if !self.addressed {
            self.flow = None;
        }
        self.settle_options(data.enterprise, &mut other);
        self.settle_section(other);
    }

    /// Takes the fields that ioamd's default layout starts with all at once, and returns the rest.
    #[inline(always)]
    fn take_usual_start(&mut self, data: &Data<'a>) -> Option<Record<'a, 'a>> {
        let (start, rest) = data.record.after::<19>(&[
            Field::fixed(IoamElement::ReportFlags.under(data.enterprise), 1),
            Field::fixed(iana::FORWARDING_STATUS, 1),
            Field::fixed(IoamElement::ReportDetails.under(data.enterprise), 1),
            Field::fixed(iana::OBSERVATION_NANOSECONDS, 8),
            Field::fixed(iana::INGRESS_INTERFACE, 4),
            Field::fixed(iana::EGRESS_INTERFACE, 4),
        ])?;
        self.flags = Some(start[0]);
        self.forwarding_status = Some(start[1].into());
        self.details = Some(start[2]);
        self.unix_ns = Some(time::from_ntp(get64(start, 3)));
        self.ingress = Some(get32(start, 11));
        self.egress = Some(get32(start, 15));
        Some(rest)
    }

    /// Reads the options in the light of the encapsulation type, which may come after them.
    #[inline]
    fn settle_options(&mut self, enterprise: u32, mut other: impl FnMut(Element, &'a [u8])) {
        if self.foreign {
            for (kind, value) in self.options.drain(..) {
                IoamElement::for_option(kind).inspect(|it| other(it.under(enterprise), value));
            }
        }
        for (kind, body) in &mut self.options {
            if let Some(carrier) = self.carrier {
                *body = unframe(carrier, *kind, body);
            }
        }
    }

    /// Takes the padding off the section. One that starts within the packet cannot be read.
    #[inline]
    fn settle_section(&mut self, mut other: impl FnMut(Element, &'a [u8])) {
        let (bytes, element) = match &mut self.section {
            Some(Section::Ip(bytes)) => (bytes, iana::IP_HEADER_SECTION),
            Some(Section::Frame(bytes)) => (bytes, iana::FRAME_SECTION),
            None => return,
        };
        *bytes = self.section_octets.and_then(|len| bytes.get(..len.into())).unwrap_or(bytes);
        if self.section_offset != 0 {
            other(element, bytes);
            self.section = None;
        }
    }

    #[inline]
    fn take_ioam(&mut self, element: IoamElement, value: &'a [u8]) -> Option<()> {
        match element {
            IoamElement::ReportFlags => self.flags = Some(number(value)?),
            IoamElement::ReportDetails => self.details = Some(number(value)?),
            IoamElement::PaddedIpSection => self.section = Some(Section::Ip(value)),
            IoamElement::EthernetSection => self.section = Some(Section::Frame(value)),
            IoamElement::EncapsulationType => {
                self.foreign = true;
                if let Some(index) = number::<usize>(value)?.checked_sub(1) {
                    self.carrier = Some(*CARRIERS.get(index)?);
                }
                self.foreign = false;
            }
            // A layout with a fixed place for an option leaves it empty if there is none.
            _ if value.is_empty() => {}
            _ => self.options.try_push((element.option_kind()?, value)).ok()?,
        }
        Some(())
    }

    #[inline]
    fn take_iana(&mut self, element: Element, value: &'a [u8]) -> Option<()> {
        let scaled = |unit_ns| unsigned(value)?.checked_mul(unit_ns);
        match element {
            iana::FORWARDING_STATUS => self.forwarding_status = Some(number(value)?),
            iana::INGRESS_INTERFACE => self.ingress = Some(number(value)?),
            iana::EGRESS_INTERFACE => self.egress = Some(number(value)?),
            iana::IP_HEADER_SECTION => self.section = Some(Section::Ip(value)),
            iana::FRAME_SECTION => self.section = Some(Section::Frame(value)),
            iana::SECTION_OCTETS => self.section_octets = Some(number(value)?),
            iana::SECTION_OFFSET => {
                self.section_offset = number(value)?;
                return (self.section_offset == 0).then_some(());
            }
            iana::OBSERVATION_SECONDS => self.unix_ns = Some(scaled(1_000_000_000)?),
            iana::OBSERVATION_MILLISECONDS => self.unix_ns = Some(scaled(1_000_000)?),
            iana::OBSERVATION_MICROSECONDS | iana::OBSERVATION_NANOSECONDS => {
                self.unix_ns = Some(time::from_ntp(u64::from_be_bytes(value.try_into().ok()?)));
            }
            iana::PADDING => {}
            _ => return self.take_flow(element, value),
        }
        Some(())
    }

    fn take_flow(&mut self, element: Element, value: &[u8]) -> Option<()> {
        let mut flow = self.flow.unwrap_or_default();
        match element {
            iana::SOURCE_IPV4 | iana::SOURCE_IPV6 => {
                let source = address(value)?;
                flow.source = Flow::bits(source);
                flow.version = if source.is_ipv4() { Version::V4 } else { Version::V6 };
                self.addressed = true;
            }
            iana::DESTINATION_IPV4 | iana::DESTINATION_IPV6 => {
                flow.destination = Flow::bits(address(value)?)
            }
            iana::PROTOCOL => flow.protocol = number(value)?,
            iana::SOURCE_PORT => flow.ports.get_or_insert_default().0 = number(value)?,
            iana::DESTINATION_PORT => flow.ports.get_or_insert_default().1 = number(value)?,
            _ => return None,
        }
        self.flow = Some(flow);
        Some(())
    }
}
