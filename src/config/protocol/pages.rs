//! Instructions from a text file: a step that shows `pages` becomes a step for each.

use std::collections::HashMap;
use std::path::PathBuf;

use thetaloop_formats::text::{compose_accents, decode, read_small_file};
use thetaloop_signal::error::Result;

use super::scope::Scope;
use crate::config::tree::{Node, Value};

/// The files that have been read, each as its pages.
#[derive(Default)]
pub struct Pages(HashMap<PathBuf, Vec<String>>);

impl Pages {
    /// `step` has its `$names` filled in. One with no `pages` comes back as it is.
    pub fn expand(&mut self, step: Node, scope: &Scope<'_>) -> Result<Vec<Node>> {
        let elements = step.any_fields()?.items_of("show");
        let mut paged = elements.iter().filter(|element| element.has("pages"));
        let Some(element) = paged.next() else {
            return Ok(vec![step]);
        };
        if let Some(second) = paged.next() {
            return Err(second.error("a step can show only one file of `pages`", "join the files"));
        }
        let file = element
            .any_fields()?
            .need("pages", "\"instructions.txt\"")?;
        let mut steps = Vec::new();
        for page in self.read(file)? {
            // A page that is just `$name` is no name, so it is filled as part of a longer text.
            let text = scope.fill(&Node::text_at("text", &format!("{page} "), &file.place))?;
            let text = text.with_value(Value::Text(text.cell().trim_end().into()));
            steps.push(with_text_for_pages(&step, &text));
        }
        Ok(steps)
    }

    fn read(&mut self, file: &Node) -> Result<&[String]> {
        let path = file.path()?;
        if !self.0.contains_key(&path) {
            let text = read_small_file(&path)
                .and_then(|bytes| decode(&bytes, &path.display().to_string()))
                .map_err(|error| file.place.blame(error))?;
            let pages = split_pages(&compose_accents(&text));
            if pages.is_empty() {
                let cause = format!("{} has no text", path.display());
                return Err(file.error(cause, "write its pages, with a line of --- between them"));
            }
            self.0.insert(path.clone(), pages);
        }
        Ok(&self.0[&path])
    }
}

/// A word processor makes a dash of three hyphens.
fn is_page_break(line: &str) -> bool {
    let line = line.trim_matches([' ', '\t']);
    let is_rule = line
        .chars()
        .all(|character| matches!(character, '-' | '–' | '—'));
    line == "\u{c}" || (is_rule && line.len() >= 3)
}

fn split_pages(text: &str) -> Vec<String> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let lines: Vec<&str> = text.lines().collect();
    let mut pages = Vec::new();
    for lines in lines.split(|line| is_page_break(line)) {
        let page = lines.join("\n").trim().to_owned();
        if !page.is_empty() {
            pages.push(page);
        }
    }
    pages
}

fn with_text_for_pages(node: &Node, text: &Node) -> Node {
    let within = |nodes: &[Node]| {
        nodes
            .iter()
            .map(|node| with_text_for_pages(node, text))
            .collect()
    };
    match &node.value {
        Value::List(items) => node.with_value(Value::List(within(items))),
        Value::Table(entries) => node.with_value(Value::Table(within(entries))),
        _ if &*node.key == "pages" => text.clone(),
        _ => node.clone(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pages_are_parted_by_a_rule_however_it_was_typed() {
        let pages =
            split_pages("\r\nOne\r\n\r\n- two\r\n --- \r\nThree\n—\n\n-----\nFour\n--\n---\n");
        assert_eq!(pages, ["One\n\n- two", "Three", "Four\n--"]);
    }
}
