//! `$name`: a param, or a column of the current trial.
//!
//! A text that is just `$name` becomes that value, whatever its type. Within longer text, `${name}`
//! is spelt out, and `${name.key}` reaches into a table.

use thetaloop_formats::text::compose_accents;
use thetaloop_signal::error::{Error, Result, suggest};

use crate::config::tree::{Fields, Node, Value};

/// The values that `$names` can stand for at one point in a protocol.
#[derive(Clone, Default)]
pub struct Scope<'a> {
    /// Each is known by its key. Later ones hide earlier ones.
    values: Vec<&'a Node>,
}

impl<'a> Scope<'a> {
    pub fn with(&self, more: impl IntoIterator<Item = &'a Node>) -> Self {
        Self {
            values: self.values.iter().copied().chain(more).collect(),
        }
    }

    pub fn find(&self, name: &str) -> Option<&'a Node> {
        let mut path = name.split('.');
        let first = path.next()?;
        let latest_first = || self.values.iter().rev().copied();
        let mut found = latest_first()
            .find(|value| &*value.key == first)
            .or_else(|| latest_first().find(|value| value.is_called(first)))?;
        for key in path {
            found = found.any_fields().ok()?.get(key)?;
        }
        Some(found)
    }

    /// Whether the `when` and `unless` of a part let it run.
    pub fn allows(&self, fields: Fields<'_>) -> Result<bool> {
        if let Some(when) = fields.get("when")
            && !self.holds(when)?
        {
            return Ok(false);
        }
        match fields.get("unless") {
            Some(unless) => Ok(!self.holds(unless)?),
            None => Ok(true),
        }
    }

    /// A condition is a flag, or a table of names with the values that each may have.
    fn holds(&self, condition: &Node) -> Result<bool> {
        let condition = self.fill(condition)?;
        if !condition.is_table() {
            return condition.flag();
        }
        // Every name is looked up, so that a misspelt one is always reported.
        let mut all_match = true;
        for wanted in condition.entries()? {
            let Some(matches) = self.matches(wanted) else {
                return Err(wanted.key_place.blame(self.unknown(&wanted.key)));
            };
            all_match &= matches;
        }
        Ok(all_match)
    }

    /// Whether the name that is `wanted`'s key has one of its values. `None` if there is no such
    /// name.
    pub fn matches(&self, wanted: &Node) -> Option<bool> {
        let found = self.find(&wanted.key)?;
        Some(wanted.items().iter().any(|value| found.means(value)))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.values.iter().map(|value| &*value.key)
    }

    fn unknown(&self, name: &str) -> Error {
        let cure = suggest(name, self.names());
        Error::input(
            format!("`${name}` is neither a param nor a column of this part's trials"),
            cure,
        )
    }

    /// A copy of `node` with every name replaced.
    pub fn fill(&self, node: &Node) -> Result<Node> {
        self.replace(node, &|name| match self.find(name) {
            Some(found) => Ok(Some(found)),
            None => Err(self.unknown(name)),
        })
    }

    /// A copy of `node` with the known names replaced. The others stay as they are.
    pub fn fill_known(&self, node: &Node) -> Result<Node> {
        self.replace(node, &|name| Ok(self.find(name)))
    }

    fn replace(
        &self,
        node: &Node,
        look_up: &dyn Fn(&str) -> Result<Option<&'a Node>>,
    ) -> Result<Node> {
        let replace_all = |nodes: &[Node]| {
            nodes
                .iter()
                .map(|node| self.replace(node, look_up))
                .collect::<Result<_>>()
        };
        let look_up_here = |name: &str| look_up(name).map_err(|error| node.place.blame(error));
        let value = match &node.value {
            Value::List(items) => Value::List(replace_all(items)?),
            Value::Table(entries) => Value::Table(replace_all(entries)?),
            Value::Text(text) => match text.strip_prefix('$').filter(|name| is_name(name)) {
                // The value keeps its own place, since that is where a wrong one must be mended.
                Some(name) => match look_up_here(name)? {
                    Some(found) => {
                        return Ok(Node {
                            key: node.key.clone(),
                            key_place: node.key_place.clone(),
                            ..found.clone()
                        });
                    }
                    None => node.value.clone(),
                },
                None => Value::Text(compose_accents(&interpolate(text, &look_up_here)?)),
            },
            other => other.clone(),
        };
        Ok(node.with_value(value))
    }
}

fn is_name(name: &str) -> bool {
    name.starts_with(char::is_alphabetic) && name.chars().all(|c| c.is_alphanumeric() || c == '_')
}

/// The names that a text value stands for, or has within it.
pub fn names_in(text: &str) -> Vec<&str> {
    match text.strip_prefix('$') {
        Some(name) if is_name(name) => vec![name],
        _ => text
            .split("${")
            .skip(1)
            .filter_map(|after| Some(after.split_once('}')?.0))
            .collect(),
    }
}

/// Replaces each `${name}` within `text`.
fn interpolate<'a>(
    text: &str,
    look_up: &dyn Fn(&str) -> Result<Option<&'a Node>>,
) -> Result<String> {
    let mut done = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once("${")
        && let Some((name, after)) = after.split_once('}')
    {
        done += before;
        match look_up(name)? {
            Some(value) => done += &value.cell(),
            None => done += &format!("${{{name}}}"),
        }
        rest = after;
    }
    Ok(done + rest)
}
