//! The three timestamp formats of RFC 9197 §5.

const NANOS: u64 = 1_000_000_000;
const NTP_EPOCH_OFFSET: u32 = 2_208_988_800;

crate::named! {
    /// How a namespace writes time. The format is not on the wire.
    pub enum TimeFormat {
        Posix = "posix", "Seconds since 1970 UTC, and microseconds";
        Ptp = "ptp", "Seconds since 1970 TAI, and nanoseconds";
        Ntp = "ntp", "Seconds since 1900 UTC, and units of 2^-32 s";
    }
}

/// An instant as IOAM carries it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timestamp {
    /// Seconds since the format's epoch, modulo 2^32.
    pub seconds: u32,
    /// The part of a second, in the format's unit.
    pub fraction: u32,
}

impl TimeFormat {
    /// Converts Unix time. `tai_offset` is TAI minus UTC in seconds, which only PTP needs.
    #[inline]
    pub fn stamp(self, unix_ns: u64, tai_offset: u32) -> Timestamp {
        let (seconds, nanos) = ((unix_ns / NANOS) as u32, unix_ns % NANOS);
        let (offset, fraction) = match self {
            Self::Posix => (0, nanos / 1000),
            Self::Ptp => (tai_offset, nanos),
            // Rounding up lets `nanos` recover the same nanosecond.
            Self::Ntp => (NTP_EPOCH_OFFSET, (nanos << 32).div_ceil(NANOS)),
        };
        Timestamp { seconds: seconds.wrapping_add(offset), fraction: fraction as u32 }
    }

    /// A fraction of this format in nanoseconds.
    #[inline]
    pub fn nanos(self, fraction: u32) -> u64 {
        match self {
            Self::Posix => u64::from(fraction) * 1000,
            Self::Ptp => u64::from(fraction),
            Self::Ntp => (u64::from(fraction) * NANOS) >> 32,
        }
    }

    /// Nanoseconds from `earlier` to `later`, right across a wrap of the seconds.
    #[inline]
    pub fn elapsed(self, earlier: Timestamp, later: Timestamp) -> i64 {
        let seconds = i64::from(later.seconds.wrapping_sub(earlier.seconds) as i32);
        seconds * NANOS as i64 + self.nanos(later.fraction) as i64
            - self.nanos(earlier.fraction) as i64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_format_has_its_epoch_and_unit() {
        let stamp = |format: TimeFormat| {
            let stamp = format.stamp(1_700_000_000_250_000_000, 37);
            (stamp.seconds, stamp.fraction)
        };
        assert_eq!(stamp(TimeFormat::Posix), (1_700_000_000, 250_000));
        assert_eq!(stamp(TimeFormat::Ptp), (1_700_000_037, 250_000_000));
        assert_eq!(stamp(TimeFormat::Ntp), (3_908_988_800, 0x4000_0000));
    }

    #[test]
    fn elapsed_time_crosses_the_ntp_era() {
        let era = (1u64 << 32) - u64::from(NTP_EPOCH_OFFSET);
        let before = TimeFormat::Ntp.stamp(era * NANOS - 7, 0);
        let after = TimeFormat::Ntp.stamp(era * NANOS + 5, 0);
        assert_eq!(TimeFormat::Ntp.elapsed(before, after), 12);
        assert_eq!(TimeFormat::Ntp.elapsed(after, before), -12);
    }
}
