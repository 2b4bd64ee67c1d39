//! A TOML file as a tree of values that remember where they were written, so that an error can show
//! the line.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use thetaloop_formats::Place;
use thetaloop_formats::text::name_hidden_character;
use thetaloop_signal::error::Result;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::typography::to_plain_toml;

/// The newest `format` of protocols and rigs that this version reads.
const FORMAT: i64 = 1;

/// A TOML value. A date is kept as text.
#[derive(Debug, Clone)]
pub enum Value {
    Text(String),
    Integer(i64),
    Number(f64),
    Flag(bool),
    List(Vec<Node>),
    /// Each entry holds its own key.
    Table(Vec<Node>),
}

/// A value with its key, and where each was written.
#[derive(Debug, Clone)]
pub struct Node {
    /// The key that this value, or the list around it, was given under.
    pub key: Arc<str>,
    pub key_place: Place,
    pub value: Value,
    pub place: Place,
}

impl Node {
    /// A text that was not parsed from TOML. Errors about it point at `place`.
    pub fn text_at(key: &str, text: &str, place: &Place) -> Self {
        Self {
            key: key.into(),
            key_place: place.clone(),
            value: Value::Text(text.into()),
            place: place.clone(),
        }
    }

    /// A copy of a table, less some keys.
    pub fn without(&self, keys: &[&str]) -> Self {
        let Value::Table(entries) = &self.value else {
            return self.clone();
        };
        let kept = entries.iter().filter(|entry| !keys.contains(&&*entry.key));
        self.with_value(Value::Table(kept.cloned().collect()))
    }

    /// Another value, under the same key and at the same place.
    pub fn with_value(&self, value: Value) -> Self {
        Self {
            key: self.key.clone(),
            key_place: self.key_place.clone(),
            value,
            place: self.place.clone(),
        }
    }

    /// A value from the command line: TOML, or else a bare word.
    pub fn from_setting(key: &str, written: &str) -> Result<Self> {
        let prefix = format!("--set {key}=");
        let start = Place::start_of(
            "the command line",
            format!("{prefix}{written}"),
            Path::new(""),
        );
        let key_place = start.at("--set ".len()..prefix.len() - 1);
        match DeValue::parse(written) {
            Ok(parsed) if !parsed.get_ref().is_datetime() => {
                convert(&parsed, key.into(), &key_place, prefix.len())
            }
            _ => {
                let place = start.at(prefix.len()..start.file_text().len());
                Ok(Self {
                    key: key.into(),
                    key_place,
                    value: Value::Text(written.into()),
                    place,
                })
            }
        }
    }

    /// A list from the command line, where `F3,F7` and `[F3,F7]` are lists too. Shells take
    /// quotation marks away.
    pub fn from_list_setting(key: &str, written: &str) -> Result<Self> {
        let in_brackets = written
            .strip_prefix('[')
            .and_then(|rest| rest.strip_suffix(']'));
        let looks_like_list = in_brackets.is_some() || written.contains(',');
        if DeValue::parse(written).is_ok() || !looks_like_list {
            return Self::from_setting(key, written);
        }
        let mut items = Vec::new();
        for item in in_brackets.unwrap_or(written).split(',').map(str::trim) {
            if DeValue::parse(item).is_ok() {
                items.push(item.to_owned());
            } else {
                items.push(format!("{item:?}"));
            }
        }
        Self::from_setting(key, &format!("[{}]", items.join(", ")))
    }

    pub fn to_json(&self) -> serde_json::Value {
        match &self.value {
            Value::Text(text) => text.as_str().into(),
            Value::Integer(integer) => (*integer).into(),
            Value::Number(number) => (*number).into(),
            Value::Flag(flag) => (*flag).into(),
            Value::List(items) => items.iter().map(Self::to_json).collect(),
            Value::Table(entries) => entries
                .iter()
                .map(|entry| (&*entry.key, entry.to_json()))
                .collect(),
        }
    }
}

