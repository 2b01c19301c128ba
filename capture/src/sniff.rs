//! Tells what a file is from its first octets.

use crate::error::Fault;
use crate::magic;

/// How many octets [`format`] wants to see.
pub(crate) const HEAD_LEN: usize = 264;
pub(crate) const GZIP_MAGIC: &[u8] = b"\x1f\x8b";
const IPFIX_VERSION: &[u8] = b"\x00\x0a";

const GIVE_CAPTURE: &str = "give a pcap or pcapng capture";
const CONVERT: &str = "convert it with `editcap -F pcapng`";
const EXTRACT: &str = "extract the capture from it first";

/// Formats that are mistaken for captures: magic number, name, cure.
const FOREIGN: &[(&[u8], &str, &str)] = &[
    (b"\x28\xb5\x2f\xfd", "a zstd file", "unpack it with `zstd -d`"),
    (b"\xfd7zXZ\0", "an xz file", "unpack it with `xz -d`"),
    (b"BZh", "a bzip2 file", "unpack it with `bzip2 -d`"),
    (b"\x04\x22\x4d\x18", "an LZ4 file", "unpack it with `lz4 -d`"),
    (GZIP_MAGIC, "gzip within gzip", "unpack it with `gzip -d`"),
    (b"PK\x03\x04", "a zip archive", EXTRACT),
    (b"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", EXTRACT),
    (b"snoop\0\0\0", "a snoop capture", CONVERT),
    (b"GMBU", "a Network Monitor capture", CONVERT),
    (b"\x34\xcd\xb2\xa1", "a capture in modified pcap", CONVERT),
    (b"\xa1\xb2\xcd\x34", "a capture in modified pcap", CONVERT),
    (b"\x7fELF", "a program", GIVE_CAPTURE),
    (b"\xff\xfe", "UTF-16 text", "write captures with `-w FILE`, not by redirection"),
    (b"\x00\x09", "probably NetFlow version 9", GIVE_CAPTURE),
];

/// The format of a file, under any gzip compression.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Classic pcap.
    Pcap,
    /// pcapng.
    Pcapng,
    /// IPFIX messages back to back (RFC 5655).
    Ipfix,
}

/// The format of a file that starts with `head`, or a refusal that names it.
pub(crate) fn format(head: &[u8]) -> Result<Format, Fault> {
    if magic::pcap(head).is_some() {
        return Ok(Format::Pcap);
    }
    if head.starts_with(&magic::SECTION_HEADER.to_be_bytes()) {
        return Ok(Format::Pcapng);
    }
    if head.starts_with(IPFIX_VERSION) {
        return Ok(Format::Ipfix);
    }
    let (what, cure) = match FOREIGN.iter().find(|(magic, ..)| head.starts_with(magic)) {
        Some(&(_, what, cure)) => (what, cure),
        None if head.is_empty() => ("an empty file", "check that whatever wrote it succeeded"),
        None if is_text(head) => ("a text file", "give a capture, as `tcpdump -w` writes it"),
        None if is_tar(head) => ("a tar archive", EXTRACT),
        None => ("a file of unknown format", GIVE_CAPTURE),
    };
    Err(Fault::Refused { what, cure })
}

/// Whether `head` is printable UTF-8; it may end inside a character.
fn is_text(head: &[u8]) -> bool {
    let utf8 = str::from_utf8(head).err().is_none_or(|error| error.error_len().is_none());
    utf8 && head.iter().all(|octet| !octet.is_ascii_control() || octet.is_ascii_whitespace())
}

fn is_tar(head: &[u8]) -> bool {
    const MAGIC_AT: usize = 257;
    head.get(MAGIC_AT..).is_some_and(|rest| rest.starts_with(b"ustar"))
}

pub(crate) fn directory() -> Fault {
    Fault::Refused { what: "a directory", cure: "name a file in it" }
}

pub(crate) fn not_a_capture() -> Fault {
    Fault::Refused { what: "an IPFIX file, not a capture", cure: "read it with `ioamscope decode`" }
}
