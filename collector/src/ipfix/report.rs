//! What a data record says about a packet.

use std::net::IpAddr;

use ioam_wire::Flow;
use ioam_wire::ip::Version;
use ioam_wire::ipfix::{Element, IoamElement, iana, time, unsigned};
use ioam_wire::option::Kind;

use super::Data;

/// The start of the packet that a record is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section<'a> {
    /// From the IP header on.
    Ip(&'a [u8]),
    /// From the Ethernet header on.
    Frame(&'a [u8]),
}

/// The values of a record, by meaning.
#[derive(Clone, Debug, Default)]
pub struct Report<'a> {
    /// ioamReportFlags.
    pub flags: Option<u8>,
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
    /// The options that have elements of their own, each from its Namespace-ID on.
    pub options: Vec<(Kind, &'a [u8])>,
    /// All other values, and those of a length that does not suit their element.
    pub others: Vec<(Element, &'a [u8])>,
}

fn number<T: TryFrom<u64>>(value: &[u8]) -> Option<T> {
    unsigned(value)?.try_into().ok()
}

fn address(value: &[u8]) -> Option<IpAddr> {
    <[u8; 4]>::try_from(value)
        .map(IpAddr::from)
        .or(<[u8; 16]>::try_from(value).map(IpAddr::from))
        .ok()
}

impl<'a> Report<'a> {
    /// Sorts the values of a record.
    pub fn of(data: &Data<'a>) -> Self {
        let mut report = Self::default();
        // Under any encapsulation type but 0, the option elements are in a carrier's format.
        let encapsulation = IoamElement::EncapsulationType.under(data.enterprise);
        let bare = data
            .record
            .values()
            .all(|(field, value)| field.element != encapsulation || unsigned(value) == Some(0));
        let mut addressed = false;
        for (field, value) in data.record.values() {
            let taken = match IoamElement::identify(field.element, data.enterprise) {
                Some(element) => report.take_ioam(element, value, bare),
                None => report
                    .take_iana(field.element, value)
                    .or_else(|| report.take_flow(field.element, value, &mut addressed)),
            };
            if taken.is_none() {
                report.others.push((field.element, value));
            }
        }
        report.flow = report.flow.filter(|_| addressed);
        report
    }

    fn take_ioam(&mut self, element: IoamElement, value: &'a [u8], bare: bool) -> Option<()> {
        match element {
            IoamElement::ReportFlags => self.flags = Some(number(value)?),
            IoamElement::PaddedIpSection => self.section = Some(Section::Ip(value)),
            IoamElement::EthernetSection => self.section = Some(Section::Frame(value)),
            _ => self.options.push((element.option_kind().filter(|_| bare)?, value)),
        }
        Some(())
    }

    fn take_iana(&mut self, element: Element, value: &'a [u8]) -> Option<()> {
        let scaled = |unit_ns| unsigned(value)?.checked_mul(unit_ns);
        match element {
            iana::FORWARDING_STATUS => self.forwarding_status = Some(number(value)?),
            iana::INGRESS_INTERFACE => self.ingress = Some(number(value)?),
            iana::EGRESS_INTERFACE => self.egress = Some(number(value)?),
            iana::IP_HEADER_SECTION => self.section = Some(Section::Ip(value)),
            iana::FRAME_SECTION => self.section = Some(Section::Frame(value)),
            iana::OBSERVATION_SECONDS => self.unix_ns = Some(scaled(1_000_000_000)?),
            iana::OBSERVATION_MILLISECONDS => self.unix_ns = Some(scaled(1_000_000)?),
            iana::OBSERVATION_MICROSECONDS | iana::OBSERVATION_NANOSECONDS => {
                self.unix_ns = Some(time::from_ntp(u64::from_be_bytes(value.try_into().ok()?)));
            }
            iana::PADDING => {}
            _ => return None,
        }
        Some(())
    }

    fn take_flow(&mut self, element: Element, value: &[u8], addressed: &mut bool) -> Option<()> {
        let mut flow = self.flow.unwrap_or_default();
        match element {
            iana::SOURCE_IPV4 | iana::SOURCE_IPV6 => {
                let source = address(value)?;
                flow.source = Flow::bits(source);
                flow.version = if source.is_ipv4() { Version::V4 } else { Version::V6 };
                *addressed = true;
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
