//! Which of the packets that a rule matches it takes.

use ioam_config::{Invalid, Per, Sample};

/// How a rule samples.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sampling {
    /// It takes every packet.
    All,
    /// It takes so many in a row of each run of packets.
    Count {
        /// Packets taken.
        take: u32,
        /// Packets in a run.
        every: u32,
    },
    /// It takes each packet with this probability.
    Probability(f64),
    /// It takes a packet when so many nanoseconds have passed since the last one it took.
    Interval(u64),
}

impl Sampling {
    pub(super) fn compile(sample: &Sample) -> Result<Self, Invalid> {
        let sampling = match (sample.every, sample.take, sample.probability, sample.interval) {
            (None, None, None, None) => Self::All,
            (Some(every), take, None, None) => {
                let every = Invalid::check_range("every", every, 1..=u32::MAX)?;
                let take = Invalid::check_range("take", take.unwrap_or(1), 1..=every)?;
                if take == every { Self::All } else { Self::Count { take, every } }
            }
            (None, None, Some(chance), None) if sample.per == Per::Rule => {
                Self::Probability(Invalid::check_range("probability", chance, 0.0..=1.0)?)
            }
            (None, None, Some(_), None) => {
                let problem = "a probability treats the packets of all flows alike";
                return Err(Invalid::new("per", problem, "remove this key"));
            }
            (None, None, None, Some(interval)) => Self::Interval(interval.ns()),
            _ => {
                let cure = "give one of every (with or without take), probability and interval";
                return Err(Invalid::new("", "these keys do not go together", cure));
            }
        };
        Ok(sampling)
    }

    /// Whether to take a packet. `memory` starts at 0 and belongs to the rule or to the flow.
    #[inline(always)]
    pub(crate) fn takes(
        self,
        memory: &mut u64,
        unix_ns: u64,
        random: impl FnOnce() -> u64,
    ) -> bool {
        match self {
            Self::All => true,
            Self::Count { take, every } => {
                let position = *memory;
                *memory = if position + 1 < every.into() { position + 1 } else { 0 };
                position < take.into()
            }
            Self::Probability(chance) => ((random() >> 11) as f64) < chance * (1u64 << 53) as f64,
            Self::Interval(ns) => {
                // A clock that was set back must not silence the rule until it catches up.
                let is_due = *memory == 0 || unix_ns.abs_diff(*memory) >= ns;
                if is_due {
                    *memory = unix_ns.max(1);
                }
                is_due
            }
        }
    }
}
