//! What a worker does when no packet is waiting.

use std::{hint, thread, time::Duration};

/// Empty polls in a row before the first sleep, so that a gap between bursts costs no latency.
const SPINS: u32 = 1024;
const FIRST_SLEEP: Duration = Duration::from_micros(10);

/// Spins, or if allowed sleeps for longer and longer.
#[derive(Debug)]
pub(crate) struct Idle {
    longest_sleep: Duration,
    empty_polls: u32,
}

impl Idle {
    /// With a `longest_sleep` of zero it only spins.
    pub fn new(longest_sleep: Duration) -> Self {
        Self { longest_sleep, empty_polls: 0 }
    }

    /// Call it after each poll.
    #[inline(always)]
    pub fn pause_unless(&mut self, busy: bool) {
        if busy {
            self.empty_polls = 0;
        } else if let Some(time) = self.next_sleep() {
            thread::sleep(time);
        } else {
            hint::spin_loop();
        }
    }

    #[inline]
    fn next_sleep(&mut self) -> Option<Duration> {
        if self.longest_sleep.is_zero() {
            return None;
        }
        self.empty_polls = self.empty_polls.saturating_add(1);
        let sleeps = self.empty_polls.checked_sub(SPINS)?;
        Some((FIRST_SLEEP * 2_u32.saturating_pow(sleeps)).min(self.longest_sleep))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sleeps_double_up_to_the_limit_and_a_packet_ends_them() {
        let mut idle = Idle::new(Duration::from_micros(50));
        let sleeps: Vec<_> =
            (0..SPINS + 99).filter_map(|_| Some(idle.next_sleep()?.as_micros())).collect();
        assert_eq!((&sleeps[..4], sleeps.len(), sleeps[99]), (&[10, 20, 40, 50][..], 100, 50));
        idle.pause_unless(true);
        assert_eq!(idle.next_sleep(), None);
    }
}
