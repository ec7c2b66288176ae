//! Index tables, which stand for every transpose, slice, concatenation and padding.

use crate::NONE;

/// The values that `read` gives for `inputs`, one after another.
pub fn end_to_end<'a, T: Copy + 'a>(inputs: &[usize], read: impl Fn(usize) -> &'a [T]) -> Vec<T> {
    inputs.iter().map(|&input| read(input)).collect::<Vec<_>>().concat()
}

/// `x[elements[i]]` for each `i`, and zero for [`NONE`].
pub fn rearrange<T: Copy + Default>(x: &[T], elements: &[u32]) -> Vec<T> {
    elements.iter().map(|&i| if i == NONE { T::default() } else { x[i as usize] }).collect()
}
