//! All that is shown of one packet or record. Its fields are the keys of the JSON output.

use std::borrow::Cow;
use std::fmt;
use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use ioam_capture::Frame;
use ioam_wire::bytes::get8;
use ioam_wire::carrier::Layout;
use ioam_wire::ip::{Ip, protocol, v6};
use ioam_wire::ipfix::{Element, IoamElement, iana, unsigned};
use ioam_wire::option::{Kind, scalable};
use ioam_wire::report::detail;
use ioam_wire::{Flow, Malformed, ethernet};
use serde::{Serialize, Serializer};

use crate::Conventions;
use crate::ipfix::{Data, Report, Section};
use crate::options::{Decoded, Fault};
use crate::value::Value;

/// The headers end early because of whoever recorded them; the packet may have been sound.
const SNAPPED: Fault =
    Fault { cause: "snapped", detail: "Too little of the packet was recorded to read its headers" };

/// The IP protocols that are shown by name.
pub const PROTOCOLS: [(u8, &str); 7] = [
    (protocol::TCP, "tcp"),
    (protocol::UDP, "udp"),
    (protocol::SCTP, "sctp"),
    (protocol::ICMP, "icmp"),
    (protocol::ICMPV6, "icmpv6"),
    (protocol::GRE, "gre"),
    (protocol::ESP, "esp"),
];

#[derive(Debug, Default, Serialize)]
pub struct Item<'a> {
    /// The place in the capture, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub packet: Option<u64>,
    /// The place among the file's IPFIX records, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub record: Option<u64>,
    pub time: Option<Time>,
    /// The frame's length on the wire.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub length: Option<usize>,
    pub flow: Option<FlowKey>,
    /// The outer header, if the flow is that of a packet within a packet.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tunnel: Option<Ends>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mpls: Option<Mpls>,
    /// What a frame without a flow holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ether_type: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub export: Option<Export<'a>>,
    pub options: Vec<Decoded<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub malformed: Option<Fault>,
}

/// Nanoseconds since 1970, shown as RFC 3339.
#[derive(Clone, Copy, Debug)]
pub struct Time(pub u64);

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_rfc3339_nanos(SystemTime::UNIX_EPOCH + Duration::from_nanos(self.0))
            .fmt(f)
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[derive(Debug, Serialize)]
pub struct Ends {
    pub src: IpAddr,
    pub dst: IpAddr,
}

impl From<Flow> for Ends {
    fn from(flow: Flow) -> Self {
        let (src, dst) = flow.addresses();
        Self { src, dst }
    }
}

#[derive(Debug, Serialize)]
pub struct FlowKey {
    #[serde(flatten)]
    pub ends: Ends,
    pub protocol: u8,
    pub src_port: Option<u16>,
    pub dst_port: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vlan: Option<u16>,
}

impl From<Flow> for FlowKey {
    fn from(flow: Flow) -> Self {
        let (src_port, dst_port) = flow.ports.unzip();
        Self { ends: flow.into(), protocol: flow.protocol, src_port, dst_port, vlan: flow.vlan }
    }
}

#[derive(Debug, Serialize)]
pub struct Mpls {
    /// The labels that the packet is forwarded by, from the top.
    pub labels: Vec<u32>,
    /// The label in the flow word.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flow_label: Option<u32>,
}

/// The bits of ioamReportDetails.
const DETAILS: [(u8, &str); 6] = [
    (detail::FIRST, "first"),
    (detail::SEGMENT, "segment"),
    (detail::LAST, "last"),
    (detail::POT_PASSED, "pot_passed"),
    (detail::POT_FAILED, "pot_failed"),
    (detail::POT_REPLAYED, "pot_replayed"),
];

/// What the exporter says.
#[derive(Debug, Serialize)]
pub struct Export<'a> {
    /// The observation domain, which ioamd sets to its node ID.
    pub domain: u32,
    pub flags: Option<u8>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub details: Vec<&'static str>,
    pub forwarding_status: Option<u32>,
    pub ingress: Option<u32>,
    pub egress: Option<u32>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fields: Vec<OtherField<'a>>,
}

#[derive(Debug, Serialize)]
pub struct OtherField<'a> {
    /// The element's name, or else `ENTERPRISE/ID`.
    pub element: Cow<'static, str>,
    pub value: Value<'a>,
}

impl<'a> OtherField<'a> {
    fn new(element: Element, octets: &'a [u8], enterprise: u32) -> Self {
        let name = iana::name(element)
            .or(IoamElement::identify(element, enterprise).map(IoamElement::name));
        let number = unsigned(octets).filter(|_| element.enterprise == 0);
        Self {
            element: name
                .map_or_else(|| format!("{}/{}", element.enterprise, element.id).into(), Cow::from),
            value: number.map_or(Value::Octets(octets), Value::Number),
        }
    }
}

