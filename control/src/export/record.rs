//! The data record of a report in each layout, and the template that describes it.

use ioam_config::export::{Export, Layout};
use ioam_pipelines::{Report, ReportedOption};
use ioam_wire::bytes::WORD;
use ioam_wire::carrier::Carrier;
use ioam_wire::ipfix::{FIRST_TEMPLATE_ID, Field, Full, IoamElement, RecordBuilder, iana, time};
use ioam_wire::option::Kind;

/// The most data templates of a session. IDs are never reused.
pub const MAX_TEMPLATES: usize = 256;
/// The bits that a [`Shape`] spends on each option's element.
const ELEMENT_BITS: u32 = 4;
const MAX_OPTIONS: usize = (u64::BITS / ELEMENT_BITS) as usize;
const _: () = assert!(MAX_OPTIONS >= ioam_wire::carrier::MAX_OPTIONS);
const _: () = assert!(IoamElement::ALL.len() < 1 << ELEMENT_BITS);
/// The longest section of whole words behind a length prefix of one octet.
const MAX_SHORT_SECTION: usize = 252;
/// The dataLinkFrameType of Ethernet.
const ETHERNET: u16 = 1;

pub const fn template_id(index: usize) -> u16 {
    FIRST_TEMPLATE_ID + index as u16
}

/// What decides a record's template, given the target's [`Format`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// The numbers of the option elements, the last one lowest.
    elements: u64,
    /// Whether the section starts at IP rather than at Ethernet.
    from_ip: bool,
    /// The options' lengths, where the template states them.
    lens: [u16; MAX_OPTIONS],
}

/// A target's settings that bear on its records.
#[derive(Clone, Copy, Debug)]
pub struct Format {
    pub layout: Layout,
    enterprise: u32,
    payload: usize,
    fixed_len: u16,
    /// For each kind of option, the number of its element, or 0 if it is left out.
    elements: [u8; Kind::COUNT],
    /// For each kind, whether it makes a report worth sending; `None` if every report is.
    chosen: Option<[bool; Kind::COUNT]>,
}

impl Format {
    pub fn new(target: &Export) -> Self {
        let is_listed = |kind| target.options.iter().any(|listed| listed.0 == kind);
        let chosen = (!target.options.is_empty()).then(|| Kind::ALL.map(is_listed));
        let element = |kind| {
            let is_wanted = target.layout.has_options() && (chosen.is_none() || is_listed(kind));
            IoamElement::for_option(kind).filter(|_| is_wanted).map_or(0, |element| element as u8)
        };
        Self {
            layout: target.layout,
            enterprise: target.enterprise,
            payload: target.payload.into(),
            fixed_len: target.fixed_section_len(),
            elements: Kind::ALL.map(element),
            chosen,
        }
    }

    /// Whether the report has an option of a chosen type.
    #[inline(always)]
    pub fn wants(&self, report: Report) -> bool {
        self.chosen.as_ref().is_none_or(|it| report.options().any(|o| it[o.kind as usize]))
    }

    /// The shape to announce before there is any report: IP with one pre-allocated trace, or
    /// with no option where that would take a length.
    pub fn usual_shape(&self) -> Shape {
        let trace = self.elements[Kind::Preallocated as usize];
        Shape {
            elements: if self.layout == Layout::FixedOptions { 0 } else { trace.into() },
            from_ip: self.layout.prefers_ip(),
            lens: [0; MAX_OPTIONS],
        }
    }

