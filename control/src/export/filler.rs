//! Makes a busy UDP target's messages equally long, because a kernel cuts only such a run into
//! datagrams. Set padding has to be shorter than a record, so an options record fills each up.

use ioam_wire::ipfix::{Field, iana};

use super::batch::Packer;
use super::options_records::FILLER;

/// A batch with so many changes of length has the next one filled. Each costs a system call.
const CHANGES: usize = 8;
/// A set header, the scope, and the long prefix of paddingOctets.
const HEAD_LEN: usize = 4 + 4 + 3;

#[derive(Default)]
pub struct Filler {
    is_on: bool,
    /// Whether it has ever been.
    has_begun: bool,
    /// The room that the last message had left.
    room: usize,
    /// How often that has changed in this batch.
    changes: usize,
}

impl Filler {
    pub fn template(packer: &mut Packer) {
        let fields = [Field::fixed(iana::EXPORTING_PROCESS, 4), Field::variable(iana::PADDING)];
        packer.template(FILLER, 1, &fields);
    }

    /// Keeps room for itself in a message that has a record. The first may take all.
    pub fn begin(&self, packer: &mut Packer) {
        if self.is_on {
            packer.reserve(HEAD_LEN);
        }
    }

    /// Takes a message to which no further record fits.
    pub fn end(&mut self, packer: &mut Packer, node_id: u32) {
        let Some(room) = packer.room() else { return };
        self.changes += usize::from(std::mem::replace(&mut self.room, room) != room);
        if let Some(len) = room.checked_sub(HEAD_LEN).filter(|_| self.is_on) {
            packer.reserve(0);
            packer.options_record(FILLER, |values| {
                values.fixed(&node_id.to_be_bytes())?;
                values.long_prefix(len)?;
                values.padded(&[], len)
            });
        }
    }

    /// Decides on the next batch. Returns whether that is the first to need the template.
    pub fn review(&mut self) -> bool {
        self.is_on = std::mem::take(&mut self.changes) >= CHANGES;
        self.is_on && !std::mem::replace(&mut self.has_begun, true)
    }
}
