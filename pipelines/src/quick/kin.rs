//! Finds the packets of a burst that are likely to have one shape, so that mixed traffic has long
//! runs too.

use ioam_wire::carrier::layout_hash;
use wide::u8x16;

use super::memory::slot_of;
use crate::Batch;
use crate::host::BURST;

/// So few packets are not worth sorting.
const FEW: u32 = 3;

#[derive(Debug)]
pub(super) struct Kin {
    /// A hash of each packet's layout, once a run has ended before the burst.
    tags: Option<[u8; BURST]>,
}

impl Kin {
    pub fn new() -> Self {
        Self { tags: None }
    }

    /// The packets for a run that starts with the next one. Unless it `may_overtake` others, those
    /// are the ones that follow without a gap.
    #[inline(always)]
    pub fn of_next(&mut self, batch: &mut impl Batch, may_overtake: bool) -> u64 {
        let pending = batch.pending();
        // Most often a burst is of one shape, so the first run is tried as it is.
        if may_overtake && pending & 1 == 0 && (self.tags.is_some() || pending.count_ones() > FEW) {
            self.like_next(batch)
        } else {
            pending & !pending.wrapping_add(pending & pending.wrapping_neg())
        }
    }

    #[inline(never)]
    fn like_next(&mut self, batch: &mut impl Batch) -> u64 {
        let tags = self.tags.get_or_insert_with(|| {
            let (mut tags, mut index) = ([0; BURST], 0);
            batch.preview(|frame| {
                tags[index % BURST] = slot_of(layout_hash(frame)) as u8;
                index += 1;
            });
            tags
        });
        let next = u8x16::splat(tags[batch.pending().trailing_zeros() as usize % BURST]);
        let equal = |tags: &[u8; 16]| u64::from(u8x16::new(*tags).cmp_eq(next).move_mask() as u16);
        tags.as_chunks().0.iter().rev().fold(0, |bits, tags| bits << 16 | equal(tags))
            & batch.pending()
    }
}
