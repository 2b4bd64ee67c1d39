//! The window's swap chain: it acquires a frame, draws it and presents it.

use std::sync::Arc;
use std::time::Duration;

use thetaloop_engine::View;
use thetaloop_signal::error::{Error, Result};
use wgpu::{CurrentSurfaceTexture, ErrorFilter};
use winit::window::Window;

use super::encoder;
use super::frame_times::{Handover, Presentation, Presenter};
use super::gpu::Gpu;
use super::monitors::Monitor;
use super::presentation::{self, PresentationTimes};
use super::renderer::{Renderer, Stimuli};
use crate::config::rig::DisplayRig;
use crate::live::devices::{now_s, sleep_until};
use crate::session::Graphics;

/// A window that takes no frame for this long is hidden or gone.
const ACQUIRE_TIMEOUT_S: f64 = 5.0;

/// An open window.
#[derive(Clone)]
pub struct Canvas {
    pub window: Arc<Window>,
    pub size: super::window::SharedSize,
    pub wanted: super::input::SharedWanted,
    /// The monitor, if the rig chose one.
    pub monitor: Option<Monitor>,
}

/// A window's surface, and the renderer that draws on it. The fields are dropped in this order.
pub struct SwapChain<'a> {
    /// The next frame. It is acquired as soon as the last one is presented, because that is where
    /// most systems wait for the blank.
    frame: Option<wgpu::SurfaceTexture>,
    frames_shown: u64,
    presentation_times: Option<Box<dyn PresentationTimes>>,
    pub(super) renderer: Renderer<'a>,
    config: wgpu::SurfaceConfiguration,
    pub(super) gpu: Gpu,
    pub(super) graphics: Graphics,
    surface: Arc<wgpu::Surface<'static>>,
    pub(super) canvas: Canvas,
}

fn configuration(
    surface: &wgpu::Surface<'_>,
    gpu: &Gpu,
    rig: &DisplayRig,
    [width, height]: [u32; 2],
) -> std::result::Result<wgpu::SurfaceConfiguration, &'static str> {
    let formats = surface.get_capabilities(&gpu.adapter).formats;
    let format = formats
        .into_iter()
        .find(|&format| encoder::suits(rig, format))
        .ok_or("it has no format with 8 bits a colour")?;
    let default_config = surface
        .get_default_config(&gpu.adapter, width, height)
        .ok_or("its driver refuses the window")?;
    // In full screen, macOS holds on to a drawable for so long that two would miss frames.
    let needs_third_image = cfg!(target_os = "macos") && rig.window_px.is_none();
    Ok(wgpu::SurfaceConfiguration {
        format,
        // The default has no vsync, and queues frames.
        present_mode: wgpu::PresentMode::Fifo,
        desired_maximum_frame_latency: if needs_third_image { 2 } else { 1 },
        ..default_config
    })
}

impl<'a> SwapChain<'a> {
    /// Call it from the main thread. The error says why this adapter will not do.
    pub(super) fn new(
        adapter: wgpu::Adapter,
        graphics: Graphics,
        surface: Arc<wgpu::Surface<'static>>,
        canvas: Canvas,
        stimuli: Stimuli<'a>,
    ) -> std::result::Result<Self, String> {
        let gpu = Gpu::open(adapter).map_err(|error| error.to_string())?;
        let size = canvas.size.get();
        let config = configuration(&surface, &gpu, stimuli.rig, size)?;

        // Outside a scope, an error of the driver's would be a panic.
        let filters = [
            ErrorFilter::Validation,
            ErrorFilter::Internal,
            ErrorFilter::OutOfMemory,
        ];
        let scopes = filters.map(|filter| gpu.device.push_error_scope(filter));
        surface.configure(&gpu.device, &config);
        let mut renderer = Renderer::new(&gpu, stimuli, config.format, size);
        renderer.warm_up(&gpu, config.format);
        let mut failure = None;
        for scope in scopes.into_iter().rev() {
            failure = pollster::block_on(scope.pop()).or(failure);
        }
        if let Some(failure) = failure {
            let words: Vec<String> = failure
                .to_string()
                .split_whitespace()
                .map(String::from)
                .collect();
            return Err(words.join(" "));
        }

        // A window that is not in view yet gives no frame, and is asked again later.
        let frame = match surface.get_current_texture() {
            CurrentSurfaceTexture::Success(frame) | CurrentSurfaceTexture::Suboptimal(frame) => {
                Some(frame)
            }
            CurrentSurfaceTexture::Lost | CurrentSurfaceTexture::Validation => {
                return Err("it gives no frame to draw on".into());
            }
            _ => None,
        };
        Ok(Self {
            frame,
            frames_shown: 0,
            presentation_times: presentation::open(&canvas.window, &gpu),
            renderer,
            config,
            gpu,
            graphics,
            surface,
            canvas,
        })
    }

