//! Which data types a scalable trace selects, and where each lies in an entry.

use core::ops::Range;

use crate::bytes::{WORD, fill, get32, set_slice};
use crate::option::trace::{Field, NO_SNAPSHOT};

/// The most extended trace types.
pub const MAX_EXTENDED: usize = 4;
/// The most data types that valid data bitmaps can describe.
pub const MAX_VALIDATED: usize = 32;

/// The types of the base bitmap, from bit 0 on.
const BASE: [Field; 11] = [
    Field::NodeId,
    Field::Interfaces,
    Field::TimestampSeconds,
    Field::TimestampFraction,
    Field::TransitDelay,
    Field::NamespaceData,
    Field::QueueDepth,
    Field::Snapshot,
    Field::NodeIdWide,
    Field::InterfacesWide,
    Field::NamespaceDataWide,
];

crate::named! {
    /// The types of the first extended bitmap, from bit 0 on.
    pub enum Extended {
        Ingress = "ingress", "Ingress interface ID (16 bits)";
        Egress = "egress", "Egress interface ID (16 bits)";
        Bandwidth = "bandwidth", "The flow's bandwidth in kbit/s";
        Gap = "gap", "Nanoseconds since the flow's last packet";
        Jitter = "jitter", "The flow's jitter at this node, in nanoseconds";
        TimeLeft = "time_left", "Microseconds left of the delivery budget, signed";
        Buffers = "buffers", "Buffers in use in the pool";
        Queues = "queues", "Depth of the receive and of the transmit queue (16 bits each)";
        Addresses = "addresses", "Current source and destination address; IPv4 is mapped";
        Ports = "ports", "Current source and destination port";
        Load = "load", "The worker's load, per mille";
    }
}

impl Extended {
    /// Its size in octets.
    #[inline]
    pub const fn size(self) -> usize {
        match self {
            Self::Ingress | Self::Egress | Self::Load => 2,
            Self::Addresses => 32,
            _ => WORD,
        }
    }
}

/// A bit of a bitmap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Position {
    /// 0 for the base type, and 1 to 4 for the extended ones.
    pub bitmap: u8,
    /// Counted from the most significant.
    pub bit: u8,
}

/// A data type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    /// One that RFC 9197 has too.
    Base(Field),
    /// One of the first extended bitmap.
    Extended(Extended),
    /// The operator's, or an undefined one.
    Other(Position),
}

impl Type {
    #[inline]
    fn at(position: Position) -> Self {
        let bit = usize::from(position.bit);
        match position.bitmap {
            0 if bit < BASE.len() => Self::Base(BASE[bit]),
            1 if bit < Extended::COUNT => Self::Extended(Extended::ALL[bit]),
            _ => Self::Other(position),
        }
    }

    /// Its bit. Two fields of RFC 9197 have none.
    pub fn position(self) -> Option<Position> {
        match self {
            Self::Base(field) => {
                let bit = BASE.iter().position(|&base| base == field)?;
                Some(Position { bitmap: 0, bit: bit as u8 })
            }
            Self::Extended(field) => Some(Position { bitmap: 1, bit: field as u8 }),
            Self::Other(position) => Some(position),
        }
    }

    #[inline]
    fn size(self, sizes: impl Sizes) -> Option<usize> {
        match self {
            Self::Base(field) => Some(field.size()),
            Self::Extended(field) => Some(field.size()),
            Self::Other(position) => sizes(position),
        }
    }
}

/// Gives the size of each of the operator's types that it knows.
pub trait Sizes: Fn(Position) -> Option<usize> + Copy {}
impl<F: Fn(Position) -> Option<usize> + Copy> Sizes for F {}

/// A selection of types: each bitmap at the top of a word, without its continuation bit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Types(pub [u32; 1 + MAX_EXTENDED]);

impl Types {
    /// Selects the type at `position`.
    pub fn insert(&mut self, Position { bitmap, bit }: Position) {
        if let Some(word) = self.0.get_mut(usize::from(bitmap)) {
            *word |= 0x8000_0000u32.wrapping_shr(bit.into());
        }
    }

    /// Whether the type at `position` is selected.
    #[inline]
    pub fn contains(&self, Position { bitmap, bit }: Position) -> bool {
        self.0.get(usize::from(bitmap)).is_some_and(|word| word.wrapping_shl(bit.into()) >> 31 != 0)
    }

    /// How many are selected.
    #[inline]
    pub fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// The extended bitmaps that it takes to state the selection.
    pub fn extended_len(&self) -> usize {
        self.0.iter().rposition(|&word| word != 0).unwrap_or(0)
    }

