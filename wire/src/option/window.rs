//! Tells loss, reordering and duplicates from a flow's sequence numbers.

use super::e2e::Sequence;

/// How many numbers up to the highest one are remembered.
const WIDTH: u64 = 64;
/// A jump back by more than this is a restart.
const MAX_LATENESS: u64 = 1 << 16;
/// A jump ahead by more than this is a restart.
const MAX_GAP: u64 = 1 << 24;

/// What a packet's sequence number says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arrival {
    /// It is the highest yet, and so many before it are missing.
    Ahead(u64),
    /// It was overtaken. If `was_missing`, an earlier [`Arrival::Ahead`] has counted it.
    Late {
        /// False for a number below the first one seen.
        was_missing: bool,
    },
    /// It has been seen before.
    Duplicate,
    /// The sender has begun again.
    Restart,
}

/// The numbers seen of one flow. The default has seen none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Window {
    /// The highest number.
    pub highest: u64,
    /// Bit n stands for `highest - n`.
    pub seen: u64,
    /// How far `highest` is above the first number, up to `u32::MAX`.
    pub span: u32,
}

impl Window {
    /// Takes in a packet. `after_pause` says that the flow was silent for longer than a packet
    /// can stay in the network, so that an old number can only come from a new sender.
    #[inline(always)]
    pub fn observe(&mut self, sequence: Sequence, after_pause: bool) -> Arrival {
        let Sequence { number, wide } = sequence;
        let difference = number.wrapping_sub(self.highest);
        let ahead = if wide { difference as i64 } else { i64::from(difference as i32) };
        let distance = ahead.unsigned_abs();
        let is_fresh_start = distance >= WIDTH && number < WIDTH;
        let arrival = if self.seen == 0 {
            Arrival::Ahead(0)
        } else if ahead > 0 && distance <= MAX_GAP {
            self.seen = if distance < WIDTH { self.seen << distance | 1 } else { 1 };
            self.span = self.span.saturating_add(distance as u32);
            self.highest = number;
            return Arrival::Ahead(distance - 1);
        } else if ahead > 0 || after_pause || distance > MAX_LATENESS || is_fresh_start {
            Arrival::Restart
        } else {
            let bit = if distance < WIDTH { 1 << distance } else { 0 };
            if self.seen & bit != 0 {
                return Arrival::Duplicate;
            }
            self.seen |= bit;
            return Arrival::Late { was_missing: distance <= self.span.into() };
        };
        *self = Self { highest: number, seen: 1, span: 0 };
        arrival
    }
}

#[cfg(test)]
mod tests {
    use super::Arrival::*;
    use super::*;

    fn observe(numbers: &[u64], wide: bool) -> std::vec::Vec<Arrival> {
        let mut window = Window::default();
        numbers.iter().map(|&number| window.observe(Sequence { number, wide }, false)).collect()
    }

    #[test]
    fn gaps_late_packets_and_duplicates_are_told_apart() {
        let (missed, early) = (Late { was_missing: true }, Late { was_missing: false });
        assert_eq!(
            observe(&[5, 8, 6, 6, 4, 8, 9], true),
            [Ahead(0), Ahead(2), missed, Duplicate, early, Duplicate, Ahead(0)]
        );
    }

    #[test]
    fn numbers_wrap_at_their_own_width() {
        let expected = [Ahead(0), Ahead(2), Late { was_missing: true }];
        assert_eq!(observe(&[0xffff_fffe, 1, 0xffff_ffff], false), expected);
        assert_eq!(observe(&[u64::MAX - 1, 1, u64::MAX], true), expected);
    }

    #[test]
    fn a_restart_is_not_loss() {
        assert_eq!(observe(&[900, 2, 3], true), [Ahead(0), Restart, Ahead(0)]);
        assert_eq!(observe(&[3_000_000_000, 0, 1], false), [Ahead(0), Restart, Ahead(0)]);
        let mut window = Window { highest: 9, seen: 0x3ff, span: 9 };
        assert_eq!(window.observe(Sequence { number: 0, wide: true }, true), Restart);
    }
}
