//! The rhythm of a set of times, through a zero-phase Butterworth filter that is 1 Hz wide.
//!
//! At time t it is Σ_k envelope(|t − t_k|) · e^(2πi f (t − t_k)), so phase 0 is where the times
//! gather. The envelope of the filter's impulse response is e^(−x) (cos x + sin x), where
//! x = π · lag / √2. That is the sum of the two parts of e^((i − 1) x), so a running sum each way
//! takes the place of a sum over all pairs.

use std::f64::consts::{PI, SQRT_2, TAU};

use num_complex::Complex64;

/// A time at which the rhythm is wanted.
#[derive(Clone, Copy)]
pub struct Moment {
    pub time_s: f64,
    /// Whether it is one of the times that make the rhythm. It is left out of its own value.
    pub is_member: bool,
}

/// The analytic value of the rhythm at each of `moments`, which are in rising order.
pub fn rhythm_at(moments: &[Moment], frequency_hz: f64) -> Vec<Complex64> {
    let phasors: Vec<Complex64> = moments
        .iter()
        .map(|moment| Complex64::cis(-TAU * frequency_hz * moment.time_s))
        .collect();
    let decays: Vec<Complex64> = moments
        .windows(2)
        .map(|pair| PI / SQRT_2 * (pair[1].time_s - pair[0].time_s))
        .map(|x| Complex64::new(-x, x).exp())
        .collect();

    let mut sums = vec![Complex64::ZERO; moments.len()];
    for is_forward in [true, false] {
        // One running sum for the phasors' real parts, and one for their imaginary parts.
        let mut running = [Complex64::ZERO; 2];
        for step in 0..decays.len() {
            let gap = if is_forward {
                step
            } else {
                decays.len() - 1 - step
            };
            let (from, to) = if is_forward {
                (gap, gap + 1)
            } else {
                (gap + 1, gap)
            };
            if moments[from].is_member {
                running[0] += phasors[from].re;
                running[1] += phasors[from].im;
            }
            running = running.map(|sum| sum * decays[gap]);
            let [re, im] = running.map(|sum| sum.re + sum.im);
            sums[to] += Complex64::new(re, im);
        }
    }
    for (sum, phasor) in sums.iter_mut().zip(phasors) {
        *sum *= phasor.conj();
    }
    sums
}
