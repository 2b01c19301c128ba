//! Turns an error in a TOML file into its line, key, cause and cure.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::invalid::Invalid;

/// Why a configuration cannot be used.
#[derive(Debug)]
pub struct ConfigError {
    pub(crate) path: PathBuf,
    pub(crate) line: Option<usize>,
    pub(crate) message: String,
}

impl fmt::Display for ConfigError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(formatter, "{}:{line}: {}", self.path.display(), self.message),
            None => write!(formatter, "{}: {}", self.path.display(), self.message),
        }
    }
}

impl std::error::Error for ConfigError {}

/// A TOML file's text.
pub(crate) struct Source<'a> {
    pub path: &'a Path,
    pub text: &'a str,
}

/// A key or an array element, and the text that it takes up.
struct Place {
    key: String,
    name: Range<usize>,
    value: Range<usize>,
}

impl Source<'_> {
    /// Places an error that compiling found. A key that is absent is placed at its table.
    pub fn explain(&self, invalid: Invalid) -> ConfigError {
        let holds = |place: &&Place| {
            let rest = invalid.key.strip_prefix(&place.key);
            rest.is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
        };
        let places = self.places();
        let nearest = places.iter().filter(holds).max_by_key(|place| place.key.len());
        self.error(nearest.map(|place| place.name.start), invalid.to_string())
    }

    /// Places and rewords an error of syntax or type.
    pub fn explain_toml(&self, error: &toml::de::Error) -> ConfigError {
        let span = error.span().filter(|span| *span != (0..0));
        let at = span.as_ref().map(|span| span.start);
        if DeTable::parse(self.text).is_err() {
            let line = self.text.lines().nth(self.line(at.unwrap_or(0)) - 1).unwrap_or_default();
            return self.error(at.or(Some(0)), syntax_message(error.message(), line));
        }
        let places = self.places();
        let is_at =
            |place: &&Place| span.as_ref().is_some_and(|s| *s == place.name || *s == place.value);
        let key = places.iter().filter(is_at).map(|place| &place.key).max_by_key(|key| key.len());
        let key = key.map(|key| format!("{}: ", key.escape_debug())).unwrap_or_default();
        self.error(at, format!("{key}{}", reword(error.message())))
    }

    fn error(&self, at: Option<usize>, message: String) -> ConfigError {
        ConfigError { path: self.path.to_owned(), line: at.map(|at| self.line(at)), message }
    }

    fn line(&self, at: usize) -> usize {
        1 + self.text.bytes().take(at).filter(|&octet| octet == b'\n').count()
    }

    fn places(&self) -> Vec<Place> {
        let mut places = Vec::new();
        if let Ok(root) = DeTable::parse(self.text) {
            list_table("", root.get_ref(), &mut places);
        }
        places
    }
}

fn list_table(prefix: &str, table: &DeTable<'_>, places: &mut Vec<Place>) {
    for (name, value) in table {
        list_value(format!("{prefix}{}", name.get_ref()), name.span(), value, places);
    }
}

fn list_value(
    key: String,
    name: Range<usize>,
    value: &Spanned<DeValue<'_>>,
    places: &mut Vec<Place>,
) {
    match value.get_ref() {
        DeValue::Table(table) => list_table(&format!("{key}."), table, places),
        DeValue::Array(items) => {
            for (index, item) in items.iter().enumerate() {
                list_value(format!("{key}[{index}]"), item.span(), item, places);
            }
        }
        _ => {}
    }
    places.push(Place { key, name, value: value.span() });
}

/// Shows the start of the line, never a value's end: files of secrets come through here too.
fn syntax_message(message: &str, line: &str) -> String {
    let cure = if line.contains(['“', '”', '„', '‘', '’']) {
        "replace the curly quotes with straight ones"
    } else if line.contains(|c: char| !c.is_ascii() && (c.is_whitespace() || c == '\u{200b}')) {
        "replace the special space in this line with a plain one"
    } else if message.contains("duplicate") {
        "keep one of the two, or write a repeated table as [[name]]"
    } else if line.contains('\\') {
        "write \\\\ for a backslash, or use single quotes"
    } else {
        "write each line as key = value, with text in double quotes"
    };
    let key = line.split_once('=').map(|(key, _)| format!("{}: ", key.trim().escape_debug()));
    format!("{}{}; {cure}", key.unwrap_or_default(), message.trim().replace('\n', ", "))
}

/// Says what serde says in the terms of the file.
fn reword(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    let name = quoted.next().unwrap_or_default();
    if message.starts_with("unknown field") {
        format!("unknown key; {}", suggest(name, &quoted.collect::<Vec<_>>()))
    } else if message.starts_with("unknown variant") {
        format!("unknown value {name:?}; {}", suggest(name, &quoted.collect::<Vec<_>>()))
    } else if message.starts_with("missing field") {
        format!("the key `{name}` is missing; add it")
    } else if let Some((found, expected)) = message.rsplit_once(", expected ") {
        let found =
            found.trim_start_matches("invalid type: ").trim_start_matches("invalid value: ");
        let found = match found {
            "map" => "a table",
            "sequence" => "a list",
            other => other,
        };
        format!("{found} is not valid here; write {}", describe(expected))
    } else if message.contains("; ") {
        message.to_owned()
    } else {
        format!("{message}; correct the value")
    }
}

fn describe(expected: &str) -> &str {
    match expected {
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "u32" => "a whole number from 0 to 4294967295",
        "u64" | "usize" => "a whole number that is not negative",
        "f64" => "a number",
        "a boolean" => "true or false",
        "a string" => "text in double quotes",
        "a sequence" => "a list in [ ], or a repeated table as [[name]]",
        _ if expected.starts_with("struct ") => "a table, as [name] or in { }",
        _ => expected,
    }
}

fn suggest(name: &str, valid: &[&str]) -> String {
    let name = name.to_lowercase();
    let likeness = |candidate: &&&str| (strsim::jaro_winkler(&name, candidate) * 1e6) as u32;
    match valid.iter().rev().max_by_key(likeness) {
        Some(nearest) => format!("did you mean `{nearest}`? (valid: {})", valid.join(", ")),
        None => "remove it".to_owned(),
    }
}
