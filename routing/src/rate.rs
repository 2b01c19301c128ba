//! Limits how often something happens.

const SECOND: u64 = 1_000_000_000;

/// So many times a second, in bursts of up to a second's worth.
#[derive(Clone, Copy, Debug)]
pub struct Rate {
    spacing_ns: u64,
}

impl Rate {
    pub fn new(per_second: u32) -> Self {
        Self { spacing_ns: SECOND.checked_div(per_second.into()).unwrap_or(u64::MAX) }
    }
}

/// What has been used of a [`Rate`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Limiter {
    /// When all that was allowed so far is paid for.
    paid_at: u64,
}

impl Limiter {
    #[inline]
    pub fn allows(&mut self, rate: Rate, unix_ns: u64) -> bool {
        let horizon = unix_ns.saturating_add(SECOND);
        // A debt beyond the horizon can only come from a clock that was set back.
        self.paid_at = self.paid_at.clamp(unix_ns, horizon);
        let paid_at = self.paid_at.saturating_add(rate.spacing_ns);
        if paid_at <= horizon {
            self.paid_at = paid_at;
        }
        paid_at <= horizon
    }
}
