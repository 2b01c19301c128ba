//! Turns a record or a captured frame into packets and parts of packets.

use arrayvec::ArrayVec;
use ioam_capture::Frame;
use ioam_wire::bytes::get16;
use ioam_wire::carrier::{Layout, MAX_OPTIONS, Slot};
use ioam_wire::option::Kind;
use ioam_wire::option::e2e::E2eType;
use ioam_wire::report::{detail, flag};
use ioam_wire::{Flow, Malformed};
use nonmax::{NonMaxU32, NonMaxU64};

use super::batch::{Batch, Reading, Role, Tally};
use super::counts::Count;
use super::entry::{Recent, Time};
use super::hops::{Extent, Reader};
use super::join::{Piece, order_by_place, rank};
use super::packet::{
    Clock, FlowKey, Hop, MAX_HOPS, Method, Namespace, Outcome, Packet, Proof, State, keyed_hash,
};
use crate::Conventions;
use crate::ipfix::{Data, Report, Section};

/// The top two bits of the forwardingStatus of a drop.
const STATUS_DROPPED: u8 = 0x80;
const STATUS_MASK: u8 = 0xc0;

type Options<'a> = ArrayVec<(Kind, &'a [u8]), MAX_OPTIONS>;

/// Who saw a packet, and what they say of it.
#[derive(Clone, Copy, Default)]
struct Sighting<'a> {
    time: u64,
    flow: Flow,
    /// `None` in a capture.
    exporter: Option<u32>,
    /// The exporter as a hop.
    hop: Option<Hop>,
    flags: u8,
    /// The packet's headers, if they may have more options than the report does.
    headers: Option<Section<'a>>,
    details: Option<u8>,
    /// The forwardingStatus, if the packet was dropped.
    drop: Option<u8>,
}

impl Sighting<'_> {
    fn has(&self, detail: u8) -> bool {
        self.details.is_some_and(|details| details & detail != 0)
    }

    fn proof(&self) -> Option<Proof> {
        [
            (detail::POT_REPLAYED, Proof::Replayed),
            (detail::POT_FAILED, Proof::Failed),
            (detail::POT_PASSED, Proof::Passed),
        ]
        .into_iter()
        .find_map(|(bit, proof)| self.has(bit).then_some(proof))
    }
}

/// What a report is to its packet.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Part {
    /// The packet went no further, as far as anyone will say.
    End(Outcome),
    /// More reports should follow, and the outcome is this if none does.
    Middle(Outcome),
    /// The packet is tracked or met congestion, and a later report has all that this one has.
    Aside,
}

/// Reads records and frames into a batch.
pub struct Intake {
    pub conventions: Conventions,
    pub tally: Tally,
    pub batch: Batch,
    /// The time of the last record.
    pub time: u64,
    /// The [`Reading::clock`] of what comes.
    pub clock: u64,
    layout: Layout,
    recent: Recent,
    hops: Vec<Hop>,
    path: Vec<Hop>,
}

fn namespace_of(&(kind, body): &(Kind, &[u8])) -> Namespace {
    (!kind.is_legacy()).then(|| get16(body, 0))
}

fn is_scalable(kind: Kind) -> bool {
    matches!(kind, Kind::ScalablePreallocated | Kind::ScalableIncremental)
}

impl Intake {
    pub fn new(conventions: Conventions) -> Self {
        let (tally, batch, time, clock, layout, recent, hops, path) = Default::default();
        Self { conventions, tally, batch, time, clock, layout, recent, hops, path }
    }

    /// Takes an IPFIX record, and returns whether it has IOAM.
    pub fn record(&mut self, data: &Data) -> bool {
        let mut report = Report::default();
        report.read(data, |_, _| ());
        let mut flow = report.flow;
        let mut headers = None;
        if let Some(section) = report.section {
            let codes = &self.conventions.codes;
            if report.options.is_empty() {
                let bytes = section.scan(&mut self.layout, codes);
                flow = self.layout.flow(bytes).or(flow);
                report.options = options_in(&self.layout, bytes);
            } else {
                flow = section.flow(&mut self.layout, codes).or(flow);
                headers = Some(section);
            }
        }
        self.time = report.unix_ns.unwrap_or(u64::from(data.header.export_time) * 1_000_000_000);
        let flags = report.flags.unwrap_or_default();
        let status = report.forwarding_status.map(|status| status as u8);
        let status = status.filter(|status| status & STATUS_MASK == STATUS_DROPPED);
        let interface = |id: Option<u32>| NonMaxU32::new(id.filter(|&id| id != 0)?);
        let sighting = Sighting {
            time: self.time,
            flow: flow.unwrap_or_default(),
            exporter: Some(data.header.domain),
            hop: Some(Hop {
                state: State::Reached,
                node: NonMaxU64::new(data.header.domain.into()),
                time: report.unix_ns.and_then(NonMaxU64::new),
                ingress: interface(report.ingress),
                egress: interface(report.egress),
                ..Hop::GAP
            }),
            flags,
            headers,
            details: report.details,
            drop: status.or((flags & flag::DROPPED != 0).then_some(STATUS_DROPPED)),
        };
        self.tally.counts.add(Count::Records, 1);
        self.tally.counts.add(Count::RecordsWithoutIoam, report.options.is_empty().into());
        self.sighting(&sighting, &report.options);
        !report.options.is_empty()
    }

