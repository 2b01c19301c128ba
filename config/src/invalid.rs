//! Errors in a configuration.

use std::fmt::Display;
use std::ops::RangeInclusive;

/// A setting that cannot work.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{key}: {problem}; {cure}")]
pub struct Invalid {
    /// The path of the key at fault, such as `encap[0].trace.hops`.
    pub key: String,
    /// What is wrong.
    pub problem: String,
    /// What to do about it.
    pub cure: String,
}

impl Invalid {
    /// An error at `key`.
    pub fn new(key: impl Display, problem: impl Display, cure: impl Display) -> Self {
        Self { key: key.to_string(), problem: problem.to_string(), cure: cure.to_string() }
    }

    /// The same error, with its key placed inside `table`.
    pub fn within(mut self, table: impl Display) -> Self {
        let dot = if self.key.is_empty() { "" } else { "." };
        self.key = format!("{table}{dot}{}", self.key);
        self
    }

    /// `value`, if it is within `range`.
    pub fn check_range<T: PartialOrd + Display>(
        key: &str,
        value: T,
        range: RangeInclusive<T>,
    ) -> Result<T, Self> {
        if range.contains(&value) {
            return Ok(value);
        }
        let cure = format!("use a value from {} to {}", range.start(), range.end());
        Err(Self::new(key, format!("{value} is out of range"), cure))
    }
}
