//! Export to a file (RFC 5655): messages back to back.

use std::fs;
use std::io::{self, ErrorKind, Seek, SeekFrom};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use ioam_capture::{Format, Input};
use ioam_config::export::Export;
use nix::libc::{ENXIO, O_NONBLOCK};
use nix::unistd::{AccessFlags, access};

use super::batch::Batch;
use super::queue::Queue;
use super::sink::{self, Peer, Sink};

pub struct File {
    path: PathBuf,
    settings: Export,
    /// Whether it is a file on a disk rather than a pipe or a device.
    is_regular: bool,
    file: Option<fs::File>,
    /// The end of the last whole message.
    len: u64,
    /// What `len` was, and when, at the first report since the last rotation.
    begun: Option<(u64, Instant)>,
}

impl File {
    /// Checks that the file can be written. An earlier export stays until the first batch.
    pub fn open(path: &Path, settings: &Export) -> io::Result<Self> {
        let old = fs::metadata(path).ok();
        let mut this = Self {
            path: path.to_owned(),
            settings: settings.clone(),
            is_regular: old.as_ref().is_none_or(fs::Metadata::is_file),
            file: None,
            len: 0,
            begun: None,
        };
        if !this.is_regular {
            if settings.rotates() {
                return Err(io::Error::other(
                    "only a regular file can rotate; remove rotate_mib and rotate_seconds",
                ));
            }
            let is_pipe = old.is_some_and(|old| old.file_type().is_fifo());
            match this.create() {
                // Its reader may come later.
                Err(error) if is_pipe && error.raw_os_error() == Some(ENXIO) => {}
                file => this.file = Some(file?),
            }
            return Ok(this);
        }
        fs::File::options().create(true).append(true).open(path)?;
        // A link stays where it is, and leads to each new file.
        this.path = path.canonicalize()?;
        if this.has_earlier_export()? || settings.rotates() {
            access(this.directory(), AccessFlags::W_OK)?;
        }
        Ok(this)
    }

    fn directory(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    fn create(&self) -> io::Result<fs::File> {
        let flags = if self.settings.lossless { 0 } else { O_NONBLOCK };
        let mut options = fs::File::options();
        options.write(true).create(self.is_regular).truncate(true).custom_flags(flags);
        options.open(&self.path)
    }

    /// Whether there is something at the path that has to be set aside.
    fn has_earlier_export(&self) -> io::Result<bool> {
        let has_content = fs::metadata(&self.path).is_ok_and(|old| old.is_file() && old.len() > 0);
        if self.settings.overwrite || !has_content {
            return Ok(false);
        }
        fs::File::open(&self.path)?;
        if !is_ipfix(&self.path) {
            return Err(io::Error::other(
                "the file exists and is not IPFIX; remove it, or choose another name",
            ));
        }
        Ok(true)
    }

    fn numbered(&self, number: u64) -> PathBuf {
        let mut name = self.path.as_os_str().to_owned();
        name.push(format!(".{number}"));
        name.into()
    }

    /// Renames the file to `PATH.N`, past the highest number so far, and removes the exports that
    /// are too old to keep.
    fn set_aside(&self) -> io::Result<()> {
        let number = |entry: io::Result<fs::DirEntry>| {
            let path = entry.ok()?.path();
            let number: u32 = path.extension()?.to_str()?.parse().ok()?;
            (path == self.numbered(number.into())).then_some(u64::from(number))
        };
        let mut numbers: Vec<u64> = fs::read_dir(self.directory())?.filter_map(number).collect();
        numbers.sort_unstable();
        let after = numbers.last().map_or(1, |highest| highest + 1);
        let is_free = |number: &u64| self.numbered(*number).symlink_metadata().is_err();
        let next = (after..).find(is_free).ok_or(ErrorKind::AlreadyExists)?;
        fs::rename(&self.path, self.numbered(next))?;
        tracing::info!("{} is now {}", self.path.display(), self.numbered(next).display());

        let Some(keep) = self.settings.keep else { return Ok(()) };
        let older = numbers.iter().rev().map(|&number| self.numbered(number));
        for path in older.filter(|path| path.is_file() && is_ipfix(path)).skip(keep as usize - 1) {
            if let Err(error) = fs::remove_file(&path) {
                tracing::warn!("cannot remove {}: {error}", path.display());
            }
        }
        Ok(())
    }

    /// A file rotates only between reports, so an idle node does not push its history out.
    fn is_due(&self, batch: &Batch) -> bool {
        let Some((start, begun)) = self.begun.filter(|_| batch.reports() > 0) else { return false };
        let len = self.len - start + batch.bytes().len() as u64;
        let age = |seconds: u32| Duration::from_secs(seconds.into());
        self.settings.rotate_mib.is_some_and(|mib| len > u64::from(mib) << 20)
            || self.settings.rotate_seconds.is_some_and(|limit| begun.elapsed() >= age(limit))
    }

    fn rotate(&mut self) {
        match self.set_aside() {
            // A file that someone has moved away needs only a successor.
            Err(error) if error.kind() != ErrorKind::NotFound => {
                tracing::warn!("cannot rotate {}: {error}; it grows on", self.path.display());
                self.begun = Some((self.len, Instant::now()));
            }
            _ => (self.file, self.begun) = (None, None),
        }
    }
}

fn is_ipfix(path: &Path) -> bool {
    Input::open(path).is_ok_and(|input| input.format() == Format::Ipfix)
}

impl Sink for File {
    fn prepare(&mut self, batch: &Batch) -> io::Result<Peer> {
        if self.is_due(batch) {
            self.rotate();
        }
        let mut peer = Peer::Same;
        if self.file.is_none() {
            if self.has_earlier_export()? {
                self.set_aside()?;
            }
            let no_reader = |error: io::Error| match error.raw_os_error() {
                Some(ENXIO) => io::Error::other("nothing reads the pipe"),
                _ => error,
            };
            (self.file, self.len, peer) = (Some(self.create().map_err(no_reader)?), 0, Peer::New);
        }
        if batch.reports() > 0 {
            self.begun.get_or_insert_with(|| (0, Instant::now()));
        }
        Ok(peer)
    }

    fn send(&mut self, batch: &Batch, queue: &Queue) -> Result<(), (usize, io::Error)> {
        let file = self.file.as_mut().ok_or((0, ErrorKind::NotConnected.into()))?;
        let Err((whole, error)) = sink::write(file, batch, queue) else {
            self.len += batch.bytes().len() as u64;
            return Ok(());
        };
        self.len += batch.len_of(whole) as u64;
        if self.is_regular {
            // Half a message would hide all that follow once the disk has room again. The first
            // error is the one to tell.
            let _ = file.set_len(self.len).and_then(|()| file.seek(SeekFrom::Start(self.len)));
        } else if error.kind() == ErrorKind::BrokenPipe && !self.settings.lossless {
            // The pipe's next reader starts afresh.
            self.file = None;
        }
        Err((whole, error))
    }
}
