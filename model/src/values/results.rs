//! The results of earlier nodes, as an operator reads them in the clear.

use std::ops::Index;

use rayon::prelude::*;

use packshare_plan::{NONE, end_to_end};

use super::Value;

/// The elements below which handing work to another thread costs more than it saves.
const ELEMENTS_PER_TASK: usize = 1 << 16;

/// What an operator reads: the sample, and the results of earlier nodes by their [`Value`].
pub struct Values<'a, T> {
    /// The elements of all inputs.
    pub sample: &'a [T],
    /// Gives the result of an earlier node.
    pub read: &'a (dyn Fn(Value) -> &'a [T] + Sync),
}

impl<T> Index<Value> for Values<'_, T> {
    type Output = [T];

    fn index(&self, value: Value) -> &[T] {
        (self.read)(value)
    }
}

impl<T: Copy + Default + Send + Sync> Values<'_, T> {
    /// The given elements of `inputs` laid end to end.
    pub fn gather(&self, inputs: &[Value], elements: &[u32]) -> Vec<T> {
        let pick =
            |x: &[T]| map(elements, |_, i| if i == NONE { T::default() } else { x[i as usize] });
        match inputs {
            &[only] => pick(&self[only]),
            _ => pick(&end_to_end(inputs, self.read)),
        }
    }

    /// `function` of the index and the value of each element of `input`.
    pub fn map(&self, input: Value, function: impl Fn(usize, T) -> T + Sync) -> Vec<T> {
        map(&self[input], function)
    }
}

fn map<X: Copy + Sync, Y: Send>(x: &[X], function: impl Fn(usize, X) -> Y + Sync) -> Vec<Y> {
    if x.len() < 2 * ELEMENTS_PER_TASK {
        return x.iter().enumerate().map(|(i, &x)| function(i, x)).collect();
    }
    x.par_iter().enumerate().with_min_len(ELEMENTS_PER_TASK).map(|(i, &x)| function(i, x)).collect()
}
