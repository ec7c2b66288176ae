//! The size of a program, in the terms that decide where it runs fastest.

/// What one run of a program asks of one party's backend. The figures are close, not exact.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct WorkCounts {
    /// The times that the party must have its results in hand, to send them.
    pub exchanges: u64,
    /// The operations queued.
    pub operations: u64,
    /// The words that it sends, receives or draws from a PRG.
    pub transferred_words: u64,
    /// The multiply-adds of whole words in everything but the layers' products.
    pub row_multiply_adds: u64,
    /// The convolutions and dense layers.
    pub products: Vec<crate::Convolution>,
    /// The most words that its buffers hold at once.
    pub peak_words: u64,
}
