//! Builds messages record by record in a buffer of the caller's.

use super::{
    ENTERPRISE_BIT, Field, HEADER_LEN, Header, LONG_PREFIX, MAX_MESSAGE_LEN, OPTIONS_TEMPLATE_SET,
    TEMPLATE_SET, VERSION,
};
use crate::bytes::set32;

/// A record did not fit; the message is as it was before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Full;

/// Builds one message after another, each as long as the buffer at most. Records in a row that
/// have the same template share a set, and sets are not padded.
#[derive(Debug)]
pub struct MessageBuilder<B> {
    buffer: B,
    len: usize,
    /// The ID of the last set, and where its length is.
    set: Option<(u16, usize)>,
    data_records: u32,
}

impl<B: AsMut<[u8]>> MessageBuilder<B> {
    /// Starts an empty message.
    ///
    /// # Panics
    /// If `buffer` is shorter than a header or longer than the longest message.
    pub fn new(mut buffer: B) -> Self {
        assert!((HEADER_LEN..=MAX_MESSAGE_LEN).contains(&buffer.as_mut().len()));
        Self { buffer, len: HEADER_LEN, set: None, data_records: 0 }
    }

    /// The buffer, to be moved or replaced while the message is empty.
    pub fn buffer_mut(&mut self) -> &mut B {
        &mut self.buffer
    }

    /// The length of the message so far, with its header.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether the message has no set yet.
    pub fn is_empty(&self) -> bool {
        self.set.is_none()
    }

    /// How many data records the message has: the step to the next sequence number.
    pub fn data_records(&self) -> u32 {
        self.data_records
    }

    /// Adds a template, or an options template if `scope_count` is not 0.
    pub fn template(&mut self, id: u16, scope_count: u16, fields: &[Field]) -> Result<(), Full> {
        let set_id = if scope_count == 0 { TEMPLATE_SET } else { OPTIONS_TEMPLATE_SET };
        self.append(set_id, |record| {
            record.fixed(&id.to_be_bytes())?;
            record.length(fields.len())?;
            if scope_count != 0 {
                record.fixed(&scope_count.to_be_bytes())?;
            }
            fields.iter().try_for_each(|field| record.specifier(field))
        })
    }

    /// Adds a data record, whose values `write` supplies in the order of the template's fields.
    #[inline(always)]
    pub fn record(
        &mut self,
        template: u16,
        write: impl FnOnce(&mut RecordBuilder) -> Result<(), Full>,
    ) -> Result<(), Full> {
        self.append(template, write)?;
        self.data_records += 1;
        Ok(())
    }

    /// Returns the finished message, and starts an empty one.
    pub fn finish(&mut self, header: Header) -> &[u8] {
        let len = core::mem::replace(&mut self.len, HEADER_LEN);
        (self.set, self.data_records) = (None, 0);
        let message = &mut self.buffer.as_mut()[..len];
        let version_and_len = u32::from(VERSION) << 16 | len as u32;
        set32(message, 0, version_and_len);
        header.write(message);
        message
    }

    #[inline(always)]
    fn append(
        &mut self,
        set_id: u16,
        write: impl FnOnce(&mut RecordBuilder) -> Result<(), Full>,
    ) -> Result<(), Full> {
        const ID_LEN: usize = size_of::<u16>();
        let buffer = self.buffer.as_mut();
        let capacity = buffer.len();
        let mut record = RecordBuilder { free: &mut buffer[self.len..] };
        let set_len_at = match self.set {
            Some((id, at)) if id == set_id => at,
            _ => {
                record.fixed(&set_id.to_be_bytes())?;
                record.length(0)?;
                self.len + ID_LEN
            }
        };
        write(&mut record)?;
        self.len = capacity - record.free.len();
        self.set = Some((set_id, set_len_at));
        RecordBuilder { free: &mut buffer[set_len_at..] }.length(self.len - set_len_at + ID_LEN)
    }
}

/// Takes the values of one record.
#[derive(Debug)]
pub struct RecordBuilder<'a> {
    free: &'a mut [u8],
}

impl RecordBuilder<'_> {
    /// Adds the value of a fixed-length field.
    #[inline]
    pub fn fixed(&mut self, value: &[u8]) -> Result<(), Full> {
        self.free.split_off_mut(..value.len()).ok_or(Full)?.copy_from_slice(value);
        Ok(())
    }

    /// Adds the value of a variable-length field, behind the shortest prefix that serves.
    #[inline]
    pub fn variable(&mut self, value: &[u8]) -> Result<(), Full> {
        if value.len() < LONG_PREFIX.into() {
            self.fixed(&[value.len() as u8])?;
        } else {
            self.long_prefix(value.len())?;
        }
        self.fixed(value)
    }

    /// Adds the three-octet prefix of a variable-length value, which serves for any `len`.
    #[inline]
    pub fn long_prefix(&mut self, len: usize) -> Result<(), Full> {
        self.fixed(&[LONG_PREFIX])?;
        self.length(len)
    }

    /// Adds `value` and then zeros, `len` octets in all.
    #[inline]
    pub fn padded(&mut self, value: &[u8], len: usize) -> Result<(), Full> {
        self.fixed(value)?;
        self.free.split_off_mut(..len.saturating_sub(value.len())).ok_or(Full)?.fill(0);
        Ok(())
    }

    /// How many more octets the message takes.
    pub fn room(&self) -> usize {
        self.free.len()
    }

    /// How many octets a value may have that [`RecordBuilder::variable`] is to add after `others`.
    pub fn variable_room_after(&self, others: usize) -> usize {
        let free = self.free.len().saturating_sub(others);
        let short = free.saturating_sub(1).min(usize::from(LONG_PREFIX) - 1);
        short.max(free.saturating_sub(1 + size_of::<u16>()))
    }

    #[inline]
    fn length(&mut self, len: usize) -> Result<(), Full> {
        self.fixed(&u16::try_from(len).map_err(|_| Full)?.to_be_bytes())
    }

    fn specifier(&mut self, Field { element, len }: &Field) -> Result<(), Full> {
        let private = element.enterprise != 0;
        self.fixed(&(element.id | if private { ENTERPRISE_BIT } else { 0 }).to_be_bytes())?;
        self.fixed(&len.to_be_bytes())?;
        if private { self.fixed(&element.enterprise.to_be_bytes()) } else { Ok(()) }
    }
}