    /// Takes a captured frame with this `layout`.
    pub fn frame(&mut self, frame: &Frame, layout: &Layout) {
        self.time = frame.timestamp.as_nanos() as u64;
        let flow = layout.flow(frame.data).unwrap_or_default();
        let sighting = Sighting { time: self.time, flow, ..Sighting::default() };
        self.tally.counts.add(Count::Frames, 1);
        self.sighting(&sighting, &options_in(layout, frame.data));
    }

    /// Each namespace of a packet has a path of its own.
    fn sighting(&mut self, seen: &Sighting, options: &Options) {
        for (index, option) in options.iter().enumerate() {
            let namespace = namespace_of(option);
            let is_new = options[..index].iter().all(|earlier| namespace_of(earlier) != namespace);
            if is_new && self.namespace(seen, namespace, &options[index..]).is_err() {
                self.tally.counts.add(Count::MalformedOptions, 1);
            }
        }
    }

    /// Takes those of the `options` that are of `namespace`.
    #[inline(never)]
    fn namespace(
        &mut self,
        seen: &Sighting,
        namespace: Namespace,
        options: &[(Kind, &[u8])],
    ) -> Result<(), Malformed> {
        let flow = FlowKey::new(&seen.flow, namespace);
        let mut packet = Packet {
            flow,
            flow_hash: keyed_hash(flow),
            time: seen.time,
            method: Method::Whole,
            outcome: Outcome::Observed,
            has_details: seen.details.is_some(),
            clock: Clock::default(),
            id: None,
            sequence: None,
            edge_delay: None,
            proof: None,
            drop: seen.exporter.zip(seen.drop),
        };
        let format = self.conventions.time_format(namespace.unwrap_or_default());
        let time = Time::new(format, self.conventions.tai_offset);
        let (mut found, mut e2e) = (None, None);
        self.hops.clear();
        for &(kind, body) in options.iter().filter(|it| namespace_of(it) == namespace) {
            let reader = Reader {
                packet: &mut packet,
                hops: &mut self.hops,
                time,
                recent: &mut self.recent,
            };
            let extent = match kind {
                Kind::Pot | Kind::LegacyPot => {
                    packet.proof = seen.proof();
                    continue;
                }
                Kind::E2e | Kind::LegacyE2e => {
                    e2e = Some((E2eType::parse(body, kind.is_legacy())?, body));
                    continue;
                }
                // Of two traces in one namespace, nodes fill only one.
                _ if !reader.hops.is_empty() => continue,
                Kind::Preallocated | Kind::Incremental => reader.trace(body, kind.grows())?,
                Kind::LegacyTrace => reader.legacy(body, self.conventions.legacy_unit_ns)?,
                Kind::ScalablePreallocated | Kind::ScalableIncremental => reader.scalable(body)?,
                Kind::Dex if seen.exporter.is_some() => reader.direct(body)?,
                Kind::Dex | Kind::Unknown => continue,
            };
            found = Some((kind, extent));
        }

        let (kind, extent) = found.unwrap_or((Kind::Unknown, Extent::default()));
        let part = part(seen, &packet, extent);
        let congested = seen.exporter.filter(|_| seen.flags & flag::CONGESTED != 0);
        let (Part::End(outcome) | Part::Middle(outcome)) = part else {
            self.tally.counts.add(Count::ReportsInTransit, 1);
            let mut reading = Reading::new(Packet { proof: None, ..packet }, self.clock);
            reading.congested = congested;
            self.batch.push(reading, &[]);
            return Ok(());
        };
        let (ends, mut sequence) = (matches!(part, Part::End(_)), None);
        packet.outcome = outcome;
        if let Some((e2e, body)) = e2e.filter(|_| ends) {
            sequence = e2e.sequence(body);
            packet.sequence = sequence.map(|sequence| sequence.number);
            let left = seen.hop.and_then(|hop| hop.time).filter(|_| outcome == Outcome::Delivered);
            packet.edge_delay = e2e.timestamp(body).zip(left).map(|(entered, left)| {
                format.elapsed(entered, format.stamp(left.get(), self.conventions.tai_offset))
            });
        }

        let role = match packet.method {
            Method::Direct => self.direct_export(seen, &packet, extent, ends),
            _ if is_scalable(kind) => self.scalable(seen, &packet, extent, ends),
            _ if found.is_none() && self.is_exported_directly(seen, namespace) => Role::Aside,
            _ => self.whole(seen, &packet, extent),
        };
        let mut reading = Reading::new(packet, self.clock);
        (reading.role, reading.congested) = (role, congested);
        reading.sequence = sequence.filter(|_| outcome != Outcome::Dropped);
        self.batch.push(reading, &self.hops);
        Ok(())
    }

