//! The limits on a model, each checked before the memory that it guards is allocated.

#![allow(unexpected_cfgs, reason = "cargo fuzz sets `fuzzing`")]

use std::collections::HashSet;
use std::fmt::Arguments;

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
const MAX_TOTAL_ELEMENTS: usize = 16 * MAX_ELEMENTS;

/// The memory that is assumed where no budget is given, and the least that counts.
const DEFAULT_MEMORY: u64 = 4 << 30;
const LEAST_MEMORY: u64 = 500_000_000;
/// The bytes that an element of the largest tensor takes at the peak, in the copies of its index
/// tables, the float reference, the simulation and the plan.
const BYTES_PER_ELEMENT_OF_THE_LARGEST: u64 = 256;
/// The bytes that stay in memory for an element of any intermediate result.
const BYTES_PER_ELEMENT: u64 = 8;
/// How often a stored weight may be counted, as it is read, transposed and scaled.
const COPIES_OF_A_WEIGHT: usize = 8;

/// What is left of the limits on elements, which bound an import's time and memory.
///
/// A model of a hundred bytes can ask for gigabytes, so what it computes must also fit the memory
/// budget. Its stored weights come on top of that, since they are no surprise.
pub struct Budget {
    samples: usize,
    memory: u64,
    spent: usize,
    exceeded: bool,
    /// The addresses of the stored tensors that are read so far, their elements, and the most in one.
    stored: HashSet<usize>,
    stored_elements: usize,
    largest_stored: usize,
}

impl Budget {
    /// The limits for a graph that computes this many samples at once.
    pub fn new(samples: usize, memory: Option<u64>) -> Self {
        let memory = memory.unwrap_or(DEFAULT_MEMORY).max(LEAST_MEMORY);
        Self {
            samples,
            memory,
            spent: 0,
            exceeded: false,
            stored: HashSet::new(),
            stored_elements: 0,
            largest_stored: 0,
        }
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
        let affordable = self.elements(BYTES_PER_ELEMENT_OF_THE_LARGEST).max(self.largest_stored);
        self.check(
            extent,
            MAX_ELEMENTS,
            affordable,
            format_args!("a tensor of shape {shape:?} is"),
        )?;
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
        let affordable = self
            .elements(BYTES_PER_ELEMENT)
            .saturating_add(self.stored_elements.saturating_mul(COPIES_OF_A_WEIGHT));
        self.check(
            self.spent,
            MAX_TOTAL_ELEMENTS,
            affordable,
            format_args!("weights and intermediate results are"),
        )
    }

    /// Like [`allocate`](Self::allocate), for the stored tensor at `address`.
    pub fn store(&mut self, shape: &[usize], address: usize) -> Lowered<usize> {
        let len = shape.iter().copied().fold(1, usize::saturating_mul);
        if len <= MAX_ELEMENTS && self.stored.insert(address) {
            self.stored_elements += len;
            self.largest_stored = self.largest_stored.max(len);
        }
        self.allocate(shape)
    }

    fn elements(&self, bytes_each: u64) -> usize {
        (self.memory / bytes_each).try_into().unwrap_or(usize::MAX)
    }

    fn check(
        &mut self,
        elements: usize,
        most: usize,
        affordable: usize,
        subject: Arguments<'_>,
    ) -> Lowered<()> {
        let limit = most.min(affordable);
        if elements <= limit * self.samples {
            return Ok(());
        }
        self.exceeded = true;
        let mut reason = format!("{subject} past the limit of {limit} elements");
        if elements <= most * self.samples {
            reason += &format!(
                " that {} MB of memory allow; raise --memory, or use a smaller model",
                self.memory / 1_000_000
            );
        }
        Err(reason)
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
