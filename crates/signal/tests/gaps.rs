//! The public forecaster, when samples are lost.

use thetaloop_signal::{Forecaster, Settings};

#[test]
fn there_is_no_forecast_from_the_first_sample_after_a_gap_wherever_it_falls() {
    for rate_hz in [250, 500, 2000] {
        let settings = Settings::new(rate_hz.into(), &["Fz"], &["Fz"]).calibration_s(10.0);
        let mut forecaster = Forecaster::new(settings).unwrap();
        let radians_per_sample = std::f32::consts::TAU * 5.0 / rate_hz as f32;
        let mut sine = (0..).map(|index| [(index as f32 * radians_per_sample).sin()]);
        // The signal is judged once in several samples. Each gap falls at another place among them.
        for extra_samples in 0..8 {
            while forecaster.forecast(0.02).is_none() {
                forecaster.push(&sine.next().unwrap()).unwrap();
            }
            for sample in sine.by_ref().take(extra_samples) {
                forecaster.push(&sample).unwrap();
            }
            forecaster.note_gap();
            for (index, sample) in sine.by_ref().take(rate_hz as usize / 2).enumerate() {
                forecaster.push(&sample).unwrap();
                let has_forecast = forecaster.forecast(0.02).is_some();
                assert!(!has_forecast, "sample {index} at {rate_hz} Hz");
            }
        }
    }
}