    /// Whether direct exports account for the packet, whatever this report holds.
    fn is_exported_directly(&mut self, seen: &Sighting, namespace: Namespace) -> bool {
        let Some(headers) = seen.headers else { return false };
        headers.scan(&mut self.layout, &self.conventions.codes);
        let is_it = |slot: &Slot| slot.kind == Kind::Dex && Some(slot.namespace) == namespace;
        self.layout.slots().iter().any(is_it)
    }

    /// The exporter as a hop at `place`. On a path of wide IDs it has no name.
    fn exporter(seen: &Sighting, extent: Extent, place: u8) -> Option<Hop> {
        // Other exporters than ioamd need not have their node ID as observation domain.
        let hop = seen.hop.filter(|_| seen.details.is_some() || seen.drop.is_some())?;
        Some(Hop { place, node: hop.node.filter(|_| extent.short_ids), ..hop })
    }

    /// Whether the newest entry may be the exporter's own.
    fn ends_with(&self, exporter: &Hop) -> bool {
        self.hops.last().is_some_and(|last| exporter.node.is_none_or(|id| last.node == Some(id)))
    }

    fn whole(&mut self, seen: &Sighting, packet: &Packet, extent: Extent) -> Role {
        if extent.overflow {
            self.hops.push(Hop::GAP);
        }
        if let Some(exporter) = Self::exporter(seen, extent, 0)
            && (extent.overflow || packet.outcome == Outcome::Dropped)
            && !self.ends_with(&exporter)
        {
            self.hops.push(exporter);
        }
        self.hops.truncate(MAX_HOPS);
        Role::Path
    }

    fn scalable(&mut self, seen: &Sighting, packet: &Packet, extent: Extent, ends: bool) -> Role {
        let covers = (self.hops.first().map_or(extent.next, |hop| hop.place), extent.next);
        // The last node reports after it has counted itself, and any other before.
        if let Some(exporter) = Self::exporter(seen, extent, extent.next) {
            let is_counted = seen.has(detail::LAST) || ends && self.ends_with(&exporter);
            self.hops
                .push(Hop { place: extent.next.saturating_sub(is_counted.into()), ..exporter });
        }
        if packet.method == Method::Whole || seen.exporter.is_none() {
            order_by_place(self.hops.iter(), &mut self.path);
            std::mem::swap(&mut self.hops, &mut self.path);
            Role::Path
        } else {
            // Each worker of each node counts packet IDs by itself, so the flow is needed too.
            Role::Piece(Piece { key: keyed_hash((packet.flow_hash, packet.id)), covers, ends })
        }
    }

    fn direct_export(
        &mut self,
        seen: &Sighting,
        packet: &Packet,
        extent: Extent,
        ends: bool,
    ) -> Role {
        let Some(mut hop) = seen.hop else { return Role::Aside };
        self.hops.pop().inspect(|entry| hop.merge(entry));
        hop.place = match seen.has(detail::FIRST) {
            true => rank::FIRST,
            false if ends => rank::LAST,
            false => rank::TRANSIT,
        };
        self.hops.push(hop);
        if packet.id.is_some() {
            let flow = extent.flow_id.ok_or(packet.flow_hash);
            let key = keyed_hash((packet.flow.namespace, flow, packet.id));
            Role::Piece(Piece { key, covers: (0, 0), ends })
        } else if ends {
            self.hops.insert(0, Hop::GAP);
            Role::Path
        } else {
            self.tally.counts.add(Count::ReportsUnjoinable, 1);
            Role::Lone
        }
    }
}

fn options_in<'a>(layout: &Layout, frame: &'a [u8]) -> Options<'a> {
    let known = layout.slots().iter().filter(|slot| slot.kind != Kind::Unknown);
    known.map(|slot| (slot.kind, slot.body(frame))).collect()
}

#[inline]
fn part(seen: &Sighting, packet: &Packet, extent: Extent) -> Part {
    let is_direct = packet.method == Method::Direct;
    match seen.details {
        _ if seen.drop.is_some() => Part::End(Outcome::Dropped),
        _ if seen.has(detail::LAST) => Part::End(Outcome::Delivered),
        Some(_) if is_direct || seen.has(detail::SEGMENT) => Part::Middle(Outcome::Lost),
        Some(_) => Part::Aside,
        // Without details, a full segment or a direct export may or may not be the last.
        None if is_direct => Part::Middle(Outcome::Observed),
        None if extent.is_full && seen.exporter.is_some() => Part::Middle(Outcome::Observed),
        None => Part::End(Outcome::Observed),
    }
}
