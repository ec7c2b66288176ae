//! Index tables. Entry `i` names the element that goes to position `i`, or is [`NONE`] for a zero.

use packshare_plan::NONE;

/// `table[index]` for each index, keeping [`NONE`].
pub fn compose(table: &[u32], indices: &[u32]) -> Vec<u32> {
    indices.iter().map(|&index| if index == NONE { NONE } else { table[index as usize] }).collect()
}

/// The table that leaves `len` elements where they are.
pub fn identity(len: usize) -> Vec<u32> {
    (0..len as u32).collect()
}

/// Whether `table` leaves all of `len` elements where they are.
pub fn is_identity(table: &[u32], len: usize) -> bool {
    table.iter().copied().eq(0..len as u32)
}

/// The inverse of a table that is a permutation.
pub fn invert(table: &[u32]) -> Option<Vec<u32>> {
    let mut inverse = vec![NONE; table.len()];
    for (position, &element) in table.iter().enumerate() {
        *inverse.get_mut(element as usize)? = position as u32;
    }
    (!inverse.contains(&NONE)).then_some(inverse)
}

/// The elements of `x` that `window` names.
pub fn members<T: Copy>(x: &[T], window: &[u32]) -> impl Iterator<Item = T> {
    window.iter().filter(|&&i| i != NONE).map(|&i| x[i as usize])
}

/// The indices of the channels at one position of a channels-last value, or [`NONE`] for each.
pub fn channels_of(position: Option<usize>, channels: usize) -> impl Iterator<Item = u32> {
    (0..channels).map(move |channel| position.map_or(NONE, |at| (at * channels + channel) as u32))
}
