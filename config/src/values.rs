//! Values that can be written in more than one way.

use std::fmt;
use std::marker::PhantomData;
use std::net::IpAddr;
use std::ops::{Deref, RangeInclusive};
use std::time::Duration;

use ioam_wire::ip::{Version, protocol};
use ioam_wire::option::scalable::{Extended, Type};
use ioam_wire::option::trace::Field;
use ioam_wire::{Flow, Named};
use ipnet::IpNet;
use serde::de::{self, Deserialize, Deserializer, IntoDeserializer, SeqAccess, Visitor};

/// A member of an enumeration, written as its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ByName<T>(pub T);

impl<'de, T: Named> Deserialize<'de> for ByName<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_str(NameVisitor(PhantomData))
    }
}

/// An error raised within a visitor is placed at the value rather than at the list around it.
struct NameVisitor<T>(PhantomData<T>);

impl<T: Named> Visitor<'_> for NameVisitor<T> {
    type Value = ByName<T>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "a name in quotes, such as {:?}", T::NAMES[0])
    }

    fn visit_str<E: de::Error>(self, name: &str) -> Result<ByName<T>, E> {
        let index = T::NAMES.iter().position(|known| *known == name);
        Ok(ByName(T::MEMBERS[index.ok_or_else(|| E::unknown_variant(name, T::NAMES))?]))
    }
}

/// One value, or a list of at least one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct List<T>(pub Vec<T>);

impl<T> Default for List<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Deref for List<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ListVisitor(PhantomData))
    }
}

struct ListVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for ListVisitor<T> {
    type Value = List<T>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a string, a whole number or a list of them")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<List<T>, E> {
        T::deserialize(text.into_deserializer()).map(|one| List(vec![one]))
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<List<T>, E> {
        T::deserialize(number.into_deserializer()).map(|one| List(vec![one]))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<List<T>, A::Error> {
        let items = Vec::deserialize(de::value::SeqAccessDeserializer::new(items))?;
        if items.is_empty() {
            return Err(de::Error::custom("the list is empty; name a value or remove the key"));
        }
        Ok(List(items))
    }
}

/// Reads a string or a number as text, and gives that to `parse`.
pub(super) fn scalar<'de, D: Deserializer<'de>, T>(
    deserializer: D,
    expected: &'static str,
    parse: fn(&str) -> Option<T>,
) -> Result<T, D::Error> {
    struct Scalar<T>(&'static str, fn(&str) -> Option<T>);

    impl<T> Visitor<'_> for Scalar<T> {
        type Value = T;

        fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
            formatter.write_str(self.0)
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
            self.1(text.trim())
                .ok_or_else(|| E::custom(format!("{text:?} is not valid here; write {}", self.0)))
        }

        fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
            self.visit_str(&number.to_string())
        }

        fn visit_f64<E: de::Error>(self, number: f64) -> Result<T, E> {
            self.visit_str(&format!("{number:?}"))
        }
    }

    deserializer.deserialize_any(Scalar(expected, parse))
}

/// An address with a prefix length, or one address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Prefix(pub IpNet);

impl Prefix {
    /// Its version, and its addresses in the form of a [`Flow`]'s.
    #[doc(hidden)]
    pub fn range(self) -> (Version, RangeInclusive<u128>) {
        let version = if self.0.addr().is_ipv4() { Version::V4 } else { Version::V6 };
        (version, Flow::bits(self.0.network())..=Flow::bits(self.0.broadcast()))
    }
}

impl<'de> Deserialize<'de> for Prefix {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        scalar(deserializer, "an address or a prefix such as \"2001:db8::/48\"", |text| {
            text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from)).map(Self)
        })
    }
}

/// A number, or a range of numbers with both ends.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Span(pub RangeInclusive<u16>);

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        scalar(deserializer, "a number up to 65535 or a range such as \"10-20\"", |text| {
            let (first, last) = text.split_once('-').unwrap_or((text, text));
            let range = first.trim().parse().ok()?..=last.trim().parse().ok()?;
            (!range.is_empty()).then_some(Self(range))
        })
    }
}

