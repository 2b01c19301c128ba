//! Keeps each exporter's templates, and reads its messages by them.

use std::net::SocketAddr;
use std::sync::Arc;

use foldhash::HashMap;
use ioam_wire::ip::{protocol, v6};
use ioam_wire::ipfix::{
    self, FIRST_TEMPLATE_ID, Field, Header, IoamElement, Malformed, Message, Record, Records, Set,
    iana, unsigned,
};
use smallvec::SmallVec;

/// The most pairs of transport session and observation domain.
const MAX_SOURCES: usize = 4096;
/// The most templates of one such source.
const MAX_TEMPLATES: usize = 1024;
/// The most fields in one template.
const MAX_FIELDS: usize = 512;
/// The most fields in all templates together.
const MAX_TOTAL_FIELDS: usize = 1 << 20;

/// A datagram whose sequence number is further back than this starts a new count.
const MAX_LATENESS: i32 = 1 << 16;

/// The set in which VPP sends the starts of IPv6 packets, with no template.
const VPP_SET: u16 = 272;
const VPP_RECORD_LEN: u16 = 192;

/// A transport session. Templates are never carried from one to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Transport {
    /// A file, by its number.
    File(usize),
    /// A TCP connection, by its number.
    Tcp(u64),
    /// Datagrams from an exporter to a collector.
    Udp(SocketAddr, SocketAddr),
}

/// Why a message was discarded. None of its templates or records is used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs)]
pub enum Discard {
    #[error(transparent)]
    Malformed(#[from] Malformed),
    #[error("there are more than {MAX_SOURCES} exporters and observation domains")]
    TooManySources,
    #[error("an exporter has more than {MAX_TEMPLATES} templates")]
    TooManyTemplates,
    #[error(
        "a template has more than {MAX_FIELDS} fields, or all have more than {MAX_TOTAL_FIELDS}"
    )]
    TooManyFields,
}

/// A data record that is not an options record.
#[derive(Clone, Copy, Debug)]
pub struct Data<'a> {
    /// The header of its message.
    pub header: Header,
    /// The enterprise number under which its exporter sends the IOAM elements.
    pub enterprise: u32,
    /// Its values.
    pub record: Record<'a, 'a>,
}

/// What a message held.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Summary {
    /// Data records, options records aside.
    pub records: u64,
    /// Data sets that were skipped because their template is not known.
    pub sets_without_template: u64,
    /// Records that the sequence numbers show to be missing since the source's last data; negative
    /// if some have turned up after all.
    pub missed: i64,
}

#[derive(Debug)]
struct Template {
    options: bool,
    fields: Box<[Field]>,
}

/// The templates of one source.
#[derive(Clone, Debug, Default)]
struct Table(HashMap<u16, Arc<Template>>);

impl Table {
    fn field_count(&self) -> usize {
        self.0.values().map(|template| template.fields.len()).sum()
    }

    /// Whether `new` only repeats what is known.
    fn has(&self, new: &ipfix::Template) -> bool {
        let same = |old: &Arc<Template>| {
            old.options == new.options && new.fields().eq(old.fields.iter().copied())
        };
        self.0.get(&new.id).is_some_and(same)
    }

    fn apply(&mut self, new: &ipfix::Template) -> Result<(), Discard> {
        if new.id < FIRST_TEMPLATE_ID {
            self.0.retain(|_, old| old.options != new.options);
        } else if new.is_withdrawal() {
            self.0.remove(&new.id);
        } else if new.fields().count() > MAX_FIELDS {
            return Err(Discard::TooManyFields);
        } else {
            self.0.insert(
                new.id,
                Arc::new(Template { options: new.options, fields: new.fields().collect() }),
            );
        }
        if self.0.len() > MAX_TEMPLATES { Err(Discard::TooManyTemplates) } else { Ok(()) }
    }
}

#[derive(Debug, Default)]
struct Source {
    templates: Table,
    /// The enterprise number that the source's type records gave for the IOAM elements.
    enterprise: Option<u32>,
    /// The sequence number of the next message.
    expected: Option<u32>,
    /// Records found missing, and how many of them a [`Summary`] has stated.
    missed: (u64, u64),
    /// Whether it has been silent since the last sweep.
    is_idle: bool,
}

impl Source {
    /// Follows the sequence numbers. `records` is unknown if a template is.
    fn count(&mut self, transport: Transport, sequence: u32, records: Option<u32>) {
        let ahead = self.expected.map_or(0, |expected| sequence.wrapping_sub(expected) as i32);
        let is_late = matches!(transport, Transport::Udp(..))
            && sequence != 0
            && (-MAX_LATENESS..0).contains(&ahead);
        if is_late {
            self.missed.0 = self.missed.0.saturating_sub(records.unwrap_or(0).into());
        } else {
            self.missed.0 += u64::try_from(ahead).ok().filter(|_| sequence != 0).unwrap_or(0);
            self.expected = records.map(|records| sequence.wrapping_add(records));
        }
    }
}

/// Decodes the messages of any number of exporters, in bounded memory.
#[derive(Debug)]
pub struct Decoder {
    enterprise: u32,
    sources: HashMap<(Transport, u32), Source>,
    total_fields: usize,
}

impl Decoder {
    /// A decoder that looks for the IOAM elements under `enterprise`, unless an exporter's type
    /// records name another number.
    pub fn new(enterprise: u32) -> Self {
        Self { enterprise, sources: HashMap::default(), total_fields: 0 }
    }

    /// The pairs of transport session and observation domain that have templates.
    pub fn sources(&self) -> usize {
        self.sources.len()
    }

