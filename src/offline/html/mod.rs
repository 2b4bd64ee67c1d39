//! Pages that stand alone: no script, and nothing loaded from anywhere.
//!
//! Text becomes markup only through [`escape`]. Whatever here takes a `&str` takes plain text, and
//! escapes it. Start at [`Html`]; [`Plot`] and [`rose()`] make figures for it.

mod axis;
mod drawing;
mod heat;
mod plot;
mod rose;
mod svg;

use std::fmt::Write;

pub use axis::Axis;
pub use drawing::{Drawing, to_pdfs};
pub use plot::{COLOURS, Plot};
pub use rose::{phase_rose, rose};

/// Markup that is safe to put in a page.
#[derive(Default, Clone)]
pub struct Html(String);

pub fn escape(text: &str) -> String {
    let text: String = text
        .chars()
        .filter(|c| !c.is_control() || c.is_whitespace())
        .collect();
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

impl Html {
    /// `tag` may have attributes, and is never the user's.
    pub fn text(tag: &'static str, text: impl AsRef<str>) -> Self {
        Self(escape(text.as_ref())).within(tag)
    }

    pub fn within(self, tag: &'static str) -> Self {
        let name = tag.split(' ').next().unwrap_or(tag);
        Self(format!("<{tag}>{}</{name}>\n", self.0))
    }

    /// A link to a file of ours, beside the page.
    pub fn link(path: &str, text: &str) -> Self {
        Self(format!(
            "<a href=\"{}\">{}</a>\n",
            escape(path),
            escape(text)
        ))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A table, or nothing if it has no rows.
    pub fn table<Row: IntoIterator<Item = String>>(
        header: &[&str],
        rows: impl IntoIterator<Item = Row>,
    ) -> Self {
        let row = |cells: Row| {
            let cells: Self = cells
                .into_iter()
                .map(|cell| Self::text("td", cell))
                .collect();
            cells.within("tr")
        };
        let body: Self = rows.into_iter().map(row).collect();
        if body.is_empty() {
            return body;
        }
        let head: Self = header.iter().map(|name| Self::text("th", name)).collect();
        (head.within("tr").within("thead") + body.within("tbody")).within("table")
    }

    /// Lays figures out side by side.
    pub fn figures(all: impl IntoIterator<Item = Self>) -> Self {
        let all: Self = all.into_iter().collect();
        if all.is_empty() {
            all
        } else {
            all.within("div class=\"figures\"")
        }
    }

    /// This under a heading, or nothing if it is empty.
    pub fn section(self, heading: &str) -> Self {
        if self.is_empty() {
            self
        } else {
            (Self::text("h2", heading) + self).within("section")
        }
    }

    pub fn page(self, title: &str) -> String {
        let mut page =
            String::from("<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n");
        page += "<meta http-equiv=\"Content-Security-Policy\" \
                 content=\"default-src 'none'; style-src 'unsafe-inline'\">\n";
        page += "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n";
        let _ = write!(
            page,
            "<title>{}</title>\n<style>\n{}</style>\n{}</html>\n",
            escape(title),
            include_str!("page.css"),
            self.within("main").0
        );
        page
    }
}

impl std::ops::Add for Html {
    type Output = Self;

    fn add(self, more: Self) -> Self {
        Self(self.0 + &more.0)
    }
}

impl FromIterator<Html> for Html {
    fn from_iter<I: IntoIterator<Item = Html>>(parts: I) -> Self {
        Self(parts.into_iter().map(|part| part.0).collect())
    }
}
