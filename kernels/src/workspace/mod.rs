//! Buffers that a backend owns, and the operations that a party queues on them.
//!
//! The methods of [`Backend`] take operands in host memory, which suits a CPU. A device would have
//! to copy and wait at every call. So a party keeps all its shares in a [`Workspace`], and sees only
//! the words that it sends, receives or draws. A device can then run everything between two
//! exchanges in one submission. [`HostWorkspace`] is the same interface over any backend's methods.

mod addresses;
mod arena;
mod bits;
mod buffers;
mod counts;
mod host;
mod operation;

use std::pin::Pin;
use std::sync::Arc;

pub use addresses::Addresses;
pub use arena::{Arena, ArenaSize};
pub use counts::WorkCounts;
pub use host::HostWorkspace;
pub use operation::{BitRange, Condition, Operation, Summand};

use crate::{Backend, BackendError, DeviceUsage, IndexMap};

/// Buffers in an arena start at multiples of this many words, which is a cache line.
pub const BUFFER_ALIGNMENT: usize = 8;

/// Work that a workspace finishes without blocking the thread that awaits it.
pub type Pending<'a, T> = Pin<Box<dyn Future<Output = Result<T, BackendError>> + Send + 'a>>;

/// The workspace in which `backend` wants to run a program.
pub fn open(
    backend: &Arc<dyn Backend>,
    counts: &WorkCounts,
) -> Result<Box<dyn Workspace>, BackendError> {
    let own = backend.workspace(counts)?;
    Ok(own.unwrap_or_else(|| Box::new(HostWorkspace::new(backend.clone()))))
}

/// Consecutive words of one buffer.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Region {
    /// The buffer, by a number that only its workspace understands.
    pub buffer: usize,
    /// The first word.
    pub start: usize,
    /// The number of words.
    pub len: usize,
}

impl Region {
    /// `len` words from `offset`.
    ///
    /// # Panics
    ///
    /// If they are not all in this region.
    #[inline]
    pub fn slice(self, offset: usize, len: usize) -> Self {
        assert!(offset + len <= self.len, "a slice must lie within its region");
        Self { buffer: self.buffer, start: self.start + offset, len }
    }

    /// The first `len` words, and the rest.
    #[inline]
    pub fn split_at(self, len: usize) -> (Self, Self) {
        (self.slice(0, len), self.slice(len, self.len - len))
    }

    /// Parts of `len` words, of which the last may be shorter. An empty region has none.
    #[inline]
    pub fn chunks(self, len: usize) -> impl ExactSizeIterator<Item = Self> + Clone {
        let starts = (0..self.len).step_by(len.max(1));
        starts.map(move |start| self.slice(start, len.min(self.len - start)))
    }
}

/// What a new buffer holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Contents {
    /// Zeros.
    Zeros,
    /// Anything, because every word will be written before it is read.
    Unspecified,
}

/// Host memory for one exchange with peers.
pub struct Exchange<'a> {
    /// The words of each region that was asked for.
    pub outgoing: Vec<&'a [u64]>,
    /// For each region to be filled, the words that it will hold from the next operation on.
    pub incoming: Vec<&'a mut [u64]>,
    /// A condition that an [`Operation::Require`] has found broken. Nothing may be sent then.
    pub broken: Option<Condition>,
}

/// One party's buffers during one run of a program.
///
/// Calls take effect in the order in which they are made, but a workspace may put off their work
/// until the next [`exchange`](Self::exchange), and report a failure only then. After an error, or a
/// future that was dropped halfway, the buffers' contents are lost. Empty regions are allowed
/// anywhere, and need not belong to a buffer.
pub trait Workspace: Send + Sync {
    /// A new buffer, as the region that covers it.
    fn allocate(&mut self, words: usize, contents: Contents) -> Result<Region, BackendError>;

    /// Comes before all other calls if buffers will be [placed](Self::place). A workspace in host
    /// memory uses `arena`, which may be left over from an earlier run.
    fn use_arena(&mut self, _arena: Arena, _size: ArenaSize) -> Result<(), BackendError> {
        Ok(())
    }

    /// Ends the run, and gives the memory for the next one to use.
    fn take_arena(&mut self) -> Arena {
        Arena::default()
    }

    /// A new buffer with unspecified contents. The program has worked out that no other placed
    /// buffer overlaps `address` while it lives. A workspace may choose an address of its own instead.
    fn place(&mut self, _address: usize, words: usize) -> Result<Region, BackendError> {
        self.allocate(words, Contents::Unspecified)
    }

    /// Gives back what [`allocate`](Self::allocate) or [`place`](Self::place) returned.
    fn free(&mut self, buffer: Region);

    /// Host memory that the caller must fill, and whose words `target` then holds.
    fn write(&mut self, target: Region) -> &mut [u64];

    /// Queues an operation.
    fn run(&mut self, operation: Operation<'_>) -> Result<(), BackendError>;

    /// Queues an [`Operation::Select`] whose table is the entries of `map`, all within `source`.
    fn gather(
        &mut self,
        source: Region,
        map: &IndexMap,
        output: Region,
    ) -> Result<(), BackendError> {
        self.run(Operation::Select { source, table: &map.to_vec(), output })
    }

    /// Like [`run`](Self::run), for a product that a workspace on the host may hand to a device.
    fn run_product<'a>(&'a mut self, operation: Operation<'a>) -> Pending<'a, ()> {
        Box::pin(std::future::ready(self.run(operation)))
    }

    /// Finishes all queued work, and lends host memory from which to send `outgoing` and into which
    /// to receive `incoming`. No two of `incoming` overlap, and none shares a buffer with `outgoing`.
    fn exchange<'a>(
        &'a mut self,
        outgoing: &'a [Region],
        incoming: &'a [Region],
    ) -> Pending<'a, Exchange<'a>>;

    /// Says that the workspace may now lie unused for long, as preprocessed data does in a server's
    /// pool. A device that is short of memory moves the buffers to the host until their next use.
    fn park(&mut self) -> Pending<'_, ()> {
        Box::pin(std::future::ready(Ok(())))
    }

    /// As [`Backend::preferred_batch`].
    fn preferred_batch(&self) -> usize;

    /// What it has asked of a device since the last call.
    fn take_usage(&mut self) -> DeviceUsage {
        DeviceUsage::default()
    }
}
