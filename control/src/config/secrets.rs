//! The files that hold proof-of-transit profiles. No message here quotes their content.

use std::fmt::Write;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use ioam_config::{Invalid, Namespace, Profile, text};
use toml::{Table, Value};

/// The names of the two profiles' tables.
pub(crate) const PARITIES: [&str; 2] = ["even", "odd"];
const KEYS: [&str; 7] =
    ["prime", "share", "polynomial", "lpc", "secret", "upstream_mask", "downstream_mask"];

/// Reads each namespace's profiles. Relative paths start in the folder of `config`.
pub(super) fn load_all(namespaces: &mut [Namespace], config: &Path) -> Result<(), Invalid> {
    for (index, namespace) in namespaces.iter_mut().enumerate() {
        if let Some(pot) = &mut namespace.pot {
            let path = config.parent().unwrap_or(Path::new("")).join(&pot.profiles);
            pot.secrets =
                load(&path).map_err(|e| e.within(format!("namespace[{index}].pot.profiles")))?;
        }
    }
    Ok(())
}

/// The even and the odd profile in the file at `path`.
pub(crate) fn load(path: &Path) -> Result<[Option<Profile>; 2], Invalid> {
    let name = path.display();
    let invalid = |problem: String| Invalid::new("", problem, "write it with ioamd pot-keygen");
    let metadata =
        fs::metadata(path).map_err(|error| invalid(format!("cannot read {name}: {error}")))?;
    if metadata.permissions().mode() & 0o077 != 0 {
        let problem = format!("{name} holds secrets, and others than its owner have access");
        return Err(Invalid::new("", problem, format!("run chmod 600 {name}")));
    }
    let text = text::read(path).map_err(|error| invalid(error.to_string()))?;
    let mut tables: Table = text.parse().map_err(|error: toml::de::Error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        invalid(format!("line {} of {name} is not TOML", 1 + before.matches('\n').count()))
    })?;
    let [even, odd] = PARITIES.map(|parity| {
        let profile = tables.remove(parity).map(|table| profile(&table)).transpose();
        profile.map_err(|problem| invalid(format!("in [{parity}] of {name}, {problem}")))
    });
    match [even?, odd?] {
        profiles @ ([Some(_), _] | [_, Some(_)]) if tables.is_empty() => Ok(profiles),
        _ => Err(invalid(format!("{name} has to have [even], [odd] or both, and nothing else"))),
    }
}

fn profile(table: &Value) -> Result<Profile, String> {
    let table =
        table.as_table().filter(|table| table.keys().all(|key| KEYS.contains(&key.as_str())));
    let table = table.ok_or_else(|| format!("only these keys are allowed: {}", KEYS.join(", ")))?;
    let optional = |key: &str, bits: u32| {
        let parse = |value: &Value| {
            let number = match value {
                Value::Integer(number) => u128::try_from(*number).ok(),
                Value::String(text) => u128::from_str_radix(text.strip_prefix("0x")?, 16).ok(),
                _ => None,
            };
            number.filter(|number| number.leading_zeros() >= u128::BITS - bits)
        };
        let error = || format!("{key} is not a number of {bits} bits, written like \"0x1f\"");
        table.get(key).map(|value| parse(value).ok_or_else(error)).transpose()
    };
    let required =
        |key| optional(key, 64)?.map(|n| n as u64).ok_or_else(|| format!("{key} is missing"));
    let prime = required("prime")?;
    if !primal_check::miller_rabin(prime) {
        return Err("prime is not a prime number".to_owned());
    }
    Ok(Profile {
        prime,
        share: required("share")?,
        polynomial: required("polynomial")?,
        lpc: required("lpc")?,
        secret: optional("secret", 64)?.map(|number| number as u64),
        upstream_mask: optional("upstream_mask", 128)?.unwrap_or(0),
        downstream_mask: optional("downstream_mask", 128)?.unwrap_or(0),
    })
}

/// The text of a file with `profiles`.
pub(crate) fn to_text(profiles: &[Option<Profile>; 2]) -> String {
    let mut text =
        String::from("# Proof-of-transit secrets of one node. Keep this file private.\n");
    for (parity, it) in PARITIES.iter().zip(profiles).filter_map(|(n, p)| Some((n, p.as_ref()?))) {
        let numbers = [it.prime, it.share, it.polynomial, it.lpc].map(|number| Some(number.into()));
        let masks =
            [it.upstream_mask, it.downstream_mask].map(|mask| Some(mask).filter(|&m| m != 0));
        let values = numbers.into_iter().chain([it.secret.map(u128::from)]).chain(masks);
        // Writing to a string cannot fail.
        let _ = writeln!(text, "\n[{parity}]");
        for (key, value) in KEYS.iter().zip(values).filter_map(|(key, value)| Some((key, value?))) {
            let _ = writeln!(text, "{key} = \"{value:#x}\"");
        }
    }
    text
}