/// An IP protocol, by name or number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Protocol(pub u8);

impl<'de> Deserialize<'de> for Protocol {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let expected = "tcp, udp, sctp, icmp, icmpv6, gre, esp or a number up to 255";
        scalar(deserializer, expected, |text| {
            Some(Self(match text.to_ascii_lowercase().as_str() {
                "tcp" => protocol::TCP,
                "udp" => protocol::UDP,
                "sctp" => protocol::SCTP,
                "icmp" => protocol::ICMP,
                "icmpv6" => protocol::ICMPV6,
                "gre" => protocol::GRE,
                "esp" => protocol::ESP,
                number => number.parse().ok()?,
            }))
        })
    }
}

ioam_wire::named! {
    /// A flag of the TCP header, from the lowest bit up.
    pub enum TcpFlag {
        Fin = "fin", "No more data";
        Syn = "syn", "Opens a connection";
        Rst = "rst", "Resets a connection";
        Psh = "psh", "Push";
        Ack = "ack", "Acknowledgement";
        Urg = "urg", "Urgent";
        Ece = "ece", "ECN echo";
        Cwr = "cwr", "Congestion window reduced";
    }
}

/// A length of time: a number of seconds, or a string with a unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval(pub Duration);

impl Interval {
    /// Its nanoseconds.
    pub fn ns(self) -> u64 {
        self.0.as_nanos().try_into().unwrap_or(u64::MAX)
    }
}

impl<'de> Deserialize<'de> for Interval {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let expected = "a time above zero: seconds, or a string such as \"10ms\" (ns, us, ms, s)";
        scalar(deserializer, expected, |text| {
            let units =
                [("ns", 1e-9), ("us", 1e-6), ("µs", 1e-6), ("ms", 1e-3), ("s", 1.0), ("", 1.0)];
            let (number, unit) = units
                .into_iter()
                .find_map(|(name, unit)| Some((text.strip_suffix(name)?, unit)))?;
            let seconds = number.trim().parse::<f64>().ok()? * unit;
            Duration::try_from_secs_f64(seconds).ok().filter(|time| !time.is_zero()).map(Self)
        })
    }
}

/// A unicast MAC address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mac(pub [u8; 6]);

impl<'de> Deserialize<'de> for Mac {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        scalar(deserializer, "a unicast MAC address such as \"02:00:00:00:00:01\"", |text| {
            let octets = text.split([':', '-']).map(|octet| u8::from_str_radix(octet, 16).ok());
            let mac: [u8; 6] = octets.collect::<Option<Vec<u8>>>()?.try_into().ok()?;
            (mac[0] & 1 == 0 && mac != [0; 6]).then_some(Self(mac))
        })
    }
}

/// A field of either kind of trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FieldName(pub Type);

/// The members and names of [`Field`], and then those of [`Extended`].
const FIELDS: (
    [FieldName; Field::COUNT + Extended::COUNT],
    [&str; Field::COUNT + Extended::COUNT],
) = {
    let (mut members, mut names) = ([FieldName(Type::Base(Field::NodeId)); _], [""; _]);
    let mut index = 0;
    while index < Field::COUNT + Extended::COUNT {
        (members[index].0, names[index]) = match index.checked_sub(Field::COUNT) {
            None => (Type::Base(Field::ALL[index]), Field::ALL[index].name()),
            Some(bit) => (Type::Extended(Extended::ALL[bit]), Extended::ALL[bit].name()),
        };
        index += 1;
    }
    (members, names)
};

impl Named for FieldName {
    const MEMBERS: &'static [Self] = &FIELDS.0;
    const NAMES: &'static [&'static str] = &FIELDS.1;
}

/// The default of a key that is on unless it is turned off.
pub(crate) fn yes() -> bool {
    true
}
