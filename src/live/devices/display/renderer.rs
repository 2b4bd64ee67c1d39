//! Draws a view into a texture: the window's, or any other.

use std::sync::Arc;

use thetaloop_engine::plan::{AssetId, Element, Figure, Plan, Step};
use thetaloop_engine::{StepState, Text, View};

use super::encoder::{self, Encoder};
use super::gpu::{Gpu, begin_pass, texture};
use super::text::{Fillings, TextLayer};
use crate::config::rig::DisplayRig;
use crate::live::media::{BAR_SHARE, Content, Geometry, Scene, colour_of, wheel_at};

const FRAME_LINE_DEG: f64 = 0.06;
/// The sizes of a slider's parts, and of a wheel's marker, as shares of the element's.
const BAR_THICKNESS: f32 = 0.008;
const END_HEIGHT: f32 = 0.04;
const MARKER_SIZE: f32 = 0.025;
const WHEEL_PX: u32 = 768;

/// Everything that can be drawn.
#[derive(Clone, Copy)]
pub struct Stimuli<'a> {
    pub plan: &'a Plan,
    pub rig: &'a DisplayRig,
}

/// A textured rectangle, as the shader takes it.
#[repr(C)]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
struct Quad {
    /// Left, top, right and bottom, in clip space.
    edges: [f32; 4],
    gain: [f32; 3],
    /// The cosine and the sine of the angle that its texture is turned by.
    turn: [f32; 2],
}

impl Quad {
    fn new(geometry: Geometry, [left, top, right, bottom]: [f32; 4], gain: [f32; 3]) -> Self {
        let [width, height] = geometry.size_px.map(|side| side as f32);
        let clip_x = |x: f32| 2.0 * x / width - 1.0;
        let clip_y = |y: f32| 1.0 - 2.0 * y / height;
        Self {
            edges: [clip_x(left), clip_y(top), clip_x(right), clip_y(bottom)],
            gain,
            turn: [1.0, 0.0],
        }
    }
}

struct Texture {
    texture: wgpu::Texture,
    binding: wgpu::BindGroup,
    /// Which frame it holds.
    frame: usize,
}

/// Draws a plan's scenes as quads, with their text on top.
pub struct Renderer<'a> {
    stimuli: Stimuli<'a>,
    geometry: Geometry,
    pipeline: wgpu::RenderPipeline,
    /// The content of each of the plan's assets, while it is loaded.
    contents: Vec<Option<Arc<Content>>>,
    /// A texture for each loaded picture or film, by asset. Then comes the colour wheel's, and
    /// last a plain white one.
    textures: Vec<Option<Texture>>,
    quad_buffer: wgpu::Buffer,
    quads: Vec<Quad>,
    /// For each quad, its index in `textures`.
    quad_textures: Vec<usize>,
    text: TextLayer,
    /// What stands for `{answer}` in the next frame's texts.
    pub answer: Option<Text>,
    encoder: Option<Encoder>,
}

impl<'a> Renderer<'a> {
    /// `format` must [suit](encoder::suits) the rig.
    pub fn new(
        gpu: &Gpu,
        stimuli: Stimuli<'a>,
        format: wgpu::TextureFormat,
        size_px: [u32; 2],
    ) -> Self {
        let (encoder, format) = if encoder::is_needed(stimuli.rig) {
            let encoder = Encoder::new(gpu, stimuli.rig, format, size_px);
            (Some(encoder), encoder::LINEAR)
        } else {
            (None, format)
        };
        let pipeline = pipeline(gpu, format);
        let mut textures: Vec<Option<Texture>> = stimuli.plan.assets.iter().map(|_| None).collect();
        let steps = &stimuli.plan.steps;
        let mut elements = steps.iter().flat_map(|step| &step.show);
        let has_wheel = elements.any(|element| matches!(element.figure, Figure::Wheel { .. }));
        textures.push(has_wheel.then(|| Texture::of_wheel(gpu, &pipeline)));
        let white = Texture::new(gpu, &pipeline, [1, 1]);
        white.write(gpu, &[255; 4]);
        textures.push(Some(white));
        let max_elements = steps.iter().map(|step| step.show.len()).fold(1, usize::max);
        // An element takes up to four quads, and the patch one. A pulse is drawn with its step.
        let max_quads = 1 + 2 * 4 * max_elements;
        let geometry = Geometry::new(stimuli.rig, size_px);
        Self {
            stimuli,
            geometry,
            contents: vec![None; stimuli.plan.assets.len()],
            textures,
            pipeline,
            quad_buffer: gpu.buffer(max_quads * size_of::<Quad>(), wgpu::BufferUsages::VERTEX),
            quads: Vec::with_capacity(max_quads),
            quad_textures: Vec::with_capacity(max_quads),
            text: TextLayer::new(gpu, format, stimuli.plan, geometry),
            answer: None,
            encoder,
        }
    }

