//! What a loop knows of its shape and recipe at compile time, which leaves it only the code that it
//! needs, with constant offsets.

use ioam_wire::bytes::WORD;
use ioam_wire::ethernet::{HEADER_LEN, TYPE};
use ioam_wire::ip::{udp, v6};
use ioam_wire::option::trace;

use super::recipe::Edit;
use super::window::At;

/// The end of an untagged IPv6 header.
const IPV6_END: usize = HEADER_LEN + v6::LEN;
/// The newest entry of an incremental trace that is the first option after that.
const FIRST_ENTRY: usize = IPV6_END + 2 * WORD + trace::HEADER_LEN;

/// The offsets of a shape that a [`Form`] may know.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Landmarks {
    /// The IP packet ends `length_base` after what the field at `length_at` says under the mask.
    pub length_at: At,
    pub length_mask: u16,
    pub length_base: u16,
    pub hop_limit_at: At,
    pub port_at: At,
    pub probe_count: u8,
    pub first_probes: [At; 2],
}

/// The same for a recipe. Offsets count in the longer of the frames before and after.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Places {
    /// Octets of the headers that move.
    pub head: u8,
    pub block_at: At,
    pub patch_count: u8,
    /// The one octet that a removal changes in the headers that stay.
    pub last_patch_at: At,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Frame {
    Any,
    /// Untagged IPv6 with no extension header.
    Plain,
    /// Untagged IPv6 with options.
    Options,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Form {
    pub edit: Option<Edit>,
    pub frame: Frame,
    /// Whether the recipe may have a checksum or a label stack to keep right.
    pub upkeep: bool,
    /// Whether it may have visits, a report, or other than one block with one hop limit.
    pub extras: bool,
}

const fn form(edit: Edit, frame: Frame, upkeep: bool, extras: bool) -> Form {
    Form { edit: Some(edit), frame, upkeep, extras }
}

/// A recipe is followed by the loop of the first of these that it fits.
pub(super) const FORMS: [Form; 13] = [
    form(Edit::Keep, Frame::Any, false, false),
    form(Edit::Write, Frame::Options, false, false),
    form(Edit::Write, Frame::Options, false, true),
    form(Edit::Write, Frame::Any, false, false),
    form(Edit::Write, Frame::Any, true, false),
    form(Edit::Remove, Frame::Options, false, false),
    form(Edit::Remove, Frame::Options, false, true),
    form(Edit::Remove, Frame::Any, true, false),
    form(Edit::Insert, Frame::Options, false, false),
    form(Edit::Insert, Frame::Plain, false, false),
    form(Edit::Insert, Frame::Plain, false, true),
    form(Edit::Insert, Frame::Any, true, false),
    Form::ANY,
];

impl Form {
    pub const ANY: Self = Self { edit: None, frame: Frame::Any, upkeep: true, extras: true };

    /// `landmarks`, with constants for all that the form knows. A shape fits if nothing changes.
    #[inline(always)]
    pub fn landmarks(self, landmarks: &Landmarks) -> Landmarks {
        let untagged = Landmarks {
            length_at: At::of(HEADER_LEN + v6::PAYLOAD_LEN),
            length_mask: u16::MAX,
            length_base: IPV6_END as u16,
            hop_limit_at: At::of(HEADER_LEN + v6::HOP_LIMIT),
            ..*landmarks
        };
        match self.frame {
            Frame::Any => *landmarks,
            Frame::Options => {
                Landmarks { first_probes: [At::of(TYPE), At::of(IPV6_END)], ..untagged }
            }
            Frame::Plain => Landmarks {
                first_probes: [At::of(TYPE), At::of(0)],
                probe_count: 1,
                port_at: At::of(IPV6_END + udp::DESTINATION),
                ..untagged
            },
        }
    }

    /// The same for a recipe.
    #[inline(always)]
    pub fn places(self, places: &Places) -> Places {
        let inserting = |at, patch_count| Places {
            head: at as u8,
            block_at: At::of(at),
            patch_count,
            ..*places
        };
        match (self.edit, self.frame) {
            (Some(Edit::Insert), Frame::Plain) => inserting(IPV6_END, 1),
            (Some(Edit::Insert), Frame::Options) => inserting(FIRST_ENTRY, 3),
            (Some(Edit::Remove), Frame::Options) => Places {
                head: IPV6_END as u8,
                last_patch_at: At::of(HEADER_LEN + v6::NEXT_HEADER),
                ..*places
            },
            _ => *places,
        }
    }
}
