//! Views and copies of a few octets of a frame, in as few instructions as safe code allows.
//!
//! Offsets are cut to 32 bits, so that no sum of them can wrap and a view takes one comparison.
//! Frames are far shorter than that.

#[inline(always)]
fn narrow(offset: usize) -> usize {
    offset as u32 as usize
}

/// Marks a branch as rare, so that the compiler keeps it out of the way.
#[cold]
#[inline(always)]
pub fn rarely() {}

/// The `len` octets at `at`.
#[inline(always)]
pub fn span(bytes: &[u8], at: usize, len: usize) -> Option<&[u8]> {
    bytes.get(narrow(at)..narrow(at).wrapping_add(narrow(len)))
}

/// The same, to write to.
#[inline(always)]
pub fn span_mut(bytes: &mut [u8], at: usize, len: usize) -> Option<&mut [u8]> {
    bytes.get_mut(narrow(at)..narrow(at).wrapping_add(narrow(len)))
}

/// The `N` octets at `at`.
#[inline(always)]
pub fn chunk<const N: usize>(bytes: &[u8], at: usize) -> Option<&[u8; N]> {
    span(bytes, at, N)?.first_chunk()
}

/// The same, to write to.
#[inline(always)]
pub fn chunk_mut<const N: usize>(bytes: &mut [u8], at: usize) -> Option<&mut [u8; N]> {
    span_mut(bytes, at, N)?.first_chunk_mut()
}

/// The first and the last `N` octets, which are all of up to twice as many.
#[inline(always)]
fn ends<const N: usize>(bytes: &[u8]) -> Option<[[u8; N]; 2]> {
    if bytes.len() > 2 * N {
        return None;
    }
    Some([*bytes.first_chunk()?, *bytes.last_chunk()?])
}

#[inline(always)]
fn set_ends<const N: usize>(bytes: &mut [u8], [first, last]: [[u8; N]; 2]) {
    if let Some(place) = bytes.first_chunk_mut() {
        *place = first;
    }
    if let Some(place) = bytes.last_chunk_mut() {
        *place = last;
    }
}

/// Copies `from` to `to`, which is as long. The sizes that are most often copied come first.
macro_rules! copy_by_size {
    ($from:expr => $to:expr, [$($size:literal)+], $otherwise:expr) => {
        $(if let Some(both) = ends::<$size>($from) {
            set_ends($to, both)
        } else)+ {
            $otherwise
        }
    };
}

/// Copies a trace's entry to the start of `to`, if it fits.
#[inline(always)]
pub fn copy_entry(to: &mut [u8], from: &[u8]) {
    if let Some(to) = to.get_mut(..from.len()) {
        copy_by_size!(from => to, [16 8 4], to.copy_from_slice(from));
    }
}

/// Copies headers or options to the start of `to`, if they fit.
#[inline(always)]
pub fn copy_headers(to: &mut [u8], from: &[u8]) {
    if let Some(to) = to.get_mut(..from.len()) {
        copy_by_size!(from => to, [32 64 16], to.copy_from_slice(from));
    }
}

/// Moves the last `len` octets of `bytes` to its start.
#[inline(always)]
pub(crate) fn move_to_start(bytes: &mut [u8], len: usize) {
    if let Some(from) = bytes.len().checked_sub(len) {
        copy_by_size!(&bytes[from..] => &mut bytes[..len], [32 12], bytes.copy_within(from.., 0));
    }
}

/// Moves the first `len` octets of `bytes` to its end.
#[inline(always)]
pub(crate) fn move_to_end(bytes: &mut [u8], len: usize) {
    if let Some(to) = bytes.len().checked_sub(len) {
        copy_by_size!(&bytes[..len] => &mut bytes[to..], [32 12], bytes.copy_within(..len, to));
    }
}

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    use super::*;

    #[test]
    fn every_size_is_copied_whole_even_onto_itself() {
        let original: Vec<u8> = (0..200).collect();
        for (len, by) in (0..140).flat_map(|len| [0, 4, 8, 60].map(|by| (len, by))) {
            let (mut down, mut up) = (original[..len + by].to_vec(), original[..len + by].to_vec());
            move_to_start(&mut down, len);
            move_to_end(&mut up, len);
            assert_eq!((&down[..len], &up[by..]), (&original[by..len + by], &original[..len]));
            for copy in [copy_entry, copy_headers] {
                let mut to = [0xff; 200];
                copy(&mut to, &original[..len]);
                assert_eq!((&to[..len], to[len]), (&original[..len], 0xff));
            }
        }
    }
}
