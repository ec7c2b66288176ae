//! Spreads a large call over threads, and leaves a small one where it is.

use std::num::NonZero;
use std::sync::{Mutex, PoisonError};

use packshare_kernels::BackendError;
use rayon::{ThreadPool, ThreadPoolBuilder};

const MAX_THREADS: usize = 1024;

/// The vector multiply-adds from which a call is split. They take about 0.3 ms. The caller has to
/// wait for each helper to wake, and in a virtual machine that can take a third as long.
const LARGE_WORK: usize = 1 << 19;

/// The least vector multiply-adds in a part.
const PART_WORK: usize = 1 << 16;

/// More parts than threads even out a late start or a slow core.
const PARTS_PER_THREAD: usize = 4;

/// Parts begin at multiples of this column, which is at the edge of a strip and of a cache line.
const COLUMN_STEP: usize = 16;

/// The calling thread, and a pool of the others if there are any.
pub struct Workers(Option<ThreadPool>);

/// A rectangle of an output.
pub struct Part<'a, 'b> {
    pub first_row: usize,
    pub first_column: usize,
    pub rows: &'a mut [&'b mut [u64]],
}

/// Computes one part of an output.
type ComputePart<'a> = &'a (dyn Fn(Part<'_, '_>) + Sync);

impl Part<'_, '_> {
    pub fn width(&self) -> usize {
        self.rows.first().map_or(0, |row| row.len())
    }
}

impl Workers {
    pub fn new(threads: usize) -> Result<Self, BackendError> {
        let cores = || std::thread::available_parallelism().map_or(1, NonZero::get);
        let threads = if threads == 0 { cores().min(MAX_THREADS) } else { threads };
        let refuse = |cause: String| {
            BackendError::Unavailable(format!(
                "cannot start {threads} threads: {cause}; ask for fewer"
            ))
        };
        match threads {
            1 => Ok(Self(None)),
            ..=MAX_THREADS => ThreadPoolBuilder::new()
                .num_threads(threads - 1)
                .thread_name(|index| format!("kernels-{index}"))
                .build()
                .map(|pool| Self(Some(pool)))
                .map_err(|error| refuse(error.to_string())),
            _ => Err(refuse(format!("the limit is {MAX_THREADS}"))),
        }
    }

    pub fn threads(&self) -> usize {
        self.0.as_ref().map_or(1, |pool| pool.current_num_threads() + 1)
    }

    /// The pool and the number of parts, if `work` vector multiply-adds are worth splitting.
    fn plan(&self, work: usize) -> Option<(&ThreadPool, usize)> {
        let pool = self.0.as_ref().filter(|_| work >= LARGE_WORK)?;
        Some((pool, (work / PART_WORK).min(self.threads() * PARTS_PER_THREAD)))
    }

    /// Runs `kernel` on parts that hold all rows and together cover their columns.
    pub fn by_columns(&self, work: usize, rows: &mut [&mut [u64]], kernel: ComputePart<'_>) {
        let whole = Part { first_row: 0, first_column: 0, rows };
        let Some((pool, parts)) = self.plan(work) else { return kernel(whole) };
        let width = whole.width().div_ceil(parts).max(1).next_multiple_of(COLUMN_STEP);
        let mut parts: Vec<Vec<_>> = (0..whole.width().div_ceil(width)).map(|_| vec![]).collect();
        for row in whole.rows {
            parts.iter_mut().zip(row.chunks_mut(width)).for_each(|(part, piece)| part.push(piece));
        }
        share(pool, parts.iter_mut(), |index, rows| {
            kernel(Part { first_row: 0, first_column: index * width, rows });
        });
    }

    /// Runs `kernel` on parts that hold whole rows and together cover them. Each part begins at a
    /// multiple of `step`.
    pub fn by_rows(
        &self,
        work: usize,
        step: usize,
        rows: &mut [&mut [u64]],
        kernel: ComputePart<'_>,
    ) {
        let Some((pool, parts)) = self.plan(work) else {
            return kernel(Part { first_row: 0, first_column: 0, rows });
        };
        let height = rows.len().div_ceil(parts).max(1).next_multiple_of(step);
        share(pool, rows.chunks_mut(height), |index, rows| {
            kernel(Part { first_row: index * height, first_column: 0, rows });
        });
    }
}

/// Runs `run` on every part, on the pool and on the calling thread. Each takes the next part from one
/// queue, so the caller starts at once, and a thread that wakes late just gets fewer.
fn share<T>(
    pool: &ThreadPool,
    parts: impl ExactSizeIterator<Item = T> + Send,
    run: impl Fn(usize, T) + Sync,
) {
    let helpers = pool.current_num_threads().min(parts.len().saturating_sub(1));
    let queue = Mutex::new(parts.enumerate());
    let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
    let drain = || std::iter::from_fn(&next).for_each(|(index, part)| run(index, part));
    pool.in_place_scope(|scope| {
        (0..helpers).for_each(|_| scope.spawn(|_| drain()));
        drain();
    });
}