    /// Draws once, out of sight. A driver may compile a shader the first time that it is used.
    pub fn warm_up(&mut self, gpu: &Gpu, format: wgpu::TextureFormat) {
        let target = gpu.render_target(format, self.geometry.size_px);
        let plan = self.stimuli.plan;
        if let Some(index) = plan.step_ids().find(|&id| has_text(&plan.steps[id])) {
            let view = View::Step {
                index,
                elapsed_s: 0.0,
                state: StepState::default(),
                just_began: false,
            };
            self.draw(gpu, view, &target);
        }
        self.draw(gpu, View::Fixation, &target);
    }

    pub fn geometry(&self) -> Geometry {
        self.geometry
    }

    pub fn content(&self, asset: AssetId) -> Option<&Arc<Content>> {
        self.contents[asset.index()].as_ref()
    }

    pub fn set_content(&mut self, gpu: &Gpu, asset: AssetId, content: Option<Arc<Content>>) {
        self.textures[asset.index()] = match content.as_deref() {
            Some(Content::Frames(frames)) => {
                let texture = Texture::new(gpu, &self.pipeline, frames.size_px);
                texture.write(gpu, frames.frame(0));
                Some(texture)
            }
            _ => None,
        };
        self.contents[asset.index()] = content;
    }

    pub fn resize(&mut self, gpu: &Gpu, size_px: [u32; 2]) {
        self.geometry = Geometry::new(self.stimuli.rig, size_px);
        if let Some(encoder) = &mut self.encoder {
            encoder.resize(gpu, size_px);
        }
        self.text.lay_out(gpu, self.stimuli.plan, self.geometry);
    }

    pub fn draw(&mut self, gpu: &Gpu, view: View, target: &wgpu::Texture) {
        let scene = Scene::of(self.stimuli.plan, view);
        let elements: Vec<&Element> = scene.elements().collect();
        self.quads.clear();
        self.quad_textures.clear();
        for element in &elements {
            self.add_quads(gpu, element, scene);
        }
        self.add_patch(scene.is_patch_lit);
        gpu.queue
            .write_buffer(&self.quad_buffer, 0, bytemuck::cast_slice(&self.quads));
        let fillings = Fillings {
            score: scene.state.score,
            answer: self.answer,
        };
        self.text
            .prepare(gpu, &elements, fillings, |element| scene.gain(element));

        let target = target.create_view(&Default::default());
        let mut commands = gpu.device.create_command_encoder(&Default::default());
        let canvas = self
            .encoder
            .as_ref()
            .map_or(&target, |encoder| &encoder.light);
        let mut pass = begin_pass(&mut commands, canvas, self.stimuli.plan.background);
        pass.set_pipeline(&self.pipeline);
        pass.set_vertex_buffer(0, self.quad_buffer.slice(..));
        for (quad, &texture) in (0..).zip(&self.quad_textures) {
            let texture = self.textures[texture].as_ref();
            pass.set_bind_group(0, texture.map(|texture| &texture.binding), &[]);
            pass.draw(0..4, quad..quad + 1);
        }
        self.text.render(&mut pass);
        drop(pass);
        if let Some(encoder) = &self.encoder {
            encoder.encode(gpu, &mut commands, &target, self.trigger_code(view));
        }
        gpu.queue.submit([commands.finish()]);
    }