    /// The template's fields, in the order that [`Record::write`] supplies them.
    pub fn fields(&self, shape: &Shape) -> Vec<Field> {
        let own = |element: IoamElement| element.under(self.enterprise);
        let (section, padded) = if shape.from_ip {
            (iana::IP_HEADER_SECTION, own(IoamElement::PaddedIpSection))
        } else {
            (iana::FRAME_SECTION, own(IoamElement::EthernetSection))
        };
        let options = (0..MAX_OPTIONS as u32).rev().filter_map(|place| {
            let number = shape.elements >> (place * ELEMENT_BITS) & ((1 << ELEMENT_BITS) - 1);
            IoamElement::ALL.into_iter().find(|&element| element as u64 == number).map(own)
        });
        let encapsulation = Field::fixed(own(IoamElement::EncapsulationType), 1);
        let padding = |len| Field::fixed(iana::PADDING, len);
        let mut fields = vec![
            Field::fixed(own(IoamElement::ReportFlags), 1),
            Field::fixed(iana::FORWARDING_STATUS, 1),
        ];
        match self.layout {
            Layout::Default | Layout::Frame => {
                fields.extend([
                    Field::fixed(own(IoamElement::ReportDetails), 1),
                    Field::fixed(iana::OBSERVATION_NANOSECONDS, 8),
                    Field::fixed(iana::INGRESS_INTERFACE, 4),
                    Field::fixed(iana::EGRESS_INTERFACE, 4),
                ]);
                fields.extend(options.map(Field::variable));
                if self.layout == Layout::Frame {
                    let facts = [
                        iana::FRAME_SIZE,
                        iana::FRAME_TYPE,
                        iana::SECTION_OFFSET,
                        iana::SECTION_OCTETS,
                    ];
                    fields.extend(facts.map(|element| Field::fixed(element, 2)));
                }
                fields.push(Field::variable(section));
            }
            Layout::FixedIp => fields.extend([
                Field::fixed(iana::SECTION_OCTETS, 2),
                Field::fixed(section, self.fixed_len),
            ]),
            Layout::ShortIp | Layout::ShortFrame => {
                fields.extend([padding(1), Field::variable(padded)]);
            }
            Layout::LongIp => fields.extend([padding(3), Field::variable(padded)]),
            Layout::FixedOptions => {
                fields.splice(..0, options.zip(shape.lens).map(|(it, len)| Field::fixed(it, len)));
                fields.extend([encapsulation, Field::variable(padded)]);
            }
            Layout::VariableOptions => {
                fields.push(encapsulation);
                fields.extend(options.flat_map(|it| [Field::variable(it), padding(3)]));
                fields.push(Field::variable(padded));
            }
        }
        fields
    }
}

/// A report as one target is to have it.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    report: Report<'a>,
    format: &'a Format,
    /// The format's, given apart so that the compiler can know it.
    layout: Layout,
    section: &'a [u8],
    from_ip: bool,
}

impl<'a> Record<'a> {
    #[inline(always)]
    pub fn new(report: Report<'a>, format: &'a Format, layout: Layout) -> Self {
        let ip = report.ip_packet(format.payload).filter(|_| layout.prefers_ip());
        let section = ip.unwrap_or_else(|| report.frame(format.payload));
        Self { report, format, layout, section, from_ip: ip.is_some() }
    }

    pub fn shape(&self) -> Shape {
        let mut lens = [0; MAX_OPTIONS];
        if self.layout == Layout::FixedOptions {
            lens.iter_mut().zip(self.framed().1).for_each(|(len, it)| *len = it.len() as u16);
        }
        Shape { elements: self.elements(), from_ip: self.from_ip, lens }
    }

    /// The same as comparing [`Record::shape`], and quicker.
    #[inline(always)]
    pub fn has(&self, shape: &Shape) -> bool {
        if self.layout == Layout::FixedOptions {
            return self.shape() == *shape;
        }
        self.from_ip == shape.from_ip && self.elements() == shape.elements
    }

