//! Operations on slices of numbers. None allocates.

/// The dot product of two slices of one length.
#[multiversion::multiversion(targets("x86_64+avx2"))]
pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    // Separate running sums let the compiler use vector instructions, and fix the order of the
    // additions, so that every processor gives the same bits.
    const LANES: usize = 32;
    assert_eq!(a.len(), b.len());
    let (a_blocks, a_rest) = a.as_chunks::<LANES>();
    let (b_blocks, b_rest) = b.as_chunks::<LANES>();
    // The products that fill no block are made first, so that the sums can stay in registers.
    let mut rest = [0.0; LANES];
    for (product, (a, b)) in rest.iter_mut().zip(a_rest.iter().zip(b_rest)) {
        *product = a * b;
    }
    let mut sums = [0.0; LANES];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    for lane in 0..LANES {
        sums[lane] += rest[lane];
    }
    let quarters: [f32; 8] = std::array::from_fn(|lane| {
        (sums[lane] + sums[lane + 8]) + (sums[lane + 16] + sums[lane + 24])
    });
    quarters.iter().sum()
}

/// The sum of `columns`, each times its value.
#[multiversion::multiversion(targets("x86_64+avx2"))]
pub fn project<const N: usize>(columns: &[[f32; N]], values: &[f32]) -> [f32; N] {
    let mut sums = [0.0; N];
    for (column, value) in columns.iter().zip(values) {
        for lane in 0..N {
            sums[lane] += column[lane] * value;
        }
    }
    sums
}

/// The value with `fraction` of the others below it, or NaN if there are none. Reorders `values`.
pub fn quantile(values: &mut [f32], fraction: f64) -> f32 {
    if values.is_empty() {
        return f32::NAN;
    }
    let rank = ((values.len() - 1) as f64 * fraction).round() as usize;
    let (_, value, _) = values.select_nth_unstable_by(rank, f32::total_cmp);
    *value
}

pub fn median(values: &mut [f32]) -> f32 {
    quantile(values, 0.5)
}

/// Takes off the least-squares line. With `x` counted from the middle of `n` values, its slope is
/// `Σ x y / Σ x²`, and `Σ x² = (n³ - n) / 12`.
pub fn detrend(values: &mut [f64]) {
    let count = values.len() as f64;
    let middle = (count - 1.0) / 2.0;
    let positions = || (0..).map(|index| f64::from(index) - middle);
    let mean = values.iter().sum::<f64>() / count;
    let sum_xy: f64 = positions().zip(&*values).map(|(x, y)| x * y).sum();
    let slope = sum_xy * 12.0 / (count.powi(3) - count);
    for (x, y) in positions().zip(values) {
        *y -= mean + slope * x;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dot_counts_every_term_at_any_length() {
        for length in [0_u16, 1, 31, 32, 33, 100] {
            let values: Vec<f32> = (1..=length).map(f32::from).collect();
            assert_eq!(
                dot(&values, &vec![2.0; values.len()]),
                f32::from(length * (length + 1))
            );
        }
    }

    #[test]
    fn quantiles_pick_by_rank() {
        assert_eq!(median(&mut [9.0, 1.0, 5.0]), 5.0);
        assert_eq!(quantile(&mut [9.0, 1.0, 5.0], 1.0), 9.0);
        assert!(median(&mut []).is_nan());
    }
}
