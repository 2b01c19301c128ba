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

/// `value`, which is nearly always there, or else `default`. Unlike `unwrap_or`, it takes a branch
/// in place of several instructions.
#[inline(always)]
pub fn or_rarely<T>(value: Option<T>, default: T) -> T {
    match value {
        Some(value) => value,
        None => {
            rarely();
            default
        }
    }
}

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

/// Copies `from` to the start of `to`, if it fits. What has from one to two times one of the `sizes`
/// goes as its first and its last so many octets.
macro_rules! copy_by_size {
    ($to:ident, $from:ident, [$($size:literal)+]) => {
        let Some($to) = $to.get_mut(..$from.len()) else { return rarely() };
        $(if $from.len().wrapping_sub($size) <= $size {
            let last = $from.len() - $size;
            $to[..$size].copy_from_slice(&$from[..$size]);
            return $to[last..last + $size].copy_from_slice(&$from[last..last + $size]);
        })+
        rarely();
        $to.copy_from_slice($from);
    };
}

/// Copies a trace's entry to the start of `to`, if it fits.
#[inline(always)]
pub fn copy_entry(to: &mut [u8], from: &[u8]) {
    copy_by_size!(to, from, [16 8 4]);
}

/// Copies headers or options to the start of `to`, if they fit.
#[inline(always)]
pub fn copy_headers(to: &mut [u8], from: &[u8]) {
    copy_by_size!(to, from, [32 64 16]);
}

/// Moves the `len` octets at `from` of `bytes` to `to`; one of the two is 0, and the other ends
/// `bytes`. Headers of the usual sizes go in a few pieces, which are all read before any is written.
#[inline(always)]
fn slide(bytes: &mut [u8], from: usize, to: usize, len: usize) {
    macro_rules! in_pieces {
        ($integer:ty, $($place:expr),+) => {{
            const SIZE: usize = size_of::<$integer>();
            let source = &bytes[from..][..len];
            let pieces = [$(($place, <$integer>::from_ne_bytes(source[$place..][..SIZE].try_into().unwrap_or_default()))),+];
            let target = &mut bytes[to..][..len];
            for (place, piece) in pieces {
                target[place..][..SIZE].copy_from_slice(&piece.to_ne_bytes());
            }
        }};
    }
    if len.wrapping_sub(32) <= 32 {
        in_pieces!(u128, 0, 16, len - 32, len - 16)
    } else if len.wrapping_sub(16) <= 16 {
        in_pieces!(u128, 0, len - 16)
    } else if len.wrapping_sub(8) <= 8 {
        in_pieces!(u64, 0, len - 8)
    } else {
        rarely();
        bytes.copy_within(from..from + len, to);
    }
}

/// Moves the last `len` octets of `bytes` to its start.
#[inline(always)]
pub(crate) fn move_to_start(bytes: &mut [u8], len: usize) {
    if let Some(from) = bytes.len().checked_sub(len) {
        slide(bytes, from, 0, len);
    }
}

/// Moves the first `len` octets of `bytes` to its end.
#[inline(always)]
pub(crate) fn move_to_end(bytes: &mut [u8], len: usize) {
    if let Some(to) = bytes.len().checked_sub(len) {
        slide(bytes, 0, to, len);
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
