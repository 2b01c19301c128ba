//! Integers in the byte order of the machine that wrote a capture.

#[derive(Clone, Copy, Debug)]
pub(crate) enum Order {
    Big,
    Little,
}

impl Order {
    /// The order in which `octets` start with `magic`, if there is one.
    pub(crate) fn of_magic(octets: &[u8], magic: u32) -> Option<Self> {
        if octets.starts_with(&magic.to_be_bytes()) {
            Some(Self::Big)
        } else {
            octets.starts_with(&magic.to_le_bytes()).then_some(Self::Little)
        }
    }

    /// The integer that fills `octets`, which are at most eight.
    pub(crate) fn read(self, octets: &[u8]) -> u64 {
        let push = |value: u64, &octet: &u8| value << 8 | u64::from(octet);
        match self {
            Self::Big => octets.iter().fold(0, push),
            Self::Little => octets.iter().rev().fold(0, push),
        }
    }
}
