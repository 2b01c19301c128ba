//! Where each finished packet goes. The collector owns these, so they never read it.

pub mod clickhouse;
pub mod lines;

use self::clickhouse::ClickHouse;
use self::lines::Lines;
use super::packet::Journey;

/// The outputs that take every packet.
#[derive(Default)]
pub struct Sinks {
    pub lines: Option<Lines>,
    pub clickhouse: Option<ClickHouse>,
}

impl Sinks {
    #[inline]
    pub fn write(&mut self, journey: &Journey) {
        if let Some(lines) = &mut self.lines {
            lines.write(journey);
        }
        if let Some(clickhouse) = &mut self.clickhouse {
            clickhouse.write(journey);
        }
    }

    /// Passes on what has been held back for a full buffer.
    pub fn flush(&mut self) {
        self.lines.iter_mut().for_each(Lines::flush);
        self.clickhouse.iter_mut().for_each(ClickHouse::flush);
    }

    pub fn has_failed(&self) -> bool {
        self.lines.as_ref().is_some_and(|lines| lines.error.is_some())
    }
}
