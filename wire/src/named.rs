//! Enumerations whose members each carry a name and a line of help.

/// An enumeration declared with [`named!`](crate::named).
pub trait Named: Copy + 'static {
    /// Every member, in order of declaration.
    const MEMBERS: &'static [Self];
    /// Their names, in the same order.
    const NAMES: &'static [&'static str];
}

/// Declares an enumeration once, so that counters, messages and the manual agree on its names.
#[macro_export]
macro_rules! named {
    (
        $(#[$attribute:meta])*
        $visibility:vis enum $name:ident { $($member:ident = $key:literal, $help:literal;)+ }
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        $visibility enum $name { $(#[doc = $help] $member,)+ }

        impl $crate::Named for $name {
            const MEMBERS: &'static [Self] = &Self::ALL;
            const NAMES: &'static [&'static str] = &[$($key),+];
        }

        // Not every enumeration needs all of these.
        #[allow(dead_code)]
        impl $name {
            /// The number of members.
            pub const COUNT: usize = [$($key),+].len();
            /// Every member, in order of declaration.
            pub const ALL: [Self; Self::COUNT] = [$(Self::$member),+];

            /// The name in configuration, statistics and JSON.
            pub const fn name(self) -> &'static str {
                <Self as $crate::Named>::NAMES[self as usize]
            }

            /// What it means, in a line.
            pub const fn help(self) -> &'static str {
                [$($help),+][self as usize]
            }
        }
    };
}
