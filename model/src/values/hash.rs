//! The hash of fingerprints.

/// A quick hash of `items`. It guards owners against their own models, so it need not resist attack.
pub fn hash(items: impl IntoIterator<Item = u64>) -> u64 {
    let mix = |state: u64, item: u64| {
        let mixed =
            (state.rotate_left(23) ^ item).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        mixed ^ (mixed >> 29)
    };
    items.into_iter().fold(1, mix)
}
