//! A file's content as a stream of octets, unpacked if it is gzip.

use std::fs::File;
use std::io::{self, BufReader, Cursor, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use flate2::read::MultiGzDecoder;

use crate::error::{Error, Fault, Stop};
use crate::progress::Progress;
use crate::sniff::{self, Format};

const BUFFER_LEN: usize = 64 * 1024;

type Stream = Box<dyn Read + Send>;

/// An open file of a known [`Format`]. It never seeks, so a pipe serves as well.
pub struct Input {
    path: PathBuf,
    format: Format,
    stream: BufReader<Stream>,
    gzip: bool,
    gzip_cut_off: bool,
    show_progress: Arc<AtomicBool>,
}

impl Input {
    /// Opens a capture or an IPFIX file, and refuses anything else by name.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        Self::sniff(path).map_err(|fault| fault.at(path))
    }

    fn sniff(path: &Path) -> Result<Self, Fault> {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if metadata.is_dir() {
            return Err(sniff::directory());
        }
        let size = metadata.is_file().then_some(metadata.len() / MEGABYTE);
        let show_progress = Arc::new(AtomicBool::new(false));
        let progress = Progress::new(path.display().to_string(), "MB read", size);
        let file = Metered { file, done: 0, progress, shown: show_progress.clone() };

        let (mut head, mut stream) = peek(Box::new(file), false)?;
        let gzip = head.starts_with(sniff::GZIP_MAGIC);
        if gzip {
            (head, stream) = peek(Box::new(MultiGzDecoder::new(stream)), true)?;
        }
        Ok(Self {
            path: path.to_owned(),
            format: sniff::format(&head)?,
            stream: BufReader::with_capacity(BUFFER_LEN, stream),
            gzip,
            gzip_cut_off: false,
            show_progress,
        })
    }

    /// The file, as it was named.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// What the file holds.
    pub fn format(&self) -> Format {
        self.format
    }

    /// Reports on standard error how far reading has come, if it takes long.
    pub fn show_progress(&mut self) {
        self.show_progress.store(true, Ordering::Relaxed);
    }

    /// Fills `buffer` and returns how many octets it got: fewer only at the end of the file.
    pub fn fill(&mut self, buffer: &mut [u8]) -> Result<usize, Error> {
        self.read(buffer).map_err(|fault| fault.at(&self.path))
    }

    /// Whether reading met the end of the file before the end of its gzip stream.
    pub fn is_cut_off(&self) -> bool {
        self.gzip_cut_off
    }

    fn read(&mut self, buffer: &mut [u8]) -> Result<usize, Fault> {
        let (len, cut_off) = read_fully(&mut self.stream, buffer, self.gzip)?;
        self.gzip_cut_off |= cut_off;
        Ok(len)
    }

    /// Reads the start of a record, or nothing at the proper end of the file.
    pub(crate) fn start<const N: usize>(&mut self) -> Result<Option<[u8; N]>, Stop> {
        let mut octets = [0; N];
        match self.read(&mut octets)? {
            0 if !self.gzip_cut_off => Ok(None),
            len if len == N => Ok(Some(octets)),
            _ => Err(Stop::CutOff),
        }
    }

    /// Reads octets that have to be there.
    pub(crate) fn exact(&mut self, buffer: &mut [u8]) -> Result<(), Stop> {
        if self.read(buffer)? == buffer.len() { Ok(()) } else { Err(Stop::CutOff) }
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], Stop> {
        self.start()?.ok_or(Stop::CutOff)
    }

    pub(crate) fn skip(&mut self, mut len: usize) -> Result<(), Stop> {
        let mut scrap = [0; 256];
        while len > 0 {
            let step = len.min(scrap.len());
            self.exact(&mut scrap[..step])?;
            len -= step;
        }
        Ok(())
    }
}

/// Returns how much of `buffer` was filled, and whether a gzip stream broke off.
fn read_fully(
    stream: &mut impl Read,
    buffer: &mut [u8],
    gzip: bool,
) -> Result<(usize, bool), Fault> {
    let mut len = 0;
    while len < buffer.len() {
        match stream.read(&mut buffer[len..]) {
            Ok(0) => break,
            Ok(more) => len += more,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok((len, true)),
            Err(error) if gzip && error.raw_os_error().is_none() => return Err(Fault::Gzip(error)),
            Err(error) => return Err(error.into()),
        }
    }
    Ok((len, false))
}

/// Returns the start of `stream`, and a stream that still begins with it.
fn peek(mut stream: Stream, gzip: bool) -> Result<(Vec<u8>, Stream), Fault> {
    let mut head = vec![0; sniff::HEAD_LEN];
    let (len, cut_off) = read_fully(&mut stream, &mut head, gzip)?;
    head.truncate(len);
    if cut_off {
        if len < size_of::<u32>() {
            return Err(Fault::CutHeader);
        }
        stream = Box::new(BrokenOff);
    }
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

/// What follows the last octet of a gzip stream that broke off.
struct BrokenOff;

impl Read for BrokenOff {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(ErrorKind::UnexpectedEof.into())
    }
}

const MEGABYTE: u64 = 1_000_000;

/// A file that reports how much of it has been read.
struct Metered {
    file: File,
    done: u64,
    progress: Progress,
    shown: Arc<AtomicBool>,
}

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.file.read(buffer)?;
        self.done += len as u64;
        if self.shown.load(Ordering::Relaxed) {
            self.progress.update(self.done / MEGABYTE);
        }
        Ok(len)
    }
}