    /// The code of a step that has just begun, or of a pulse that is on, or else 0.
    fn trigger_code(&self, view: View) -> u8 {
        let plan = self.stimuli.plan;
        let step = match view {
            View::Step { index, state, .. } if state.has_pulse => plan.pulse_of(index),
            View::Step {
                index, just_began, ..
            } => just_began.then_some(index),
            _ => None,
        };
        step.and_then(|step| plan.steps[step].trigger).unwrap_or(0)
    }

    fn add_patch(&mut self, is_lit: bool) {
        if let Some(edges_px) = self.geometry.patch_px(self.stimuli.rig) {
            let gain = if is_lit { 1.0 } else { 0.0 };
            self.quads
                .push(Quad::new(self.geometry, edges_px, [gain; 3]));
            self.quad_textures.push(self.textures.len() - 1);
        }
    }

    /// Gives the quad, to be changed further.
    fn add_quad(
        &mut self,
        texture: usize,
        [x, y]: [f32; 2],
        size_px: [f32; 2],
        gain: [f32; 3],
    ) -> &mut Quad {
        // Whole pixels either side of the centre keep edges sharp and a cross symmetrical.
        let [half_width, half_height] = size_px.map(|side| (side / 2.0).round().max(1.0));
        let edges_px = [
            x - half_width,
            y - half_height,
            x + half_width,
            y + half_height,
        ];
        self.quad_textures.push(texture);
        self.quads
            .push_mut(Quad::new(self.geometry, edges_px, gain))
    }

    fn add_quads(&mut self, gpu: &Gpu, element: &Element, scene: Scene<'_>) {
        let size = self.geometry.length_px(element.size_deg);
        let gain = scene.gain(element);
        let [x, y] = self.geometry.centre_px(element);
        let white = self.textures.len() - 1;
        let marker_px = scene.marker(element).map(|[right, up]| {
            [
                (x + size * right as f32).round(),
                (y - size * up as f32).round(),
            ]
        });
        match element.figure {
            Figure::Text(_) => {}
            Figure::Square => _ = self.add_quad(white, [x, y], [size, size], gain),
            Figure::Fixation => {
                self.add_quad(white, [x, y], [size, BAR_SHARE * size], gain);
                self.add_quad(white, [x, y], [BAR_SHARE * size, size], gain);
            }
            Figure::Frame => {
                // Just outside a picture of the same size.
                let half_line = self.geometry.length_px(FRAME_LINE_DEG) / 2.0;
                let line = 2.0 * half_line.round().max(1.0);
                let reach = (size / 2.0).round() + line / 2.0;
                for side in [-reach, reach] {
                    self.add_quad(white, [x + side, y], [line, 2.0 * reach + line], gain);
                    self.add_quad(white, [x, y + side], [2.0 * reach + line, line], gain);
                }
            }
            Figure::Slider => {
                let thickness = BAR_THICKNESS * size;
                self.add_quad(white, [x, y], [size, thickness], gain);
                for end in [-size / 2.0, size / 2.0] {
                    self.add_quad(
                        white,
                        [(x + end).round(), y],
                        [thickness, END_HEIGHT * size],
                        gain,
                    );
                }
                if let Some(at_px) = marker_px {
                    self.add_quad(
                        white,
                        at_px,
                        [MARKER_SIZE * size, 2.0 * END_HEIGHT * size],
                        gain,
                    );
                }
            }
            Figure::Wheel { turn_deg } => {
                let (sine, cosine) = f32::from(turn_deg).to_radians().sin_cos();
                self.add_quad(white - 1, [x, y], [size, size], gain).turn = [cosine, sine];
                if let Some(at_px) = marker_px {
                    self.add_quad(white, at_px, [MARKER_SIZE * size; 2], [0.0; 3]);
                }
            }
            Figure::Image(asset) => {
                if let Some(shape) = self.update_texture(gpu, asset, scene.elapsed_s) {
                    self.add_quad(asset.index(), [x, y], shape.map(|share| size * share), gain);
                }
            }
        }
    }

