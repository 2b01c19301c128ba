//! Views of messages and their sets (RFC 7011 §3.1, §3.3).

use super::{
    FIRST_TEMPLATE_ID, HEADER_LEN, Malformed, OPTIONS_TEMPLATE_SET, SET_HEADER_LEN, TEMPLATE_SET,
    Templates, VERSION, take_u16, take_u32,
};
use crate::bytes::set32;

/// What a message header says besides the version and length.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    /// When the message left, in seconds since 1970.
    pub export_time: u32,
    /// How many data records of this session and domain went before, modulo 2^32.
    pub sequence: u32,
    /// The observation domain.
    pub domain: u32,
}

impl Header {
    /// Puts these values into the header of `message`.
    pub fn write(self, message: &mut [u8]) {
        set32(message, 4, self.export_time);
        set32(message, 8, self.sequence);
        set32(message, 12, self.domain);
    }
}

/// A message whose sets fill it exactly. Their content is checked as it is read.
#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    /// The header.
    pub header: Header,
    sets: &'a [u8],
}

/// One set of a message.
#[derive(Clone, Debug)]
pub enum Set<'a> {
    /// Templates or options templates.
    Templates(Templates<'a>),
    /// Data records, to be read with [`Records`](super::Records).
    Data {
        /// The ID of their template.
        template: u16,
        /// The records and any padding.
        body: &'a [u8],
    },
    /// A set with an ID that has no meaning yet.
    Reserved,
}

impl<'a> Message<'a> {
    /// The length of the message that starts with `bytes`, of which four octets suffice. This
    /// frames a stream.
    pub fn declared_len(mut bytes: &[u8]) -> Result<usize, Malformed> {
        if take_u16(&mut bytes) != Some(VERSION) {
            return Err(Malformed::Version);
        }
        let len = take_u16(&mut bytes).map(usize::from);
        len.filter(|&len| len >= HEADER_LEN).ok_or(Malformed::MessageLength)
    }

    /// Views `bytes`, which must be exactly one message.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Malformed> {
        if Self::declared_len(bytes)? != bytes.len() {
            return Err(Malformed::MessageLength);
        }
        let mut sets = bytes;
        let mut word = || take_u32(&mut sets).ok_or(Malformed::MessageLength);
        let _version_and_len = word()?;
        let header = Header { export_time: word()?, sequence: word()?, domain: word()? };
        let mut rest = sets;
        while !rest.is_empty() {
            take_set(&mut rest).ok_or(Malformed::SetLength)?;
        }
        Ok(Self { header, sets })
    }

    /// The sets, in order.
    pub fn sets(&self) -> impl Iterator<Item = Set<'a>> + use<'a> {
        let mut rest = self.sets;
        core::iter::from_fn(move || take_set(&mut rest))
    }
}

#[inline]
fn take_set<'a>(bytes: &mut &'a [u8]) -> Option<Set<'a>> {
    let id = take_u16(bytes)?;
    let body_len = usize::from(take_u16(bytes)?).checked_sub(SET_HEADER_LEN)?;
    let body = bytes.split_off(..body_len)?;
    Some(match id {
        TEMPLATE_SET | OPTIONS_TEMPLATE_SET => Set::Templates(Templates::new(id, body)),
        FIRST_TEMPLATE_ID.. => Set::Data { template: id, body },
        _ => Set::Reserved,
    })
}
