//! A last pass over the frame, for a rig with a tone curve or pixel mode. Other rigs leave it to an
//! sRGB surface.

use super::gpu::{Gpu, begin_pass, texture};
use crate::config::rig::{DisplayRig, ToneCurve};

/// What the frame is drawn in before it is encoded.
pub const LINEAR: wgpu::TextureFormat = wgpu::TextureFormat::Rgba16Float;
/// The size of the table of levels. It is indexed by the square root of luminance, which spaces its
/// entries about as the levels are.
const ENTRIES: u32 = 2048;

/// Turns linear light into the screen's levels, and writes pixel mode's trigger code.
pub struct Encoder {
    pipeline: wgpu::RenderPipeline,
    levels: wgpu::TextureView,
    first_pixel: wgpu::Buffer,
    /// In pixel mode, which of red, green and blue carries the code.
    code_primary: Option<usize>,
    /// What the renderer draws on.
    pub light: wgpu::TextureView,
    binding: wgpu::BindGroup,
}

pub fn is_needed(rig: &DisplayRig) -> bool {
    rig.curve.is_some() || rig.pixel_mode.is_some()
}

/// Whether the renderer can draw this rig's frames in `format`.
pub fn suits(rig: &DisplayRig, format: wgpu::TextureFormat) -> bool {
    use wgpu::TextureFormat::{Bgra8Unorm, Rgba8Unorm};
    if is_needed(rig) {
        matches!(format, Bgra8Unorm | Rgba8Unorm)
    } else {
        format.is_srgb()
    }
}

/// From linear light to a level, both from 0 to 1.
pub fn srgb(luminance: f64) -> f64 {
    if luminance <= 0.003_130_8 {
        12.92 * luminance
    } else {
        1.055 * luminance.powf(1.0 / 2.4) - 0.055
    }
}

/// The 8-bit level for each of [`ENTRIES`] luminances.
fn level_table(curve: Option<&ToneCurve>) -> Vec<u8> {
    let mut table = Vec::new();
    for index in 0..ENTRIES {
        let luminance = (f64::from(index) / f64::from(ENTRIES - 1)).powi(2);
        let level = match curve {
            Some(curve) => curve.level(luminance),
            None => srgb(luminance),
        };
        table.push((255.0 * level).round() as u8);
    }
    table
}

impl Encoder {
    pub fn new(
        gpu: &Gpu,
        rig: &DisplayRig,
        format: wgpu::TextureFormat,
        size_px: [u32; 2],
    ) -> Self {
        let module = &gpu
            .device
            .create_shader_module(wgpu::include_wgsl!("encoder.wgsl"));
        let pipeline = gpu.pipeline(module, &[], format.into());
        let table = level_table(rig.curve.as_ref());
        let usage = wgpu::TextureUsages::TEXTURE_BINDING | wgpu::TextureUsages::COPY_DST;
        let levels =
            gpu.device
                .create_texture(&texture(wgpu::TextureFormat::R8Unorm, [ENTRIES, 1], usage));
        gpu.queue.write_texture(
            levels.as_image_copy(),
            &table,
            Default::default(),
            levels.size(),
        );
        let levels = levels.create_view(&Default::default());
        let first_pixel = gpu.buffer(size_of::<[f32; 4]>(), wgpu::BufferUsages::UNIFORM);
        let (light, binding) = bind(gpu, &pipeline, &levels, &first_pixel, size_px);
        let code_primary = rig.pixel_mode.map(|primary| primary as usize);
        Self {
            pipeline,
            levels,
            first_pixel,
            code_primary,
            light,
            binding,
        }
    }

    pub fn resize(&mut self, gpu: &Gpu, size_px: [u32; 2]) {
        (self.light, self.binding) = bind(
            gpu,
            &self.pipeline,
            &self.levels,
            &self.first_pixel,
            size_px,
        );
    }

    /// `code` is 0 between triggers.
    pub fn encode(
        &self,
        gpu: &Gpu,
        commands: &mut wgpu::CommandEncoder,
        target: &wgpu::TextureView,
        code: u8,
    ) {
        if let Some(primary) = self.code_primary {
            let mut pixel = [0.0, 0.0, 0.0, 1.0];
            pixel[primary] = f32::from(code) / 255.0;
            gpu.queue
                .write_buffer(&self.first_pixel, 0, bytemuck::cast_slice(&pixel));
        }
        let mut pass = begin_pass(commands, target, 0.0);
        pass.set_pipeline(&self.pipeline);
        pass.set_bind_group(0, &self.binding, &[]);
        pass.draw(0..3, 0..1);
    }
}

fn bind(
    gpu: &Gpu,
    pipeline: &wgpu::RenderPipeline,
    levels: &wgpu::TextureView,
    first_pixel: &wgpu::Buffer,
    size_px: [u32; 2],
) -> (wgpu::TextureView, wgpu::BindGroup) {
    use wgpu::BindingResource::TextureView;
    let usage = wgpu::TextureUsages::RENDER_ATTACHMENT | wgpu::TextureUsages::TEXTURE_BINDING;
    let light = gpu
        .device
        .create_texture(&texture(LINEAR, size_px, usage))
        .create_view(&Default::default());
    let binding = gpu.bind(
        pipeline,
        [
            TextureView(&light),
            TextureView(levels),
            first_pixel.as_entire_binding(),
        ],
    );
    (light, binding)
}

pub fn to_srgb_byte(linear: f32) -> u8 {
    (255.0 * srgb(linear.into())).round() as u8
}
