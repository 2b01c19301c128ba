//! The passes that edit a run of packets by a recipe.

use ioam_wire::bytes::{WORD, array, get8, get16, get32, set_array, set8, set16, set32};
use ioam_wire::carrier::mpls::{BOTTOM, CLASS_AND_TTL};

use super::recipe::{Edit, Recipe, Upkeep};
use super::shape::Shape;
use super::window::{At, Piece};
use crate::general::General;
use crate::{Run, Window};

/// Follows `recipe` for a `run` of packets of `shape`, which starts at index `first` of the burst.
#[inline(never)]
pub(super) fn apply(
    recipe: &Recipe,
    shape: &Shape,
    (first, run): (usize, &mut impl Run),
    node: &mut General<'_>,
) {
    if recipe.has_block
        && let Upkeep::Checksum(at) = recipe.upkeep
    {
        let lost = (recipe.block_at, recipe.block_span.len());
        let gained = (recipe.sum, recipe.hop_limit_count);
        match recipe.edit {
            Edit::Insert => resum::<0>(run, shape, at, lost, gained),
            _ if lost.1 <= 16 => resum::<2>(run, shape, at, lost, gained),
            _ => resum::<5>(run, shape, at, lost, gained),
        }
    }
    if recipe.edit == Edit::Insert {
        move_head::<true>(run, recipe, shape);
    }
    write(run, recipe, shape);
    if let (Edit::Insert, Upkeep::Bottom(labels)) = (recipe.edit, recipe.upkeep) {
        lower_bottom(run, recipe, labels);
    }
    if recipe.extras.is_needed() {
        recipe.extras.perform(shape, (first, run), recipe.namespace, node);
    }
    if recipe.edit == Edit::Remove {
        remove(run, recipe, shape);
    }
}

/// Stores the block, the hop limits and the patches.
#[inline(always)]
fn write(run: &mut impl Run, recipe: &Recipe, shape: &Shape) {
    if recipe.has_block {
        match (recipe.block_span.piece(), recipe.block_span.second()) {
            (4, _) => fill::<4, 2>(run, recipe, shape),
            (8, 0) => fill::<8, 1>(run, recipe, shape),
            (8, _) => fill::<8, 2>(run, recipe, shape),
            (16, 0) => fill::<16, 1>(run, recipe, shape),
            (16, _) => fill::<16, 2>(run, recipe, shape),
            (32, _) => fill::<32, 2>(run, recipe, shape),
            _ => fill::<64, 2>(run, recipe, shape),
        }
    }
    let patches = recipe.patches.get(usize::from(recipe.has_block)..recipe.patch_count.into());
    for pair in patches.unwrap_or_default().chunks(2) {
        patch(run, [pair[0], pair[pair.len() - 1]]);
    }
    if recipe.hop_limit_count > 1 {
        let (from, to) = (shape.hop_limit_at.get(), recipe.hop_limits[1].get());
        run.each(|window| window[to] = window[from]);
    }
}

#[inline(always)]
fn remove(run: &mut impl Run, recipe: &Recipe, shape: &Shape) {
    let (head, shift) = (usize::from(recipe.head), usize::from(recipe.shift));
    match recipe.upkeep {
        Upkeep::Nothing => {}
        Upkeep::Checksum(at) => {
            // The header length counts words, in the high octet of its half-word.
            let lengths = (shift + ((shift / WORD) << 8)) as u16;
            resum::<5>(run, shape, at, (At::of(head), shift), (!lengths, 0));
        }
        Upkeep::Bottom(_) => {
            let at = At::of(head.wrapping_sub(WORD)).get();
            run.each(|window| window[at + 2] |= (BOTTOM >> 8) as u8);
        }
    }
    move_head::<false>(run, recipe, shape);
}

/// Stores the block, with the first hop limit and the first patch.
#[inline(never)]
fn fill<const PIECE: usize, const PIECES: usize>(
    run: &mut impl Run,
    recipe: &Recipe,
    shape: &Shape,
) {
    let (at, second) = (recipe.block_at.get(), recipe.block_span.second());
    let pieces =
        (Piece::<PIECE>::load(&recipe.block.0, 0), Piece::<PIECE>::load(&recipe.block.0, second));
    let (from, to) = (shape.hop_limit_at.get(), recipe.hop_limits[0].get());
    let (patch_at, patch) = (recipe.patches[0].0.get(), recipe.patches[0].1);
    let second = At::of(at + second).get();
    run.each(move |window| {
        let hop_limit = get8(window, from);
        pieces.0.store(window, at);
        if PIECES > 1 {
            pieces.1.store(window, second);
        }
        set8(window, to, hop_limit);
        set8(window, patch_at, patch);
    });
}

