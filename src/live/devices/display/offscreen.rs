//! The real renderer with no window: frames are read back from the GPU.

use std::sync::Arc;

use image::RgbaImage;
use thetaloop_engine::plan::{Figure, StepId};
use thetaloop_engine::{StepState, Text, View};
use thetaloop_signal::error::Result;
use wgpu::TextureFormat::{Rgba8Unorm, Rgba8UnormSrgb};

use super::gpu::Gpu;
use super::renderer::{Renderer, Stimuli};
use super::{encoder, no_screen};
use crate::config::rig::DisplayRig;
use crate::live::media::{Geometry, Library, Quality, Scene};

/// Draws steps into images.
pub struct Offscreen<'a> {
    gpu: Gpu,
    renderer: Renderer<'a>,
    target: wgpu::Texture,
    library: &'a Library,
    geometry: Geometry,
}

fn open_any_gpu() -> Result<Gpu> {
    let request = wgpu::Instance::default().request_adapter(&Default::default());
    let adapter = pollster::block_on(request).map_err(no_screen)?;
    Gpu::open(adapter).map_err(no_screen)
}

impl<'a> Offscreen<'a> {
    pub fn new(library: &'a Library, rig: &'a DisplayRig, size_px: [u32; 2]) -> Result<Self> {
        let gpu = open_any_gpu().map_err(|error| {
            error.with_cure("install a graphics driver, such as Mesa's lavapipe")
        })?;
        let format = if encoder::is_needed(rig) {
            Rgba8Unorm
        } else {
            Rgba8UnormSrgb
        };
        let stimuli = Stimuli {
            plan: library.plan(),
            rig,
        };
        let renderer = Renderer::new(&gpu, stimuli, format, size_px);
        Ok(Self {
            target: gpu.render_target(format, size_px),
            gpu,
            renderer,
            library,
            geometry: Geometry::new(rig, size_px),
        })
    }

    /// What stands for `{answer}` from now on.
    pub fn set_answer(&mut self, answer: Option<Text>) {
        self.renderer.answer = answer;
    }

    /// At 0 s, this is the frame that marks the onset.
    pub fn capture(&mut self, step: StepId, elapsed_s: f64, state: StepState) -> Result<RgbaImage> {
        let view = View::Step {
            index: step,
            elapsed_s,
            just_began: elapsed_s == 0.0,
            state,
        };
        for element in Scene::of(self.library.plan(), view).elements() {
            if let Figure::Image(asset) = element.figure
                && self.renderer.content(asset).is_none()
            {
                let quality = Quality {
                    geometry: self.geometry,
                    audio_hz: 0.0,
                    is_stereo: false,
                };
                let content = self.library.load(asset, quality)?;
                self.renderer
                    .set_content(&self.gpu, asset, Some(Arc::new(content)));
            }
        }
        self.renderer.draw(&self.gpu, view, &self.target);
        self.read_back()
    }

    fn read_back(&self) -> Result<RgbaImage> {
        let Gpu { device, queue, .. } = &self.gpu;
        let [width, height] = self.geometry.size_px;
        let row_bytes = (4 * width).next_multiple_of(wgpu::COPY_BYTES_PER_ROW_ALIGNMENT);
        let buffer = self
            .gpu
            .buffer((row_bytes * height) as usize, wgpu::BufferUsages::MAP_READ);
        let layout = wgpu::TexelCopyBufferLayout {
            bytes_per_row: Some(row_bytes),
            ..Default::default()
        };
        let mut encoder = device.create_command_encoder(&Default::default());
        encoder.copy_texture_to_buffer(
            self.target.as_image_copy(),
            wgpu::TexelCopyBufferInfo {
                buffer: &buffer,
                layout,
            },
            self.target.size(),
        );
        queue.submit([encoder.finish()]);
        buffer.map_async(wgpu::MapMode::Read, .., |_| {});
        device
            .poll(wgpu::PollType::wait_indefinitely())
            .map_err(no_screen)?;
        let padded = buffer.get_mapped_range(..).map_err(no_screen)?;
        let rows: Vec<&[u8]> = padded
            .chunks_exact(row_bytes as usize)
            .map(|row| &row[..4 * width as usize])
            .collect();
        RgbaImage::from_raw(width, height, rows.concat())
            .ok_or_else(|| no_screen("a frame came back short"))
    }
}
