//! Files and arguments for the code that takes nothing else.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::sync::LazyLock;

use tempfile::TempDir;

/// A static is never dropped, so fuzz/run sets `TMPDIR` to a folder that it removes.
static FOLDER: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().expect("TMPDIR is writable"));

/// The path of a file in this process's own folder.
pub fn path(name: &str) -> PathBuf {
    FOLDER.path().join(name)
}

/// Writes a file that only its owner can read, and returns its path.
pub fn write(name: &str, content: &[u8]) -> PathBuf {
    let path = path(name);
    // Emptying a file instead would make ext4 flush it.
    let _ = fs::remove_file(&path);
    let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&path);
    file.and_then(|mut file| file.write_all(content)).expect("TMPDIR is writable");
    path
}

/// A command's arguments. A word that is not a flag names a file in the folder.
pub fn arguments<A: clap::Args>(words: &str) -> A {
    let word = |word: &str| if word.starts_with('-') { word.into() } else { path(word) };
    let command = A::augment_args(clap::Command::new("fuzz").no_binary_name(true));
    let matches = command.get_matches_from(words.split_whitespace().map(word));
    A::from_arg_matches(&matches).expect("the arguments are valid")
}
