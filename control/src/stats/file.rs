//! Writes a node's figures to a file when it ends.

use std::{
    fs::File,
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::{Result, anyhow};

use super::snapshot::Stats;

/// The file of `--stats`. It is made at the start, so that a bad path does not cost a whole run.
pub(crate) struct StatsFile(Option<(PathBuf, File)>);

impl StatsFile {
    pub fn create(path: Option<&Path>) -> Result<Self> {
        let create = |path: &Path| match File::create(path) {
            Ok(file) => Ok((path.to_owned(), file)),
            Err(error) => Err(anyhow!("cannot create {}: {error}", path.display())),
        };
        path.map(create).transpose().map(Self)
    }

    pub fn write(self, stats: &Stats) -> Result<()> {
        let Some((path, mut file)) = self.0 else { return Ok(()) };
        file.write_all(format!("{:#}\n", stats.to_json()).as_bytes())
            .map_err(|error| anyhow!("cannot write {}: {error}", path.display()))
    }
}
