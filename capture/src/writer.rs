//! Writes pcap, and keeps outputs off inputs.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use crate::error::{Error, Fault};
use crate::frame::{Frame, MAX_FRAME};
use crate::{link, magic, pcap};

/// As many symbolic links in a row as Linux follows.
const MAX_LINKS: usize = 40;

/// Writes whole Ethernet frames to a little-endian pcap file with nanosecond timestamps.
#[derive(Debug)]
pub struct Writer {
    path: PathBuf,
    file: BufWriter<File>,
}

impl Writer {
    /// Creates the file, or empties it. Call [`ensure_distinct`] first.
    pub fn create(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let file = File::create(path).map_err(|error| Fault::Io(error).at(path))?;
        let mut writer = Self { path: path.to_owned(), file: BufWriter::new(file) };
        let [major, minor] = pcap::VERSION.map(u32::from);
        let (version, snap_len) = (minor << 16 | major, MAX_FRAME as u32);
        writer
            .put(&[magic::PCAP_NANOSECONDS, version, 0, 0, snap_len, link::ETHERNET.into()], &[])?;
        Ok(writer)
    }

    /// Appends a frame. One over [`MAX_FRAME`] is an error; it is never cut.
    pub fn write(&mut self, frame: &Frame) -> Result<(), Error> {
        let len = frame.data.len();
        if len > MAX_FRAME {
            return Err(Fault::FrameTooLong(len).at(&self.path));
        }
        let header = [
            frame.timestamp.as_secs().try_into().unwrap_or(u32::MAX),
            frame.timestamp.subsec_nanos(),
            len as u32,
            frame.original_len.max(len).try_into().unwrap_or(u32::MAX),
        ];
        self.put(&header, frame.data)
    }

    /// Flushes the file. Dropping the writer does too, but hides a full disk.
    pub fn finish(mut self) -> Result<(), Error> {
        self.file.flush().map_err(|error| Fault::Io(error).at(&self.path))
    }

    fn put(&mut self, header: &[u32], data: &[u8]) -> Result<(), Error> {
        header
            .iter()
            .try_for_each(|word| self.file.write_all(&word.to_le_bytes()))
            .and_then(|()| self.file.write_all(data))
            .map_err(|error| Fault::Io(error).at(&self.path))
    }
}

/// Fails if writing `output` would overwrite `other`, under whatever name or link.
///
/// Neither has to exist, so it also keeps two outputs apart. Devices such as `/dev/null` may be
/// shared.
pub fn ensure_distinct(output: impl AsRef<Path>, other: impl AsRef<Path>) -> Result<(), Error> {
    let (output, other) = (output.as_ref(), other.as_ref());
    let same = match (fs::metadata(output), fs::metadata(other)) {
        (Ok(a), Ok(b)) => {
            (a.dev(), a.ino()) == (b.dev(), b.ino()) && !a.file_type().is_char_device()
        }
        (Err(_), Err(_)) => {
            matches!((destination(output), destination(other)), (Ok(a), Ok(b)) if a == b)
        }
        _ => false,
    };
    if same { Err(Fault::SameFile(other.to_owned()).at(output)) } else { Ok(()) }
}

/// Where a file that does not exist yet would be created.
fn destination(path: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        let Ok(target) = fs::read_link(&path) else {
            break;
        };
        path.pop();
        path.push(target);
    }
    let (directory, name) = path.parent().zip(path.file_name()).ok_or(io::ErrorKind::NotFound)?;
    Ok(directory.canonicalize()?.join(name))
}
