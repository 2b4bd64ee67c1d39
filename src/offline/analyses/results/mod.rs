//! What an analysis writes: tidy tables, row by row, then figures and a page. One that fails leaves
//! nothing.
//!
//! `test` has the group's tests, `maps` those of whole maps, and `page` puts them in order.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;

use thetaloop_formats::tsv;
use thetaloop_signal::error::{Error, Result};
use thetaloop_stats::rose_counts;

use super::cell::{significant, within_turn};
use crate::offline::html::{COLOURS, Drawing, Html, phase_rose, to_pdfs};
use crate::session::Folder;

const PAGE: &str = "analysis.html";
const FIGURES: &str = "figures";

/// Adds a row to a table: `row!(results, "file.tsv", column = value, ...)`
macro_rules! row {
    ($results:expr, $file:expr, $($column:ident = $value:expr),+ $(,)?) => {
        $results.row($file, &[$(
            (stringify!($column), $crate::offline::analyses::cell::Cell::cell(&$value))
        ),+])
    };
}

mod maps;
mod page;
mod test;

pub use maps::{Maps, Permutations};
pub use page::{About, Hypothesis, aside};
use page::{Figure, Page, Section};
pub use test::Test;

/// The folder of results, while it is written. Dropped before `finish`, it removes its files.
pub struct Results {
    folder: Folder,
    /// Each open file, with its name.
    files: Vec<(String, BufWriter<File>)>,
    /// The first failure to write.
    failure: Option<Error>,
    page: Page,
    /// How many participants gave a result.
    pub participants: usize,
    /// How many of them are simulated.
    pub simulated: usize,
    is_finished: bool,
}

impl Results {
    pub fn new(out: &Path) -> Result<Self> {
        Ok(Self {
            folder: Folder::claim(out)?,
            files: Vec::new(),
            failure: None,
            page: Page::default(),
            participants: 0,
            simulated: 0,
            is_finished: false,
        })
    }

    /// Adds text to a file. `header` goes first if the file is new. A failure is kept for the end.
    pub fn append(&mut self, name: &str, header: impl FnOnce() -> String, text: &str) {
        if let Err(error) = self.write(name, header, text) {
            let path = self.folder.path().join(name);
            self.failure
                .get_or_insert(Error::cannot_write(&path, &error));
        }
    }

    fn write(
        &mut self,
        name: &str,
        header: impl FnOnce() -> String,
        text: &str,
    ) -> std::io::Result<()> {
        if let Some((_, file)) = self.files.iter_mut().find(|(known, _)| known == name) {
            return file.write_all(text.as_bytes());
        }
        let file = File::create_new(self.folder.path().join(name))?;
        self.files.push((name.into(), BufWriter::new(file)));
        let last = self.files.len() - 1;
        let (_, file) = &mut self.files[last];
        file.write_all(header().as_bytes())?;
        file.write_all(text.as_bytes())
    }

    /// Adds a row to a table. Each cell comes with its column's name.
    pub fn row(&mut self, file: &str, cells: &[(&str, String)]) {
        let header = || tsv::line(cells.iter().map(|(column, _)| column));
        let mut written: Vec<&str> = Vec::new();
        for (column, cell) in cells {
            let is_angle = column.ends_with("_deg");
            written.push(if is_angle { within_turn(cell) } else { cell });
        }
        self.append(file, header, &tsv::line(written));
    }

    /// Adds a note unless it is there already, for what holds of several participants alike.
    pub fn note_once(&mut self, note: String) {
        if !self.page.notes.contains(&note) {
            self.note(note);
        }
    }

    pub fn note(&mut self, note: String) {
        progress!("note: {note}");
        self.page.notes.push(note);
    }

    /// Adds a test to tests.tsv and to the page. It is exploratory, unless a hypothesis names it.
    pub fn test(&mut self, test: Test) {
        self.page.tests.push(test);
    }

    /// Puts a test at the top of the page, with the figure of the same name.
    pub fn lead_with(&mut self, hypothesis: Hypothesis) {
        self.page.hypotheses.push(hypothesis);
    }

    /// `name` gives its files their names.
    pub fn figure(&mut self, name: &str, drawing: impl Into<Drawing>, caption: &str) {
        let figure = Figure {
            name: name.into(),
            path: self.free_path(name),
            drawing: drawing.into(),
            caption: caption.into(),
        };
        self.page.figures.push(figure);
    }

