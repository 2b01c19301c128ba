//! `ioamd pot-keygen`: writes the proof-of-transit profiles of a path, a file for each node.

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use ioam_config::Profile;
use rand::rngs::{ChaCha20Rng, SysRng};
use rand::{RngExt, SeedableRng};

use crate::config::secrets::{self, PARITIES};
use crate::usage::Usage;

/// The options of `ioamd pot-keygen`.
#[derive(Clone, Debug, clap::Args)]
pub struct Args {
    /// The folder for node-1.pot, node-2.pot and so on, in path order
    #[arg(value_name = "FOLDER")]
    folder: PathBuf,
    /// Nodes on the path, the first and the verifier included
    #[arg(long, value_parser = clap::value_parser!(u8).range(2..))]
    nodes: u8,
    /// Prove the order of the nodes too
    #[arg(long)]
    ordered: bool,
    /// Let the first node verify too, for packets that take the path backwards
    #[arg(long, conflicts_with = "ordered")]
    both_ways: bool,
    /// Replace this profile in the existing files, and keep the other
    #[arg(long, value_name = "PROFILE", value_parser = PARITIES)]
    renew: Option<String>,
}

/// Writes the files.
pub fn run(args: &Args) -> Result<()> {
    let path_of = |node: usize| args.folder.join(format!("node-{node}.pot"));
    let paths: Vec<PathBuf> = (1..=args.nodes.into()).map(path_of).collect();
    let mut files = vec![[None; 2]; paths.len()];
    let longer = path_of(paths.len() + 1);
    if args.renew.is_none()
        && let Some(path) = paths.iter().find(|path| path.exists())
    {
        let cure = "use another folder, or replace one profile with --renew";
        return Err(Usage(format!("{} exists; {cure}", path.display())).into());
    } else if longer.exists() {
        return Err(
            Usage(format!("{} exists; give --nodes all of the path", longer.display())).into()
        );
    } else if args.renew.is_some() {
        let load = |path: &PathBuf| {
            secrets::load(path).map_err(|it| Usage(format!("{}; {}", it.problem, it.cure)))
        };
        files = paths.iter().map(load).collect::<Result<_, _>>()?;
    }

    let random = &mut ChaCha20Rng::try_from_rng(&mut SysRng)
        .map_err(|e| anyhow!("no random numbers: {e}"))?;
    for (index, parity) in PARITIES.iter().enumerate() {
        if args.renew.as_ref().is_none_or(|renewed| renewed == parity) {
            for (file, profile) in files.iter_mut().zip(profiles(args, random)) {
                file[index] = Some(profile);
            }
        }
    }
    let folder = &args.folder;
    let made = DirBuilder::new().recursive(true).mode(0o700).create(folder);
    made.map_err(|error| anyhow!("cannot make {}: {error}", folder.display()))?;
    for (path, profiles) in paths.iter().zip(&files) {
        write_privately(path, &secrets::to_text(profiles))
            .map_err(|error| anyhow!("cannot write {}: {error}", path.display()))?;
    }
    let (first, last) = (paths[0].display(), args.nodes);
    let _ = writeln!(
        io::stdout(),
        "wrote {first} to node-{last}.pot; give each node its own file only"
    );
    Ok(())
}

/// Replaces `path` in one step, so that a running node never reads half a file.
fn write_privately(path: &Path, text: &str) -> io::Result<()> {
    let draft = path.with_extension("new");
    let _ = fs::remove_file(&draft);
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&draft)?;
    file.write_all(text.as_bytes())?;
    file.sync_all()?;
    fs::rename(draft, path)
}

/// Arithmetic modulo a prime.
#[derive(Clone, Copy)]
struct Field(u64);

impl Field {
    /// `a * b + c`.
    fn multiply_add(self, a: u64, b: u64, c: u64) -> u64 {
        ((u128::from(a) * u128::from(b) + u128::from(c)) % u128::from(self.0)) as u64
    }

    /// By Fermat's little theorem.
    fn inverse(self, number: u64) -> u64 {
        (0..u64::BITS).rev().fold(1, |power, bit| {
            let factor = if (self.0 - 2) >> bit & 1 != 0 { number } else { 1 };
            self.multiply_add(self.multiply_add(power, power, 0), factor, 0)
        })
    }

    /// The polynomial with `coefficients`, the constant term first, at `x`.
    fn evaluate(self, coefficients: &[u64], x: u64) -> u64 {
        coefficients
            .iter()
            .rev()
            .fold(0, |sum, &coefficient| self.multiply_add(sum, x, coefficient))
    }

    /// The weight of the point at `x`, among `points`, in a polynomial's constant term.
    fn lagrange(self, points: &[u64], x: u64) -> u64 {
        let others = points.iter().filter(|&&other| other != x);
        let (above, below) = others.fold((1, 1), |(above, below), &other| {
            let difference = self.multiply_add(x, self.0 - 1, other);
            (self.multiply_add(above, other, 0), self.multiply_add(below, difference, 0))
        });
        self.multiply_add(above, self.inverse(below), 0)
    }
}

/// One profile for each node, with a new prime and new polynomials.
fn profiles(args: &Args, random: &mut ChaCha20Rng) -> Vec<Profile> {
    let count = usize::from(args.nodes);
    let prime = loop {
        let candidate = random.random::<u64>() | 1 << 63 | 1;
        if primal_check::miller_rabin(candidate) {
            break candidate;
        }
    };
    let mut numbers = || (0..count).map(|_| random.random_range(1..prime)).collect::<Vec<u64>>();
    let (secret, mut public) = (numbers(), numbers());
    public[0] = 0;
    let points = loop {
        let points = numbers();
        if (1..count).all(|index| !points[..index].contains(&points[index])) {
            break points;
        }
    };
    let is_link = |index| args.ordered && (1..count).contains(&index);
    let masks: Vec<u128> =
        (0..=count).map(|i| if is_link(i) { random.random() } else { 0 }).collect();
    let field = Field(prime);
    let profile = |(index, &x): (usize, &u64)| Profile {
        prime,
        share: field.evaluate(&secret, x),
        polynomial: field.evaluate(&public, x),
        lpc: field.lagrange(&points, x),
        secret: (index + 1 == count || index == 0 && args.both_ways).then_some(secret[0]),
        upstream_mask: masks[index],
        downstream_mask: masks[index + 1],
    };
    points.iter().enumerate().map(profile).collect()
}
