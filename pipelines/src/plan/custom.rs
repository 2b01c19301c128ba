//! The operator's own fields of the scalable trace.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use ioam_config::{CustomField, Invalid};
use ioam_wire::option::scalable::{MAX_EXTENDED, Position};

const MAX_SIZE: usize = 8;
/// No value; all ones on the wire too.
const UNSET: u64 = u64::MAX;

#[derive(Debug)]
pub(crate) struct Custom {
    pub name: String,
    pub position: Position,
    pub size: usize,
    /// The control thread sets it while workers run.
    value: AtomicU64,
}

impl Custom {
    pub fn compile(index: usize, fields: &[CustomField]) -> Result<Self, Invalid> {
        let CustomField { ref name, bitmap, bit, size, value } = fields[index];
        let position = Position {
            bitmap: Invalid::check_range("bitmap", bitmap, 2..=MAX_EXTENDED as u8)?,
            bit: Invalid::check_range("bit", bit, 0..=30)?,
        };
        if !Invalid::check_range("size", size, 2..=MAX_SIZE)?.is_multiple_of(2) {
            return Err(Invalid::new("size", format!("{size} is odd"), "use 2, 4, 6 or 8"));
        }
        let clashes = |f: &&CustomField| f.name == *name || (f.bitmap, f.bit) == (bitmap, bit);
        if let Some(other) = fields[..index].iter().find(clashes) {
            let problem = format!("field {:?} has the same name or bit", other.name);
            return Err(Invalid::new("", problem, "give each field its own"));
        }
        let field = Self { name: name.clone(), position, size, value: AtomicU64::new(UNSET) };
        field.set(value)?;
        Ok(field)
    }

    /// Takes any number that fits, signed or not.
    pub fn set(&self, value: Option<i64>) -> Result<(), Invalid> {
        let bits = 8 * self.size as u32;
        let range = -(1i128 << (bits - 1))..=(1 << bits) - 1;
        let value = value.map(|value| Invalid::check_range("value", value.into(), range));
        self.value.store(value.transpose()?.map_or(UNSET, |value| value as u64), Relaxed);
        Ok(())
    }

    #[inline]
    pub fn get(&self) -> Option<u64> {
        Some(self.value.load(Relaxed)).filter(|&value| value != UNSET)
    }

    /// Keeps the value of the same field in an earlier plan, unless the file gives one.
    pub fn inherit(&self, old: &Self) {
        if self.get().is_none() && (&self.name, self.size) == (&old.name, old.size) {
            self.value.store(old.value.load(Relaxed), Relaxed);
        }
    }
}