impl<'a> Item<'a> {
    /// A packet of a capture.
    pub fn of_packet(
        number: u64,
        frame: &Frame<'a>,
        layout: &Layout,
        conventions: &'a Conventions,
    ) -> Self {
        let mut item = Self {
            packet: Some(number),
            time: frame.timestamp.as_nanos().try_into().ok().map(Time),
            length: Some(frame.original_len),
            options: layout
                .slots()
                .iter()
                .map(|slot| Decoded::in_frame(slot, frame.data, conventions))
                .collect(),
            ..Self::default()
        };
        item.read_headers(frame.data, layout, frame.original_len > frame.data.len());
        item
    }

    /// An IPFIX record, from a file or from a `packet` of a capture.
    pub fn of_record(
        packet: Option<u64>,
        number: u64,
        data: &Data<'a>,
        conventions: &'a Conventions,
    ) -> Self {
        let mut fields = Vec::new();
        let mut report = Report::default();
        report.read(data, |element, octets| {
            fields.push(OtherField::new(element, octets, data.enterprise));
        });
        let details = DETAILS.iter().filter(|(bit, _)| report.details.unwrap_or(0) & bit != 0);
        let option = |&(kind, body)| Decoded {
            carrier: report.carrier.map(|carrier| carrier.name()),
            ..Decoded::new(likely_kind(kind, body), body, conventions)
        };
        let mut item = Self {
            packet,
            record: Some(number),
            time: report.unix_ns.map(Time),
            flow: report.flow.map(FlowKey::from),
            export: Some(Export {
                domain: data.header.domain,
                flags: report.flags,
                details: details.map(|&(_, name)| name).collect(),
                forwarding_status: report.forwarding_status,
                ingress: report.ingress,
                egress: report.egress,
                fields,
            }),
            options: report.options.iter().map(option).collect(),
            ..Self::default()
        };
        if let Some(section) = report.section {
            item.read_section(section, conventions);
        }
        item
    }

    fn read_section(&mut self, section: Section<'a>, conventions: &'a Conventions) {
        let mut layout = Layout::default();
        let bytes = section.scan(&mut layout, &conventions.codes);
        // The headers know which kind a full scalable trace is.
        for option in &mut self.options {
            let is_scalable = |name: &str| name.starts_with("scalable");
            let mut slots = layout.slots().iter().filter(|slot| is_scalable(slot.kind.name()));
            if is_scalable(option.kind)
                && let Some(slot) = slots.find(|slot| Some(slot.namespace) == option.namespace)
            {
                option.kind = slot.kind.name();
            }
        }
        // The elements say which options are reported; the headers add what has no element.
        let has_elements = !self.options.is_empty();
        let slots = layout
            .slots()
            .iter()
            .filter(|slot| !has_elements || IoamElement::for_option(slot.kind).is_none());
        self.options.extend(slots.map(|slot| Decoded::in_frame(slot, bytes, conventions)));
        self.read_headers(bytes, &layout, true);
        if let (Section::Ip(_), Some(flow)) = (section, &mut self.flow) {
            // Where a frame has its tag, this has an address.
            flow.vlan = None;
        }
    }

    /// Takes the flow and any fault from `bytes`, which may be only the packet's start.
    fn read_headers(&mut self, bytes: &[u8], layout: &Layout, partial: bool) {
        let inner = layout.innermost(bytes).or_else(|| fixed_header(bytes, layout));
        match inner {
            Some(ip) => self.flow = Some(Flow::of(bytes, &ip).into()),
            None => self.ether_type = Some(layout.ether_type),
        }
        self.tunnel =
            layout.ip.filter(|_| layout.ip != inner).map(|outer| Flow::of(bytes, &outer).into());
        self.mpls = layout.stack.map(|stack| Mpls {
            labels: stack.segments(bytes, layout.network).collect(),
            flow_label: stack.flow_label(bytes),
        });
        self.malformed = match layout.fault {
            Some(Malformed::PacketLength) if partial => None,
            Some(Malformed::TruncatedHeader | Malformed::HeaderLength) if partial => Some(SNAPPED),
            // The option itself shows this.
            Some(Malformed::Alignment) => None,
            fault => fault.map(Fault::from),
        };
    }
}

fn likely_kind(kind: Kind, body: &[u8]) -> Kind {
    let header = scalable::Header::parse(body).ok().filter(|_| kind == Kind::ScalablePreallocated);
    header.map_or(kind, |header| header.likely_kind(body.len()))
}

/// The addresses of an IPv6 packet whose extension headers cannot be followed.
fn fixed_header(bytes: &[u8], layout: &Layout) -> Option<Ip> {
    let start = layout.network;
    let is_there = layout.ether_type == ethernet::IPV6
        && get8(bytes, start) >> 4 == 6
        && bytes.len() >= start + v6::LEN;
    is_there.then(|| Ip { start, protocol: get8(bytes, start + v6::NEXT_HEADER), ..Ip::default() })
}
