//! Makes the messages of a batch equally long, because a kernel cuts only such a run into
//! datagrams. Set padding has to be shorter than a record, so an options record fills each up.

use ioam_wire::bytes::{set16, set32};
use ioam_wire::ipfix::{Field, iana};

use super::batch::{Batch, Packer};
use super::options_records::FILLER;

/// A smaller batch comes from a target that has time to send its messages one by one.
const MIN_MESSAGES: usize = 16;
/// A set header, the scope, and the long prefix of paddingOctets.
const HEAD_LEN: usize = 4 + 4 + 3;
/// Where a message has its length.
const LENGTH: usize = 2;

pub fn template(packer: &mut Packer) {
    let fields = [Field::fixed(iana::EXPORTING_PROCESS, 4), Field::variable(iana::PADDING)];
    packer.template(FILLER, 1, &fields);
}

/// Fills up all messages but the last, if they are many and differ, and returns whether it did.
/// One that is within [`HEAD_LEN`] of `max_len` stays as it is.
pub fn fill(batch: &mut Batch, max_len: usize, node_id: u32) -> bool {
    let count = batch.marks.len();
    let len_at = |index: usize| batch.marks[index].end - batch.len_of(index);
    if count < MIN_MESSAGES || (1..count - 1).all(|index| len_at(index) == len_at(0)) {
        return false;
    }
    let common = (0..count).map(len_at).fold(0, usize::max).saturating_add(HEAD_LEN).min(max_len);
    let filled =
        |index, len| if index + 1 < count && len + HEAD_LEN <= common { common } else { len };
    let mut end: usize = (0..count).map(|index| filled(index, len_at(index))).sum();
    batch.buffer.resize(end.max(batch.buffer.len()), 0);
    // From the last on, so that none is overwritten before it has moved.
    for index in (0..count).rev() {
        let old = batch.len_of(index)..batch.marks[index].end;
        let (len, start) = (old.len(), end - filled(index, old.len()));
        batch.buffer.copy_within(old, start);
        let (message, mark) = (&mut batch.buffer[start..end], &mut batch.marks[index]);
        if message.len() > len {
            set16(message, LENGTH, common as u16);
            write_set(&mut message[len..], node_id);
            mark.records += 1;
        }
        mark.end = std::mem::replace(&mut end, start);
    }
    true
}

fn write_set(set: &mut [u8], node_id: u32) {
    let len = set.len();
    set16(set, 0, FILLER);
    set16(set, 2, len as u16);
    set32(set, 4, node_id);
    set[8] = u8::MAX;
    set16(set, 9, (len - HEAD_LEN) as u16);
    set[HEAD_LEN..].fill(0);
}
