//! IPFIX files (RFC 5655): messages back to back.

use ioam_capture::{Error, Fault, Input};
use ioam_wire::ipfix::{HEADER_LEN, MAX_MESSAGE_LEN, Message};

/// Cuts a file into messages.
pub struct MessageReader {
    input: Input,
    buffer: Box<[u8]>,
    cut_off: bool,
}

impl MessageReader {
    /// Reads `input`, which holds IPFIX.
    pub fn new(input: Input) -> Self {
        Self { input, buffer: vec![0; MAX_MESSAGE_LEN].into(), cut_off: false }
    }

    /// The next message, or `None` after the last whole one.
    pub fn next_message(&mut self) -> Result<Option<&[u8]>, Error> {
        let got = self.input.fill(&mut self.buffer[..HEADER_LEN])?;
        if got < HEADER_LEN {
            self.cut_off |= got > 0 || self.input.is_cut_off();
            return Ok(None);
        }
        let len = Message::declared_len(&self.buffer).map_err(|_| Error {
            path: self.input.path().to_owned(),
            fault: Fault::Damaged("an IPFIX message has no valid header"),
        })?;
        self.cut_off = self.input.fill(&mut self.buffer[HEADER_LEN..len])? < len - HEADER_LEN;
        Ok((!self.cut_off).then(|| &self.buffer[..len]))
    }

    /// What to tell the user if the file ended inside a message.
    pub fn warning(&self) -> Option<String> {
        let path = self.input.path().display();
        self.cut_off.then(|| format!("{path}: the file is cut off within its last message"))
    }
}
