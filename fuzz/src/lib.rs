//! What each fuzz target does with an input, and what it asserts. docs/testing.md says how to run
//! them.

pub mod capture;
pub mod config;
pub mod ipfix;
pub mod pipeline;
mod scratch;
pub mod seeds;

/// Parts of an input lie between these. Unlike lengths, marks survive insertions and deletions.
pub const MARK: &[u8] = b"\n#8<\n";

/// The parts of `input` between [`MARK`]s.
fn parts(input: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(input);
    std::iter::from_fn(move || {
        let input = rest?;
        let end = input.windows(MARK.len()).position(|window| window == MARK);
        rest = end.map(|end| &input[end + MARK.len()..]);
        Some(&input[..end.unwrap_or(input.len())])
    })
}
