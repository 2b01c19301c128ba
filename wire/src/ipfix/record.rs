//! Views of data records (RFC 7011 §3.4.3, §7).

use super::{Field, LONG_PREFIX, Malformed, take, take_u16};

/// The records of a data set. It steps over padding and ends after the first error.
#[derive(Clone, Debug)]
pub struct Records<'t, 'a> {
    fields: &'t [Field],
    /// The length of the fixed fields that a record starts with, and the fields after those.
    head_len: usize,
    tail: &'t [Field],
    min_len: usize,
    rest: &'a [u8],
}

impl<'t, 'a> Records<'t, 'a> {
    /// Reads the `body` of a data set by the `fields` of its template.
    pub fn new(fields: &'t [Field], body: &'a [u8]) -> Self {
        let fixed = fields.iter().take_while(|field| field.len != Field::VARIABLE).count();
        let (head, tail) = fields.split_at(fixed);
        let [head_len, tail_len] = [head, tail].map(|it| it.iter().map(Field::min_len).sum());
        Self { fields, head_len, tail, min_len: head_len + tail_len, rest: body }
    }
}

impl<'t, 'a> Iterator for Records<'t, 'a> {
    type Item = Result<Record<'t, 'a>, Malformed>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.min_len == 0 || self.rest.len() < self.min_len {
            return None;
        }
        let start = self.rest;
        self.rest = &start[self.head_len..];
        if self.tail.iter().any(|field| take_value(&mut self.rest, field).is_none()) {
            self.rest = &[];
            return Some(Err(Malformed::RecordLength));
        }
        Some(Ok(Record { fields: self.fields, bytes: &start[..start.len() - self.rest.len()] }))
    }
}

/// A data record that has a value for every field.
#[derive(Clone, Copy, Debug)]
pub struct Record<'t, 'a> {
    fields: &'t [Field],
    bytes: &'a [u8],
}

impl<'t, 'a> Record<'t, 'a> {
    /// If the record starts with these fixed `fields` of `N` octets together: their values, and
    /// the rest of it.
    #[inline(always)]
    pub fn after<const N: usize>(&self, fields: &[Field]) -> Option<(&'a [u8; N], Self)> {
        let fields = self.fields.strip_prefix(fields)?;
        let (head, bytes) = self.bytes.split_first_chunk()?;
        Some((head, Self { fields, bytes }))
    }

    /// Each field with its value, without any length prefix.
    #[inline]
    pub fn values(&self) -> impl Iterator<Item = (Field, &'a [u8])> + use<'t, 'a> {
        let mut rest = self.bytes;
        self.fields.iter().map_while(move |field| Some((*field, take_value(&mut rest, field)?)))
    }
}

#[inline]
fn take_value<'a>(bytes: &mut &'a [u8], field: &Field) -> Option<&'a [u8]> {
    let len = match field.len {
        Field::VARIABLE => match take(bytes)? {
            [LONG_PREFIX] => take_u16(bytes)?,
            [len] => len.into(),
        },
        len => len,
    };
    bytes.split_off(..usize::from(len))
}

/// Reads an unsigned value of one to eight octets; an exporter may send fewer than its type has.
#[inline]
pub fn unsigned(value: &[u8]) -> Option<u64> {
    Some(match *value {
        [octet] => octet.into(),
        [a, b, c, d] => u32::from_be_bytes([a, b, c, d]).into(),
        _ if !(1..=size_of::<u64>()).contains(&value.len()) => return None,
        _ => value.iter().fold(0, |number, &octet| number << 8 | u64::from(octet)),
    })
}
