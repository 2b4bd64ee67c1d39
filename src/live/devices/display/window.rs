//! The window, its keyboard and its mouse. This runs on the main thread, which never waits for vsync, so keys
//! are stamped at once.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use thetaloop_engine::Action;
use thetaloop_signal::error::{Error, Result};
use winit::application::ApplicationHandler;
use winit::dpi::{PhysicalPosition, PhysicalSize};
use winit::event::{ElementState, KeyEvent, MouseButton, WindowEvent};
use winit::event_loop::{ActiveEventLoop, ControlFlow, EventLoop, EventLoopProxy};
use winit::keyboard::NamedKey;
use winit::window::{Fullscreen, Window, WindowId};

use super::adapters::open_swap_chain;
use super::input::{Composition, SharedWanted, Wanted, actions_of_key};
use super::keyboard::Keystroke;
use super::monitors::Monitor;
use super::no_screen;
use super::renderer::Stimuli;
use super::screen::Screen;
use super::swap_chain::{Canvas, SwapChain};
use crate::live::devices::now_s;
use crate::live::media::Geometry;

/// How often the window looks at what the step on screen takes.
const POLL_INTERVAL: Duration = Duration::from_millis(15);

/// What happened at the window.
pub enum Input {
    Key {
        stroke: Keystroke,
        time_s: f64,
    },
    /// Typing or pointing.
    Action {
        action: Action,
        time_s: f64,
    },
    Escape,
    Closed,
    /// Key presses have stopped coming to this window, or come again.
    Focus(bool),
}

/// The window's size, for the display thread. Asking the window itself can block.
#[derive(Clone, Default)]
pub struct SharedSize(Arc<AtomicU64>);

impl SharedSize {
    fn set(&self, PhysicalSize { width, height }: PhysicalSize<u32>) {
        let packed = (u64::from(width.max(1)) << 32) | u64::from(height.max(1));
        self.0.store(packed, Relaxed);
    }

    pub fn get(&self) -> [u32; 2] {
        let packed = self.0.load(Relaxed);
        [(packed >> 32) as u32, packed as u32]
    }
}

pub(super) fn event_loop() -> Result<EventLoop<()>> {
    let mut builder = EventLoop::builder();
    // That menu's Quit ends the process without a word, and so without closing the session.
    #[cfg(target_os = "macos")]
    winit::platform::macos::EventLoopBuilderExtMacOS::with_default_menu(&mut builder, false);
    // winit's message names its own source file, which helps no one.
    builder
        .build()
        .map_err(|error| no_screen(error.to_string().rsplit(": ").next().unwrap_or_default()))
}

/// Opens a window, and runs `display` on a thread of its own until it returns. Call this from the
/// main thread, once.
pub fn with_window<'a, T: Send>(
    stimuli: Stimuli<'a>,
    on_input: impl FnMut(Input),
    display: impl FnOnce(Screen<'a>) -> Result<T> + Send,
) -> Result<T> {
    struct WakeOnDrop(EventLoopProxy<()>);
    impl Drop for WakeOnDrop {
        fn drop(&mut self) {
            let _ = self.0.send_event(());
        }
    }

    let event_loop = event_loop()?;
    let wake = WakeOnDrop(event_loop.create_proxy());
    let (sender, chain) = mpsc::channel();
    std::thread::scope(|scope| {
        let thread = scope.spawn(move || {
            let _wake = wake;
            let chain = chain
                .recv()
                .map_err(|_| no_screen("no window could be opened"))??;
            display(Screen::open(chain, stimuli.rig)?)
        });
        let mut app = App {
            stimuli,
            on_input,
            chain_sender: Some(sender),
            size: SharedSize::default(),
            takes_more_than_keys: stimuli
                .plan
                .response_rules()
                .any(|rule| rule.form.is_some()),
            wanted: SharedWanted::default(),
            set_up_for: Wanted::Nothing,
            composition: Composition::default(),
            pointer_px: None,
            has_focus: None,
            window: None,
        };
        if event_loop.run_app(&mut app).is_err() {
            (app.on_input)(Input::Closed);
        }
        app.chain_sender = None;
        thread.join().unwrap_or_else(|_| {
            Err(Error::failure(
                "the display thread crashed",
                "please report this, with the message above",
            ))
        })
    })
}

struct App<'a, F> {
    stimuli: Stimuli<'a>,
    on_input: F,
    chain_sender: Option<mpsc::Sender<Result<SwapChain<'a>>>>,
    size: SharedSize,
    takes_more_than_keys: bool,
    wanted: SharedWanted,
    /// What the cursor and the input method were last set for.
    set_up_for: Wanted,
    composition: Composition,
    pointer_px: Option<[f64; 2]>,
    /// `None` until the window first has the focus: a window may be told that it has none before
    /// then.
    has_focus: Option<bool>,
    /// Kept so that it closes on this thread.
    window: Option<Arc<Window>>,
}

impl<'a, F: FnMut(Input)> App<'a, F> {
    /// Reports each change of focus after the window first gets it.
    fn set_focus(&mut self, has_focus: bool) {
        match self.has_focus {
            None if has_focus => self.has_focus = Some(true),
            Some(had_focus) if had_focus != has_focus => {
                self.has_focus = Some(has_focus);
                (self.on_input)(Input::Focus(has_focus));
            }
            _ => {}
        }
    }

