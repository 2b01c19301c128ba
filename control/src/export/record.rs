//! The data record of a report, and the template that describes it.

use ioam_pipelines::{Report, ReportedOption};
use ioam_wire::ipfix::{Field, Full, IoamElement, RecordBuilder, iana, time};

/// The bits that a [`Shape`] spends on each option.
const ELEMENT_BITS: u32 = u8::BITS;
const MAX_OPTIONS: usize = (u128::BITS / ELEMENT_BITS) as usize;
const _: () = assert!(MAX_OPTIONS >= ioam_wire::carrier::MAX_OPTIONS);

/// What decides a record's template.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// The numbers of the option elements, an octet each, the last one lowest.
    options: u128,
    /// Whether the headers start at IP rather than at Ethernet.
    from_ip: bool,
}

impl Shape {
    /// One pre-allocated trace in an IP packet.
    pub const USUAL: Self = Self { options: IoamElement::PreallocatedTrace as u128, from_ip: true };

    /// The template's fields, in the order that [`Record::write`] supplies them.
    pub fn fields(self, enterprise: u32) -> Vec<Field> {
        let mut fields = vec![
            Field::fixed(IoamElement::ReportFlags.under(enterprise), 1),
            Field::fixed(iana::FORWARDING_STATUS, 1),
            Field::fixed(IoamElement::ReportDetails.under(enterprise), 1),
            Field::fixed(iana::OBSERVATION_NANOSECONDS, 8),
            Field::fixed(iana::INGRESS_INTERFACE, 4),
            Field::fixed(iana::EGRESS_INTERFACE, 4),
        ];
        let element =
            |number| IoamElement::ALL.into_iter().find(|&element| element as u8 == number);
        let options = self.options.to_be_bytes().into_iter().filter_map(element);
        fields.extend(options.map(|element| Field::variable(element.under(enterprise))));
        fields.push(Field::variable(if self.from_ip {
            iana::IP_HEADER_SECTION
        } else {
            iana::FRAME_SECTION
        }));
        fields
    }
}

/// A report, ready to be written for any number of targets.
pub struct Record<'a> {
    report: Report<'a>,
    headers: &'a [u8],
    pub shape: Shape,
}

impl<'a> Record<'a> {
    pub fn new(report: Report<'a>) -> Self {
        let ip = report.ip_packet(0);
        let options = options(report)
            .fold(0, |earlier, (element, _)| earlier << ELEMENT_BITS | element as u128);
        Self {
            report,
            headers: ip.unwrap_or(report.frame(0)),
            shape: Shape { options, from_ip: ip.is_some() },
        }
    }

    /// Writes the values. If `may_shorten`, the headers are cut to the room that is left; returns
    /// whether they were.
    pub fn write(&self, values: &mut RecordBuilder, may_shorten: bool) -> Result<bool, Full> {
        let report = self.report;
        let (ingress, egress) = report.interfaces();
        values.fixed(&[report.flags(), report.forwarding_status(), report.details()])?;
        values.fixed(&time::to_ntp(report.unix_ns()).to_be_bytes())?;
        values.fixed(&ingress.to_be_bytes())?;
        values.fixed(&egress.to_be_bytes())?;
        options(report).try_for_each(|(_, body)| values.variable(body))?;
        let room = if may_shorten { values.variable_room() } else { usize::MAX };
        values.variable(self.headers.get(..room).unwrap_or(self.headers))?;
        Ok(room < self.headers.len())
    }
}

/// The options that have an element. The others travel only within the packet's headers.
fn options<'a>(report: Report<'a>) -> impl Iterator<Item = (IoamElement, &'a [u8])> {
    let with_element =
        |it: ReportedOption<'a>| Some((IoamElement::for_option(it.kind)?, it.body()));
    report.options().filter_map(with_element).take(MAX_OPTIONS)
}
