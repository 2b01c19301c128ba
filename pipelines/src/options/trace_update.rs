//! What happens to a trace of any format in each packet, once its header has been decided on.

use ioam_wire::bytes::{WORD, array, set_array, set32};
use ioam_wire::carrier::{Layout, Slot};
use ioam_wire::option::scalable::PACKET_ID;
use ioam_wire::report::detail;
use ioam_wire::short::{or_rarely, span_mut};
use ioam_wire::{Packet, Refusal};

use super::context::OptionContext;
use super::entry::EntryType;
use super::measures::Measures;
use crate::counters::Event;
use crate::plan::{Namespace, Role};

/// The longest header: the scalable trace's, with all its bitmaps.
const MAX_HEADER: usize = 32;
/// The most words of a header that a node changes.
const MAX_CHANGES: usize = 3;

/// The words of a trace's header that a node changes, and what it counts that as.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct HeaderChange {
    /// Each one's offset and new value.
    words: [(u8, [u8; WORD]); MAX_CHANGES],
    count: u8,
    pub event: Option<Event>,
}

impl HeaderChange {
    /// What `edit` does to the first `len` octets of `body`.
    pub fn new(
        body: &[u8],
        len: usize,
        event: Option<Event>,
        edit: impl FnOnce(&mut [u8]),
    ) -> Self {
        let (mut this, mut header) = (Self { event, ..Self::default() }, [0; MAX_HEADER]);
        header.iter_mut().zip(body).take(len).for_each(|(to, from)| *to = *from);
        edit(&mut header);
        let words = (0..len).step_by(WORD).map(|at| (at as u8, array(&header, at)));
        for (place, word) in
            this.words.iter_mut().zip(words.filter(|&(at, word)| word != array(body, at.into())))
        {
            (*place, this.count) = (word, this.count + 1);
        }
        this
    }

    #[inline(always)]
    pub fn words(&self) -> &[(u8, [u8; WORD])] {
        or_rarely(self.words.get(..self.count.into()), &[])
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct TraceUpdate {
    /// Whether the packet ends here, for its Active flag.
    pub ends_probe: bool,
    /// Whether a copy goes back, for its Loopback flag.
    pub loops_back: bool,
    /// Whether the trace gets a new packet ID.
    pub is_numbered: bool,
    /// What to count if the node keeps its data to itself.
    pub declined: Option<Event>,
    /// The extended types to measure for the packet.
    pub measured: u32,
    /// If a segment ends here, where the entries start that are reported and cleared.
    pub segment: Option<usize>,
    /// This node's entry, and its offset in the body.
    pub entry: Option<(EntryType, usize)>,
    /// What to add to the hop limit in it.
    pub hops_back: u8,
    pub header: HeaderChange,
    /// What happens in place of that if an incremental trace has no room to grow.
    pub overflow: HeaderChange,
}

impl TraceUpdate {
    /// Whether it does more than write an entry and change the header.
    pub fn has_extras(&self) -> bool {
        let Self {
            ends_probe,
            loops_back,
            is_numbered,
            declined,
            measured,
            segment,
            hops_back,
            ..
        } = *self;
        ends_probe
            || loops_back
            || is_numbered
            || declined.is_some()
            || measured != 0
            || segment.is_some()
            || hops_back != 0
    }

    /// Updates the trace at `slot`, and leaves its length there. Returns where in the frame it has put a
    /// checksum complement field.
    #[inline(always)]
    pub fn run(
        &self,
        packet: &mut Packet<'_>,
        (slot, namespace, role): (&mut Slot, &Namespace, Role),
        context: &mut OptionContext<'_>,
    ) -> Option<usize> {
        let (hop, layout) = (context.hop, context.layout);
        if self.ends_probe | self.loops_back | self.declined.is_some() {
            self.note_flags(namespace, context);
        }
        context.state.packet_id = context.state.packet_id.wrapping_add(self.is_numbered.into());
        // Measuring reads the packet, so it comes before anything moves.
        let mut measures = Measures::NONE;
        if self.measured != 0 {
            measures.take(self.measured, packet.bytes(), namespace, context);
        }
        if let Some(start) = self.segment {
            end_segment(packet, (slot, start), (namespace, role), context).ok()?;
        }

        let (mut header, mut complement) = (&self.header, None);
        if let Some((entry, at)) = &self.entry {
            let room = match slot.kind.grows() {
                true => resize(packet, (layout, slot), (*at, entry.len as isize), role, context),
                false => Ok(()),
            };
            match room {
                Ok(()) => {
                    let hop_limit = slot.carrier.hop_limit(packet.bytes(), layout);
                    let shared = entry.shared(
                        (hop, namespace),
                        &mut context.state.entries,
                        context.readings,
                    );
                    let place = span_mut(packet.bytes_mut(), slot.body + at, entry.len)?;
                    entry.blanks.write(place, shared, hop_limit.saturating_add(self.hops_back));
                    entry.complete(place, &measures, context.readings);
                    complement =
                        entry.blanks.complement_at.map(|field| slot.body + at + usize::from(field));
                }
                Err(refusal) if refusal.is_lack_of_room() => header = &self.overflow,
                Err(_) => return None,
            }
        }
        let body = slot.body_mut(packet.bytes_mut());
        header.words().iter().for_each(|&(at, word)| set_array(body, at.into(), word));
        if self.is_numbered {
            set32(body, PACKET_ID, context.state.packet_id);
        }
        if let Some(event) = header.event {
            context.count(namespace, event);
        }
        complement
    }

    #[cold]
    fn note_flags(&self, namespace: &Namespace, context: &mut OptionContext<'_>) {
        if self.loops_back {
            context.findings.loopback = Some(namespace.index as u8);
        }
        context.findings.consumed |= self.ends_probe;
        for event in
            [self.ends_probe.then_some(Event::ActiveEnded), self.declined].into_iter().flatten()
        {
            context.count(namespace, event);
        }
    }
}

/// Reports a full segment as it came, and takes out its entries from offset `start` on.
#[inline(always)]
fn end_segment(
    packet: &mut Packet<'_>,
    (slot, start): (&mut Slot, usize),
    (namespace, role): (&Namespace, Role),
    context: &mut OptionContext<'_>,
) -> Result<(), Refusal> {
    if context.state.reports.enabled {
        context.state.reports.add_option(slot, packet.bytes());
        context.finish_report(packet.bytes(), namespace, detail::SEGMENT);
    }
    if slot.kind.grows() {
        let delta = start as isize - slot.len as isize;
        resize(packet, (context.layout, slot), (start, delta), role, context)?;
    } else if let Some(entries) = slot.body_mut(packet.bytes_mut()).get_mut(start..) {
        entries.fill(0);
    }
    context.count(namespace, Event::Segments);
    Ok(())
}

/// Grows or shrinks the body by `delta` octets at offset `at`. A refusal is counted.
#[inline(never)]
fn resize(
    packet: &mut Packet<'_>,
    (layout, slot): (&Layout, &mut Slot),
    (at, delta): (usize, isize),
    role: Role,
    context: &mut OptionContext<'_>,
) -> Result<(), Refusal> {
    let max_len = match role {
        // The option comes out again before the packet meets the link.
        Role::Decapsulate => usize::MAX,
        _ => layout.network + context.hop.egress.mtu,
    };
    let resized = slot.resize(packet, layout, at, delta, max_len);
    resized.inspect_err(|&refusal| context.state.counters.refusal(refusal))
}
