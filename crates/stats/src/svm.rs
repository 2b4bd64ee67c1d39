//! A linear support vector machine with hinge loss, by the dual coordinate descent of Hsieh et al.
//! (2008). The two classes weigh the same, whatever their sizes.

const MAX_ROUNDS: usize = 60;
/// Fitting stops after a round in which no α changes by this much.
const TOLERANCE: f32 = 0.02;
/// How many classifiers are fitted side by side.
const LANES: usize = 16;

/// A classifier of `N` features x, which says `true` where weights · x + bias > 0.
pub struct Svm<const N: usize> {
    pub weights: [f32; N],
    pub bias: f32,
}

impl Svm<2> {
    /// Fits a classifier to each set of features, with the same labels. Each step of a fit must wait
    /// for the one before, so several side by side take little longer than one.
    pub fn fit_each(sets: &[&[[f32; 2]]], labels: &[bool]) -> Vec<Self> {
        let mut svms = Vec::new();
        for sets in sets.chunks(LANES) {
            let lanes: [_; LANES] = std::array::from_fn(|lane| sets[lane % sets.len()]);
            let fitted = Self::fit_side_by_side(lanes, labels);
            svms.extend(fitted.into_iter().take(sets.len()));
        }
        svms
    }
}

impl<const N: usize> Svm<N> {
    pub fn fit(features: &[[f32; N]], labels: &[bool]) -> Self {
        let [svm] = Self::fit_side_by_side([features], labels);
        svm
    }

    fn fit_side_by_side<const M: usize>(sets: [&[[f32; N]]; M], labels: &[bool]) -> [Self; M] {
        let positives = labels.iter().filter(|&&label| label).count();
        let class_sizes = [labels.len() - positives, positives];
        let costs = class_sizes.map(|size| labels.len() as f32 / (2.0 * size as f32));
        let mut examples = Vec::with_capacity(labels.len());
        for (index, &label) in labels.iter().enumerate() {
            let features = sets.map(|set| set[index]);
            examples.push(Example::new(features, label, costs[usize::from(label)]));
        }
        let fits = descend(&mut examples);
        std::array::from_fn(|fit| Self {
            weights: fits.weights.map(|weights| weights[fit]),
            bias: fits.biases[fit],
        })
    }

    fn score(&self, features: &[f32; N]) -> f32 {
        self.weights
            .iter()
            .zip(features)
            .fold(self.bias, |sum, (weight, value)| sum + weight * value)
    }

    /// Balanced accuracy: the mean of the two classes' accuracies, so that chance is a half. A
    /// class with no member counts as a half.
    pub fn accuracy(&self, features: &[[f32; N]], labels: &[bool]) -> f32 {
        let mut sizes = [0.0_f32; 2];
        let mut correct = [0.0_f32; 2];
        for (example, &label) in features.iter().zip(labels) {
            let class = usize::from(label);
            let prediction = self.score(example) > 0.0;
            sizes[class] += 1.0;
            if prediction == label {
                correct[class] += 1.0;
            }
        }
        let of_class = |class: usize| {
            if sizes[class] > 0.0 {
                correct[class] / sizes[class]
            } else {
                0.5
            }
        };
        (of_class(0) + of_class(1)) / 2.0
    }
}

/// One example in each of `M` fits. The last index of an array is the fit's.
struct Example<const N: usize, const M: usize> {
    features: [[f32; M]; N],
    /// The label, as ±1.
    sign: f32,
    /// Its class's.
    cost: f32,
    /// `1 / (1 + |x|²)`.
    steps: [f32; M],
    alphas: [f32; M],
}

impl<const N: usize, const M: usize> Example<N, M> {
    fn new(by_fit: [[f32; N]; M], label: bool, cost: f32) -> Self {
        let squared_length = |x: [f32; N]| x.iter().map(|value| value * value).sum::<f32>();
        Self {
            features: std::array::from_fn(|feature| by_fit.map(|x| x[feature])),
            sign: if label { 1.0 } else { -1.0 },
            cost,
            steps: by_fit.map(|x| 1.0 / (1.0 + squared_length(x))),
            alphas: [0.0; M],
        }
    }
}

/// `M` classifiers, while they are being fitted. The last index of an array is the fit's.
struct Fits<const N: usize, const M: usize> {
    weights: [[f32; M]; N],
    biases: [f32; M],
}

/// For each example x in turn, with its label y = ±1 and its class's cost C:
///
/// ```text
/// α ← clamp(α + (1 − y · score(x)) / (1 + |x|²), 0, C)
/// weights ← weights + Δα · y · x
/// ```
///
/// The bias is the weight of one more feature, which is always 1.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn descend<const N: usize, const M: usize>(examples: &mut [Example<N, M>]) -> Fits<N, M> {
    let mut weights = [[0.0; M]; N];
    let mut biases = [0.0; M];
    // A fit that has ended has its changes multiplied by 0. A branch would rule out vector
    // instructions.
    let mut gains = [1.0; M];
    for _ in 0..MAX_ROUNDS {
        let mut has_moved = [false; M];
        for example in &mut *examples {
            // Each innermost loop is over the fits, so that it becomes a vector instruction.
            let mut scores = biases;
            for (weights, values) in weights.iter().zip(&example.features) {
                for fit in 0..M {
                    scores[fit] += weights[fit] * values[fit];
                }
            }
            let Example { sign, cost, .. } = *example;
            let mut changes = [0.0; M];
            for fit in 0..M {
                let alpha = example.alphas[fit];
                let unclamped = alpha + (1.0 - sign * scores[fit]) * example.steps[fit];
                changes[fit] = gains[fit] * (unclamped.max(0.0).min(cost) - alpha);
            }
            for fit in 0..M {
                example.alphas[fit] += changes[fit];
                biases[fit] += sign * changes[fit];
                has_moved[fit] |= changes[fit].abs() >= TOLERANCE;
            }
            for (weights, values) in weights.iter_mut().zip(&example.features) {
                for fit in 0..M {
                    weights[fit] += sign * changes[fit] * values[fit];
                }
            }
        }
        gains = has_moved.map(f32::from);
        if gains == [0.0; M] {
            break;
        }
    }
    Fits { weights, biases }
}

#[cfg(test)]
mod tests {
    use thetaloop_signal::rng::Rng;

    use super::*;

    #[test]
    fn fits_side_by_side_are_those_made_alone_however_soon_each_ends() {
        let mut rng = Rng::new(1, 0);
        let labels: Vec<bool> = (0..50).map(|index| index % 3 == 0).collect();
        let mut sets: Vec<Vec<[f32; 2]>> = Vec::new();
        for separation in 0..20 {
            let example = |&label: &bool| {
                let shift = f64::from(if label { separation } else { -separation });
                [(shift + rng.normal()) as f32, rng.normal() as f32]
            };
            sets.push(labels.iter().map(example).collect());
        }
        let slices: Vec<_> = sets.iter().map(Vec::as_slice).collect();
        let together = Svm::fit_each(&slices, &labels);
        for (svm, features) in together.iter().zip(&sets) {
            let alone = Svm::fit(features, &labels);
            assert_eq!((svm.weights, svm.bias), (alone.weights, alone.bias));
        }
        assert_eq!(together[19].accuracy(&sets[19], &labels), 1.0);
    }
}
