//! The size of a party's shares of a model's weights.

/// The shares in matrices of these `shapes`, unless their number overflows.
pub(crate) fn count_words(shapes: &[[usize; 2]]) -> Option<usize> {
    (shapes.iter())
        .try_fold(0usize, |sum, [rows, columns]| sum.checked_add(rows.checked_mul(*columns)?))
}
