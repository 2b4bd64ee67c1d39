//! Text files as editors save them, numbers as people write them, and dates.

use std::io::Read;
use std::ops::RangeInclusive;
use std::path::Path;

use thetaloop_signal::error::{Error, Result};
use unicode_normalization::UnicodeNormalization;

/// Far more than any protocol, rig or table, and little enough to parse at once.
const MAX_FILE_BYTES: u64 = 16 << 20;

/// Reads a whole file, unless it is too large to be a protocol, a rig or a table.
pub fn read_small_file(path: &Path) -> Result<Vec<u8>> {
    let file = std::fs::File::open(path).map_err(|error| Error::cannot_read(path, &error))?;
    read_small(file, path)
}

/// The same, for what a file unpacks to.
pub(crate) fn read_small(input: impl Read, path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let length = input
        .take(MAX_FILE_BYTES + 1)
        .read_to_end(&mut bytes)
        .map_err(|error| Error::cannot_read(path, &error))?;
    if length as u64 > MAX_FILE_BYTES {
        let cause = format!(
            "{} is over {} MB, which no protocol, rig or table may be",
            path.display(),
            MAX_FILE_BYTES >> 20
        );
        return Err(Error::input(cause, "check that you named the right file"));
    }
    Ok(bytes)
}

/// Decodes UTF-8 or UTF-16. `name` is for the error.
pub fn decode(bytes: &[u8], name: &str) -> Result<String> {
    // UTF-16 starts with a byte-order mark, or else with a character that has one zero byte.
    let decoded = match bytes {
        [0xff, 0xfe, body @ ..] | body @ [1..=255, 0, ..] => decode_utf16(body, u16::from_le_bytes),
        [0xfe, 0xff, body @ ..] | body @ [0, 1..=255, ..] => decode_utf16(body, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, body @ ..] | body => decode_utf8(body),
    };
    match decoded {
        // Windows' `copy` ends the files that it joins with Ctrl-Z.
        Ok(text) => Ok(text.trim_end_matches('\u{1a}').into()),
        Err(problem) => Err(Error::input(
            format!("{name} {problem}"),
            "save it again with the encoding UTF-8; in Excel, as \"CSV UTF-8\" or xlsx",
        )),
    }
}

/// The error reads on from the file's name.
fn decode_utf16(
    bytes: &[u8],
    read_unit: fn([u8; 2]) -> u16,
) -> std::result::Result<String, String> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let units: Vec<u16> = pairs.iter().copied().map(read_unit).collect();
    match String::from_utf16(&units) {
        Ok(text) if odd_byte.is_empty() && !text.contains('\0') => Ok(text),
        _ => Err("is not text in UTF-8 or UTF-16".into()),
    }
}

/// The error reads on from the file's name.
fn decode_utf8(bytes: &[u8]) -> std::result::Result<String, String> {
    let line_at = |end: usize| 1 + bytes[..end].iter().filter(|&&byte| byte == b'\n').count();
    if let Some(position) = bytes.iter().position(|&byte| byte == 0) {
        let line = line_at(position);
        return Err(format!(
            "is not text in UTF-8 or UTF-16: it has a NUL character on line {line}"
        ));
    }
    String::from_utf8(bytes.into()).map_err(|error| {
        let line = line_at(error.utf8_error().valid_up_to());
        format!(
            "has a character on line {line} that is not UTF-8; it may be in a Windows code page"
        )
    })
}

/// Zero-width spaces, direction marks, soft hyphens and byte-order marks, which come along with
/// copied text.
pub fn is_invisible(character: char) -> bool {
    let is_direction_mark = matches!(character, '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}');
    is_direction_mark || matches!(character, '\u{ad}' | '\u{200b}' | '\u{2060}' | '\u{feff}')
}

/// Names the first character that an editor does not show for what it is.
pub fn name_hidden_character(text: &str) -> Option<String> {
    for character in text.chars() {
        let name = match character {
            '\u{a0}' | '\u{202f}' => "a no-break space",
            '\t' | '\n' | '\r' | ' ' => continue,
            '\u{200c}' | '\u{200d}' => "an invisible joiner",
            _ if is_invisible(character) => "an invisible character",
            _ if character.is_control() => "a control character",
            _ if character.is_whitespace() => "an unusual space",
            _ => continue,
        };
        return Some(format!("{name} (U+{:04X})", u32::from(character)));
    }
    None
}

/// The ASCII form of a full-width character, as East Asian keyboards type them. Any other stays as
/// it is.
pub fn narrow(character: char) -> char {
    const FULL_WIDTH_OFFSET: u32 = 0xfee0;
    match character {
        '\u{ff01}'..='\u{ff5e}' => char::from((u32::from(character) - FULL_WIDTH_OFFSET) as u8),
        _ => character,
    }
}

/// Combining accents, Hangul's vowels and final consonants, and the voicing marks of kana.
fn is_combining_mark(character: char) -> bool {
    matches!(character, '\u{300}'..='\u{36f}' | '\u{1160}'..='\u{11ff}' | '\u{3099}' | '\u{309a}')
}

/// Joins accents to their letters, which macOS stores apart, so that texts that look alike are
/// equal.
pub fn compose_accents(text: &str) -> String {
    // Only where there are such marks: NFC would also replace some Han characters, and reorder
    // Hebrew vowels.
    if !text.is_ascii() && text.contains(is_combining_mark) {
        text.nfc().collect()
    } else {
        text.into()
    }
}

/// A finite number, as spreadsheets in any country write it.
pub fn decimal(written: &str) -> Option<f64> {
    let ascii = |character: char| match narrow(character) {
        ',' => '.',
        '−' => '-',
        other => other,
    };
    let plain: String = written.trim().chars().map(ascii).collect();
    plain
        .parse::<f64>()
        .ok()
        .filter(|number| number.is_finite())
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// A parser for a flag's number, which must be within `limits`.
pub fn within(
    limits: RangeInclusive<f64>,
) -> impl Fn(&str) -> std::result::Result<f64, String> + Clone {
    move |written| {
        let number = written
            .parse()
            .ok()
            .filter(|number| limits.contains(number));
        number.ok_or_else(|| format!("give a number from {} to {}", limits.start(), limits.end()))
    }
}

/// Two numbers, written as "LOW-HIGH" or, since either may be negative, as "LOW,HIGH".
pub fn two_ends(written: &str) -> Option<[f64; 2]> {
    let (low, high) = written
        .split_once(',')
        .or_else(|| written.rsplit_once('-'))?;
    Some([low.trim().parse().ok()?, high.trim().parse().ok()?])
}

/// A Unix time in UTC, as in 2026-12-20T06:50:56Z.
pub fn utc(unix_s: u64) -> String {
    const YEAR_9999_S: u64 = 253_370_764_800;
    let time = std::time::UNIX_EPOCH + std::time::Duration::from_secs(unix_s.min(YEAR_9999_S));
    humantime::format_rfc3339_seconds(time).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marked_encodings_are_read_and_a_code_page_is_not_guessed() {
        for bytes in [
            &b"\xef\xbb\xbf\xc2\xb5V"[..],
            b"\xff\xfe\xb5\0V\0",
            b"\xfe\xff\0\xb5\0V",
            b"\xb5\0V\0",
            b"\0\xb5\0V",
        ] {
            assert_eq!(decode(bytes, "f").unwrap(), "µV");
        }
        assert!(
            decode(b"a\n\xb5V", "f")
                .unwrap_err()
                .cause
                .contains("line 2")
        );
    }
}
