//! A finished figure: for a page, or as files for a paper.

use std::sync::Arc;

use rayon::prelude::*;
use svg2pdf::usvg::{self, fontdb};
use thetaloop_formats::tsv;

use super::svg::{HEIGHT, WIDTH};
use super::{Html, escape};

/// The single column of most journals. At this width, the text is of 9 points.
const COLUMN_MM: f64 = 85.0;
/// Liberation Sans has Arial's widths. Failing these, a PDF takes the font that is built in.
const FONTS: &str = "Arial, Helvetica, 'Liberation Sans', 'DejaVu Sans', sans-serif";
/// The pixels of SVG, to the inch.
const SVG_DPI: f32 = 96.0;

/// SVG elements, and the numbers that they show.
pub struct Drawing {
    pub(super) marks: String,
    /// A header, and then rows.
    pub(super) numbers: Vec<Vec<String>>,
}

/// A value in a figure's table.
pub(super) fn cell(value: f64) -> String {
    if value.is_finite() {
        (value as f32).to_string()
    } else {
        tsv::MISSING.into()
    }
}

impl Drawing {
    pub fn figure(&self, caption: &str) -> Html {
        self.figure_with(caption, Html::default())
    }

    /// `more` follows the caption.
    pub fn figure_with(&self, caption: &str, more: Html) -> Html {
        let svg = format!(
            "<svg viewBox=\"0 0 {WIDTH} {HEIGHT}\" role=\"img\" aria-label=\"{}\">{}</svg>",
            escape(caption),
            self.marks
        );
        let caption = Html(escape(caption) + " ") + more;
        (Html(svg) + caption.within("figcaption")).within("figure")
    }

    /// A file of its own. A `stamp`, unless it is empty, is written below the figure.
    pub fn to_svg(&self, title: &str, stamp: &str) -> String {
        let height = if stamp.is_empty() {
            HEIGHT
        } else {
            HEIGHT + 14.0
        };
        let height_mm = COLUMN_MM * height / WIDTH;
        let mut svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{COLUMN_MM}mm\" \
             height=\"{height_mm:.2}mm\" viewBox=\"0 0 {WIDTH} {height}\" font-family=\"{FONTS}\" \
             font-size=\"12\" fill=\"#1b2430\">\n<title>{}</title>\n\
             <rect width=\"{WIDTH}\" height=\"{height}\" fill=\"#fff\"/>\n{}\n",
            escape(title),
            self.marks
        );
        if !stamp.is_empty() {
            super::svg::label(&mut svg, [2.0, height - 3.0], "start", stamp);
        }
        svg + "</svg>\n"
    }

    pub fn to_tsv(&self) -> String {
        self.numbers.iter().map(tsv::line).collect()
    }
}

fn fonts() -> fontdb::Database {
    let mut fonts = fontdb::Database::new();
    fonts.load_font_data(epaint_default_fonts::UBUNTU_LIGHT.into());
    let built_in = fonts.faces().flat_map(|face| &face.families).next();
    if let Some((name, _)) = built_in.cloned() {
        fonts.set_sans_serif_family(name);
    }
    fonts.load_system_fonts();
    hold_in_memory(&mut fonts);
    fonts
}

/// Reads in the first of [`FONTS`] that is installed. Its file would otherwise be opened for each
/// letter, which takes longer than many an analysis.
fn hold_in_memory(fonts: &mut fontdb::Database) -> Option<()> {
    let families: Vec<_> = FONTS
        .split(", ")
        .map(|name| fontdb::Family::Name(name.trim_matches('\'')))
        .collect();
    let id = fonts.query(&fontdb::Query {
        families: &families,
        ..fontdb::Query::default()
    })?;
    let bytes = fonts.with_face_data(id, |bytes, _| bytes.to_vec())?;
    let mut face = fonts.face(id)?.clone();
    face.source = fontdb::Source::Binary(Arc::new(bytes));
    fonts.remove_face(id);
    fonts.push_face_info(face);
    Some(())
}

/// Each SVG file as a PDF of the same size, with its fonts embedded. An error gives the reason.
pub fn to_pdfs(svgs: &[String]) -> Result<Vec<Vec<u8>>, String> {
    let options = usvg::Options {
        fontdb: Arc::new(fonts()),
        ..usvg::Options::default()
    };
    let to_pdf = |svg: &String| {
        let tree = usvg::Tree::from_str(svg, &options).map_err(|error| error.to_string())?;
        let page = svg2pdf::PageOptions { dpi: SVG_DPI };
        svg2pdf::to_pdf(&tree, svg2pdf::ConversionOptions::default(), page)
            .map_err(|error| error.to_string())
    };
    svgs.par_iter().map(to_pdf).collect()
}
