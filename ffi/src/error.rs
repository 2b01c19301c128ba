//! Failures of DPDK calls.

use std::{ffi::CString, fmt, io};

use crate::log;

/// A failed DPDK call: its errno, and the errors that DPDK logged while it ran.
#[derive(Debug, thiserror::Error)]
pub struct Error {
    errno: i32,
    log: Vec<String>,
}

impl Error {
    pub(crate) fn new(errno: i32) -> Self {
        Self { errno, log: Vec::new() }
    }

    /// Whether DPDK logged `text` during the call. Its errno is often too vague to act on.
    pub fn mentions(&self, text: &str) -> bool {
        self.log.iter().any(|line| line.contains(text))
    }
}

impl fmt::Display for Error {
    /// The first logged error, since later ones only pass the failure on.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.log.first() {
            Some(line) => f.write_str(without_source(line).trim_end_matches(['.', '!'])),
            None => io::Error::from_raw_os_error(self.errno).fmt(f),
        }
    }
}

/// Strips prefixes such as `EAL: ` and `open_single_rx_pcap(): `.
fn without_source(mut line: &str) -> &str {
    while let Some((source, rest)) = line.split_once(": ")
        && !source.contains(' ')
    {
        line = rest;
    }
    line.trim()
}

/// Runs a shim call that returns a negative errno on failure.
pub(crate) fn checked(call: impl FnOnce() -> i32) -> Result<u32, Error> {
    log::take();
    let result = call();
    u32::try_from(result).map_err(|_| Error { errno: -result, log: log::take() })
}

/// A C string, or `EINVAL` if `text` holds a NUL.
pub(crate) fn c_string(text: &str) -> Result<CString, Error> {
    CString::new(text).map_err(|_| Error::new(libc::EINVAL))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_message_is_the_first_error_without_its_source() {
        let log = ["open(): Couldn't open a: gone.", "EAL: failed"];
        let error = Error { errno: libc::EINVAL, log: log.map(String::from).to_vec() };
        assert_eq!(error.to_string(), "Couldn't open a: gone");
    }
}
