//! Narrow numbers, packed without gaps for the wire.

use packshare_plan::Window;

/// The bits of each value that lie in `window`.
pub(super) fn pack(values: &[u64], window: Window) -> Vec<u64> {
    let mask = u64::MAX >> (64 - window.width);
    let mut words = Vec::with_capacity((values.len() * window.width as usize).div_ceil(64));
    let (mut pending, mut filled) = (0u128, 0);
    for value in values {
        pending |= u128::from(value >> window.shift & mask) << filled;
        filled += window.width;
        if filled >= 64 {
            words.push(pending as u64);
            (pending, filled) = (pending >> 64, filled - 64);
        }
    }
    words.extend((filled > 0).then_some(pending as u64));
    words
}

/// Fills `values` with the numbers of `width` bits in `words`, from the `first` on.
pub(super) fn unpack(words: &[u64], width: u32, first: usize, values: &mut [u64]) {
    let mask = u64::MAX >> (64 - width);
    for (value, index) in values.iter_mut().zip(first..) {
        let bit = index * width as usize;
        let next = words.get(bit / 64 + 1).copied().unwrap_or(0);
        let pair = u128::from(next) << 64 | u128::from(words[bit / 64]);
        *value = (pair >> (bit % 64)) as u64 & mask;
    }
}
