//! Options that are framed once, to be added to many packets.

use core::ops::Range;

use super::labels::Indicator;
use super::layout::MAX_OPTIONS;
use super::protocol::{Carrier, FRAMING};
use crate::bytes::{WORD, set_array, set_slice};
use crate::option::Kind;
use crate::short::copy_headers;
use crate::{Codes, Refusal};

/// Holds the longest block: the most options, each as long as a carrier takes, and their headers.
pub const MAX_BLOCK: usize = (MAX_OPTIONS + 1) * 256 * WORD;

/// An option to add to a packet.
pub trait NewOption {
    /// What it is.
    fn kind(&self) -> Kind;
    /// Its body, a whole number of words.
    fn body(&self) -> &[u8];
}

impl<B: AsRef<[u8]>> NewOption for (Kind, B) {
    fn kind(&self) -> Kind {
        self.0
    }

    fn body(&self) -> &[u8] {
        self.1.as_ref()
    }
}

/// How to add options to a packet.
#[derive(Clone, Copy, Debug)]
pub struct Insertion<'a, O> {
    /// The options, in the order that they are to have.
    pub options: &'a [O],
    /// The code points to announce them with.
    pub codes: &'a Codes,
    /// The length that the frame may grow to.
    pub max_len: usize,
    /// The flow label for an MPLS flow word, if there is to be one.
    pub flow_label: Option<u32>,
}

/// Describes the octets that some options add to a packet which has none: the options in their
/// carrier's framing, with any headers, labels and padding around them.
#[derive(Clone, Debug)]
pub struct Block {
    pub(super) carrier: Carrier,
    /// The number of those octets.
    pub(super) len: usize,
    /// Where the options are among them. IPv6 has a run for each of its two headers.
    pub(super) runs: [Range<usize>; 2],
    /// Where the field is that names what follows the block.
    pub(super) link: usize,
    /// The labels that open it, in MPLS.
    pub(super) indicator: Option<Indicator>,
    pub(super) count: usize,
    /// A bit for each kind among its options.
    kinds: u16,
    first_body: usize,
}

impl Block {
    pub(super) fn empty(carrier: Carrier) -> Self {
        let runs = [0..0, 0..0];
        Self { carrier, len: 0, runs, link: 0, indicator: None, count: 0, kinds: 0, first_body: 0 }
    }

    /// The number of its octets.
    pub fn size(&self) -> usize {
        self.len
    }

    /// The offset of its first option's body.
    pub fn first_body(&self) -> usize {
        self.first_body
    }

    /// Whether it has an option of `kind`.
    #[inline(always)]
    pub fn has(&self, kind: Kind) -> bool {
        self.kinds >> kind as u16 & 1 != 0
    }

    /// Appends `octets`.
    pub(super) fn append(&mut self, bytes: &mut [u8], octets: &[u8]) {
        set_slice(bytes, self.len, octets);
        self.len += octets.len();
    }

    /// Appends an option behind its `framing`.
    pub(super) fn push(&mut self, bytes: &mut [u8], framing: &[u8], option: &impl NewOption) {
        self.append(bytes, framing);
        if self.count == 0 {
            self.first_body = self.len;
        }
        (self.count, self.kinds) = (self.count + 1, self.kinds | 1 << option.kind() as u16);
        self.append(bytes, option.body());
    }

    /// Appends `options` as the first run. `framing` is given each one's Option-Type and length,
    /// and whether it is the last.
    pub(super) fn push_all(
        &mut self,
        bytes: &mut [u8],
        (options, codes): (&[impl NewOption], &Codes),
        framing: impl Fn(u8, usize, bool) -> [u8; FRAMING],
    ) {
        let start = self.len;
        for (index, option) in options.iter().enumerate() {
            let is_last = index + 1 == options.len();
            self.link = self.len + CHAIN_LINK;
            self.push(
                bytes,
                &framing(codes.option_type(option.kind()), option.body().len(), is_last),
                option,
            );
        }
        self.runs[0] = start..self.len;
    }

    /// Whether it fits `bytes`, and a layout.
    pub(super) fn check(self, bytes: &[u8]) -> Result<Self, Refusal> {
        let fits = self.len <= bytes.len() && self.count <= MAX_OPTIONS;
        if fits { Ok(self) } else { Err(Refusal::OptionSpace) }
    }
}

/// The offset, in a shim, of the field that says what follows it.
pub(super) const CHAIN_LINK: usize = 2;

/// A block on its way into one packet.
#[derive(Clone, Copy, Debug)]
pub struct Addition<'a> {
    /// What is added.
    pub block: &'a Block,
    /// Its octets. The bodies in them may have been written to.
    pub bytes: &'a [u8],
    /// Where the first body wants the packet's hop limit, as offsets in it.
    pub hop_limit_at: Option<[u16; 2]>,
    /// The code points that the block was made with.
    pub codes: &'a Codes,
    /// The length that the frame may grow to.
    pub max_len: usize,
    /// The flow label for an MPLS flow word, or for an outer header.
    pub flow_label: u32,
}

impl<'a> Addition<'a> {
    /// `block` as it was framed in `bytes`.
    pub(super) fn of(
        block: &'a Block,
        bytes: &'a [u8],
        codes: &'a Codes,
        max_len: usize,
        flow_label: u32,
    ) -> Self {
        Self { block, bytes: &bytes[..block.len], hop_limit_at: None, codes, max_len, flow_label }
    }

    /// Copies the whole block to `gap`.
    #[inline(always)]
    pub(super) fn write(&self, gap: &mut [u8], hop_limit: u8) {
        copy_headers(gap, self.bytes);
        self.set_hop_limit(gap, self.block.first_body, hop_limit);
    }

    /// Copies the options of one of the block's runs to `gap`.
    pub(super) fn write_run(&self, gap: &mut [u8], run: usize, hop_limit: u8) {
        let (range, first) = (self.block.runs[run].clone(), self.block.first_body);
        set_slice(gap, 0, self.bytes.get(range.clone()).unwrap_or_default());
        if range.contains(&first) {
            self.set_hop_limit(gap, first - range.start, hop_limit);
        }
    }

    #[inline(always)]
    fn set_hop_limit(&self, gap: &mut [u8], body: usize, hop_limit: u8) {
        if let Some([first, second]) = self.hop_limit_at {
            set_array(gap, body + usize::from(first), [hop_limit]);
            if second != first {
                set_array(gap, body + usize::from(second), [hop_limit]);
            }
        }
    }
}
