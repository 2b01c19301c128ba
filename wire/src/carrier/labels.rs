//! An MPLS label stack, and the labels at its bottom that announce IOAM.

use core::ops::Range;

use crate::Codes;
use crate::bytes::{WORD, get8, get32};
use crate::ethernet;

/// The most labels in a stack.
pub const MAX_LABELS: usize = 32;
/// The greatest label.
pub const MAX_LABEL: u32 = 0xf_ffff;
/// The label that announces an extended special-purpose label (RFC 7274).
pub const EXTENSION: u32 = 15;
/// The offset of the TTL in a label stack entry.
pub const TTL: usize = 3;
/// The bit of an entry that marks the bottom of the stack.
pub const BOTTOM: u32 = 0x100;
/// How far an entry's label is shifted.
pub const LABEL_SHIFT: u32 = 12;
/// Traffic class and TTL.
pub const CLASS_AND_TTL: u32 = 0xeff;

/// A label stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stack {
    /// The end of the labels that packets are forwarded by.
    pub segments_end: usize,
    /// What the labels after that say.
    pub indicator: Option<Indicator>,
}

/// The labels that announce IOAM.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Indicator {
    /// Whether it is an extended special-purpose label.
    pub extended: bool,
    /// Whether transit nodes look at the options.
    pub hop_by_hop: bool,
    /// Whether a flow word follows.
    pub flow_word: bool,
}

impl Indicator {
    /// The indicator that ends with the bottom `label`, under the label `above`.
    #[inline(always)]
    pub(super) fn find(above: Option<u32>, label: u32, codes: &Codes) -> Option<Self> {
        if above == Some(EXTENSION) {
            let index = codes.mpls_labels.iter().position(|&known| known == label)?;
            return Some(Self {
                extended: true,
                hop_by_hop: index >= 2,
                flow_word: index & 1 != 0,
            });
        }
        let (_, flow_word) = codes.mpls_ordinary.filter(|ordinary| ordinary.0 == label)?;
        Some(Self { extended: false, hop_by_hop: true, flow_word })
    }

    /// The one that this node sends, before its scope is known.
    pub(super) fn new(codes: &Codes, flow_word: bool) -> Self {
        let flow_word = codes.mpls_ordinary.map_or(flow_word, |ordinary| ordinary.1);
        Self { extended: codes.mpls_ordinary.is_none(), hop_by_hop: true, flow_word }
    }

    pub(super) fn label(self, codes: &Codes) -> u32 {
        match codes.mpls_ordinary {
            Some((label, _)) if !self.extended => label,
            _ => codes.mpls_labels[usize::from(self.hop_by_hop) * 2 + usize::from(self.flow_word)],
        }
    }

    #[inline(always)]
    pub(super) fn labels_len(self) -> usize {
        (1 + usize::from(self.extended)) * WORD
    }

    /// Octets of its labels and flow word.
    #[inline(always)]
    pub(super) fn total_len(self) -> usize {
        self.labels_len() + usize::from(self.flow_word) * WORD
    }
}

impl Stack {
    /// The labels that packets are forwarded by, from the top. `network` is where they start.
    pub fn segments(self, frame: &[u8], network: usize) -> impl Iterator<Item = u32> {
        (network..self.segments_end).step_by(WORD).map(move |at| label(frame, at))
    }

    /// The label in the flow word.
    pub fn flow_label(self, frame: &[u8]) -> Option<u32> {
        let indicator = self.indicator.filter(|indicator| indicator.flow_word)?;
        Some(get32(frame, self.segments_end + indicator.labels_len()) >> 8 & MAX_LABEL)
    }
}

/// The label of the entry at `at`.
#[inline(always)]
pub fn label(frame: &[u8], at: usize) -> u32 {
    get32(frame, at) >> LABEL_SHIFT
}

/// The octets that the indicator adds, if a rule asks for a `flow_word` or not.
pub fn indicator_len(codes: &Codes, flow_word: bool) -> usize {
    Indicator::new(codes, flow_word).total_len()
}

/// The EtherType of the payload at `at`, if it looks like IP. MPLS does not say.
#[inline(always)]
pub fn guess_payload(frame: &[u8], at: usize) -> Option<u16> {
    // A table takes no branch on the version.
    const BY_VERSION: [u16; 16] = {
        let mut all = [0; 16];
        (all[4], all[6]) = (ethernet::IPV4, ethernet::IPV6);
        all
    };
    Some(BY_VERSION[usize::from(get8(frame, at) >> 4)]).filter(|&ether_type| ether_type != 0)
}

/// Whether `labels`, at the bottom of a stack, would make options of a payload that nobody has
/// filtered.
#[inline(always)]
pub fn ends_in_indicator(frame: &[u8], labels: Range<usize>, codes: &Codes) -> bool {
    let up =
        |count| (labels.len() >= count * WORD).then(|| label(frame, labels.end - count * WORD));
    up(1).is_some_and(|bottom| Indicator::find(up(2), bottom, codes).is_some())
}
