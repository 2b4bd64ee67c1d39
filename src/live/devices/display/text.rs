//! Text, shaped and put on the GPU before the run, so that showing it costs no frame.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use glyphon::cosmic_text::Align;
use glyphon::{
    Attrs, Buffer, Cache, Color, Family, FontSystem, Metrics, Resolution, Shaping, SwashCache,
    TextArea, TextAtlas, TextBounds, TextRenderer, Viewport, Weight, fontdb,
};
use thetaloop_engine::Text;
use thetaloop_engine::plan::{ANSWER, Element, Figure, Plan, SCORE};

use super::encoder::to_srgb_byte;
use super::gpu::Gpu;
use crate::live::media::Geometry;

/// Lines wrap at this share of the screen's width.
const LINE_SHARE: f32 = 0.85;
const LINE_SPACING: f32 = 1.3;
/// Larger glyphs would not fit the atlas.
const MAX_SIZE_PX: f32 = 600.0;

/// Draws a scene's texts over everything else.
pub struct TextLayer {
    fonts: FontSystem,
    glyphs: SwashCache,
    atlas: TextAtlas,
    viewport: Viewport,
    renderer: TextRenderer,
    geometry: Geometry,
    shaped: HashMap<TextKey, Buffer>,
    /// The texts in `shaped` that have the last frame's answer in them.
    passing: Vec<TextKey>,
    last_answer: Option<Text>,
}

/// What stands in a text for `{score}` and `{answer}`.
#[derive(Clone, Copy, Default)]
pub struct Fillings {
    pub score: Option<u8>,
    pub answer: Option<Text>,
}

/// All that decides how a text is shaped.
#[derive(Clone, PartialEq, Eq, Hash)]
struct TextKey {
    text: String,
    /// The bits of its size in degrees.
    size_bits: u64,
}

impl TextKey {
    /// `None` unless the element is a text.
    fn of(element: &Element, fillings: Fillings) -> Option<Self> {
        let Figure::Text(text) = &element.figure else {
            return None;
        };
        // The answer goes in last, so that nothing in it is replaced.
        let mut text = text.replace(SCORE, &fillings.score.unwrap_or(100).to_string());
        if let Some(answer) = &fillings.answer {
            text = text.replace(ANSWER, answer);
        }
        Some(Self {
            text,
            size_bits: element.size_deg.to_bits(),
        })
    }
}

/// Our own font looks the same in every lab; the system's fill in for other scripts.
fn fonts() -> FontSystem {
    FontSystem::new_with_fonts([fontdb::Source::Binary(Arc::new(
        epaint_default_fonts::UBUNTU_LIGHT,
    ))])
}

fn shape(fonts: &mut FontSystem, text: &str, size_px: f32, width_px: f32) -> Buffer {
    let mut buffer = Buffer::new(fonts, Metrics::new(size_px, LINE_SPACING * size_px));
    buffer.set_size(Some(width_px), None);
    let style = Attrs::new()
        .family(Family::Name("Ubuntu"))
        .weight(Weight::LIGHT);
    buffer.set_text(text, &style, Shaping::Advanced, Some(Align::Center));
    buffer.shape_until_scroll(fonts, false);
    buffer
}

/// The characters in a plan's texts that no font on this computer has.
pub fn missing_characters(plan: &Plan) -> String {
    let mut non_ascii = BTreeSet::new();
    for element in plan.steps.iter().flat_map(|step| &step.show) {
        if let Figure::Text(text) = &element.figure {
            non_ascii.extend(text.chars().filter(|c| !c.is_ascii()));
        }
    }
    for answer in plan
        .response_rules()
        .filter(|rule| rule.is_typed())
        .flat_map(|rule| &rule.correct)
    {
        non_ascii.extend(answer.chars().filter(|c| !c.is_ascii()));
    }
    let mut missing = String::new();
    if non_ascii.is_empty() {
        return missing;
    }
    let mut fonts = fonts();
    for character in non_ascii {
        let shaped = shape(&mut fonts, &character.to_string(), 20.0, 100.0);
        let mut glyphs = shaped.layout_runs().flat_map(|run| run.glyphs);
        // Glyph 0 is what a font shows for a character that it lacks.
        if glyphs.any(|glyph| glyph.glyph_id == 0) {
            missing.push(character);
        }
    }
    missing
}

