//! An option as it is before the first node writes to it.

use ioam_wire::carrier::NewOption;
use ioam_wire::option::Kind;

use crate::plan::namespace::Namespace;

#[derive(Debug)]
pub(crate) struct Template {
    pub kind: Kind,
    pub body: Vec<u8>,
    /// The body's length once this node has written to it.
    pub first_len: usize,
    /// The longest that the body gets.
    pub max_len: usize,
    /// For a scalable trace, what other segment sizes would take.
    pub segment: Option<SegmentSizes>,
    pub description: String,
}

impl NewOption for Template {
    fn kind(&self) -> Kind {
        self.kind
    }

    fn body(&self) -> &[u8] {
        &self.body
    }
}

impl Template {
    /// An option that keeps its length.
    pub fn fixed(kind: Kind, body: Vec<u8>, description: String) -> Self {
        let len = body.len();
        Self { kind, body, first_len: len, max_len: len, segment: None, description }
    }
}

/// The sizes of a trace, in octets.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sizes {
    pub header: usize,
    pub entry: usize,
    /// The most node data that its own length field can state.
    pub max_data: usize,
}

/// What a trace would take with other segment sizes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SegmentSizes {
    pub sizes: Sizes,
    /// The largest that its carrier holds.
    pub most: usize,
}

impl SegmentSizes {
    pub fn len(self, hops: usize) -> usize {
        self.sizes.header + hops * self.sizes.entry
    }
}

/// A body of `len` zeros after its Namespace-ID.
pub(super) fn blank(namespace: &Namespace, len: usize) -> Vec<u8> {
    let mut body = namespace.id.to_be_bytes().to_vec();
    body.resize(len, 0);
    body
}