    /// Writes the values, or fails if they do not fit or do not have `shape`. If `may_shorten`, the
    /// section is cut to the room that is left. Returns whether it was cut, for that reason or by
    /// the layout.
    #[inline(always)]
    pub fn write(
        &self,
        values: &mut RecordBuilder,
        shape: &Shape,
        may_shorten: bool,
    ) -> Result<bool, Full> {
        // The default layout checks its options as it writes them, which saves a pass.
        if self.from_ip != shape.from_ip || self.layout != Layout::Default && !self.has(shape) {
            return Err(Full);
        }
        let report = self.report;
        let (flags, status) = (report.flags(), report.forwarding_status());
        let cut = |room: usize| self.section.get(..room).unwrap_or(self.section);
        let kept = match self.layout {
            Layout::Default | Layout::Frame => {
                let (ingress, egress) = report.interfaces();
                let mut head = [0; 19];
                head[..3].copy_from_slice(&[flags, status, report.details()]);
                head[3..11].copy_from_slice(&time::to_ntp(report.unix_ns()).to_be_bytes());
                head[11..15].copy_from_slice(&ingress.to_be_bytes());
                head[15..].copy_from_slice(&egress.to_be_bytes());
                values.fixed(&head)?;
                let mut elements = 0;
                for option in report.options() {
                    let number = self.format.elements[option.kind as usize];
                    if number != 0 {
                        elements = elements << ELEMENT_BITS | u64::from(number);
                        values.variable(option.body())?;
                    }
                }
                if elements != shape.elements {
                    return Err(Full);
                }
                let facts_len = if self.layout == Layout::Frame { 8 } else { 0 };
                let kept = match may_shorten {
                    true => cut(values.variable_room_after(facts_len)),
                    false => self.section,
                };
                if self.layout == Layout::Frame {
                    let frame_len = report.frame_len().try_into().unwrap_or(u16::MAX);
                    let facts = [frame_len, ETHERNET, 0, kept.len() as u16];
                    values.fixed(facts.map(u16::to_be_bytes).as_flattened())?;
                }
                values.variable(kept)?;
                kept.len()
            }
            Layout::FixedIp => {
                let len = self.format.fixed_len.into();
                let kept = cut(len);
                values.fixed(&[flags, status])?;
                values.fixed(&(kept.len() as u16).to_be_bytes())?;
                values.padded(kept, len)?;
                kept.len()
            }
            Layout::ShortIp | Layout::ShortFrame => {
                values.fixed(&[flags, status, 0])?;
                return self.write_padded(values, may_shorten);
            }
            Layout::LongIp => {
                values.fixed(&[flags, status, 0, 0, 0])?;
                return self.write_padded(values, may_shorten);
            }
            Layout::FixedOptions => {
                let (encapsulation, mut options) = self.framed();
                options.try_for_each(|option| values.fixed(option))?;
                values.fixed(&[flags, status, encapsulation])?;
                return self.write_padded(values, may_shorten);
            }
            Layout::VariableOptions => {
                let (encapsulation, options) = self.framed();
                values.fixed(&[flags, status, encapsulation])?;
                for option in options {
                    values.variable(option)?;
                    values.fixed(&[0; 3])?;
                }
                return self.write_padded(values, may_shorten);
            }
        };
        Ok(kept < self.section.len())
    }

    /// Writes the section as whole words behind the layout's length prefix.
    fn write_padded(&self, values: &mut RecordBuilder, may_shorten: bool) -> Result<bool, Full> {
        let is_long = self.layout == Layout::LongIp;
        let mut room = if is_long { usize::MAX } else { MAX_SHORT_SECTION };
        if may_shorten {
            room = room.min(values.room().saturating_sub(if is_long { 3 } else { 1 }));
        }
        let room = room / WORD * WORD;
        let mut len = self.section.len().min(room);
        // Zeros after part of a payload would pass for more of it, so that ends at a word.
        let frame_len = self.report.frame(self.format.payload).len();
        if frame_len < self.report.frame_len() as usize {
            let payload_len = frame_len - self.report.frame(0).len();
            len -= (len % WORD).min(payload_len);
        }
        let padded_len = len.next_multiple_of(WORD);
        if is_long {
            values.long_prefix(padded_len)?;
        } else {
            values.fixed(&[padded_len as u8])?;
        }
        values.padded(&self.section[..len], padded_len)?;
        Ok(room < self.section.len())
    }

    /// The options that get an element, each with its number. The others travel only within the
    /// section.
    #[inline(always)]
    fn options(&self) -> impl Iterator<Item = (u8, ReportedOption<'a>)> + use<'a> {
        let elements = &self.format.elements;
        let numbered = self.report.options().map(|it| (elements[it.kind as usize], it));
        numbered.filter(|(number, _)| *number != 0)
    }

    #[inline(always)]
    fn elements(&self) -> u64 {
        self.options().fold(0, |earlier, (number, _)| earlier << ELEMENT_BITS | u64::from(number))
    }

    /// The ioamEncapsulationType, and the options in its format. A record has one type, so the
    /// options of unlike carriers are bare.
    fn framed(&self) -> (u8, impl Iterator<Item = &'a [u8]> + use<'a>) {
        let types = self.options().map(|(_, option)| encapsulation_type(option.carrier));
        let common = types.reduce(|a, b| if a == b { a } else { 0 }).unwrap_or(0);
        let bytes = move |(_, it): (u8, ReportedOption<'a>)| match common {
            0 => it.body(),
            _ => it.framed,
        };
        (common, self.options().map(bytes))
    }
}

fn encapsulation_type(carrier: Carrier) -> u8 {
    match carrier {
        Carrier::Ipv4 | Carrier::Mpls | Carrier::Legacy => 0,
        Carrier::Gre => 1,
        Carrier::Ipv6 => 2,
        Carrier::VxlanGpe => 3,
        Carrier::Geneve => 4,
        Carrier::GeneveNext => 5,
        Carrier::Nsh => 6,
    }
}
