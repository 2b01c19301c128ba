//! Decodes and collects In-situ OAM data.
//!
//! [`ipfix`] turns messages into records without copying them. [`decode`] shows those records,
//! and the packets of captures, to a person or a script. [`collect`] joins them into paths and
//! says where packets waited and where they were lost.

pub mod collect;
mod conventions;
pub mod decode;
pub mod ipfix;
mod options;
mod value;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use conventions::Conventions;
use ioam_capture::Input;

/// Why a command stopped.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The node's file cannot be used.
    #[error(transparent)]
    Node(#[from] conventions::Error),
    /// The arguments do not go together.
    #[error("{0}")]
    Usage(String),
    /// The input cannot be read.
    #[error(transparent)]
    Input(#[from] ioam_capture::Error),
    /// The output cannot be written.
    #[error("cannot write the output: {0}")]
    Output(#[from] io::Error),
    /// Anything else, in words.
    #[error("{0}")]
    Failed(String),
}

impl Error {
    /// The program's exit status.
    pub fn status(&self) -> u8 {
        if matches!(self, Self::Node(_) | Self::Usage(_)) { 2 } else { 1 }
    }
}

/// Opens a capture or an IPFIX file; `-` is standard input.
fn open(path: &Path) -> Result<Input, ioam_capture::Error> {
    Input::open(if path.as_os_str() == "-" { "/dev/stdin".as_ref() } else { path })
}

fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "ioamscope: {text}");
}

fn warn(warning: impl Display) {
    note(format_args!("warning: {warning}"));
}
