//! The windows of a pooling.

/// The windows of a pooling: window `i` is `elements[i * size..][..size]`, less its [`NONE`] entries.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Windows {
    /// The entries in each window.
    pub size: usize,
    /// Indices into the input.
    pub elements: Vec<u32>,
}

impl Windows {
    /// The number of windows.
    pub(crate) fn count(&self) -> usize {
        self.elements.len() / self.size
    }

    /// The entries of each window.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &[u32]> {
        self.elements.chunks_exact(self.size)
    }
}