    /// A path with no extension, which is safe on any system, and which no other figure has.
    fn free_path(&self, name: &str) -> String {
        const MAX_CHARACTERS: usize = 60;
        let name = name.to_lowercase();
        let words = name.split(|character: char| !character.is_ascii_alphanumeric());
        let mut stem = words
            .filter(|word| !word.is_empty())
            .collect::<Vec<_>>()
            .join("-");
        stem.truncate(MAX_CHARACTERS);
        let mut path = format!("{FIGURES}/{stem}");
        for number in 2.. {
            if self.page.figures.iter().all(|figure| figure.path != path) {
                break;
            }
            path = format!("{FIGURES}/{stem}-{number}");
        }
        path
    }

    /// Draws a circular histogram of angles in radians. `counted` says what they are of.
    pub fn rose(&mut self, name: &str, angles: &[f64], counted: &str, caption: &str) {
        let angles_deg: Vec<f64> = angles.iter().map(|angle| angle.to_degrees()).collect();
        let rose = phase_rose(&rose_counts(&angles_deg), counted, COLOURS[0]);
        self.figure(name, rose, caption);
    }

    /// Gathers the figures since the last heading under this one.
    pub fn end_section(&mut self, heading: &str, below: Html) {
        let first = self.page.sections.last().map_or(0, |last| last.figures.end);
        self.page.sections.push(Section {
            heading: heading.into(),
            figures: first..self.page.figures.len(),
            below,
        });
    }

    fn write_tests(&mut self) {
        self.page.correct_tests();
        for test in self.page.tests.clone() {
            test.write(self.page.is_main(&test), self);
        }
    }

    fn write_figures(&self) -> Result<()> {
        let figures = &self.page.figures;
        if figures.is_empty() {
            return Ok(());
        }
        let stamp = if self.simulated > 0 {
            "Simulated data"
        } else {
            ""
        };
        let svgs: Vec<String> = figures
            .iter()
            .map(|figure| figure.drawing.to_svg(&figure.caption, stamp))
            .collect();
        let pdfs = to_pdfs(&svgs).map_err(|reason| {
            let cause = format!("a figure cannot be made into a PDF: {reason}");
            Error::input(cause, "please report this").during_run()
        })?;
        let folder = self.folder.path().join(FIGURES);
        fs::create_dir(&folder).map_err(|error| Error::cannot_write(&folder, &error))?;
        for ((figure, svg), pdf) in figures.iter().zip(svgs).zip(pdfs) {
            let numbers = figure.drawing.to_tsv().into();
            for (extension, bytes) in [("svg", svg.into()), ("pdf", pdf), ("tsv", numbers)] {
                let path = self
                    .folder
                    .path()
                    .join(&figure.path)
                    .with_extension(extension);
                fs::write(&path, bytes).map_err(|error| Error::cannot_write(&path, &error))?;
            }
        }
        Ok(())
    }

    /// Writes the tests, the figures and the page, and prints the tests.
    pub fn finish(mut self, about: &About) -> Result<()> {
        self.write_tests();
        self.write_figures()?;
        let files: Vec<&str> = self.files.iter().map(|(name, _)| name.as_str()).collect();
        let html = self
            .page
            .html(about, [self.simulated, self.participants], &files);
        self.append(PAGE, String::new, &html.page(about.title));
        for (name, file) in &mut self.files {
            file.flush()
                .map_err(|error| Error::cannot_write(&self.folder.path().join(name), &error))?;
        }
        if let Some(failure) = self.failure.take() {
            return Err(failure);
        }
        self.is_finished = true;
        result!("test\testimate\tp");
        for test in &self.page.tests {
            let cells = [
                test.name.clone(),
                test.estimate_cell(3),
                significant(test.p, 2),
            ];
            result!("{}", tsv::line(cells).trim_end());
        }
        if self.simulated > 0 {
            progress!(
                "{}",
                page::simulation_warning([self.simulated, self.participants])
            );
        }
        for answer in self.page.answers() {
            progress!("{answer}");
        }
        progress!("See {}", self.folder.path().join(PAGE).display());
        Ok(())
    }
}

impl Drop for Results {
    fn drop(&mut self) {
        if self.is_finished {
            return;
        }
        for (name, file) in self.files.drain(..) {
            drop(file);
            let _ = fs::remove_file(self.folder.path().join(name));
        }
        // The folder was empty when it was claimed, so these are ours.
        let _ = fs::remove_dir_all(self.folder.path().join(FIGURES));
    }
}
