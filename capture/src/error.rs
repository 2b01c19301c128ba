//! Why a file could not be read or written.

use std::io;
use std::path::{Path, PathBuf};

use crate::frame::MAX_FRAME;

/// A [`Fault`] and the file that has it.
#[derive(Debug, thiserror::Error)]
#[error("{}: {fault}", path.display())]
pub struct Error {
    /// The file, as the caller named it.
    pub path: PathBuf,
    /// What is wrong with it.
    pub fault: Fault,
}

/// What is wrong with a file. Each message names the cause and, where there is one, the cure.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    /// The operating system refused.
    #[error("{0}")]
    Io(#[from] io::Error),
    /// The file is not of a format that is read here.
    #[error("this is {what}; {cure}")]
    Refused {
        /// What the file is instead.
        what: &'static str,
        /// What to do about it.
        cure: &'static str,
    },
    /// The packets cannot be turned into Ethernet frames.
    #[error(
        "link type {0} ({name}) is not supported; capture on an Ethernet, loopback or IP \
         interface, or on \"any\"",
        name = link_type_name(*.0)
    )]
    LinkType(u16),
    /// The file contradicts itself.
    #[error("the file is damaged: {0}; copy it again")]
    Damaged(&'static str),
    /// The gzip stream is corrupt.
    #[error("the gzip data is damaged ({0}); copy the file again")]
    Gzip(io::Error),
    /// The file ends before its own header does.
    #[error("the file is cut off inside its header and holds no packet; copy it again")]
    CutHeader,
    /// A frame is longer than [`MAX_FRAME`].
    #[error(
        "a frame of {0} octets is over the limit of {MAX_FRAME}; unless the file is damaged, \
         shorten its frames with `editcap -s`"
    )]
    FrameTooLong(usize),
    /// Writing the file would destroy another that is in use.
    #[error("this is the same file as {}; choose another name for the output", .0.display())]
    SameFile(PathBuf),
}

impl Fault {
    pub(crate) fn at(self, path: &Path) -> Error {
        Error { path: path.to_owned(), fault: self }
    }
}

/// Why a parser gave up before the file's proper end.
pub(crate) enum Stop {
    /// The file ends inside a record.
    CutOff,
    Fault(Fault),
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

/// The name of a link type that is refused.
fn link_type_name(number: u16) -> &'static str {
    match number {
        9 | 50 | 51 | 204 => "PPP",
        104 => "Cisco HDLC",
        105 | 119 | 127 | 163 | 192 => "Wi-Fi",
        117 => "pf log",
        187 | 201 | 251 | 254..=256 => "Bluetooth",
        189 | 220 | 249 => "USB",
        195 | 230 => "IEEE 802.15.4",
        197 => "Endace ERF",
        227 => "CAN",
        239 => "netfilter log",
        253 => "netlink",
        149 | 258 => "Apple PKTAP",
        _ => "unknown",
    }
}
