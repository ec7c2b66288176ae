//! Host memory that outlives a run, so that the next one need not fault its pages in again.

use std::fmt;

use memmap2::MmapMut;

use crate::BackendError;

/// The size of a huge page on most machines.
const HUGE_PAGE: usize = 2 << 20;

/// The words of a party's buffers. They come straight from the operating system, so a run costs the
/// same with any allocator, and a page takes no memory until it is first written.
///
/// It is never cleared, and so holds the shares of earlier runs. The default has no memory.
#[derive(Default)]
pub struct Arena {
    pages: Option<MmapMut>,
    /// The words that have ever been handed out.
    reach: usize,
}

/// How much room a program needs in an [`Arena`], in words.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ArenaSize {
    /// For the buffers whose addresses were fixed when it was compiled.
    pub placed: usize,
    /// About the most that one instruction allocates besides.
    pub temporary: usize,
}

impl Arena {
    /// The bytes of it that may be in memory.
    pub fn bytes(&self) -> u64 {
        8 * self.reach as u64
    }

    pub(super) fn capacity(&self) -> usize {
        self.pages.as_ref().map_or(0, |pages| pages.len() / 8)
    }

    pub(super) fn with_capacity(words: usize) -> Result<Self, BackendError> {
        let mut bytes = words.max(1).saturating_mul(8);
        // One fault on a huge page costs less than those on a quarter as many bytes of small ones.
        let wants_huge_pages = bytes >= HUGE_PAGE;
        if wants_huge_pages {
            bytes = bytes.checked_next_multiple_of(HUGE_PAGE).unwrap_or(bytes);
        }
        let pages = MmapMut::map_anon(bytes).map_err(|cause| {
            let megabytes = bytes.div_ceil(1_000_000);
            BackendError::Unavailable(format!("cannot get {megabytes} MB of memory: {cause}"))
        })?;
        #[cfg(target_os = "linux")]
        if wants_huge_pages {
            // A kernel without huge pages refuses, and small ones serve as well.
            let _ = pages.advise(memmap2::Advice::HugePage);
        }
        Ok(Self { pages: Some(pages), reach: 0 })
    }

    /// Makes the first `words` words usable, and keeps what they hold.
    pub(super) fn extend_to(&mut self, words: usize) -> Result<(), BackendError> {
        if words > self.capacity() {
            let mut larger = Self::with_capacity(words.saturating_mul(2))?;
            larger.reach = self.reach;
            larger.words().copy_from_slice(self.words());
            *self = larger;
        }
        self.reach = self.reach.max(words);
        Ok(())
    }

    #[inline]
    pub(super) fn words(&mut self) -> &mut [u64] {
        match &mut self.pages {
            Some(pages) => bytemuck::cast_slice_mut(&mut pages[..8 * self.reach]),
            None => &mut [],
        }
    }
}

impl fmt::Debug for Arena {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Arena({} bytes)", self.bytes())
    }
}