    /// The selected types in the order of their bits.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Type> + use<> {
        let (mut words, mut bitmap) = (self.0, 0);
        core::iter::from_fn(move || {
            while *words.get(bitmap)? == 0 {
                bitmap += 1;
            }
            let bit = words[bitmap].leading_zeros();
            words[bitmap] ^= 0x8000_0000 >> bit;
            Some(Type::at(Position { bitmap: bitmap as u8, bit: bit as u8 }))
        })
    }
}

/// One type's part of an entry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    /// The type.
    pub of: Type,
    /// Its octets; `None` from the first type of unknown size on. The snapshot's run to the end.
    pub range: Option<Range<usize>>,
    valid_bit: u32,
}

impl Place {
    /// Its bit in the first word of an entry; zero without valid data bitmaps.
    #[doc(hidden)]
    pub fn valid_bit(&self) -> u32 {
        self.valid_bit
    }

    /// The field's octets in `entry`, unless it cannot be found or is marked invalid.
    #[inline]
    pub fn read<'a>(&self, entry: &'a [u8]) -> Option<&'a [u8]> {
        let is_valid = get32(entry, 0) & self.valid_bit == self.valid_bit;
        entry.get(self.range.clone().filter(|_| is_valid)?)
    }
}

/// The form of a trace's entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// The selected types.
    pub types: Types,
    /// Whether a valid data bitmap opens each entry.
    pub valid_data: bool,
    /// Octets of an entry: four times NodeLen.
    pub entry_len: usize,
}

impl Shape {
    #[inline]
    fn bitmap_len(&self) -> usize {
        match self.valid_data {
            false => 0,
            true if self.types.count() <= 16 => 2,
            true => WORD,
        }
    }

    /// Where the fields of known size end, and whether those are all.
    #[inline]
    pub fn fixed_end(&self, sizes: impl Sizes) -> (usize, bool) {
        let mut end = self.bitmap_len();
        let all = self.types.iter().all(|of| of.size(sizes).map(|size| end += size).is_some());
        (end, all)
    }

    /// Whether the fields of known size, and the header of any snapshot, fit an entry.
    #[inline]
    pub fn fits(&self, sizes: impl Sizes) -> bool {
        self.fixed_end(sizes).0 + if self.has_snapshot() { WORD } else { 0 } <= self.entry_len
    }

    /// Whether the snapshot is selected.
    #[inline]
    pub fn has_snapshot(&self) -> bool {
        self.types.contains(Position { bitmap: 0, bit: 7 })
    }

    /// The place of each selected type, in the order of their bits.
    #[inline]
    pub fn places(&self, sizes: impl Sizes) -> impl Iterator<Item = Place> {
        let mut next = Some(self.bitmap_len());
        let mut bit = u32::from(self.valid_data) << 31;
        self.types.iter().map(move |of| {
            let range = if of == Type::Base(Field::Snapshot) {
                let (start, is_known) = self.fixed_end(sizes);
                is_known.then_some(start..self.entry_len)
            } else {
                let range = next.zip(of.size(sizes)).map(|(start, size)| start..start + size);
                next = range.as_ref().map(|range| range.end);
                range
            };
            let valid_bit = bit;
            bit >>= 1;
            Place { of, range, valid_bit }
        })
    }

    /// Fills `entry`. `value` writes a field and says whether it could; for the snapshot it gets
    /// all the room that is left, zeroed. `None` stands for a node that declines.
    #[inline]
    pub fn write_entry(
        &self,
        entry: &mut [u8],
        sizes: impl Sizes,
        mut value: Option<impl FnMut(Type, &mut [u8]) -> bool>,
    ) {
        let (end, is_known) = self.fixed_end(sizes);
        fill(entry, 0, self.entry_len, 0);
        if !is_known {
            fill(entry, end, self.entry_len.saturating_sub(end), 0xff);
        }
        let mut valid = 0;
        for Place { of, range, valid_bit } in self.places(sizes) {
            let Some(field) = range.and_then(|range| entry.get_mut(range)) else { continue };
            if value.as_mut().is_some_and(|value| value(of, field)) {
                valid |= valid_bit;
            } else if of != Type::Base(Field::Snapshot) {
                field.fill(0xff);
            } else if self.valid_data || value.is_none() {
                fill(field, 0, field.len() / WORD * WORD, 0xff);
            } else {
                set_slice(field, 0, &NO_SNAPSHOT);
            }
        }
        set_slice(entry, 0, &valid.to_be_bytes()[..self.bitmap_len()]);
    }
}
