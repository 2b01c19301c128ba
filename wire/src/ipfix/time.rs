//! The NTP format of `dateTimeMicroseconds` and `dateTimeNanoseconds` (RFC 7011 §6.1.9, §6.1.10).

use crate::{TimeFormat, Timestamp};

/// Converts nanoseconds since 1970.
#[inline]
pub fn to_ntp(unix_ns: u64) -> u64 {
    let Timestamp { seconds, fraction } = TimeFormat::Ntp.stamp(unix_ns, 0);
    u64::from(seconds) << 32 | u64::from(fraction)
}

/// Converts to nanoseconds since 1970. NTP's seconds wrap in 2036; the result lies between 1970
/// and 2106.
#[inline]
pub fn from_ntp(ntp: u64) -> u64 {
    let since_1970 = ntp.wrapping_sub(to_ntp(0));
    (since_1970 >> 32) * 1_000_000_000 + TimeFormat::Ntp.nanos(since_1970 as u32)
}
