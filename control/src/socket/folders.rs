//! Where the sockets of nodes that name none are, and how a command finds the one that it means.

use std::{
    env,
    fs::{self, DirBuilder},
    io,
    os::unix::{
        fs::{DirBuilderExt, MetadataExt},
        net::UnixStream,
    },
    path::{Path, PathBuf},
};

use anyhow::{Result, bail};
use rustix::process::geteuid;

use crate::usage::Usage;

const PREFIX: &str = "node-";
const SUFFIX: &str = ".sock";

/// The default folders, best first.
pub(super) fn folders() -> Vec<PathBuf> {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty());
    // systemd sets this, to a list, for a service that has a RuntimeDirectory.
    if let Some(list) = variable("RUNTIME_DIRECTORY") {
        return env::split_paths(&list).take(1).collect();
    }
    let user = geteuid();
    let usual = match user.is_root() {
        true => Some("/run/ioamd".into()),
        false => variable("XDG_RUNTIME_DIR").map(|folder| Path::new(&folder).join("ioamd")),
    };
    usual.into_iter().chain([env::temp_dir().join(format!("ioamd-{}", user.as_raw()))]).collect()
}

/// The names that nodes with this ID take in turn.
pub(super) fn names(node_id: u32) -> impl Iterator<Item = String> {
    (1..).map(move |turn: u32| match turn {
        1 => format!("{PREFIX}{node_id}{SUFFIX}"),
        _ => format!("{PREFIX}{node_id}.{turn}{SUFFIX}"),
    })
}

/// Makes `folder` if it is missing, and checks that no other user can put a socket in it.
pub(super) fn prepare(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    if is_private(folder) { Ok(()) } else { Err(io::Error::other("other users can write to it")) }
}

fn is_private(folder: &Path) -> bool {
    // A service's folder belongs to the service's user, and only root can make one in /run.
    let is_trusted = |owner| [0, geteuid().as_raw()].contains(&owner) || folder.starts_with("/run");
    fs::symlink_metadata(folder).is_ok_and(|it| is_trusted(it.uid()))
        && fs::metadata(folder).is_ok_and(|it| it.mode() & 0o022 == 0)
}

/// The socket of the only node that runs in the default folders.
pub(crate) fn find() -> Result<PathBuf> {
    let folders = folders();
    let entries = folders.iter().filter(|folder| is_private(folder)).flat_map(fs::read_dir);
    let is_named = |name: &str| name.starts_with(PREFIX) && name.ends_with(SUFFIX);
    let mut running: Vec<PathBuf> = (entries.flatten().flatten())
        .filter(|entry| entry.file_name().to_str().is_some_and(is_named))
        .map(|entry| entry.path())
        .filter(|path| UnixStream::connect(path).is_ok())
        .collect();
    running.sort();
    let list = |paths: &[PathBuf]| {
        paths.iter().map(|path| path.display().to_string()).collect::<Vec<_>>().join(", ")
    };
    match running.len() {
        0 => bail!(
            "no node is running in {}; start one, be its user, or give --socket the path that it \
             printed",
            list(&folders)
        ),
        1 => Ok(running.remove(0)),
        _ => Err(Usage(format!(
            "several nodes are running; give --socket one of: {}",
            list(&running)
        ))
        .into()),
    }
}
