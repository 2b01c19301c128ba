//! Distributions of delay, and their course in time.

use serde::Serialize;

use super::histogram::Histogram;

/// Delays in nanoseconds. A negative one comes from clocks that disagree, and is kept apart.
#[derive(Default)]
pub struct Delays {
    histogram: Histogram,
    pub sum: u128,
    max: u64,
    pub negative: u64,
    lowest: i64,
}

/// What is shown of [`Delays`].
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Percentiles {
    pub count: u64,
    pub p50: Option<u64>,
    pub p90: Option<u64>,
    pub p99: Option<u64>,
    pub p999: Option<u64>,
    pub max: Option<u64>,
    pub negative: u64,
    /// How far the clocks disagree at least.
    pub skew: Option<u64>,
}

impl Delays {
    #[inline(always)]
    pub fn add(&mut self, delay: i64) {
        let Ok(delay) = u64::try_from(delay) else {
            self.negative += 1;
            return self.lowest = self.lowest.min(delay);
        };
        self.histogram.add(delay);
        self.sum += u128::from(delay);
        if delay > self.max {
            self.max = delay;
        }
    }

    pub fn count(&self) -> u64 {
        self.histogram.count
    }

    pub fn quantile(&self, quantile: f64) -> Option<u64> {
        Some(self.histogram.quantile(quantile)?.min(self.max))
    }

    /// How many are at most each of the `bounds`.
    pub fn cumulative<const N: usize>(&self, bounds: [u64; N]) -> [u64; N] {
        bounds.map(|bound| self.histogram.at_most(bound))
    }

    pub fn percentiles(&self) -> Option<Percentiles> {
        let [p50, p90, p99, p999] = [0.5, 0.9, 0.99, 0.999].map(|it| self.quantile(it));
        let (count, negative) = (self.count(), self.negative);
        let (max, skew) =
            (p50.map(|_| self.max), (negative > 0).then(|| self.lowest.unsigned_abs()));
        (count + negative > 0).then_some(Percentiles {
            count,
            p50,
            p90,
            p99,
            p999,
            max,
            negative,
            skew,
        })
    }
}

const POINTS: u64 = 128;
/// An interval lasts from 2^20 ns, about a millisecond, to 2^33 ns, about nine seconds.
const SHIFTS: std::ops::RangeInclusive<u32> = 20..=33;

#[derive(Clone, Copy, Default)]
struct Interval {
    /// Its start, in its own lengths since 1970.
    number: u64,
    count: u64,
    sum: f64,
    max: i64,
}

impl Interval {
    fn merge(&mut self, other: Self) {
        if self.count == 0 || self.number != other.number {
            return *self = other;
        }
        self.count += other.count;
        self.sum += other.sum;
        self.max = self.max.max(other.max);
    }
}

/// Delay over time. Its intervals lengthen to cover the whole run, and past 18 minutes it slides.
pub struct Series {
    /// The interval of the last delay, which is not yet among the others.
    current: Interval,
    intervals: Vec<Interval>,
    shift: u32,
    /// The earliest and the latest time.
    span: (u64, u64),
}

impl Default for Series {
    fn default() -> Self {
        let (current, intervals) = Default::default();
        Self { current, intervals, shift: *SHIFTS.start(), span: (u64::MAX, 0) }
    }
}

impl Series {
    #[inline(always)]
    pub fn add(&mut self, time: u64, delay: i64) {
        if self.current.count == 0 || self.current.number != time >> self.shift {
            self.begin(time);
        }
        self.current.count += 1;
        self.current.sum += delay as f64;
        if delay > self.current.max {
            self.current.max = delay;
        }
    }

    /// Goes on to the interval of `time`.
    #[cold]
    fn begin(&mut self, time: u64) {
        self.put(self.current);
        self.span = (self.span.0.min(time), self.span.1.max(time));
        while (self.span.1 >> self.shift) - (self.span.0 >> self.shift) >= POINTS
            && self.shift < *SHIFTS.end()
        {
            self.lengthen();
        }
        self.current = Interval { number: time >> self.shift, count: 0, sum: 0.0, max: i64::MIN };
    }

    fn put(&mut self, interval: Interval) {
        if interval.count > 0 {
            self.intervals.resize(POINTS as usize, Interval::default());
            self.intervals[(interval.number % POINTS) as usize].merge(interval);
        }
    }

    fn lengthen(&mut self) {
        self.shift += 1;
        for old in std::mem::take(&mut self.intervals) {
            self.put(Interval { number: old.number / 2, ..old });
        }
    }

    /// Milliseconds since 1970, and the mean and the greatest delay, in order of time.
    pub fn points(&self) -> Vec<(f64, i64, i64)> {
        let last = self.span.1 >> self.shift;
        let interval = |number| {
            let mut it =
                self.intervals.get((number % POINTS) as usize).copied().unwrap_or_default();
            if self.current.number == number {
                it.merge(self.current);
            }
            let (time, mean) = ((number << self.shift) as f64 / 1e6, it.sum / it.count as f64);
            (it.count > 0 && it.number == number).then_some((time, mean as i64, it.max))
        };
        (last.saturating_sub(POINTS - 1)..=last).filter_map(interval).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_within_one_percent_and_negative_delays_stay_out() {
        let mut delays = Delays::default();
        (1..=1000).chain([-7, -3]).for_each(|micros| delays.add(micros * 1000));
        let seen = delays.percentiles().unwrap();
        for (found, exact) in [(seen.p50, 500_000), (seen.p99, 990_000), (seen.max, 1_000_000)] {
            assert!(found.unwrap().abs_diff(exact) <= exact / 100, "{found:?}");
        }
        assert_eq!((seen.count, seen.negative, seen.skew), (1000, 2, Some(7000)));
        assert_eq!(delays.cumulative([999, 10_000, 1 << 40]), [0, 10, 1000]);
    }

    #[test]
    fn a_series_covers_a_short_run_and_the_end_of_a_long_one() {
        let mut series = Series::default();
        let mut run = |seconds: std::ops::Range<u64>| {
            seconds.for_each(|second| series.add(second * 1_000_000_000, second as i64));
            let points = series.points();
            (points.len(), points[0].2, points[points.len() - 1].2)
        };
        assert_eq!(run(0..60), (60, 0, 59));
        assert_eq!(run(60..3600), (128, 2508, 3599));
    }
}
