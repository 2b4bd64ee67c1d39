//! The last few of a series of durations. It never allocates.

use super::quantile;

/// The last `N` durations.
#[derive(Clone, Copy)]
pub struct Recent<const N: usize> {
    seconds: [f32; N],
    /// How many were ever pushed.
    count: usize,
}

impl<const N: usize> Default for Recent<N> {
    fn default() -> Self {
        Self {
            seconds: [0.0; N],
            count: 0,
        }
    }
}

impl<const N: usize> Recent<N> {
    pub fn push(&mut self, seconds: f64) {
        self.seconds[self.count % N] = seconds as f32;
        self.count += 1;
    }

    pub fn is_full(&self) -> bool {
        self.count >= N
    }

    /// 0 if there are none.
    pub fn quantile_s(&self, fraction: f64) -> f64 {
        if self.count == 0 {
            return 0.0;
        }
        let mut sorted = self.seconds;
        quantile(&mut sorted[..self.count.min(N)], fraction).into()
    }
}
