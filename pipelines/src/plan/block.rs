//! What a rule copies into packets: its options in their carrier's framing.

use std::collections::HashMap;
use std::sync::Arc;

use ioam_config::Invalid;
use ioam_wire::Codes;
use ioam_wire::carrier::{Block, Carrier, MAX_BLOCK};
use ioam_wire::option::Kind;
use ioam_wire::option::trace::{Field, Header};

use super::namespace::Namespace;
use super::templates::Template;

/// The longest block that a worker writes its entry in beforehand.
pub(crate) const MAX_PREFILLED: usize = 384;

/// Rules that add the same options share one.
#[derive(Debug)]
pub(crate) struct RuleBlock {
    /// Tells it from the plan's others.
    pub id: u32,
    pub block: Block,
    pub bytes: Box<[u8]>,
    /// The header of its trace, if the node's entry is the same in all packets of a burst but for
    /// the hop limit. The entry can then be written before the block is copied.
    pub prefill: Option<Header>,
    /// Whether that trace is its only option.
    pub is_only_trace: bool,
}

/// A block's namespace, carrier and octets.
type BlockKey = (usize, Carrier, Box<[u8]>);

/// The blocks made so far.
#[derive(Default)]
pub(super) struct Blocks(HashMap<BlockKey, Arc<RuleBlock>>);

impl Blocks {
    pub fn frame(
        &mut self,
        options: &[Template],
        (carrier, flow_word): (Carrier, bool),
        namespace: &Namespace,
        codes: &Codes,
    ) -> Result<Arc<RuleBlock>, Invalid> {
        let bytes = &mut [0; MAX_BLOCK];
        let block = carrier.block(bytes, options, codes, flow_word);
        let block =
            block.map_err(|refusal| Invalid::new("", refusal.help(), "leave out an option"))?;
        let (id, bytes) = (self.0.len() as u32, Box::<[u8]>::from(&bytes[..block.size()]));
        let prefill = prefill(options, namespace).filter(|_| bytes.len() <= MAX_PREFILLED);
        let entry = self.0.entry((namespace.index, carrier, bytes.clone()));
        Ok(entry
            .or_insert_with(|| {
                Arc::new(RuleBlock { id, block, bytes, prefill, is_only_trace: options.len() == 1 })
            })
            .clone())
    }
}

fn prefill(options: &[Template], namespace: &Namespace) -> Option<Header> {
    let trace = options.first().filter(|first| first.kind == Kind::Preallocated)?;
    let header = Header::parse(&trace.body, false).ok()?;
    let varies =
        [Field::TransitDelay, Field::ChecksumComplement].map(|it| header.trace_type.has(it));
    // A direct export shows the packet as it is before the entry is written.
    let is_exported = options.iter().any(|option| option.kind == Kind::Dex);
    let fits = header.trace_type.entry_len(&namespace.snapshot) <= header.remaining;
    Some(header).filter(|_| namespace.participate && fits && varies == [false; 2] && !is_exported)
}
