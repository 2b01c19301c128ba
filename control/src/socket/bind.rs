//! Claims a node's socket: from a node that died, and never from one that runs.

use std::{
    fs::{self, File, Permissions},
    io::{self, ErrorKind},
    os::unix::{
        fs::{FileTypeExt, MetadataExt, PermissionsExt},
        net::{UnixListener, UnixStream},
    },
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use anyhow::{Result, anyhow};
use rustix::{
    fs::{FlockOperation, flock},
    io::Errno,
};

use super::folders;

/// How many milliseconds a node waits for others that are claiming sockets in the same folder.
const LOCK_TRIES: u32 = 1000;

/// A socket's place in the file system. Dropping it clears that.
#[derive(Debug)]
pub(crate) struct SocketFile {
    pub path: PathBuf,
    inode: u64,
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if fs::symlink_metadata(&self.path).is_ok_and(|file| file.ino() == self.inode) {
            // If it stays, the next node takes it over.
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// Listens at the `configured` path or fails. Without one it listens in a default folder, if it can.
pub(crate) fn bind(
    configured: Option<&Path>,
    node_id: u32,
) -> Result<Option<(UnixListener, SocketFile)>> {
    let Some(path) = configured else { return Ok(bind_default(node_id)) };
    claim(path).map(Some).map_err(|error| {
        let (path, cure) = (path.display(), "choose another control.socket");
        match error.kind() {
            ErrorKind::AddrInUse => {
                anyhow!("a node is already running on {path}; stop it, or {cure}")
            }
            ErrorKind::AlreadyExists => anyhow!("{path} is not a socket; remove it, or {cure}"),
            ErrorKind::NotFound => anyhow!("the folder of {path} is missing; make it, or {cure}"),
            _ => anyhow!("cannot listen on {path}: {error}; {cure}"),
        }
    })
}

fn bind_default(node_id: u32) -> Option<(UnixListener, SocketFile)> {
    let is_taken =
        |error: &io::Error| matches!(error.kind(), ErrorKind::AddrInUse | ErrorKind::AlreadyExists);
    let mut problems = Vec::new();
    for folder in folders::folders() {
        let claimed = folders::prepare(&folder).and_then(|()| {
            let mut claims = folders::names(node_id).map(|name| claim(&folder.join(name)));
            claims.find(|it| !it.as_ref().is_err_and(is_taken)).expect("the names never run out")
        });
        match claimed {
            Ok(socket) => return Some(socket),
            Err(error) => problems.push(format!("{}: {error}", folder.display())),
        }
    }
    tracing::warn!("there is no control socket ({}); set control.socket", problems.join("; "));
    None
}

fn claim(path: &Path) -> io::Result<(UnixListener, SocketFile)> {
    let _lock = lock_folder_of(path);
    if let Ok(old) = fs::symlink_metadata(path) {
        if !old.file_type().is_socket() {
            return Err(ErrorKind::AlreadyExists.into());
        }
        match UnixStream::connect(path) {
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path)?,
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            _ => return Err(ErrorKind::AddrInUse.into()),
        }
    }
    let listener = UnixListener::bind(path)?;
    let file = SocketFile { path: path.to_owned(), inode: fs::symlink_metadata(path)?.ino() };
    // Whoever connects before this is turned away by the server, which checks each peer's user.
    fs::set_permissions(path, Permissions::from_mode(0o600))?;
    Ok((listener, file))
}

/// Keeps two nodes that start together from both taking over a dead socket. Any program can lock a
/// folder, so a node that does not get the lock goes on without it.
fn lock_folder_of(path: &Path) -> Option<File> {
    let folder = File::open(Path::new(".").join(path).parent()?).ok()?;
    for _ in 0..LOCK_TRIES {
        match flock(&folder, FlockOperation::NonBlockingLockExclusive) {
            Err(Errno::WOULDBLOCK) => thread::sleep(Duration::from_millis(1)),
            outcome => return outcome.ok().map(|()| folder),
        }
    }
    None
}