    fn act(&mut self, actions: impl IntoIterator<Item = Action>) {
        let time_s = now_s();
        for action in actions {
            (self.on_input)(Input::Action { action, time_s });
        }
    }

    fn press(&mut self, event: &KeyEvent) {
        let time_s = now_s();
        if event.logical_key == NamedKey::Escape {
            (self.on_input)(Input::Escape);
        } else if self.wanted.get() == Wanted::Typing {
            self.act(actions_of_key(event));
        } else if !event.repeat
            && let Some(stroke) =
                Keystroke::new(&event.logical_key, event.physical_key, event.location)
        {
            (self.on_input)(Input::Key { stroke, time_s });
        }
    }

    fn point(&mut self, action: fn([f64; 2]) -> Action) {
        if let Some(pointer_px) = self.pointer_px
            && self.wanted.get() == Wanted::Pointer
        {
            let geometry = Geometry::new(self.stimuli.rig, self.size.get());
            self.act([action(geometry.point_deg(pointer_px))]);
        }
    }

    /// The cursor is seen only while it is needed. An input method is let in only while a text is
    /// typed, since it would swallow other answers.
    fn set_up_for(&mut self, wanted: Wanted) {
        let Some(window) = &self.window else { return };
        self.set_up_for = wanted;
        window.set_ime_allowed(wanted == Wanted::Typing);
        window
            .set_cursor_visible(wanted == Wanted::Pointer || self.stimuli.rig.window_px.is_some());
        if wanted == Wanted::Pointer {
            let [x, y] = self.size.get().map(|side| f64::from(side) / 2.0);
            // Wayland does not let a program move it.
            if window
                .set_cursor_position(PhysicalPosition::new(x, y))
                .is_ok()
            {
                self.pointer_px = Some([x, y]);
            }
        }
    }

    fn open(&mut self, event_loop: &ActiveEventLoop) -> Result<SwapChain<'a>> {
        let rig = self.stimuli.rig;
        let chosen = match &rig.monitor {
            Some(wanted) => Some(Monitor::choose(event_loop, wanted)?),
            None => None,
        };
        let (monitor, handle) = chosen.unzip();
        let mut attributes = Window::default_attributes().with_title("thetaloop");
        attributes.position = handle.as_ref().map(|handle| handle.position().into());
        let attributes = match rig.window_px {
            Some([width, height]) => attributes
                .with_inner_size(PhysicalSize::new(width, height))
                .with_resizable(false),
            None => attributes.with_fullscreen(Some(Fullscreen::Borderless(handle))),
        };
        let window = Arc::new(event_loop.create_window(attributes).map_err(no_screen)?);
        window.set_cursor_visible(rig.window_px.is_some());
        self.size.set(window.inner_size());
        self.window = Some(window.clone());
        let canvas = Canvas {
            window,
            size: self.size.clone(),
            wanted: self.wanted.clone(),
            monitor,
        };
        open_swap_chain(&event_loop.owned_display_handle(), &canvas, self.stimuli)
    }
}

impl<F: FnMut(Input)> ApplicationHandler for App<'_, F> {
    fn resumed(&mut self, event_loop: &ActiveEventLoop) {
        if let Some(sender) = self.chain_sender.take() {
            let _ = sender.send(self.open(event_loop));
        }
    }

    fn about_to_wait(&mut self, event_loop: &ActiveEventLoop) {
        if !self.takes_more_than_keys {
            return;
        }
        let wanted = self.wanted.get();
        if wanted != self.set_up_for {
            self.set_up_for(wanted);
        }
        event_loop.set_control_flow(ControlFlow::wait_duration(POLL_INTERVAL));
    }

    fn user_event(&mut self, event_loop: &ActiveEventLoop, (): ()) {
        event_loop.exit();
    }

    fn window_event(&mut self, _: &ActiveEventLoop, _: WindowId, event: WindowEvent) {
        match event {
            WindowEvent::KeyboardInput {
                event,
                is_synthetic: false,
                ..
            } if event.state == ElementState::Pressed => self.press(&event),
            WindowEvent::Ime(event) => {
                let actions = self.composition.actions(&event);
                self.act(actions);
            }
            WindowEvent::CursorMoved { position, .. } => {
                self.pointer_px = Some([position.x, position.y]);
                self.point(Action::Point);
            }
            WindowEvent::MouseInput {
                state: ElementState::Pressed,
                button: MouseButton::Left,
                ..
            } => self.point(Action::Click),
            WindowEvent::Focused(has_focus) => self.set_focus(has_focus),
            WindowEvent::Resized(size) => self.size.set(size),
            // winit would keep the window's size in the desktop's scaled units, not in pixels.
            WindowEvent::ScaleFactorChanged {
                mut inner_size_writer,
                ..
            } => {
                if let Some([width, height]) = self.stimuli.rig.window_px {
                    let _ = inner_size_writer.request_inner_size(PhysicalSize::new(width, height));
                }
            }
            WindowEvent::CloseRequested => (self.on_input)(Input::Closed),
            _ => {}
        }
    }
}
