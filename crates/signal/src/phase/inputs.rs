//! The recent past that forecasts are made from. Only `new` allocates.

use super::components::MAX_COMPONENTS;
use super::drift;
use super::evoked::Values;
use super::model::PhaseModel;
use super::weights::{self, OWN_SERIES, Past};
use crate::brain::Rates;
use crate::dsp::{BiquadBank, StridedWindow};

/// The last rows of `WIDTH` series: as they came, and without their drift.
struct Series<const WIDTH: usize> {
    plain: StridedWindow,
    steadied: StridedWindow,
    high_pass: BiquadBank,
}

impl<const WIDTH: usize> Series<WIDTH> {
    fn new(rows: usize, rates: Rates) -> Self {
        Self {
            plain: StridedWindow::new(WIDTH, rows, rates.stride),
            steadied: StridedWindow::new(WIDTH, rows, rates.stride),
            high_pass: BiquadBank::new(&[drift::high_pass(rates)], WIDTH),
        }
    }

    fn push(&mut self, values: [f32; WIDTH]) {
        self.plain.push(&values);
        let mut filtered = values.map(f64::from);
        self.high_pass.run(&mut filtered);
        self.steadied.push(&filtered.map(|value| value as f32));
    }

    fn newest(&self, rows: usize, is_steadied: bool) -> &[f32] {
        if is_steadied {
            self.steadied.newest(rows)
        } else {
            self.plain.newest(rows)
        }
    }
}

/// When the newest sample was recorded, and the pulses whose responses it may hold.
#[derive(Clone, Copy)]
pub struct Pulses<'a> {
    pub times_s: &'a [f64],
    pub newest_s: f64,
}

/// The target with its slope, and the components of its neighbours. All are without the responses
/// to pulses, as far as the model knows them.
pub struct Inputs {
    own: Series<OWN_SERIES>,
    components: Series<MAX_COMPONENTS>,
    last_target: f32,
    rates: Rates,
}

impl Inputs {
    /// `own_rows` is how much of the target's past to keep.
    pub fn new(own_rows: usize, rates: Rates) -> Self {
        Self {
            own: Series::new(own_rows, rates),
            components: Series::new(weights::lag_rows(rates), rates),
            last_target: 0.0,
            rates,
        }
    }

    /// Takes a working sample of every channel.
    pub fn push(&mut self, model: &PhaseModel, cleaned: &[f32], pulses: Pulses) {
        let evoked = self.evoked(model, pulses, 0);
        self.push_own(model, cleaned, evoked);
        self.push_components(model, cleaned, evoked);
    }

    /// What pulses added to the working sample that is `back` before the newest.
    fn evoked(&self, model: &PhaseModel, pulses: Pulses, back: usize) -> Values {
        let time_s = pulses.newest_s - back as f64 / self.rates.working_hz();
        match &model.evoked {
            Some(evoked) => evoked.at(pulses.times_s, time_s),
            None => Values::default(),
        }
    }

    fn push_own(&mut self, model: &PhaseModel, cleaned: &[f32], evoked: Values) {
        let target = model.target.apply(cleaned) - evoked[0];
        let slope = target - self.last_target;
        self.last_target = target;
        self.own.push([target, slope]);
    }

    fn push_components(&mut self, model: &PhaseModel, cleaned: &[f32], evoked: Values) {
        let mut components = model.projection.apply(cleaned);
        for (value, response) in components.iter_mut().zip(&evoked[1..]) {
            *value -= response;
        }
        self.components.push(components);
    }

    /// Makes the target's past again, for a model that has another target or response.
    pub fn remake_own(&mut self, model: &PhaseModel, recent: &StridedWindow, pulses: Pulses) {
        let rows = self.own.plain.capacity();
        self.own.high_pass.reset();
        let backs = (0..rows * self.rates.stride).rev();
        for (sample, back) in recent.newest_unstrided(rows).zip(backs) {
            self.push_own(model, sample, self.evoked(model, pulses, back));
        }
    }

    /// Makes the components' past again, as every new model needs.
    pub fn remake_components(
        &mut self,
        model: &PhaseModel,
        recent: &StridedWindow,
        pulses: Pulses,
    ) {
        // The high-pass settles on the rows before those that are kept.
        let rows = recent.capacity().min(3 * self.components.plain.capacity());
        self.components.high_pass.reset();
        let backs = (0..rows * self.rates.stride).rev();
        for (sample, back) in recent.newest_unstrided(rows).zip(backs) {
            self.push_components(model, sample, self.evoked(model, pulses, back));
        }
    }

    pub fn past(&self, model: &PhaseModel, is_steadied: bool) -> Past<'_> {
        let own_rows = model.variants[0].weights.own_rows();
        let component_rows = self.components.plain.capacity();
        Past {
            own: self.own.newest(own_rows, is_steadied),
            components: self.components.newest(component_rows, is_steadied),
        }
    }
}
