//! What to do with a trace, worked out once per burst, egress port and trace header.

use ioam_wire::bytes::{WORD, get8, get16, get32, get64, set8, set32};
use ioam_wire::option::trace::{Field, HEADER_LEN, Header, MAX_REMAINING};
use ioam_wire::option::{Kind, scalable};

use crate::general::General;
use crate::options::{Measures, fill_entry};
use crate::plan::{Namespace, Role};

/// The longest entry that is built in advance.
const MAX_ENTRY: usize = 64;
const SLOT_BITS: u32 = 3;
/// The offset of the octet that ends with RemainingLen.
const REMAINING: usize = 3;
/// The bits of a trace header that are neither RemainingLen nor reserved.
const KEY_BITS: u64 = !((MAX_REMAINING as u64) << 32 | 0xff);
/// No option has this key.
const VACANT: (u64, u8) = (0, u8::MAX);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    /// Fill the next entry of a pre-allocated trace.
    Write,
    /// Add an entry to an incremental trace.
    Grow,
    /// Fill the next entry of a pre-allocated scalable trace in segments.
    Segment,
    /// Remove a pre-allocated trace.
    Remove,
    /// Fill its next entry, report it and remove it.
    Report,
    /// The option is not of this node's namespaces.
    Pass,
    /// Leave it to the general path.
    Decline,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Recipe {
    entry: [u8; MAX_ENTRY],
    /// The constant parts of the option's header with its type, and the egress port.
    key: (u64, u8),
    pub namespace: usize,
    /// Octets of the entry.
    pub len: usize,
    /// Where the hop limit goes in the entry: past its end, if nowhere.
    hop_limit_at: usize,
    /// Whether a scalable trace has a valid node bitmap.
    valid_nodes: bool,
    pub action: Action,
}

/// The recipes of the burst in hand.
#[derive(Debug)]
pub(crate) struct Recipes([Recipe; 1 << SLOT_BITS]);

impl Default for Recipes {
    fn default() -> Self {
        let (entry, action, key) = ([0; MAX_ENTRY], Action::Decline, VACANT);
        let (namespace, len, hop_limit_at, valid_nodes) = Default::default();
        Self([Recipe { entry, key, namespace, len, hop_limit_at, valid_nodes, action }; _])
    }
}

impl Recipes {
    /// Forgets the last burst, whose time and ports the recipes hold.
    #[inline(always)]
    pub fn clear(&mut self) {
        self.0.iter_mut().for_each(|recipe| recipe.key.1 = VACANT.1);
    }

    /// The recipe for the option `body`. `own` says that this node has just added it.
    #[inline(always)]
    pub(super) fn get(
        &mut self,
        option_type: u8,
        body: &[u8],
        node: &mut General<'_>,
        own: bool,
    ) -> &Recipe {
        let header = match option_type {
            0 | 1 => get64(body, 0) & KEY_BITS,
            // Namespace-ID, NodeLen, flags and base trace type of a scalable trace.
            _ => {
                let [a, b, _, flags] = get32(body, scalable::BASE_TYPE).to_be_bytes();
                get64(body, 0) >> 40 << 40 | u64::from(u32::from_be_bytes([flags, a, b, 0]))
            }
        };
        let key = (header | u64::from(option_type), node.hop.egress.index << 1 | u8::from(own));
        let hash = (key.0 ^ u64::from(key.1) << 8).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let recipe = &mut self.0[(hash >> (u64::BITS - SLOT_BITS)) as usize];
        if recipe.key != key {
            recipe.prepare(key, body, node);
        }
        recipe
    }
}

/// Whether the free space of a pre-allocated trace is within it.
#[inline(always)]
pub(super) fn is_sound(body: &[u8]) -> bool {
    HEADER_LEN + remaining(body) <= body.len()
}

#[inline(always)]
fn remaining(body: &[u8]) -> usize {
    (usize::from(get8(body, REMAINING)) & MAX_REMAINING) * WORD
}

impl Recipe {
    #[inline(never)]
    fn prepare(&mut self, key: (u64, u8), body: &[u8], node: &mut General<'_>) {
        self.key = key;
        self.action = match node.hop.plan.namespace(get16(body, 0)) {
            Some(namespace) => self.choose(namespace, body, node).unwrap_or(Action::Decline),
            None => Action::Pass,
        };
    }

    fn choose(
        &mut self,
        namespace: &Namespace,
        body: &[u8],
        node: &mut General<'_>,
    ) -> Option<Action> {
        let (hop, own) = (node.hop, self.key.1 & 1 != 0);
        let is_silent = namespace.is_silent(node.state.reports.enabled);
        let is_watched = namespace.is_watched() && node.state.reports.enabled;
        self.namespace = namespace.index;
        let action = match (hop.plan.codes.kind(self.key.0 as u8), hop.role(namespace)) {
            (Kind::Preallocated, Role::Encapsulate) if own => Action::Write,
            _ if is_watched => return None,
            (Kind::Preallocated, Role::Transit) => Action::Write,
            (Kind::Incremental, Role::Transit) => Action::Grow,
            (Kind::ScalablePreallocated, Role::Transit) => Action::Segment,
            (Kind::Preallocated, Role::Decapsulate) if is_silent => Action::Remove,
            (Kind::Preallocated, Role::Decapsulate) if namespace.reports_leaving => Action::Report,
            _ => return None,
        };
        let (offsets, has_delay) = match action {
            Action::Segment => self.build_scalable(namespace, body, node)?,
            _ => {
                // Read as incremental, the header is checked without regard to its free space.
                let Header { flags: 0, trace_type, .. } = Header::parse(body, true).ok()? else {
                    return None;
                };
                if action == Action::Remove {
                    return Some(action);
                }
                self.len = trace_type.entry_len(&namespace.snapshot);
                trace_type.write_entry(&mut self.entry, &namespace.snapshot, |field| {
                    hop.field(field, namespace, 0, node.readings)
                });
                (
                    HOP_LIMITS.map(|field| trace_type.offset(field)),
                    trace_type.has(Field::TransitDelay),
                )
            }
        };
        let mut hop_limits =
            offsets.into_iter().zip(HOP_LIMITS).filter(|f| !namespace.withheld.has(f.1));
        self.hop_limit_at = hop_limits.find_map(|(offset, _)| offset).unwrap_or(MAX_ENTRY);
        let varies = has_delay || hop_limits.any(|(offset, _)| offset.is_some());
        let writes =
            namespace.participate && !hop.shedding && (WORD..=MAX_ENTRY).contains(&self.len);
        (writes && !varies).then_some(action)
    }

