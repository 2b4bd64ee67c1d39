//! What a view puts on the screen. The renderer draws it, and the check for flashes judges it.

use thetaloop_engine::plan::{Element, Hue, Plan, Scale};
use thetaloop_engine::{StepState, View};

use super::EARLY_S;
use super::colour::{NO_HUE, colour_of};

const FIXATION: &[Element] = &[Element::FIXATION];

/// A fixation cross's bars are this share of its size thick.
pub const BAR_SHARE: f32 = 0.12;

/// The elements of one frame, and the time that they are drawn for.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    /// The elements that may be drawn. `elements` leaves out those that have ended.
    candidates: &'a [Element],
    /// The elements of a pulse that is on. They go over the others.
    pulse: &'a [Element],
    /// The scale whose marker is drawn.
    scale: Option<&'a Scale>,
    is_scenery_only: bool,
    /// The time since the step's onset.
    pub elapsed_s: f64,
    pub state: StepState,
    /// Whether the photodiode's patch is white, if the rig has one.
    pub is_patch_lit: bool,
}

impl<'a> Scene<'a> {
    pub fn of(plan: &'a Plan, view: View) -> Self {
        let blank = Self {
            candidates: &[],
            is_scenery_only: false,
            elapsed_s: 0.0,
            state: StepState::default(),
            pulse: &[],
            scale: None,
            is_patch_lit: false,
        };
        match view {
            View::Blank => blank,
            View::Fixation => Self {
                candidates: FIXATION,
                ..blank
            },
            View::Scenery { of_step } => Self {
                candidates: &plan.steps[of_step].show,
                is_scenery_only: true,
                ..blank
            },
            View::Step {
                index,
                elapsed_s,
                just_began,
                state,
            } => {
                let step = &plan.steps[index];
                let pulse = if state.has_pulse {
                    plan.pulse_of(index)
                } else {
                    None
                };
                Self {
                    candidates: &step.show,
                    pulse: pulse.map_or(&[], |pulse| &plan.steps[pulse].show),
                    scale: plan.scale_shown_by(index),
                    elapsed_s,
                    state,
                    is_patch_lit: (just_began && plan.flashes_patch(index))
                        || pulse.is_some_and(|pulse| plan.flashes_patch(pulse)),
                    ..blank
                }
            }
        }
    }

    /// The elements to draw, back to front.
    pub fn elements(self) -> impl Iterator<Item = &'a Element> {
        let own = self.candidates.iter().filter(move |element| {
            if self.is_scenery_only {
                element.outlasts_step()
            } else {
                self.elapsed_s < Self::ends_at_s(element)
            }
        });
        own.chain(self.pulse)
    }

    /// From this long after its step's onset, an element is no longer drawn. It always gets the
    /// first frame.
    pub fn ends_at_s(element: &Element) -> f64 {
        element.duration_s.map_or(f64::INFINITY, |duration_s| {
            (duration_s - EARLY_S).max(EARLY_S)
        })
    }

    /// What the element's red, green and blue light are multiplied by.
    pub fn gain(self, element: &Element) -> [f32; 3] {
        let flicker = match element.flicker {
            Some(flicker) => flicker.tuned(self.state.tuning).gain(self.elapsed_s),
            None => 1.0,
        };
        let colour = match element.hue {
            None => [1.0; 3],
            Some(Hue::Deg(hue_deg)) => colour_of(hue_deg),
            Some(Hue::Answer) => self.state.scale_value.map_or(NO_HUE, colour_of),
        };
        colour.map(|light| light * (element.luminance * flicker) as f32)
    }

    /// Where a slider's or a wheel's marker is, in units of its size from its centre: to the right,
    /// and up.
    pub fn marker(self, element: &Element) -> Option<[f64; 2]> {
        Some(self.scale?.offset_of(element, self.state.scale_value?))
    }
}
