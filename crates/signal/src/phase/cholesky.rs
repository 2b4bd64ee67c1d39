//! The Cholesky factor `L` of a large matrix `A`, with nalgebra's numbers in a fraction of its time.
//!
//! Column `j` of `L` is `A[j] - Σ L[j, k] L[k]`, summed over the columns `k` before it, and divided
//! by the root of its diagonal element. nalgebra goes through the whole matrix for each column, and
//! waits on memory. Here that is done once for each panel of columns, with the terms in the same
//! order. See Golub and Van Loan (2013), *Matrix Computations*, section 4.2.

use nalgebra::{Cholesky, DMatrix, Dyn};

const PANEL_COLUMNS: usize = 8;

/// `None` unless the matrix is positive definite. Only its lower triangle is read or changed.
pub fn cholesky(mut matrix: DMatrix<f64>) -> Option<Cholesky<f64, Dyn>> {
    let size = matrix.nrows();
    let values = matrix.as_mut_slice();
    for start in (0..size).step_by(PANEL_COLUMNS) {
        let end = size.min(start + PANEL_COLUMNS);
        for column in start..end {
            for earlier in start..column {
                subtract_terms::<1>(values, size, earlier, column);
            }
            let lower = &mut values[column * size..][column..size];
            if lower[0].is_nan() || lower[0] <= 0.0 {
                return None;
            }
            let root = lower[0].sqrt();
            lower[0] = root;
            for value in &mut lower[1..] {
                *value /= root;
            }
        }
        for column in end..size {
            subtract_terms::<PANEL_COLUMNS>(values, size, start, column);
        }
    }
    Some(Cholesky::pack_dirty(matrix))
}

/// Takes the terms of `N` finished columns, from `first` on, off a later column.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn subtract_terms<const N: usize>(values: &mut [f64], size: usize, first: usize, column: usize) {
    let (before, rest) = values.split_at_mut(column * size);
    let lower = &mut rest[column..size];
    let finished: [&[f64]; N] =
        std::array::from_fn(|k| &before[(first + k) * size + column..][..lower.len()]);
    let factors = finished.map(|earlier| earlier[0]);
    for (row, value) in lower.iter_mut().enumerate() {
        let mut left = *value;
        for k in 0..N {
            left -= factors[k] * finished[k][row];
        }
        *value = left;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rng::Rng;

    fn positive_definite(size: usize) -> DMatrix<f64> {
        let mut rng = Rng::new(1, 0);
        let data = DMatrix::from_fn(size, 2 * size, |_, _| rng.normal());
        &data * data.transpose()
    }

    #[test]
    fn the_factor_is_nalgebras_however_the_panels_fall() {
        for size in [1, 7, 8, 9, 16, 35, 100] {
            let matrix = positive_definite(size);
            let expected = matrix.clone().cholesky().unwrap().unpack();
            assert_eq!(cholesky(matrix).unwrap().unpack(), expected);
        }
    }

    #[test]
    fn a_matrix_that_is_not_positive_definite_has_none() {
        for value in [0.0, -1.0, f64::NAN] {
            for index in [0, 8, 20] {
                let mut matrix = positive_definite(21);
                matrix[(index, index)] = value;
                assert!(cholesky(matrix).is_none());
            }
        }
    }
}
