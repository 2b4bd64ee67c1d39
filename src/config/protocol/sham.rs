//! Sham trials: the wait runs as usual, and then nothing is shown. With no evoked response, the
//! true phase at their onsets is an unbiased measure of accuracy.

use thetaloop_engine::plan::Step;
use thetaloop_signal::rng::Rng;

use super::Row;
use super::train::withhold;

/// How long the sham of a step lasts, if that step would have waited for a response.
const DEFAULT_DURATION_S: f64 = 1.0;

/// A trial's values, and whether the trial is a sham.
pub struct TrialRow {
    pub row: Row,
    pub is_sham: bool,
}

/// Mixes in copies of `rows` as shams, until they are `fraction` of the whole. The real rows keep
/// their order.
pub fn mix_in(rows: Vec<Row>, fraction: f64, rng: &mut Rng) -> Vec<TrialRow> {
    let sham_count = (rows.len() as f64 * fraction / (1.0 - fraction)).round() as usize;
    let mut copies = rows.clone();
    rng.shuffle(&mut copies);
    let mut slot_is_sham = vec![true; sham_count];
    slot_is_sham.resize(sham_count + rows.len(), false);
    rng.shuffle(&mut slot_is_sham);

    let mut real = rows.into_iter();
    let mut shams = copies.into_iter().cycle();
    let mut mixed = Vec::new();
    for is_sham in slot_is_sham {
        let next = if is_sham { shams.next() } else { real.next() };
        if let Some(row) = next {
            mixed.push(TrialRow { row, is_sham });
        }
    }
    mixed
}

/// Cuts a trial short at its first wait or train, and empties the step that was waited for. `None` if
/// it has neither. `before` is the last step of the trial before it.
pub fn make_sham(mut steps: Vec<Step>, before: Option<&Step>) -> Option<Vec<Step>> {
    let waits = |step: &Step| !step.is_pulse && (step.wait.is_some() || step.train.is_some());
    let first_wait = steps.iter().position(waits)?;
    steps.truncate(first_wait + 1);
    let mut real = steps.pop()?;
    if let Some(train) = &mut real.train {
        train.is_sham = true;
        withhold(steps.last_mut()?);
    }
    // What was on screen during the wait stays.
    let show = match steps.iter().rfind(|step| !step.is_pulse).or(before) {
        Some(previous) => previous.scenery().cloned().collect(),
        None => Vec::new(),
    };
    let sham = Step {
        name: "sham".into(),
        show,
        sound: None,
        withheld_sound: real.sound,
        duration_s: real.duration_s.or(Some(DEFAULT_DURATION_S)),
        response: None,
        feedback: None,
        answer_of: None,
        marker: real.marker.map(|_| "sham".into()),
        trigger: None,
        ..real
    };
    steps.push(sham);
    Some(steps)
}
