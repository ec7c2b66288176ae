//! Receiving a party's shares of a model's weights.

use packshare_net::{Link, NetError};
use packshare_protocol::Owner;

/// Receives what an [`Owner`] yields for one party: each matrix of `shapes` in turn, in frames of
/// at most [`Owner::PIECE_WORDS`]. The caller must have checked that the matrices fit in memory.
#[doc(hidden)]
pub async fn receive_weights(
    link: &mut Link,
    shapes: &[[usize; 2]],
) -> Result<Vec<Vec<u64>>, NetError> {
    let mut matrices = Vec::with_capacity(shapes.len());
    for [rows, columns] in shapes {
        let words = rows * columns;
        let mut shares = Vec::with_capacity(words);
        while shares.len() < words {
            shares.extend(link.receive_words(Owner::PIECE_WORDS.min(words - shares.len())).await?);
        }
        matrices.push(shares);
    }
    Ok(matrices)
}

/// The shares in matrices of these `shapes`, unless their number overflows.
pub(crate) fn count_words(shapes: &[[usize; 2]]) -> Option<usize> {
    (shapes.iter())
        .try_fold(0usize, |sum, [rows, columns]| sum.checked_add(rows.checked_mul(*columns)?))
}
