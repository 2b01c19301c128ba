//! What to do with a pre-allocated trace, worked out once per burst and trace header.

use ioam_wire::bytes::{WORD, get8, get16, get64, set8};
use ioam_wire::option::Kind;
use ioam_wire::option::trace::{Field, HEADER_LEN, Header, MAX_REMAINING};

use crate::general::General;
use crate::plan::Role;

/// The longest entry that is built in advance.
const MAX_ENTRY: usize = 64;
const SLOT_BITS: u32 = 3;
/// The offset of the octet that ends with RemainingLen.
const REMAINING: usize = 3;
/// The bits of a trace header that are neither RemainingLen nor reserved.
const KEY_BITS: u64 = !((MAX_REMAINING as u64) << 32 | 0xff);
/// No header has this key.
const VACANT: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Write,
    Remove,
    /// The option is not of this node's namespaces.
    Pass,
    /// Leave it to the general path.
    Decline,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Recipe {
    entry: [u8; MAX_ENTRY],
    key: u64,
    pub namespace: usize,
    len: usize,
    /// Where the hop limit goes in the entry: past its end, if nowhere.
    hop_limit_at: usize,
    pub action: Action,
}

/// The recipes of the burst in hand.
#[derive(Debug)]
pub(crate) struct Recipes([Recipe; 1 << SLOT_BITS]);

impl Default for Recipes {
    fn default() -> Self {
        let (entry, action) = ([0; MAX_ENTRY], Action::Decline);
        Self([Recipe { entry, key: VACANT, namespace: 0, len: 0, hop_limit_at: 0, action }; _])
    }
}

impl Recipes {
    /// Forgets the last burst, whose time and ports the recipes hold.
    #[inline(always)]
    pub fn clear(&mut self) {
        self.0.iter_mut().for_each(|recipe| recipe.key = VACANT);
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
        let key = get64(body, 0) & KEY_BITS | u64::from(option_type);
        let slot = key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - SLOT_BITS);
        let recipe = &mut self.0[slot as usize];
        if recipe.key != key {
            recipe.key = key;
            recipe.action = recipe.prepare(option_type, body, node, own);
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
    fn prepare(
        &mut self,
        option_type: u8,
        body: &[u8],
        node: &mut General<'_>,
        own: bool,
    ) -> Action {
        let hop = node.hop;
        let Some(namespace) = hop.plan.namespace(get16(body, 0)) else { return Action::Pass };
        // Read as incremental, the header is checked without regard to this packet's free space.
        let (Kind::Preallocated, Ok(Header { flags: 0, trace_type, .. })) =
            (hop.plan.codes.kind(option_type), Header::parse(body, true))
        else {
            return Action::Decline;
        };
        self.namespace = namespace.index;
        match hop.role(namespace) {
            Role::Transit => {}
            Role::Encapsulate if own => {}
            Role::Decapsulate if !node.state.reports.is_enabled() => return Action::Remove,
            _ => return Action::Decline,
        }
        self.len = trace_type.entry_len(&namespace.snapshot);
        let mut hop_limits = [Field::NodeId, Field::NodeIdWide]
            .into_iter()
            .filter_map(|field| trace_type.offset(field));
        self.hop_limit_at = hop_limits.next().unwrap_or(MAX_ENTRY);
        let varies = trace_type.has(Field::TransitDelay) || hop_limits.next().is_some();
        if varies || !namespace.participate || !(WORD..=MAX_ENTRY).contains(&self.len) {
            return Action::Decline;
        }
        trace_type.write_entry(&mut self.entry, &namespace.snapshot, |field| {
            hop.field(field, namespace, 0, node.readings)
        });
        Action::Write
    }

    /// Adds the entry to the trace `body`, if that has room.
    #[inline(always)]
    pub fn write(&self, body: &mut [u8], hop_limit: u8) -> bool {
        let end = HEADER_LEN + remaining(body);
        let Some((header, free)) =
            body.get_mut(..end).and_then(<[u8]>::split_first_chunk_mut::<HEADER_LEN>)
        else {
            return false;
        };
        let Some(start) = free.len().checked_sub(self.len) else { return false };
        let entry = &mut free[start..];
        match entry.len() {
            16..=32 => copy_ends::<16>(entry, &self.entry),
            8..16 => copy_ends::<8>(entry, &self.entry),
            ..8 => copy_ends::<4>(entry, &self.entry),
            _ => copy_ends::<32>(entry, &self.entry),
        }
        set8(entry, self.hop_limit_at, hop_limit);
        header[REMAINING] = (start / WORD) as u8;
        true
    }
}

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
