//! The paths that have been seen, each under a number.

use indexmap::Equivalent;
use nonmax::{NonMaxU32, NonMaxU64};

use super::table::Table;
use crate::collect::packet::{Hop, Namespace, Stretch};

const MAX_PATHS: usize = 65_536;

/// A node of a path, unless no packet has named it yet.
pub type Step = Option<NonMaxU64>;
pub type PathId = NonMaxU32;

#[derive(Hash, PartialEq, Eq)]
pub struct Key(pub Namespace, pub Box<[Step]>);

#[derive(Hash)]
struct Borrowed<'a>(Namespace, &'a [Step]);

impl Equivalent<Key> for Borrowed<'_> {
    fn equivalent(&self, key: &Key) -> bool {
        self.0 == key.0 && *self.1 == *key.1
    }
}

#[derive(Default)]
pub struct Path {
    pub packets: u64,
    /// The flows that take it now.
    pub flows: u64,
    /// Packets that edge-to-edge sequence numbers show to be missing.
    pub missing: u64,
    /// That count one window ago, and two. Packets as old have had their reports joined.
    pub aged: [u64; 2],
    /// Packets whose own reports say where they were lost or dropped.
    pub located: u64,
    /// The place of the first node that reports a packet.
    pub first_report: usize,
}

impl Path {
    /// Missing packets of which no report came.
    pub fn unreported(&self) -> u64 {
        self.missing.min(self.aged[1]).saturating_sub(self.located)
    }
}

#[derive(Default)]
pub struct Paths(pub Table<Key, Path, MAX_PATHS>);

impl Paths {
    pub fn number(&mut self, namespace: Namespace, steps: &[Step]) -> Option<PathId> {
        let Table { entries, refused } = &mut self.0;
        let index = match entries.get_index_of(&Borrowed(namespace, steps)) {
            Some(index) => index,
            None if entries.len() == MAX_PATHS => {
                *refused += 1;
                return None;
            }
            None => entries.insert_full(Key(namespace, steps.into()), Path::default()).0,
        };
        PathId::new(index as u32)
    }

    /// The nodes of a path; none of an unknown one.
    #[inline]
    pub fn steps(&self, id: Option<PathId>) -> &[Step] {
        id.and_then(|id| self.0.entries.get_index(id.get() as usize)).map_or(&[], |(key, _)| &key.1)
    }

    #[inline]
    pub fn get_mut(&mut self, id: Option<PathId>) -> Option<&mut Path> {
        Some(self.0.entries.get_index_mut(id?.get() as usize)?.1)
    }

    /// Notes that a window has passed.
    pub fn age(&mut self) {
        self.0.entries.values_mut().for_each(|path| path.aged = [path.missing, path.aged[0]]);
    }
}

/// Whether `hops` may be `steps` or their start.
#[inline]
pub fn follows(hops: &[Hop], steps: &[Step]) -> bool {
    let agrees = |(hop, step): (&Hop, &Step)| hop.node.zip(*step).is_none_or(|(a, b)| a == b);
    hops.len() <= steps.len() && hops.iter().zip(steps).all(agrees)
}

/// The part of `steps` from the place `from` to the place `to`, or to their end.
pub fn stretch(steps: &[Step], from: usize, to: usize) -> Stretch {
    let to = to.min(steps.len().saturating_sub(1));
    let node = |place: usize| Some(steps.get(place).copied()??.get());
    match to.checked_sub(from).filter(|&links| links > 0) {
        Some(links) => Stretch { from: node(from), to: node(to), links: Some(links as u8) },
        None => Stretch { from: None, to: None, links: None },
    }
}

/// Writes `hops` to `aligned` with gaps for the nodes of `steps` that they skip. Returns whether
/// they are among those in the same order.
pub fn align(hops: &[Hop], steps: &[Step], aligned: &mut Vec<Hop>) -> bool {
    aligned.clear();
    hops.iter().filter(|hop| hop.node.is_some()).all(|hop| {
        let Some(skipped) = steps[aligned.len()..].iter().position(|&step| step == hop.node) else {
            return false;
        };
        aligned.extend(std::iter::repeat_n(Hop::GAP, skipped).chain([*hop]));
        true
    })
}
