//! The small public matrices that backends apply to long rows of shares.

use std::sync::LazyLock;

use packshare_kernels::field;

use crate::Scheme;

/// Points are small integers, so a table serves every division by a difference of two.
fn inverse(difference: i64) -> u64 {
    static TABLE: LazyLock<Vec<u64>> =
        LazyLock::new(|| (0..2 * Scheme::MAX_PARTIES as u64).map(field::inverse).collect());
    let magnitude = TABLE[difference.unsigned_abs() as usize];
    if difference < 0 { field::neg(magnitude) } else { magnitude }
}

/// Row `i` takes a polynomial's values at `from` to its value at `to[i]`. All points are distinct.
pub(crate) fn interpolation(from: &[i64], to: &[i64]) -> Vec<Vec<u64>> {
    let weights: Vec<u64> = from
        .iter()
        .map(|x| from.iter().filter(|&y| y != x).map(|y| inverse(x - y)).fold(1, field::mul))
        .collect();
    let row = |target: &i64| {
        let vanishing = from.iter().map(|x| field::from_signed(target - x)).fold(1, field::mul);
        let entry = |(x, &weight)| field::mul(field::mul(vanishing, weight), inverse(target - x));
        from.iter().zip(&weights).map(entry).collect()
    };
    to.iter().map(row).collect()
}

/// Row `i` holds party `i`'s share of each `E_j`: the polynomial of degree `k − 1` that is 1 in
/// slot `j` and 0 in the others.
pub(crate) fn unit_vectors(scheme: Scheme) -> Vec<Vec<u64>> {
    interpolation(&scheme.slot_points(), &scheme.party_points())
}

/// Row `j` takes all `n` shares to slot `j`.
pub(crate) fn opening(scheme: Scheme) -> Vec<Vec<u64>> {
    interpolation(&scheme.party_points(), &scheme.slot_points())
}

/// Takes all `n` shares to the sum of the slots.
pub(crate) fn slot_sum(scheme: Scheme) -> Vec<u64> {
    let opening = opening(scheme);
    (0..scheme.parties()).map(|i| opening.iter().map(|row| row[i]).fold(0, field::add)).collect()
}

/// Every square submatrix of this `C` is invertible. So `[I | C]` is as resilient as the
/// Vandermonde matrix that it row-reduces, at a fraction of the products.
pub(crate) fn cauchy(rows: usize, columns: usize) -> Vec<Vec<u64>> {
    (0..rows).map(|i| (0..columns).map(|j| inverse((i + j + 2) as i64)).collect()).collect()
}
