//! The limits on a model, each checked before the memory that it guards is allocated.

#![allow(unexpected_cfgs, reason = "cargo fuzz sets `fuzzing`")]

use super::error::{Lowered, require};

/// The bytes of the model file, which protobuf itself limits. External data comes on top.
pub const MAX_FILE_BYTES: u64 = 1 << 31;
/// The nodes of a model, those in branches included.
pub const MAX_NODES: usize = 100_000;
/// The names, attributes, tensors and other records in the model file.
pub const MAX_RECORDS: usize = 1 << 21;
/// How deep the file's records may nest.
pub const MAX_NESTING: usize = 32;
/// The axes of a tensor.
pub const MAX_RANK: usize = 32;
/// The elements of one tensor, or of one pooling's windows. A fuzzer needs every input to be quick.
pub const MAX_ELEMENTS: usize = if cfg!(fuzzing) { 1 << 14 } else { 1 << 27 };
/// The elements of all weights, intermediate results and index tables together.
const MAX_TOTAL_ELEMENTS: usize = 4 * MAX_ELEMENTS;

/// What is left of the limits on elements, which bound an import's time and memory.
pub struct Budget {
    samples: usize,
    spent: usize,
    exceeded: bool,
}

impl Budget {
    /// The limits for a graph that computes this many samples at once.
    pub fn new(samples: usize) -> Self {
        Self { samples, spent: 0, exceeded: false }
    }

    /// Whether something was refused for its size.
    pub fn exceeded(&self) -> bool {
        self.exceeded
    }

    /// The number of elements in `shape`, unless it is past the limits for one tensor.
    pub fn measure(&mut self, shape: &[usize]) -> Lowered<usize> {
        check_rank(shape.len())?;
        // An empty axis does not excuse the others, whose products become strides.
        let extent =
            shape.iter().fold(1usize, |product, &size| product.saturating_mul(size.max(1)));
        if extent > MAX_ELEMENTS * self.samples {
            self.exceeded = true;
            return Err(format!(
                "a tensor of shape {shape:?} is past the limit of {MAX_ELEMENTS} elements"
            ));
        }
        Ok(shape.iter().product())
    }

    /// Like [`measure`](Self::measure), for a tensor that is about to be made.
    pub fn allocate(&mut self, shape: &[usize]) -> Lowered<usize> {
        let len = self.measure(shape)?;
        self.spend(len)?;
        Ok(len)
    }

    /// Accounts for work on this many elements.
    pub fn spend(&mut self, elements: usize) -> Lowered<()> {
        self.spent = self.spent.saturating_add(elements);
        if self.spent > MAX_TOTAL_ELEMENTS * self.samples {
            self.exceeded = true;
            return Err(format!(
                "weights and intermediate results pass the limit of {MAX_TOTAL_ELEMENTS} elements"
            ));
        }
        Ok(())
    }
}

pub fn check_rank(rank: usize) -> Lowered<()> {
    require!(rank <= MAX_RANK, "{rank} axes are past the limit of {MAX_RANK}");
    Ok(())
}

/// Sizes or counts from the model. They are small enough that the product of two cannot overflow.
pub fn sizes(numbers: &[i64], what: &str) -> Lowered<Vec<usize>> {
    let size = |&number: &i64| {
        require!(number >= 0, "{what} must not be negative, but one is {number}");
        require!(
            number <= 2 * MAX_ELEMENTS as i64,
            "{number} in {what} is past the limit of {MAX_ELEMENTS} elements"
        );
        Ok(number as usize)
    };
    numbers.iter().map(size).collect()
}
