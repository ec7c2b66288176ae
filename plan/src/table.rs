//! Joining values, which an index map over several inputs reads as one.

/// The values that `read` gives for `inputs`, one after another.
pub fn end_to_end<'a, T: Copy + 'a>(inputs: &[usize], read: impl Fn(usize) -> &'a [T]) -> Vec<T> {
    inputs.iter().map(|&input| read(input)).collect::<Vec<_>>().concat()
}
