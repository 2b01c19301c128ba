//! The `manuals` command of both programs.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use clap::Command;
use clap_complete::Shell;

/// Write manual pages and shell completions
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The folder that holds man/ and the shells' folders, such as /usr/local/share
    #[arg(value_name = "SHARE")]
    share: PathBuf,
}

impl Args {
    /// Writes a page for `command` and each of its subcommands, and its completions.
    pub fn run(&self, command: Command) -> io::Result<()> {
        self.write(command).map_err(|error| {
            let share = self.share.display();
            let text = format!("cannot write in {share}: {error}; choose a folder of your own");
            io::Error::new(error.kind(), text)
        })
    }

    fn write(&self, mut command: Command) -> io::Result<()> {
        clap_mangen::generate_to(command.clone(), self.folder("man/man1")?)?;
        let name = command.get_name().to_owned();
        for (shell, folder, file) in [
            (Shell::Bash, "bash-completion/completions", name.clone()),
            (Shell::Fish, "fish/vendor_completions.d", format!("{name}.fish")),
            (Shell::Zsh, "zsh/vendor-completions", format!("_{name}")),
        ] {
            // By way of memory, because the generator panics if a write fails.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command, &name, &mut script);
            fs::write(self.folder(folder)?.join(file), script)?;
        }
        Ok(())
    }

    fn folder(&self, name: impl AsRef<Path>) -> io::Result<PathBuf> {
        let path = self.share.join(name);
        fs::create_dir_all(&path).map(|()| path)
    }
}