/// `offset` is where the parsed text starts in the text of `key_place`, in bytes.
fn convert(
    parsed: &Spanned<DeValue<'_>>,
    key: Arc<str>,
    key_place: &Place,
    offset: usize,
) -> Result<Node> {
    let at = |span: Range<usize>| key_place.at(span.start + offset..span.end + offset);
    let place = at(parsed.span());
    let too_large = || place.error("this number is too large", "use a smaller one");
    let value = match parsed.get_ref() {
        DeValue::String(text) => Value::Text(text.to_string()),
        DeValue::Integer(integer) => {
            let parsed = i64::from_str_radix(integer.as_str(), integer.radix());
            Value::Integer(parsed.map_err(|_| too_large())?)
        }
        DeValue::Float(number) => Value::Number(number.as_str().parse().map_err(|_| too_large())?),
        DeValue::Boolean(flag) => Value::Flag(*flag),
        DeValue::Datetime(date) => Value::Text(date.to_string()),
        DeValue::Array(array) => {
            let mut items = Vec::new();
            for item in array.iter() {
                items.push(convert(item, key.clone(), key_place, offset)?);
            }
            Value::List(items)
        }
        DeValue::Table(table) => {
            let mut entries = Vec::new();
            for (key, value) in table.iter() {
                let name: &str = key.get_ref();
                entries.push(convert(value, name.into(), &at(key.span()), offset)?);
            }
            Value::Table(entries)
        }
    };
    Ok(Node {
        key,
        key_place: key_place.clone(),
        value,
        place,
    })
}

/// A protocol or rig file, parsed.
pub struct Document {
    pub root: Node,
}

impl Document {
    pub fn read(path: &Path) -> Result<Self> {
        let bytes = thetaloop_formats::text::read_small_file(path)?;
        let name = path.display().to_string();
        let folder = path.parent().unwrap_or(Path::new(""));
        let decoding_error = match thetaloop_formats::text::decode(&bytes, &name) {
            Ok(text) => return Self::parse_in(&name, &text, folder),
            Err(error) => error,
        };
        // Which code page it is in does not matter, if that touches only comments.
        let Ok(document) = Self::parse_in(&name, &String::from_utf8_lossy(&bytes), folder) else {
            return Err(decoding_error);
        };
        let without_comments = document.root.to_json().to_string();
        if without_comments.contains(char::REPLACEMENT_CHARACTER) {
            return Err(decoding_error);
        }
        Ok(document)
    }

    pub fn parse(name: &str, text: &str) -> Result<Self> {
        Self::parse_in(name, text, Path::new(""))
    }

    /// Paths in it start from `folder`.
    pub fn parse_in(name: &str, text: &str, folder: &Path) -> Result<Self> {
        let text = &to_plain_toml(text);
        let start = Place::start_of(name, text.clone(), folder);
        let table = DeTable::parse(text).map_err(|error| {
            let span = error.span().unwrap_or(0..0);
            let cause = format!("this is not valid TOML: {}", error.message());
            let cure = syntax_cure(line_at(text, span.start));
            start.at(span).error(cause, cure)
        })?;
        let table = Spanned::new(0..0, DeValue::Table(table.into_inner()));
        let root = convert(&table, "this file".into(), &start, 0)?;
        check_format(&root)?;
        Ok(Self { root })
    }

    pub fn text(&self) -> &str {
        self.root.place.file_text()
    }
}

/// Advice on a line that is not valid TOML.
fn syntax_cure(line: &str) -> String {
    if line.contains('\\') {
        "in double quotes a backslash starts an escape; write a Windows path as 'C:\\stimuli' or \
         \"C:/stimuli\""
            .into()
    } else if line.contains(['“', '”', '‘', '’', '«', '»', '´', '`']) {
        "use straight quotes (\"), not the curly ones that a word processor makes".into()
    } else if let Some(hidden) = name_hidden_character(line) {
        format!("this line holds {hidden}; type it again")
    } else {
        "put text in quotes, write decimals with a point, and close every bracket".into()
    }
}

/// The line that holds the byte at `offset`.
fn line_at(text: &str, offset: usize) -> &str {
    let before = &text[..text.floor_char_boundary(offset)];
    let start = before.rfind('\n').map_or(0, |newline| newline + 1);
    text[start..].lines().next().unwrap_or("")
}

fn check_format(root: &Node) -> Result<()> {
    let Some(format) = root.any_fields()?.get("format") else {
        return Err(root.error(
            "this file does not state its `format`",
            format!("make `format = {FORMAT}` its first line"),
        ));
    };
    match format.value {
        Value::Integer(1..=FORMAT) => Ok(()),
        Value::Text(_) if format.count(1..=FORMAT as usize).is_ok() => Ok(()),
        Value::Integer(newer) if newer > FORMAT => Err(format.error(
            format!("this file has format {newer}, and this thetaloop reads up to format {FORMAT}"),
            "update thetaloop",
        )),
        _ => Err(format.error(
            "this is not a format that thetaloop has had",
            format!("write `format = {FORMAT}`"),
        )),
    }
}
