//! The shapes and recipes that a worker has learnt.

use ioam_wire::Packet;
use ioam_wire::carrier::layout_hash;

use super::learn::learn;
use super::recipe::Recipe;
use super::shape::{ANY_PROBES, Shape};
use super::way::Resolved;
use crate::general::General;
use crate::plan::Rule;
use crate::{Counters, Window};

const SLOT_BITS: u32 = 8;
const SLOTS: usize = 1 << SLOT_BITS;
/// Neighbouring slots that an item may be in.
const WAYS: usize = 8;
/// Learning takes as long as a few dozen packets, so traffic of ever new shapes may do it only
/// once in so many.
const PACKETS_PER_LESSON: usize = 256;
const MAX_CREDIT: usize = 128 * PACKETS_PER_LESSON;

#[inline(always)]
pub(super) fn slot_of(key: u64) -> usize {
    (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - SLOT_BITS)) as usize
}

#[inline(always)]
fn ways(key: u64) -> impl Iterator<Item = usize> + Clone {
    (0..WAYS).map(move |way| (slot_of(key) + way) % SLOTS)
}

fn table<T: Default + Clone + std::fmt::Debug>() -> Box<[T; SLOTS]> {
    vec![T::default(); SLOTS].into_boxed_slice().try_into().expect("the length is right")
}

/// What may be spent on learning.
#[derive(Debug)]
struct Credit {
    packets: usize,
    lessons: u32,
}

impl Credit {
    fn new() -> Self {
        Self { packets: MAX_CREDIT, lessons: 0 }
    }

    fn earn(&mut self, packets: usize) {
        self.packets = (self.packets + packets).min(MAX_CREDIT);
    }

    fn allows(&self) -> bool {
        self.packets >= PACKETS_PER_LESSON
    }

    /// Pays for a lesson, and returns the slot for it: a vacant one, or each in turn.
    fn spend(&mut self, key: u64, is_vacant: impl Fn(&usize) -> bool) -> usize {
        self.packets -= PACKETS_PER_LESSON;
        self.lessons += 1;
        ways(key).find(is_vacant).or(ways(key).nth(self.lessons as usize % WAYS)).unwrap_or(0)
    }
}

#[derive(Debug)]
pub(super) struct Shapes {
    shapes: Box<[Shape; SLOTS]>,
    /// Each slot's [`layout_hash`], if it is in use.
    hashes: Box<[Option<u64>; SLOTS]>,
    credit: Credit,
}

impl Shapes {
    /// The slot with the shape of `packet`, which is learnt if it is new.
    #[inline(always)]
    pub fn find(&mut self, packet: &mut Packet<'_>, node: &mut General<'_>) -> Option<usize> {
        let len = packet.len();
        let window: &Window = packet.window()?;
        let hash = layout_hash(window);
        let is_it = |&slot: &usize| {
            self.hashes[slot] == Some(hash)
                && self.shapes[slot].end::<ANY_PROBES, false>(window, len).is_some()
        };
        ways(hash).find(is_it).or_else(|| self.learn(hash, packet.bytes(), node))
    }

    #[inline(never)]
    fn learn(&mut self, hash: u64, frame: &[u8], node: &mut General<'_>) -> Option<usize> {
        let id = self.credit.lessons.checked_add(1).filter(|_| self.credit.allows())?;
        let shape = Shape::of(frame, node.layout, &node.hop.plan.codes, id)?;
        let slot = self.credit.spend(hash, |&slot| self.hashes[slot].is_none());
        (self.shapes[slot], self.hashes[slot]) = (shape, Some(hash));
        Some(slot)
    }

    #[inline(always)]
    pub fn at(&self, slot: usize) -> &Shape {
        &self.shapes[slot % SLOTS]
    }
}

#[derive(Debug)]
pub(super) struct Recipes {
    recipes: Box<[Recipe; SLOTS]>,
    /// Each slot's key, or 0; with [`FRESH`] if the burst in hand has used it.
    keys: Box<[u64; SLOTS]>,
    /// Those slots. It never grows past its capacity.
    fresh: Vec<u8>,
    credit: Credit,
}

const FRESH: u64 = 1;

impl Recipes {
    /// The recipe for `packet`, which has `shape`, on the way of `node`. `rule` adds its options,
    /// and comes with its [`stamp`](crate::plan::Sieve::stamp).
    #[inline(always)]
    pub fn find(
        &mut self,
        packet: &Packet<'_>,
        shape: &Shape,
        rule: Option<(usize, u16)>,
        node: &mut General<'_>,
    ) -> Option<&mut Recipe> {
        let hop = &node.hop;
        let way = u64::from(hop.ingress.index) << 9
            | u64::from(hop.egress.index) << 3
            | u64::from(hop.shedding) << 2;
        let key = u64::from(shape.id) << 32
            | rule.map_or(0, |(_, stamp)| u64::from(stamp) << 16 | 2)
            | way;
        let slot = match slot_of(key) {
            slot if self.keys[slot] == key | FRESH => slot,
            _ => self.prepare(
                key,
                packet.bytes(),
                shape,
                rule.map(|(index, _)| &node.hop.plan.rules[index]),
                node,
            )?,
        };
        Some(&mut self.recipes[slot % SLOTS])
    }

    #[inline(never)]
    fn prepare(
        &mut self,
        key: u64,
        frame: &[u8],
        shape: &Shape,
        rule: Option<&Rule>,
        node: &mut General<'_>,
    ) -> Option<usize> {
        let slot = match ways(key).find(|&slot| self.keys[slot] & !FRESH == key) {
            Some(slot) if self.keys[slot] & FRESH != 0 => return Some(slot),
            Some(slot) => slot,
            None if self.credit.allows() => {
                let slot = self.credit.spend(key, |&slot| self.keys[slot] == 0);
                self.recipes[slot].settle(&mut node.state.counters);
                self.recipes[slot] = learn(frame, shape, rule, node).unwrap_or_default();
                slot
            }
            None => return None,
        };
        if std::mem::replace(&mut self.keys[slot], key | FRESH) & FRESH == 0 {
            self.fresh.push(slot as u8);
        }
        self.recipes[slot].refresh(node);
        Some(slot)
    }
}

#[derive(Debug)]
pub(crate) struct Memory {
    pub(super) shapes: Shapes,
    pub(super) recipes: Recipes,
    pub(super) resolved: Resolved,
}

impl Memory {
    pub fn new() -> Self {
        let fresh = Vec::with_capacity(SLOTS);
        Self {
            shapes: Shapes { shapes: table(), hashes: table(), credit: Credit::new() },
            recipes: Recipes { recipes: table(), keys: table(), fresh, credit: Credit::new() },
            resolved: Resolved::new(),
        }
    }

    /// Forgets all, between two bursts.
    pub fn clear(&mut self) {
        self.shapes.hashes.fill(None);
        self.recipes.keys.fill(0);
        (self.shapes.credit, self.recipes.credit) = (Credit::new(), Credit::new());
    }

    /// Counts what the recipes did in a burst of so many packets.
    #[inline]
    pub(super) fn end_burst(&mut self, packets: usize, counters: &mut Counters) {
        let Self { shapes, recipes, .. } = self;
        for slot in recipes.fresh.drain(..).map(usize::from) {
            recipes.recipes[slot].settle(counters);
            recipes.keys[slot] &= !FRESH;
        }
        shapes.credit.earn(packets);
        recipes.credit.earn(packets);
        // Shapes are known by their lesson's number, which must not come round again.
        if shapes.credit.lessons.max(recipes.credit.lessons) > u32::MAX / 2 {
            self.clear();
        }
    }
}