    /// Puts the frame that is due into an asset's texture. Gives its sides, as shares of the longer.
    fn update_texture(&mut self, gpu: &Gpu, asset: AssetId, elapsed_s: f64) -> Option<[f32; 2]> {
        let Content::Frames(frames) = self.contents[asset.index()].as_deref()? else {
            return None;
        };
        let texture = self.textures[asset.index()].as_mut()?;
        let due = frames.index_at(elapsed_s);
        if texture.frame != due {
            texture.frame = due;
            texture.write(gpu, frames.frame(due));
        }
        let [width, height] = frames.size_px.map(|side| side as f32);
        Some([width, height].map(|side| side / width.max(height)))
    }
}

fn has_text(step: &Step) -> bool {
    step.show
        .iter()
        .any(|element| matches!(element.figure, Figure::Text(_)))
}

fn pipeline(gpu: &Gpu, format: wgpu::TextureFormat) -> wgpu::RenderPipeline {
    let quads = wgpu::VertexBufferLayout {
        array_stride: size_of::<Quad>() as u64,
        step_mode: wgpu::VertexStepMode::Instance,
        attributes: &wgpu::vertex_attr_array![0 => Float32x4, 1 => Float32x3, 2 => Float32x2],
    };
    let target = wgpu::ColorTargetState {
        blend: Some(wgpu::BlendState::ALPHA_BLENDING),
        ..format.into()
    };
    gpu.pipeline(
        &gpu.device
            .create_shader_module(wgpu::include_wgsl!("quad.wgsl")),
        &[Some(quads)],
        target,
    )
}

impl Texture {
    fn new(gpu: &Gpu, pipeline: &wgpu::RenderPipeline, size_px: [u32; 2]) -> Self {
        let usage = wgpu::TextureUsages::TEXTURE_BINDING | wgpu::TextureUsages::COPY_DST;
        let texture = gpu.device.create_texture(&texture(
            wgpu::TextureFormat::Rgba8UnormSrgb,
            size_px,
            usage,
        ));
        let linear = wgpu::FilterMode::Linear;
        let sampler = gpu.device.create_sampler(&wgpu::SamplerDescriptor {
            mag_filter: linear,
            min_filter: linear,
            ..Default::default()
        });
        let view = texture.create_view(&Default::default());
        let binding = gpu.bind(
            pipeline,
            [
                wgpu::BindingResource::TextureView(&view),
                wgpu::BindingResource::Sampler(&sampler),
            ],
        );
        Self {
            texture,
            binding,
            frame: 0,
        }
    }

    fn of_wheel(gpu: &Gpu, pipeline: &wgpu::RenderPipeline) -> Self {
        let side = f64::from(WHEEL_PX);
        let mut rgba = Vec::new();
        for row in 0..WHEEL_PX {
            for column in 0..WHEEL_PX {
                let [right, down] =
                    [column, row].map(|pixel| (f64::from(pixel) + 0.5) / side - 0.5);
                let (hue_deg, inside) = wheel_at([right, -down]);
                // Clear pixels next to the ring have its colour, or its edge would be dark.
                let colour = if inside > -0.01 {
                    colour_of(hue_deg)
                } else {
                    [0.0; 3]
                };
                rgba.extend(colour.map(encoder::to_srgb_byte));
                rgba.push((255.0 * (inside * side + 0.5).clamp(0.0, 1.0)) as u8);
            }
        }
        let texture = Self::new(gpu, pipeline, [WHEEL_PX; 2]);
        texture.write(gpu, &rgba);
        texture
    }

    fn write(&self, gpu: &Gpu, rgba: &[u8]) {
        let layout = wgpu::TexelCopyBufferLayout {
            bytes_per_row: Some(4 * self.texture.width()),
            ..Default::default()
        };
        gpu.queue.write_texture(
            self.texture.as_image_copy(),
            rgba,
            layout,
            self.texture.size(),
        );
    }
}