    fn configure(&self) {
        self.surface.configure(&self.gpu.device, &self.config);
    }

    fn acquire(&mut self) -> Result<()> {
        let deadline_s = now_s() + ACQUIRE_TIMEOUT_S;
        while now_s() < deadline_s {
            let size = self.canvas.size.get();
            if size != [self.config.width, self.config.height] {
                [self.config.width, self.config.height] = size;
                self.configure();
                self.renderer.resize(&self.gpu, size);
            }
            match self.surface.get_current_texture() {
                CurrentSurfaceTexture::Success(frame)
                | CurrentSurfaceTexture::Suboptimal(frame) => {
                    self.frame = Some(frame);
                    return Ok(());
                }
                CurrentSurfaceTexture::Outdated => self.configure(),
                CurrentSurfaceTexture::Timeout | CurrentSurfaceTexture::Occluded => {
                    sleep_until(now_s() + 0.005);
                }
                CurrentSurfaceTexture::Lost | CurrentSurfaceTexture::Validation => break,
            }
        }
        Err(Error::input(
            "the window takes no more frames",
            "keep it in view, and the screen connected and awake",
        ))
    }

    pub(super) fn show(&mut self, view: View) -> Result<Handover> {
        let frame = self.frame.take();
        if let Some(frame) = &frame {
            self.renderer.draw(&self.gpu, view, &frame.texture);
        }
        // Wait for the card, or its share of the work would pass for waiting on the screen. A lost
        // card is found by `acquire`.
        let timeout = Some(Duration::from_secs_f64(ACQUIRE_TIMEOUT_S));
        let _ = self.gpu.device.poll(wgpu::PollType::Wait {
            submission_index: None,
            timeout,
        });
        let drawn_s = now_s();
        self.frames_shown += 1;
        if let Some(frame) = frame {
            if let Some(times) = &mut self.presentation_times {
                times.expect(self.frames_shown, &self.surface);
            }
            self.gpu.queue.present(frame);
        }
        self.acquire()?;
        Ok(Handover {
            frame: self.frames_shown,
            drawn_s,
            released_s: now_s(),
        })
    }

    /// Requests that are never answered would pile up.
    pub(super) fn forgo_presentation_times(&mut self) {
        if let Some(times) = self.presentation_times.take() {
            log::info!("the presentation times from {} are of no use", times.name());
        }
    }

    /// The name of the system's presentation times, if it has any.
    pub(super) fn presentation_source(&self) -> Option<&'static str> {
        Some(self.presentation_times.as_ref()?.name())
    }
}

impl Presenter for SwapChain<'_> {
    fn show_blank(&mut self, pause_s: f64) -> Result<Handover> {
        sleep_until(now_s() + pause_s);
        self.show(View::Blank)
    }

    fn has_presentation_times(&self) -> bool {
        self.presentation_times.is_some()
    }

    fn poll_presentation(&mut self, period_s: f64) -> Option<Presentation> {
        let times = self.presentation_times.as_mut()?;
        times.poll(&self.surface, period_s)
    }
}
