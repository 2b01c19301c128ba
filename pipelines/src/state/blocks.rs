//! The rules' blocks that a worker has written its entry in, for the burst in hand.

use crate::plan::{MAX_PREFILLED, RuleBlock};

const SLOTS: usize = 32;

#[derive(Clone, Debug)]
#[repr(C, align(64))]
pub(crate) struct Prefilled {
    pub bytes: [u8; MAX_PREFILLED],
    /// The burst and egress port that it was filled for.
    hop: u64,
    id: u32,
    /// Where the hop limit goes in the trace.
    pub hop_limit_at: Option<[u16; 2]>,
}

#[derive(Debug)]
pub(crate) struct BlockCache(Box<[Prefilled; SLOTS]>);

impl BlockCache {
    pub fn new() -> Self {
        let blank = Prefilled { bytes: [0; _], hop: 0, id: 0, hop_limit_at: None };
        Self(vec![blank; SLOTS].try_into().expect("there are as many as slots"))
    }

    /// The copy of `block` for this `hop`. `fill` writes the entry in a new one, and says where its
    /// hop limit goes.
    #[inline(always)]
    pub fn find(
        &mut self,
        block: &RuleBlock,
        hop: u64,
        fill: impl FnOnce(&mut [u8]) -> Option<[u16; 2]>,
    ) -> &Prefilled {
        // The low bits of `hop` are the port.
        let copy =
            &mut self.0[(block.id as usize).wrapping_add(5 * usize::from(hop as u8)) % SLOTS];
        if copy.hop != hop || copy.id != block.id {
            copy.renew(block, hop, fill);
        }
        copy
    }
}

impl Prefilled {
    #[cold]
    #[inline(never)]
    fn renew(
        &mut self,
        block: &RuleBlock,
        hop: u64,
        fill: impl FnOnce(&mut [u8]) -> Option<[u16; 2]>,
    ) {
        ioam_wire::bytes::set_slice(&mut self.bytes, 0, &block.bytes);
        (self.hop, self.id, self.hop_limit_at) = (hop, block.id, fill(&mut self.bytes));
    }
}
