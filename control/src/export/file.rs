//! Export to a file (RFC 5655): messages back to back.

use std::fs;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use ioam_capture::{Format, Input};
use ioam_wire::ipfix::MAX_MESSAGE_LEN;

use super::sink::Sink;

pub struct File {
    file: fs::File,
    /// The end of the last whole message.
    len: u64,
}

impl File {
    /// Starts a new file. Unless told to `overwrite` it, an earlier export is set aside.
    pub fn open(path: &Path, overwrite: bool) -> io::Result<Self> {
        let mut path = path.to_owned();
        if !overwrite && fs::metadata(&path).is_ok_and(|old| old.is_file() && old.len() > 0) {
            // A link stays where it is, and leads to the new file.
            path = path.canonicalize()?;
            set_aside(&path)?;
        }
        Ok(Self { file: fs::File::create(path)?, len: 0 })
    }
}

/// Renames the export at `path` to the first of `path.1`, `path.2`, ... that is free.
fn set_aside(path: &Path) -> io::Result<()> {
    fs::File::open(path)?;
    if !Input::open(path).is_ok_and(|input| input.format() == Format::Ipfix) {
        return Err(io::Error::other(
            "the file exists and is not IPFIX; remove it, or choose another name",
        ));
    }
    let numbered = |number: u32| {
        let mut name = path.as_os_str().to_owned();
        name.push(format!(".{number}"));
        PathBuf::from(name)
    };
    let free = (1..=u32::MAX).map(numbered).find(|name| name.symlink_metadata().is_err());
    let free = free.ok_or(io::ErrorKind::AlreadyExists)?;
    fs::rename(path, &free)?;
    tracing::info!("the earlier export in {} is now {}", path.display(), free.display());
    Ok(())
}

impl Sink for File {
    fn max_message_len(&self) -> usize {
        MAX_MESSAGE_LEN
    }

    fn is_reliable(&self) -> bool {
        true
    }

    fn send(&mut self, message: &[u8]) -> io::Result<()> {
        if let Err(error) = self.file.write_all(message) {
            // Half a message would hide all that follow once the disk has room again. A pipe or
            // device cannot be cut back, and the first error is the one to tell.
            let _ = self
                .file
                .set_len(self.len)
                .and_then(|()| self.file.seek(SeekFrom::Start(self.len)));
            return Err(error);
        }
        self.len += message.len() as u64;
        Ok(())
    }
}
