//! The small public matrices that backends apply to long rows of shares.

use packshare_kernels::field;

use crate::Scheme;
use crate::field::{Arithmetic, FieldKind};

/// Row `i` takes a polynomial's values at `from` to its value at `to[i]`. All points are distinct.
pub(crate) fn interpolation(field: Arithmetic, from: &[u64], to: &[u64]) -> Vec<Vec<u64>> {
    let times = |a, b| field.mul(a, b);
    let weight = |&x: &u64| {
        let others = from.iter().filter(|&&y| y != x);
        others.map(|&y| field.inverse_of_difference(x, y)).fold(1, times)
    };
    let weights: Vec<u64> = from.iter().map(weight).collect();
    let row = |&target: &u64| {
        let vanishing = from.iter().map(|&x| field.sub(target, x)).fold(1, times);
        let entry =
            |(&x, &weight)| times(times(vanishing, weight), field.inverse_of_difference(target, x));
        from.iter().zip(&weights).map(entry).collect()
    };
    to.iter().map(row).collect()
}

/// Row `j` takes all `n` shares to the value at `points[j]`.
pub(crate) fn opening(scheme: Scheme, field: FieldKind, points: &[u64]) -> Vec<Vec<u64>> {
    interpolation(scheme.arithmetic(field), &scheme.party_points(field), points)
}

/// Takes all `n` shares mod p to the sum of the slots.
pub(crate) fn slot_sum(scheme: Scheme) -> Vec<u64> {
    let opening = opening(scheme, FieldKind::Prime, &scheme.slot_points(FieldKind::Prime));
    (0..scheme.parties()).map(|i| opening.iter().map(|row| row[i]).fold(0, field::add)).collect()
}

/// A Cauchy matrix, whose entries are `1 / (x_i − y_j)` for `rows + columns` distinct points.
///
/// Every square submatrix of such a `C` is invertible. So `[I | C]` is as resilient as the
/// Vandermonde matrix that it row-reduces, at a fraction of the products.
pub(crate) fn cauchy(field: Arithmetic, rows: usize, columns: usize) -> Vec<Vec<u64>> {
    let entry = |i: usize, j: usize| field.inverse_of_difference(i as u64, (rows + j) as u64);
    (0..rows).map(|i| (0..columns).map(|j| entry(i, j)).collect()).collect()
}
