//! Tells whether a frame has a layout, in a few comparisons of sixteen octets.

use ioam_wire::Codes;
use ioam_wire::bytes::{array, get16};
use ioam_wire::carrier::{Exclusion, Layout, Signature};
use ioam_wire::ethernet::TYPE;
use ioam_wire::ip::{Version, udp, v6};
use ioam_wire::window::{HeaderOffset, HeaderWindow, MAX_HEADERS};
use wide::u8x16;

const MAX_PROBES: usize = 8;
/// The probes that every frame gets.
const USUAL_PROBES: usize = 3;
/// No 16 bits have this value.
const NO_VALUE: u32 = 1 << 16;

/// Sixteen octets of a frame, of which some bits have to have a value.
#[derive(Clone, Copy, Debug, Default)]
struct Probe {
    mask: u8x16,
    value: u8x16,
}

impl Probe {
    /// All ones for each octet at offset `at` that agrees.
    #[inline(always)]
    fn compare(&self, window: &HeaderWindow, at: usize) -> u8x16 {
        (u8x16::from(array(window, at)) & self.mask).cmp_eq(self.value)
    }
}

/// A [`Signature`] in the form that is quickest to check.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub(super) struct Recogniser {
    /// The frame, or its IP packet, ends `length_base` after what the field at `length_at` says.
    /// Without IP that is the EtherType, and the wrapped sum is `min_len`.
    length_base: u32,
    min_len: u32,
    /// Values that the 16 bits at `excluded_at` must not have, in the byte order of the wire.
    excluded: [u32; 2],
    excluded_at: HeaderOffset,
    length_at: HeaderOffset,
    /// Whether there are more than the usual probes, or any of what follows them here.
    has_more: bool,
    probes_at: [HeaderOffset; MAX_PROBES],
    /// The first is at the EtherType.
    probes: [Probe; MAX_PROBES],
    probe_count: u8,
    /// Other exclusions: an offset, a mask and a value.
    exclusions: [Option<(HeaderOffset, u32, u32)>; 2],
    udp: Option<HeaderOffset>,
}

impl Recogniser {
    /// That of `frame`, which has `layout`, if a few probes can tell it.
    pub fn of(frame: &[u8], layout: &Layout, codes: &Codes) -> Option<Self> {
        let mask: &mut HeaderWindow = &mut [0; _];
        let signature = Signature::of(layout, frame, codes, &mut mask[..MAX_HEADERS])?;
        let (length_at, length_base) = match &layout.ip {
            Some(ip) => {
                (ip.length_at(), ip.start + if ip.version == Version::V6 { v6::LEN } else { 0 })
            }
            None => (TYPE, signature.min_len.wrapping_sub(get16(frame, TYPE).into())),
        };
        let mut this = Self {
            length_base: length_base as u32,
            min_len: signature.min_len as u32,
            excluded: [NO_VALUE; 2],
            length_at: HeaderOffset::of(length_at)?,
            udp: signature.udp.and_then(HeaderOffset::of),
            ..Self::default()
        };
        for (index, exclusion) in signature.exclusions.into_iter().enumerate() {
            match exclusion {
                // Those of whole halves are at one offset: ports, or a checksum.
                Some(Exclusion { at, mask: 0xffff, value }) => {
                    (this.excluded_at, this.excluded[index]) =
                        (HeaderOffset::of(at + 2)?, (value as u16).to_be().into());
                }
                Some(Exclusion { at, mask, value }) => {
                    this.exclusions[index] =
                        Some((HeaderOffset::of(at)?, mask.to_be(), value.to_be()));
                }
                None => {}
            }
        }
        let mut at = TYPE;
        while let Some(skipped) =
            mask.get(at..signature.min_len).and_then(|it| it.iter().position(|&bits| bits != 0))
        {
            let index = usize::from(this.probe_count);
            at += skipped;
            let bits = u8x16::from(array(mask, at));
            let octets = std::array::from_fn(|offset| frame.get(at + offset).copied().unwrap_or(0));
            *this.probes.get_mut(index)? = Probe { mask: bits, value: u8x16::from(octets) & bits };
            (this.probes_at[index], this.probe_count, at) =
                (HeaderOffset::of(at)?, this.probe_count + 1, at + 16);
        }
        this.has_more = usize::from(this.probe_count) > USUAL_PROBES
            || this.exclusions != [None; 2]
            || this.udp.is_some();
        Some(this)
    }

    /// If the frame of `len` octets in `window` has the layout, where its IP packet ends.
    #[inline(always)]
    pub fn end(&self, window: &HeaderWindow, len: usize) -> Option<u32> {
        let end = self.usual_end(window, len)?;
        (!self.has_more || self.has_the_rest(window, end as usize)).then_some(end)
    }

    /// Whether it takes more than [`usual_end`](Self::usual_end).
    #[inline(always)]
    pub fn has_more(&self) -> bool {
        self.has_more
    }

    /// The part of [`end`](Self::end) that every layout needs.
    #[inline(always)]
    pub fn usual_end(&self, window: &HeaderWindow, len: usize) -> Option<u32> {
        let probe = |index: usize| self.probes[index].compare(window, self.probes_at[index].get());
        let agreement = self.probes[0].compare(window, TYPE) & probe(1) & probe(2);
        if agreement.move_mask() != 0xffff {
            return None;
        }
        let end = self.length_base.wrapping_add(get16(window, self.length_at.get()).into());
        if end < self.min_len || end as usize > len {
            return None;
        }
        let half = u32::from(u16::from_ne_bytes(array(window, self.excluded_at.get())));
        if half == self.excluded[0] || half == self.excluded[1] {
            return None;
        }
        Some(end)
    }

    #[inline(always)]
    fn has_the_rest(&self, window: &HeaderWindow, end: usize) -> bool {
        for index in USUAL_PROBES..usize::from(self.probe_count).min(MAX_PROBES) {
            if self.probes[index].compare(window, self.probes_at[index].get()).move_mask() != 0xffff
            {
                return false;
            }
        }
        let is_excluded = |(at, mask, value): (HeaderOffset, u32, u32)| {
            u32::from_ne_bytes(array(window, at.get())) & mask == value
        };
        let ends_there =
            |at: HeaderOffset| at.get() + usize::from(get16(window, at.get() + udp::LENGTH)) == end;
        !self.exclusions[0].is_some_and(is_excluded)
            && !self.exclusions[1].is_some_and(is_excluded)
            && self.udp.is_none_or(ends_there)
    }
}
