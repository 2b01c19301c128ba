//! Wall time for workers, which may not ask the kernel for it.

use std::{
    thread,
    time::{Duration, Instant, SystemTime, UNIX_EPOCH},
};

use ioam_ffi::cpu;

/// Fractional bits of [`Anchor::scale`].
const SCALE_BITS: u32 = 32;
/// The shortest time over which the counter's rate is measured.
const MIN_BASELINE: Duration = Duration::from_millis(20);
/// After this long the measurement starts afresh, so that it follows NTP's corrections.
const MAX_BASELINE: Duration = Duration::from_secs(8);

/// Turns readings of the cycle counter into time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Anchor {
    cycles: u64,
    unix_ns: u64,
    /// Nanoseconds per cycle, in fixed point.
    scale: u64,
}

impl Anchor {
    /// The nanoseconds from one reading to a later one.
    #[inline(always)]
    pub fn between(&self, earlier: u64, later: u64) -> u64 {
        ((u128::from(later.saturating_sub(earlier)) * u128::from(self.scale)) >> SCALE_BITS) as u64
    }

    /// The wall time at a reading.
    #[inline(always)]
    pub fn unix_ns(&self, cycles: u64) -> u64 {
        self.unix_ns.wrapping_add(self.between(self.cycles, cycles))
    }
}

/// Ties the cycle counter to the system's clocks.
///
/// The rate comes from the monotonic clock and the offset from the wall clock, so a step of the
/// wall clock moves the next anchor and leaves the rate alone. DPDK's own figure for the rate can be
/// rounded to 10 MHz, which would be a drift of milliseconds per second.
#[derive(Debug)]
pub struct Clock {
    baseline: (u64, Instant),
    scale: u64,
}

impl Clock {
    /// Starts measuring. Call it before DPDK starts, and the measurement costs no time.
    pub fn start() -> Self {
        Self { baseline: paired(Instant::now), scale: 0 }
    }

    pub(crate) fn anchor(&mut self) -> Anchor {
        if self.scale == 0 {
            thread::sleep(MIN_BASELINE.saturating_sub(self.baseline.1.elapsed()));
        }
        let now = paired(Instant::now);
        let elapsed = now.1 - self.baseline.1;
        if elapsed >= MIN_BASELINE {
            let cycles = now.0.saturating_sub(self.baseline.0).max(1);
            self.scale = ((elapsed.as_nanos() << SCALE_BITS) / u128::from(cycles)) as u64;
        }
        if elapsed >= MAX_BASELINE {
            self.baseline = now;
        }
        let (cycles, wall) = paired(SystemTime::now);
        let unix_ns = wall.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as u64;
        Anchor { cycles, unix_ns, scale: self.scale }
    }
}

/// Reads a clock and the counter together: the tightest of a few tries, as one may be preempted.
fn paired<T>(read: impl Fn() -> T) -> (u64, T) {
    let attempt = || {
        let (before, value) = (cpu::cycles(), read());
        (cpu::cycles().wrapping_sub(before), before, value)
    };
    let tighter = |a: (u64, u64, T), b: (u64, u64, T)| if a.0 <= b.0 { a } else { b };
    let (width, before, value) = (0..4).map(|_| attempt()).fold(attempt(), tighter);
    (before.wrapping_add(width / 2), value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_anchor_follows_the_wall_clock() {
        const TOLERANCE_NS: u64 = 200_000;
        let anchor = Clock::start().anchor();
        thread::sleep(Duration::from_millis(50));
        let wall = || UNIX_EPOCH.elapsed().unwrap().as_nanos() as u64;
        let (before, time, after) = (wall(), anchor.unix_ns(cpu::cycles()), wall());
        assert!((before - TOLERANCE_NS..after + TOLERANCE_NS).contains(&time));
    }

    #[test]
    fn a_stale_anchor_does_not_overflow() {
        let anchor = Anchor { cycles: 10, unix_ns: 5, scale: 1 << (SCALE_BITS - 1) };
        assert_eq!(anchor.unix_ns(10 + (1 << 50)), 5 + (1 << 49));
        assert_eq!(anchor.unix_ns(9), 5);
    }
}
