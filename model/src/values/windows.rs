//! The windows of a pooling.

use packshare_plan::{IndexMap, NONE};

/// About how many entries are expanded at a time.
const BLOCK: usize = 4096;

/// The windows of a pooling: window `i` is the `size` entries from `i · size` on, less any [`NONE`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Windows {
    /// The entries in each window.
    pub size: usize,
    /// Indices into the input.
    pub elements: IndexMap,
}

impl Windows {
    /// The number of windows.
    pub(crate) fn count(&self) -> usize {
        self.elements.len() / self.size
    }

    /// `function` of the entries of each window.
    pub fn map<T>(&self, mut function: impl FnMut(&[u32]) -> T) -> Vec<T> {
        let (size, len) = (self.size.max(1), self.elements.len());
        let (mut results, mut block) = (Vec::with_capacity(len / size), Vec::new());
        let step = BLOCK.next_multiple_of(size);
        for start in (0..len).step_by(step) {
            block.resize(step.min(len - start), 0);
            self.elements.expand(start, &mut block);
            results.extend(block.chunks(size).map(&mut function));
        }
        results
    }
}

/// The elements of `x` that `window` names.
pub fn members<T: Copy>(x: &[T], window: &[u32]) -> impl Iterator<Item = T> {
    window.iter().filter(|&&i| i != NONE).map(|&i| x[i as usize])
}
