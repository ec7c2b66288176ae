//! The results of earlier nodes, as an operator reads them in the clear.

use std::ops::Index;

use rayon::prelude::*;

use packshare_plan::{IndexMap, end_to_end};

use super::Value;

/// The elements below which handing work to another thread costs more than it saves.
const ELEMENTS_PER_TASK: usize = 1 << 16;
/// The numbers that are gathered at a time, which stay in the nearest cache.
const BLOCK: usize = 1024;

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
    pub fn gather(&self, inputs: &[Value], elements: &IndexMap) -> Vec<T> {
        match inputs {
            &[only] => gather(&self[only], elements),
            _ => gather(&end_to_end(inputs, self.read), elements),
        }
    }

    /// `function` of each element of `input`, and of the one of `numbers` that `picks` has for it.
    pub fn zip<N: Copy + Default + Sync>(
        &self,
        input: Value,
        (numbers, picks): (&[N], &IndexMap),
        function: impl Fn(T, N) -> T + Sync,
    ) -> Vec<T> {
        let x = &self[input];
        in_tasks(x.len(), |start, results| {
            let mut block = vec![N::default(); BLOCK.min(results.len())];
            for (start, results) in (start..).step_by(BLOCK).zip(results.chunks_mut(BLOCK)) {
                picks.gather_from(start, numbers, &mut block[..results.len()]);
                for (result, (&x, &number)) in results.iter_mut().zip(x[start..].iter().zip(&block))
                {
                    *result = function(x, number);
                }
            }
        })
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

/// [`IndexMap::gather`], on all cores if it is long.
pub(super) fn gather<T: Copy + Default + Send + Sync>(x: &[T], elements: &IndexMap) -> Vec<T> {
    in_tasks(elements.len(), |start, part| elements.gather_from(start, x, part))
}

/// A vector of `len` elements, whose parts `fill` writes. It is told where each part starts.
pub(super) fn in_tasks<T: Copy + Default + Send>(
    len: usize,
    fill: impl Fn(usize, &mut [T]) + Sync,
) -> Vec<T> {
    let mut result = vec![T::default(); len];
    if len < 2 * ELEMENTS_PER_TASK {
        fill(0, &mut result);
    } else {
        let tasks = result.par_chunks_mut(ELEMENTS_PER_TASK).enumerate();
        tasks.for_each(|(task, part)| fill(task * ELEMENTS_PER_TASK, part));
    }
    result
}
