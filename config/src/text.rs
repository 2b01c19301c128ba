//! Reads a text file the same whichever editor saved it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::explain::ConfigError;

const MAX_LEN: u64 = 64 << 20;

/// The file's text: from UTF-8 or UTF-16, without a byte-order mark, and with `\n` for line ends.
pub fn read(path: &Path) -> Result<String, ConfigError> {
    let error = |line, message| ConfigError { path: path.to_owned(), line, message };
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_LEN + 1).read_to_end(&mut bytes))
        .map_err(|cause| error(None, format!("cannot be read: {cause}; check the path")))?;
    if bytes.len() as u64 > MAX_LEN {
        let message = format!("is over {} MiB; check that it is the configuration", MAX_LEN >> 20);
        return Err(error(None, message));
    }
    let text = decode(&bytes).map_err(|line| {
        error(Some(line), "this is not UTF-8 or UTF-16 text; save the file as UTF-8".to_owned())
    })?;
    // Files that were joined have a mark at the start of each part; DOS ends one with Ctrl-Z.
    let text = text.replace("\r\n", "\n").replace('\r', "\n").replace("\n\u{feff}", "\n");
    Ok(text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').to_owned())
}

/// The text, or the number of the first line that is not text.
fn decode(bytes: &[u8]) -> Result<String, usize> {
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => u16::from_be_bytes,
        _ => {
            return str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
                1 + bytes[..error.valid_up_to()].iter().filter(|&&octet| octet == b'\n').count()
            });
        }
    };
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::new();
    let next_line = |text: &str| 1 + text.matches('\n').count();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| next_line(&text))?);
    }
    if odd.is_empty() && !text.contains('\0') { Ok(text) } else { Err(next_line(&text)) }
}
