//! Notices that a worker has fallen behind on a port, and that it can cope again.
//!
//! Full bursts in a row mean that packets are waiting, and their rate is what the worker manages
//! with telemetry. Shedding clears the backlog, so an empty queue says nothing about the load.
//! It ends only when packets arrive well below that rate, and so does not flap.

use crate::plan::Shedding;

/// The share of the measured capacity under which the load is bearable.
const BEARABLE: (u128, u128) = (4, 5);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Overload {
    /// While shedding: the packets, and the nanoseconds they took, when the worker fell behind.
    capacity: Option<(u64, u64)>,
    /// The start of the backlog or, while shedding, of the present measurement.
    since: u64,
    packets: u64,
    /// Whether any burst of the present measurement has left the queue empty.
    caught_up: bool,
}

impl Overload {
    #[inline]
    pub fn is_shedding(&self) -> bool {
        self.capacity.is_some()
    }

    /// Takes in a burst of `packets` that left `more` waiting.
    pub fn observe(&mut self, limits: Shedding, packets: usize, more: bool, unix_ns: u64) {
        let elapsed = unix_ns.abs_diff(self.since);
        let restart = |capacity| Self { capacity, since: unix_ns, packets: 0, caught_up: false };
        match self.capacity {
            None if !more => return *self = restart(None),
            None if self.packets == 0 => *self = restart(None),
            None if self.packets >= limits.backlog => {
                *self = restart(Some((self.packets, elapsed)))
            }
            Some((managed, took_ns)) if elapsed >= limits.hold_ns => {
                let load =
                    (u128::from(self.packets) * u128::from(took_ns)).saturating_mul(BEARABLE.1);
                let capacity =
                    (u128::from(managed) * u128::from(elapsed)).saturating_mul(BEARABLE.0);
                let is_bearable = (self.caught_up || !more) && load < capacity;
                *self = restart(self.capacity.filter(|_| !is_bearable));
            }
            _ => {}
        }
        self.packets += packets as u64;
        self.caught_up |= !more;
    }
}