    /// Builds the entry, and returns where the [`HOP_LIMITS`] are and whether it has a delay.
    fn build_scalable(
        &mut self,
        namespace: &Namespace,
        body: &[u8],
        node: &mut General<'_>,
    ) -> Option<([Option<usize>; 2], bool)> {
        let header = scalable::Header::parse(body).ok()?;
        let (shape, unknown) = (header.shape, |_| None);
        let in_segments = matches!(header.room, scalable::Room::Segment { .. });
        if !in_segments || header.overflow || header.extended > 0 || !shape.fits(unknown) {
            return None;
        }
        (self.len, self.valid_nodes) = (shape.entry_len, header.valid_nodes.is_some());
        let measures = Measures::default();
        fill_entry(
            &mut self.entry,
            &shape,
            (&node.hop, namespace, 0),
            Some(&measures),
            node.readings,
        );
        let offset = |field| {
            let mut places = shape.places(unknown);
            Some(places.find(|place| place.of == scalable::Type::Base(field))?.range?.start)
        };
        Some((HOP_LIMITS.map(offset), offset(Field::TransitDelay).is_some()))
    }

    /// Adds the entry to the pre-allocated trace `body`, if that has room.
    #[inline(always)]
    pub fn write(&self, body: &mut [u8], hop_limit: u8) -> bool {
        let end = HEADER_LEN + remaining(body);
        let Some((header, free)) =
            body.get_mut(..end).and_then(<[u8]>::split_first_chunk_mut::<HEADER_LEN>)
        else {
            return false;
        };
        let Some(start) = free.len().checked_sub(self.len) else { return false };
        self.copy_to(&mut free[start..], hop_limit);
        header[REMAINING] = (start / WORD) as u8;
        true
    }

    /// Whether the incremental trace `body` may grow by the entry.
    #[inline(always)]
    pub fn has_room(&self, body: &[u8]) -> bool {
        remaining(body) >= self.len
    }

    /// Writes the entry to an incremental trace that has just grown by it.
    #[inline(always)]
    pub fn write_grown(&self, body: &mut [u8], hop_limit: u8) {
        set8(body, REMAINING, (remaining(body).wrapping_sub(self.len) / WORD) as u8);
        if let Some(entry) = body.get_mut(HEADER_LEN..HEADER_LEN + self.len) {
            self.copy_to(entry, hop_limit);
        }
    }

    /// Adds the entry to the scalable trace `body`, unless its segment has ended or it is unsound.
    #[inline(always)]
    pub fn write_segment(&self, body: &mut [u8], hop_limit: u8) -> bool {
        let room = get8(body, scalable::ROOM);
        let (size, left) = (usize::from(room >> 4), usize::from(room & 0x0f));
        let start = scalable::HEADER_LEN + usize::from(self.valid_nodes) * WORD;
        if left == 0 || left > size || start + size * self.len > body.len() {
            return false;
        }
        let (covered, nodes) = (size - left, get32(body, scalable::HEADER_LEN));
        let entries = if self.valid_nodes { nodes.count_ones() as usize } else { covered };
        if entries >= size {
            return false;
        }
        let end = body.len() - entries * self.len;
        self.copy_to(&mut body[end - self.len..end], hop_limit);
        if self.valid_nodes {
            set32(body, scalable::HEADER_LEN, nodes | 0x8000_0000 >> covered);
        }
        set8(body, scalable::ROOM, room - 1);
        set8(body, scalable::HOPS, get8(body, scalable::HOPS).saturating_add(1));
        true
    }

    #[inline(always)]
    fn copy_to(&self, entry: &mut [u8], hop_limit: u8) {
        match entry.len() {
            16..=32 => copy_ends::<16>(entry, &self.entry),
            8..16 => copy_ends::<8>(entry, &self.entry),
            ..8 => copy_ends::<4>(entry, &self.entry),
            _ => copy_ends::<32>(entry, &self.entry),
        }
        set8(entry, self.hop_limit_at, hop_limit);
    }
}

/// The fields that start with the hop limit.
const HOP_LIMITS: [Field; 2] = [Field::NodeId, Field::NodeIdWide];

/// Fills `target`, which is `N` to `2 * N` octets long, with two stores that may overlap.
#[inline(always)]
fn copy_ends<const N: usize>(target: &mut [u8], source: &[u8; MAX_ENTRY]) {
    let Some(source) = source.get(..target.len()) else { return };
    if let (Some(to), Some(from)) = (target.first_chunk_mut::<N>(), source.first_chunk()) {
        *to = *from;
    }
    if let (Some(to), Some(from)) = (target.last_chunk_mut::<N>(), source.last_chunk()) {
        *to = *from;
    }
}