#[inline(never)]
fn patch(run: &mut impl Run, patches: [(At, u8); 2]) {
    run.each(move |window| patches.iter().for_each(|&(at, octet)| set8(window, at.get(), octet)));
}

/// Moves the headers into the headroom, or over the options, and corrects the IP length.
#[inline(always)]
fn move_head<const INSERTS: bool>(run: &mut impl Run, recipe: &Recipe, shape: &Shape) {
    // A length that is known at compile time takes a few loads and stores, and any other a call.
    macro_rules! by_head {
        ($($len:literal)+) => {
            match recipe.head {
                $($len => move_head_of::<$len, INSERTS>(run, recipe, shape),)+
                _ => move_head_of::<0, INSERTS>(run, recipe, shape),
            }
        };
    }
    // Up to three labels; IPv4, IPv6 and an incremental trace's header, with and without a tag.
    by_head!(18 22 26 34 38 54 58 70 74);
}

#[inline(never)]
fn move_head_of<const HEAD: usize, const INSERTS: bool>(
    run: &mut impl Run,
    recipe: &Recipe,
    shape: &Shape,
) {
    let (head, shift) = (if HEAD == 0 { recipe.head.into() } else { HEAD }, recipe.shift.into());
    let (from, to) = if INSERTS { (shift, 0) } else { (0, shift) };
    let (length_at, (patch_at, patch)) = (shape.length_at.get(), recipe.last_patch);
    let [length_from, length_to, patch_at] =
        [from + length_at, to + length_at, to + patch_at.get()].map(|at| At::of(at).get());
    let change = if shape.ip.is_some() { recipe.growth() as u16 } else { 0 };
    run.grow(move |window| {
        // Narrow loads come before the move and narrow stores after it, so that none has to wait.
        let length = get16(window, length_from);
        window.copy_within(from..from + head, to);
        set16(window, length_to, length.wrapping_add(change));
        if !INSERTS {
            set8(window, patch_at, patch);
        }
    });
}

/// Makes the new `labels` the bottom of the stack, with the old bottom's class and TTL.
#[inline(never)]
fn lower_bottom(run: &mut impl Run, recipe: &Recipe, labels: u8) {
    let at = At::of(recipe.block_at.get().wrapping_sub(WORD)).get();
    let new = [0, WORD].map(|offset| get32(&recipe.block.0, offset) & !CLASS_AND_TTL);
    run.each(move |window| {
        let old_bottom = get32(window, at);
        set32(window, at, old_bottom & !BOTTOM);
        set32(window, at + WORD, new[0] | old_bottom & CLASS_AND_TTL);
        if labels > 1 {
            set32(window, at + 2 * WORD, new[1] | old_bottom & CLASS_AND_TTL);
        }
    });
}

/// Corrects IPv4's checksum for a header that loses some octets, at most `WORDS` times 8,
/// and gains `sum` and so many hop limits in high octets.
///
/// The checksum is minus the header's sum, modulo 65535. That holds in either byte order.
#[inline(never)]
fn resum<const WORDS: usize>(
    run: &mut impl Run,
    shape: &Shape,
    at: At,
    (lost_at, lost_len): (At, usize),
    (sum, hop_limits): (u16, u8),
) {
    const MODULUS: u64 = 0xffff;
    static MASKS: [[u8; 40]; 2] = [[0xff; _], [0; _]];
    let masks = &MASKS.as_flattened()[40 - lost_len.min(40)..];
    let masks: [u64; WORDS] =
        std::array::from_fn(|word| u64::from_ne_bytes(array(masks, word * 8)));
    let constant = u64::from((!sum).to_be());
    let per_hop = MODULUS - u64::from((u16::from(hop_limits) << 8).to_be());
    let (at, lost_at, hop_limit_at) = (at.get(), lost_at.get(), shape.hop_limit_at.get());
    run.each(move |window: &mut Window| {
        let mut total = u64::from(u16::from_ne_bytes(array(window, at)))
            + constant
            + per_hop * u64::from(window[hop_limit_at]);
        for (word, mask) in masks.iter().enumerate() {
            let lost = u64::from_ne_bytes(array(window, lost_at + word * 8)) & mask;
            let (sum, carry) = total.overflowing_add(lost);
            total = sum + u64::from(carry);
        }
        set_array(window, at, ((total % MODULUS) as u16).to_ne_bytes());
    });
}
