//! Named values that print as text and as JSON, so that no decoder knows either format.

use std::borrow::Cow;
use std::fmt::{self, Display, Formatter};
use std::net::IpAddr;

use serde::ser::{Serialize, SerializeMap, Serializer};

/// One decoded value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value<'a> {
    /// A field that was not populated.
    Null,
    Flag(bool),
    Number(u64),
    Signed(i64),
    List(Vec<u64>),
    Word(&'static str),
    Address(IpAddr),
    /// A number that people read in hexadecimal.
    Bits(u64),
    Octets(&'a [u8]),
    /// An opaque state snapshot: its schema and data.
    Snapshot(u32, &'a [u8]),
}

/// Values by name, in order.
#[derive(Clone, Debug, Default)]
pub struct Values<'a>(pub Vec<(Cow<'a, str>, Value<'a>)>);

impl<'a> Values<'a> {
    pub fn push(&mut self, name: &'static str, value: Value<'a>) {
        self.0.push((name.into(), value));
    }

    /// Adds a name that may be there already. The first populated value stays.
    pub fn fill(&mut self, name: &'static str, value: Value<'a>) {
        match self.0.iter_mut().find(|pair| pair.0 == name) {
            Some((_, old @ Value::Null)) => *old = value,
            Some(_) => {}
            None => self.push(name, value),
        }
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.iter().any(|pair| pair.0 == name)
    }

    /// The value of this name, if it is there and populated.
    pub fn get(&self, name: &str) -> Option<&Value<'a>> {
        self.0.iter().find(|pair| pair.0 == name && pair.1 != Value::Null).map(|pair| &pair.1)
    }
}

/// A snapshot's data without the padding, if that is UTF-8.
fn text(data: &[u8]) -> Option<&str> {
    str::from_utf8(data).ok().map(|text| text.trim_end_matches('\0'))
}

impl Display for Value<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Null => f.write_str("-"),
            Self::Flag(flag) => flag.fmt(f),
            Self::Number(number) => number.fmt(f),
            Self::Signed(number) => number.fmt(f),
            Self::List(ref numbers) => write!(f, "{numbers:?}"),
            Self::Word(word) => word.fmt(f),
            Self::Address(address) => address.fmt(f),
            Self::Bits(bits) => write!(f, "{bits:#x}"),
            Self::Octets(octets) => octets.iter().try_for_each(|octet| write!(f, "{octet:02x}")),
            // The text is a stranger's: `{:?}` keeps its control characters off the terminal.
            Self::Snapshot(schema, data) => match text(data) {
                Some(text) => write!(f, "{schema}:{text:?}"),
                None => write!(f, "{schema}:{}", Self::Octets(data)),
            },
        }
    }
}

impl Serialize for Value<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Null => serializer.serialize_none(),
            Self::Flag(flag) => serializer.serialize_bool(flag),
            Self::Number(number) | Self::Bits(number) => serializer.serialize_u64(number),
            Self::Signed(number) => serializer.serialize_i64(number),
            Self::List(ref numbers) => numbers.serialize(serializer),
            Self::Octets(_) | Self::Word(_) | Self::Address(_) => serializer.collect_str(self),
            Self::Snapshot(schema, data) => {
                let mut map = serializer.serialize_map(None)?;
                map.serialize_entry("schema", &schema)?;
                map.serialize_entry("text", &text(data))?;
                map.serialize_entry("hex", &Self::Octets(data))?;
                map.end()
            }
        }
    }
}

impl Serialize for Values<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}
