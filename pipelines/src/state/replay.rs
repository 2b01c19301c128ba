//! Catches proofs of transit that are presented twice.
//!
//! With a replay window, PktID is the sending worker (6 bits), its sequence number (34) and a
//! random number (24). The verifier keeps a window for each sending worker.

const SENDERS: usize = 64;
const SEQUENCE_BITS: u32 = 34;
const RANDOM_BITS: u32 = 24;
/// A sender that has had nothing accepted for this long may have restarted.
const FORGET_NS: u64 = 1_000_000_000;
/// A sender's words before its bitmap: its highest number, and when it was last accepted.
const HEAD: usize = 2;

pub(crate) fn packet_id(worker: usize, sequence: u64, random: u64) -> u64 {
    let numbered = (worker as u64) << SEQUENCE_BITS | sequence & ((1 << SEQUENCE_BITS) - 1);
    numbered << RANDOM_BITS | random >> (u64::BITS - RANDOM_BITS)
}

#[derive(Debug)]
pub(crate) struct ReplayWindows(Vec<u64>);

impl ReplayWindows {
    pub fn new(packets: Option<usize>) -> Self {
        // The bitmap is a ring that is cleared a word at a time, so it has one to spare.
        let words =
            packets.map_or(0, |packets| HEAD + (packets.div_ceil(64) + 1).next_power_of_two());
        Self(vec![0; SENDERS * words])
    }

    pub fn is_as_wide(&self, other: &Self) -> bool {
        self.0.len() == other.0.len()
    }

    /// Whether `packet_id` is new and not older than the window; it is remembered if so.
    pub(crate) fn accept(&mut self, packet_id: u64, unix_ns: u64) -> bool {
        let (words, sender) = (self.0.len() / SENDERS, packet_id >> (SEQUENCE_BITS + RANDOM_BITS));
        let window = self.0.get_mut(sender as usize * words..).and_then(|w| w.get_mut(..words));
        let Some([highest, accepted_at, ring @ ..]) = window else { return true };
        let unused = u64::BITS - SEQUENCE_BITS;
        if *accepted_at == 0 || unix_ns.abs_diff(*accepted_at) > FORGET_NS {
            ring.fill(0);
            // The top bit keeps the numbers that are worked out below from wrapping.
            *highest = packet_id >> RANDOM_BITS | 1 << 62;
        }
        let ahead = ((packet_id >> RANDOM_BITS).wrapping_sub(*highest) << unused) as i64 >> unused;
        let (number, mask) = (highest.wrapping_add_signed(ahead), ring.len() as u64 - 1);
        if (*highest / 64).saturating_sub(number / 64) > mask {
            return false;
        }
        for word in (*highest / 64 + 1..=number / 64).take(ring.len()) {
            ring[(word & mask) as usize] = 0;
        }
        let (word, bit) = (&mut ring[((number / 64) & mask) as usize], 1 << (number % 64));
        let is_new = *word & bit == 0;
        if is_new {
            (*word, *highest, *accepted_at) = (*word | bit, number.max(*highest), unix_ns);
        }
        is_new
    }
}
