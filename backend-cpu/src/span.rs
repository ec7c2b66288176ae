//! Walks along rows in the widest steps that fit, so that no kernel handles a ragged end itself.

use std::ops::Range;

use packshare_kernels::Write;

use crate::lanes::Lanes;

/// The same columns of any row: `V` whole vectors or, when `PARTIAL`, up to one.
#[derive(Clone, Copy)]
pub struct Span<S, const V: usize, const PARTIAL: bool> {
    lanes: S,
    start: usize,
    partial_length: usize,
}

impl<S: Lanes, const V: usize, const PARTIAL: bool> Span<S, V, PARTIAL> {
    #[inline(always)]
    fn columns(self) -> Range<usize> {
        self.start..self.start + if PARTIAL { self.partial_length } else { V * S::COUNT }
    }

    #[inline(always)]
    pub fn start(self) -> usize {
        self.start
    }

    /// The span of the same width at another column.
    #[inline(always)]
    pub fn moved_to(self, start: usize) -> Self {
        Self { start, ..self }
    }

    #[inline(always)]
    pub fn load(self, row: &[u64]) -> [S::Vector; V] {
        let words = &row[self.columns()];
        if PARTIAL {
            return [self.lanes.load_partial(words); V];
        }
        let mut vectors = [self.lanes.splat(0); V];
        for (index, vector) in vectors.iter_mut().enumerate() {
            *vector = self.lanes.load(&words[index * S::COUNT..]);
        }
        vectors
    }

    /// What a result must be added to before it is stored in `row`.
    #[inline(always)]
    pub fn load_addend(self, row: &[u64], write: Write) -> [S::Vector; V] {
        match write {
            Write::Replace => [self.lanes.splat(0); V],
            Write::Add => self.load(row),
        }
    }

    #[inline(always)]
    pub fn store(self, row: &mut [u64], vectors: [S::Vector; V]) {
        let words = &mut row[self.columns()];
        if PARTIAL {
            return self.lanes.store_partial(words, vectors[0]);
        }
        for (index, &vector) in vectors.iter().enumerate() {
            self.lanes.store(&mut words[index * S::COUNT..], vector);
        }
    }
}

/// A kernel that works on one span at a time.
pub trait Sweep<S: Lanes>: Sized {
    /// The vectors of its widest span: 1, 2, 4 or 8.
    const VECTORS: usize;

    fn span<const V: usize, const PARTIAL: bool>(&mut self, lanes: S, span: Span<S, V, PARTIAL>);

    /// Covers `columns` with spans.
    #[inline(always)]
    fn sweep(mut self, lanes: S, mut columns: Range<usize>) {
        match Self::VECTORS {
            1 => self.whole_spans::<1>(lanes, &mut columns),
            4 => self.whole_spans::<4>(lanes, &mut columns),
            8 => self.whole_spans::<8>(lanes, &mut columns),
            _ => {}
        }
        if Self::VECTORS >= 2 {
            self.whole_spans::<2>(lanes, &mut columns);
        }
        while !columns.is_empty() {
            let partial_length = columns.len().min(S::COUNT);
            self.span(lanes, Span::<S, 1, true> { lanes, start: columns.start, partial_length });
            columns.start += partial_length;
        }
    }

    /// Takes spans of `V` vectors off the front of `columns` while they fit.
    #[inline(always)]
    fn whole_spans<const V: usize>(&mut self, lanes: S, columns: &mut Range<usize>) {
        while columns.len() >= V * S::COUNT {
            self.span(
                lanes,
                Span::<S, V, false> { lanes, start: columns.start, partial_length: 0 },
            );
            columns.start += V * S::COUNT;
        }
    }
}

/// Cuts `range` at every multiple of `size`.
#[inline(always)]
pub fn blocks(mut range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    std::iter::from_fn(move || {
        let start = range.start;
        range.start = range.end.min(start - start % size + size);
        (start < range.end).then_some(start..range.start)
    })
}