    /// Forgets the templates of a session that has ended.
    pub fn close(&mut self, transport: Transport) {
        self.forget(|of, _| of == transport);
    }

    /// Forgets the UDP exporters that have been silent since the last call.
    pub fn sweep(&mut self) {
        self.forget(|of, source| {
            std::mem::replace(&mut source.is_idle, true) && matches!(of, Transport::Udp(..))
        });
    }

    fn forget(&mut self, mut is_gone: impl FnMut(Transport, &mut Source) -> bool) {
        for (_, source) in self.sources.extract_if(|key, source| is_gone(key.0, source)) {
            self.total_fields -= source.templates.field_count();
        }
    }

    /// Checks one whole message, then takes its templates and shows `visit` its records.
    pub fn decode(
        &mut self,
        transport: Transport,
        bytes: &[u8],
        mut visit: impl FnMut(Data),
    ) -> Result<Summary, Discard> {
        let message = Message::parse(bytes)?;
        let key = (transport, message.header.domain);
        let none = Table::default();
        let known = self.sources.get(&key).map(|source| &source.templates);
        let staged = Staged::read(&message, transport, known.unwrap_or(&none))?;
        if let Some(templates) = staged.templates {
            if known.is_none() && self.sources.len() == MAX_SOURCES {
                return Err(Discard::TooManySources);
            }
            let total =
                self.total_fields - known.map_or(0, Table::field_count) + templates.field_count();
            if total > MAX_TOTAL_FIELDS {
                return Err(Discard::TooManyFields);
            }
            self.total_fields = total;
            self.sources.entry(key).or_default().templates = templates;
        }

        let mut summary =
            Summary { sets_without_template: staged.sets_without_template, ..Summary::default() };
        let mut unlisted = Source::default();
        let source = self.sources.get_mut(&key).unwrap_or(&mut unlisted);
        let mut all = 0;
        for (template, body) in &staged.sets {
            for record in Records::new(&template.fields, body).flatten() {
                all += 1;
                if template.options {
                    source.enterprise = described_enterprise(record).or(source.enterprise);
                } else {
                    summary.records += 1;
                    let enterprise = source.enterprise.unwrap_or(self.enterprise);
                    visit(Data { header: message.header, enterprise, record });
                }
            }
        }
        source.is_idle = false;
        let all = Some(all).filter(|_| summary.sets_without_template == 0);
        source.count(transport, message.header.sequence, all);
        if summary.records > 0 {
            let (found, stated) = &mut source.missed;
            summary.missed = found.wrapping_sub(std::mem::replace(stated, *found)) as i64;
        }
        Ok(summary)
    }
}

/// A message that has proved sound, before anything of it is used (RFC 7011 §9.1).
#[derive(Default)]
struct Staged<'a> {
    /// The source's templates after the message, if it changes them.
    templates: Option<Table>,
    /// Each data set, with the template that was in force at its place in the message.
    sets: SmallVec<[(Arc<Template>, &'a [u8]); 16]>,
    sets_without_template: u64,
}

impl<'a> Staged<'a> {
    fn read(message: &Message<'a>, transport: Transport, known: &Table) -> Result<Self, Discard> {
        let mut staged = Self::default();
        for set in message.sets() {
            match set {
                Set::Templates(templates) => {
                    for template in templates {
                        let template = template?;
                        let ignored =
                            template.is_withdrawal() && matches!(transport, Transport::Udp(..));
                        if !ignored && !staged.templates.as_ref().unwrap_or(known).has(&template) {
                            staged
                                .templates
                                .get_or_insert_with(|| known.clone())
                                .apply(&template)?;
                        }
                    }
                }
                Set::Data { template, body } => {
                    match staged.templates.as_ref().unwrap_or(known).0.get(&template) {
                        Some(template) => {
                            Records::new(&template.fields, body)
                                .try_for_each(|record| record.map(drop))?;
                            staged.sets.push((template.clone(), body));
                        }
                        None if is_vpp_raw(template, body) => {
                            let fields = [Field::fixed(iana::IP_HEADER_SECTION, VPP_RECORD_LEN)];
                            let template = Template { options: false, fields: fields.into() };
                            staged.sets.push((template.into(), body));
                        }
                        None => staged.sets_without_template += 1,
                    }
                }
                Set::Reserved => {}
            }
        }
        Ok(staged)
    }
}

/// Whether a set without a template is VPP's raw export: IPv6 packets with Hop-by-Hop headers.
fn is_vpp_raw(id: u16, body: &[u8]) -> bool {
    let (records, rest) = body.as_chunks::<{ VPP_RECORD_LEN as usize }>();
    let is_packet = |it: &[u8; VPP_RECORD_LEN as usize]| {
        it[0] >> 4 == 6 && it[v6::NEXT_HEADER] == protocol::HOP_BY_HOP
    };
    id == VPP_SET && rest.is_empty() && records.iter().all(is_packet)
}

/// The enterprise number in `record`, if it is the type record of an IOAM element.
fn described_enterprise(record: Record) -> Option<u32> {
    let value = |element| {
        record.values().find(|(field, _)| field.element == element).map(|(_, value)| value)
    };
    let (id, name) = (unsigned(value(iana::ELEMENT_ID)?)?, value(iana::ELEMENT_NAME)?);
    IoamElement::ALL
        .iter()
        .find(|&&element| element as u64 == id && element.name().as_bytes() == name)?;
    unsigned(value(iana::ENTERPRISE_NUMBER)?)?.try_into().ok().filter(|&enterprise| enterprise != 0)
}