/// The start of the first text in a plan that reaches past the top or the bottom of the screen.
pub fn overflowing_text(plan: &Plan, geometry: Geometry) -> Option<String> {
    /// A shorter text is not worth loading the fonts for.
    const MIN_BYTES: usize = 100;
    let [width, height] = geometry.size_px.map(|side| side as f32);
    let mut loaded_fonts = None;
    let mut seen = HashSet::new();
    for element in plan.steps.iter().flat_map(|step| &step.show) {
        let Figure::Text(text) = &element.figure else {
            continue;
        };
        if text.len() < MIN_BYTES || !seen.insert(text) {
            continue;
        }
        let size_px = geometry.length_px(element.size_deg).clamp(1.0, MAX_SIZE_PX);
        let shaped = shape(
            loaded_fonts.get_or_insert_with(fonts),
            text,
            size_px,
            LINE_SHARE * width,
        );
        let [_, y] = geometry.centre_px(element);
        if height_px(&shaped) / 2.0 > y.min(height - y) {
            return Some(text.lines().next()?.chars().take(30).collect());
        }
    }
    None
}

fn height_px(buffer: &Buffer) -> f32 {
    buffer.layout_runs().count() as f32 * buffer.metrics().line_height
}

/// Centres a shaped text on its element's place.
fn text_area<'a>(
    buffer: &'a Buffer,
    element: &Element,
    geometry: Geometry,
    gain: [f32; 3],
) -> Option<TextArea<'a>> {
    let [x, y] = geometry.centre_px(element);
    let width = buffer.size().0?;
    let height = height_px(buffer);
    let [red, green, blue] = gain.map(to_srgb_byte);
    Some(TextArea {
        buffer,
        left: (x - width / 2.0).round(),
        top: (y - height / 2.0).round(),
        scale: 1.0,
        bounds: TextBounds::default(),
        default_color: Color::rgb(red, green, blue),
        custom_glyphs: &[],
    })
}

impl TextLayer {
    pub fn new(gpu: &Gpu, format: wgpu::TextureFormat, plan: &Plan, geometry: Geometry) -> Self {
        let cache = Cache::new(&gpu.device);
        let mut atlas = TextAtlas::new(&gpu.device, &gpu.queue, &cache, format);
        let mut layer = Self {
            fonts: fonts(),
            glyphs: SwashCache::new(),
            renderer: TextRenderer::new(&mut atlas, &gpu.device, Default::default(), None),
            atlas,
            viewport: Viewport::new(&gpu.device, &cache),
            geometry,
            shaped: HashMap::new(),
            passing: Vec::new(),
            last_answer: None,
        };
        layer.lay_out(gpu, plan, geometry);
        layer
    }

    pub fn lay_out(&mut self, gpu: &Gpu, plan: &Plan, geometry: Geometry) {
        let [width, height] = geometry.size_px;
        self.geometry = geometry;
        self.viewport
            .update(&gpu.queue, Resolution { width, height });
        self.shaped.clear();
        self.atlas.trim();
        for element in plan.steps.iter().flat_map(|step| &step.show) {
            let fillings = Fillings::default();
            if TextKey::of(element, fillings).is_some_and(|key| !self.shaped.contains_key(&key)) {
                self.prepare(gpu, &[element], fillings, |_| [1.0; 3]);
            }
        }
    }

    /// Shapes any new text, and readies `elements` for [`Self::render`]. Only a score or an answer is
    /// new by the time of the run.
    pub fn prepare(
        &mut self,
        gpu: &Gpu,
        elements: &[&Element],
        fillings: Fillings,
        gain_of: impl Fn(&Element) -> [f32; 3],
    ) {
        if fillings.answer != self.last_answer {
            self.last_answer = fillings.answer;
            for key in self.passing.drain(..) {
                self.shaped.remove(&key);
            }
        }
        for element in elements {
            let Some(key) = TextKey::of(element, fillings) else {
                continue;
            };
            if fillings.answer.is_some() && !self.shaped.contains_key(&key) {
                self.passing.push(key.clone());
            }
            let size_px = self
                .geometry
                .length_px(element.size_deg)
                .clamp(1.0, MAX_SIZE_PX);
            let width_px = LINE_SHARE * self.geometry.size_px[0] as f32;
            self.shaped
                .entry(key)
                .or_insert_with_key(|key| shape(&mut self.fonts, &key.text, size_px, width_px));
        }
        let areas = elements.iter().filter_map(|element| {
            let buffer = self.shaped.get(&TextKey::of(element, fillings)?)?;
            text_area(buffer, element, self.geometry, gain_of(element))
        });
        let mut prepare = |atlas: &mut TextAtlas| {
            self.renderer.prepare(
                &gpu.device,
                &gpu.queue,
                &mut self.fonts,
                atlas,
                &self.viewport,
                areas.clone(),
                &mut self.glyphs,
            )
        };
        if prepare(&mut self.atlas).is_err() {
            // The atlas is full of other screens' glyphs.
            self.atlas.trim();
            prepare(&mut self.atlas).expect("one screen's glyphs fit the atlas");
        }
    }

    pub fn render(&self, pass: &mut wgpu::RenderPass<'_>) {
        self.renderer
            .render(&self.atlas, &self.viewport, pass)
            .expect("the text was prepared for this frame");
    }
}
