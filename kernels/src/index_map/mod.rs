//! Index maps, which stand for every transpose, slice, broadcast, concatenation and padding.
//!
//! Nearly all of them are nested loops with fixed strides, so a map stores those loops and not an
//! index for each element. Only what has no such pattern is kept as a table.

mod compose;
mod compress;
mod flat;
mod pattern;
#[cfg(test)]
mod tests;
mod transpose;
mod words;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use pattern::{Kind, MAX_DEPTH, MAX_JOINED_DEPTH, Pattern, Stretch};
pub use words::WordsError;

/// An entry of an [`IndexMap`] that refers to no element, and so stands for a zero.
pub const NONE: u32 = u32::MAX;

/// The entries that an iterator expands at a time.
const BLOCK: usize = 1024;

/// A list of indices: entry `i` names the element that goes to position `i`, or is [`NONE`].
///
/// Cloning, [`shifted`](Self::shifted) and [`repeated`](Self::repeated) copy no entry. Collecting
/// an iterator finds its strides, in time that is linear in its length.
///
/// A map has at most `u32::MAX` entries, and each index is below [`NONE`]. Making any other panics.
#[derive(Clone)]
pub struct IndexMap {
    /// Its indices count from `lowest`.
    pattern: Arc<Pattern>,
    lowest: u32,
}

impl IndexMap {
    /// The map that leaves `len` elements where they are.
    pub fn identity(len: usize) -> Self {
        Self::strided(0, &[(len, 1)])
    }

    /// `len` times [`NONE`].
    pub fn zeros(len: usize) -> Self {
        Self::from(Pattern::zero()).repeated(len, 0)
    }

    /// Nested loops from the index `first`. Each of `axes` is a count and a stride, and the last
    /// runs fastest.
    pub fn strided(first: usize, axes: &[(usize, isize)]) -> Self {
        if axes.iter().any(|&(count, _)| count == 0) {
            return Self::default();
        }
        let single = Self::from(Pattern::single()).shifted(first);
        axes.iter().rev().fold(single, |inner, &(count, stride)| inner.repeated(count, stride))
    }

    /// `count` copies of this map, the indices of each `stride` above those of the one before.
    pub fn repeated(&self, count: usize, stride: isize) -> Self {
        let repeated = self.checked_repeat(count, stride as i64);
        repeated.expect("a map's length and indices must fit in 32 bits").within_depth(MAX_DEPTH)
    }

    /// The same map with `offset` added to every index.
    pub fn shifted(&self, offset: usize) -> Self {
        let lowest = (self.lowest as usize).saturating_add(offset);
        Self::checked(self.pattern.clone(), lowest).expect("a map's indices must fit in 32 bits")
    }

    /// The entries of `parts`, one after another.
    pub fn concat(parts: impl IntoIterator<Item = Self>) -> Self {
        let joined = Self::checked_concat(parts.into_iter().collect());
        joined.expect("a map's length must fit in 32 bits").within_depth(MAX_JOINED_DEPTH)
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.pattern.len
    }

    /// Whether it has no entry.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The fewest elements that a source must have: one more than the largest index, or 0.
    pub fn end(&self) -> usize {
        self.bounds().end
    }

    /// The shortest range that holds all its indices.
    pub fn bounds(&self) -> Range<usize> {
        self.lowest as usize..self.lowest as usize + self.pattern.span
    }

    /// Whether some entry is [`NONE`].
    pub fn has_zeros(&self) -> bool {
        self.pattern.has_zeros
    }

    /// Whether [`repeated`](Self::repeated) copies no entry of it. Only a map of very many layers
    /// must be built again for that.
    pub fn is_cheap_to_repeat(&self) -> bool {
        self.pattern.depth < MAX_DEPTH
    }

    /// Its indices as a range, if they count up by one.
    pub fn as_range(&self) -> Option<Range<usize>> {
        self.pattern.counts_up.then(|| self.bounds())
    }

    /// Whether it leaves all of `len` elements where they are.
    pub fn is_identity(&self, len: usize) -> bool {
        self.as_range() == Some(0..len)
    }

    /// The entry at `position`. To read many, [`iter`](Self::iter) is several times as fast.
    ///
    /// # Panics
    /// If `position` is past the end.
    pub fn at(&self, position: usize) -> u32 {
        assert!(position < self.len(), "a position must lie within the map");
        self.pattern.at(position, self.lowest)
    }

    /// The entries in order.
    pub fn iter(&self) -> Entries<'_> {
        Entries { map: self, block: Vec::new(), read: 0, expanded: 0 }
    }

    /// The entries as a table.
    pub fn to_vec(&self) -> Vec<u32> {
        let mut table = vec![0; self.len()];
        self.expand(0, &mut table);
        table
    }

    /// Fills `table` with the entries from position `start` on.
    pub fn expand(&self, start: usize, table: &mut [u32]) {
        self.fill(
            start,
            table,
            NONE,
            |first, stride, run| {
                let indices = (0..).map(|i: i64| (first as i64 + i * stride) as u32);
                run.iter_mut().zip(indices).for_each(|(entry, index)| *entry = index);
            },
            |index| index as u32,
        );
    }

    /// `source[entry]` for each entry, and the default value for [`NONE`].
    ///
    /// # Panics
    /// If `source` is shorter than [`end`](Self::end).
    pub fn gather<T: Copy + Default>(&self, source: &[T]) -> Vec<T> {
        let mut output = vec![T::default(); self.len()];
        self.gather_into(source, &mut output);
        output
    }

    /// Like [`gather`](Self::gather), into an `output` that is as long as the map.
    pub fn gather_into<T: Copy + Default>(&self, source: &[T], output: &mut [T]) {
        assert_eq!(output.len(), self.len());
        self.gather_from(0, source, output);
    }

    /// Like [`gather_into`](Self::gather_into), for the entries from position `start` on.
    pub fn gather_from<T: Copy + Default>(&self, start: usize, source: &[T], output: &mut [T]) {
        assert!(self.end() <= source.len());
        let copy_run = |first: usize, stride: i64, run: &mut [T]| match stride {
            0 => run.fill(source[first]),
            1 => run.copy_from_slice(&source[first..][..run.len()]),
            _ => {
                for (i, element) in run.iter_mut().enumerate() {
                    *element = source[(first as i64 + i as i64 * stride) as usize];
                }
            }
        };
        let by_runs = |start, output: &mut [T]| {
            self.fill(start, output, T::default(), copy_run, |index| source[index])
        };
        match self.as_transpose() {
            Some(transpose) => transpose.gather(self, start, source, output, by_runs),
            None => by_runs(start, output),
        }
    }

    /// About how many bytes it takes in memory, were it to share nothing.
    pub fn memory_bytes(&self) -> usize {
        self.pattern.memory_bytes
    }

    /// Writes something for each entry from position `start` on: `zero` for [`NONE`], and otherwise
    /// what `run` makes of a first index and a stride, or `single` of one index.
    fn fill<T: Copy>(
        &self,
        start: usize,
        mut output: &mut [T],
        zero: T,
        run: impl Fn(usize, i64, &mut [T]),
        single: impl Fn(usize) -> T,
    ) {
        let positions = start..start + output.len();
        assert!(positions.end <= self.len(), "a position must lie within the map");
        self.pattern.visit(positions, self.lowest as usize, &mut |stretch, len| {
            let part = output.split_off_mut(..len).expect("the stretches fill the positions");
            match stretch {
                Stretch::Zeros => part.fill(zero),
                Stretch::Run { first, stride } => run(first, stride, part),
                Stretch::Table { lowest, entries } => {
                    for (element, &entry) in part.iter_mut().zip(entries) {
                        *element =
                            if entry == NONE { zero } else { single(lowest + entry as usize) };
                    }
                }
            }
        });
    }

    /// The first copy, the number of copies and their stride, if the map is a repetition.
    fn outer_loop(&self) -> Option<(Self, usize, i64)> {
        let Kind::Repeat { body, count, stride } = &self.pattern.kind else { return None };
        let lowest = self.lowest + pattern::copy_offset(0, *count, *stride) as u32;
        Some((Self { pattern: body.clone(), lowest }, *count, *stride))
    }

    fn checked(pattern: Arc<Pattern>, lowest: usize) -> Option<Self> {
        let lowest = if pattern.span == 0 { 0 } else { lowest };
        (lowest.checked_add(pattern.span)? <= NONE as usize)
            .then_some(Self { pattern, lowest: lowest as u32 })
    }

    fn checked_repeat(&self, count: usize, stride: i64) -> Option<Self> {
        if count == 0 || self.is_empty() {
            return Some(Self::default());
        }
        let pattern = Pattern::repeat(&self.pattern, count, stride)?;
        let fall = if stride < 0 { pattern.span - self.pattern.span } else { 0 };
        Self::checked(pattern, (self.lowest as usize).checked_sub(fall)?)
    }

    fn checked_concat(mut parts: Vec<Self>) -> Option<Self> {
        parts.retain(|part| !part.is_empty());
        if parts.len() <= 1 {
            return Some(parts.pop().unwrap_or_default());
        }
        let (pattern, lowest) = Pattern::chain(parts)?;
        Some(Self { pattern, lowest })
    }

    /// Reading a map recurses, so one that was built in very many layers is built again in few.
    fn within_depth(self, most: usize) -> Self {
        if self.pattern.depth > most { self.iter().collect() } else { self }
    }

    /// The map of `entries` as they are, with no search for strides.
    fn table(entries: Vec<u32>) -> Self {
        let (pattern, lowest) = Pattern::table(entries);
        Self { pattern, lowest }
    }
}

/// The entries of an [`IndexMap`], in order.
#[derive(Clone)]
pub struct Entries<'a> {
    map: &'a IndexMap,
    block: Vec<u32>,
    /// The entries of `block` that have been given out.
    read: usize,
    /// The position in the map at which `block` ends.
    expanded: usize,
}

impl Entries<'_> {
    #[inline(never)]
    fn refill(&mut self) {
        self.block.resize(BLOCK.min(self.map.len() - self.expanded), 0);
        self.map.expand(self.expanded, &mut self.block);
        (self.read, self.expanded) = (0, self.expanded + self.block.len());
    }
}

impl Iterator for Entries<'_> {
    type Item = u32;

    #[inline]
    fn next(&mut self) -> Option<u32> {
        if self.read == self.block.len() {
            self.refill();
        }
        let entry = *self.block.get(self.read)?;
        self.read += 1;
        Some(entry)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let left = self.map.len() - self.expanded + self.block.len() - self.read;
        (left, Some(left))
    }
}

impl ExactSizeIterator for Entries<'_> {}

impl<'a> IntoIterator for &'a IndexMap {
    type Item = u32;
    type IntoIter = Entries<'a>;

    fn into_iter(self) -> Entries<'a> {
        self.iter()
    }
}

impl FromIterator<u32> for IndexMap {
    fn from_iter<I: IntoIterator<Item = u32>>(entries: I) -> Self {
        let (mut compressor, mut block) = (compress::Compressor::default(), Vec::new());
        entries.into_iter().for_each(|entry| {
            block.push(entry);
            if block.len() == BLOCK {
                compressor.extend(&block);
                block.clear();
            }
        });
        compressor.extend(&block);
        compressor.finish()
    }
}

impl From<&[u32]> for IndexMap {
    fn from(entries: &[u32]) -> Self {
        let mut compressor = compress::Compressor::default();
        compressor.extend(entries);
        compressor.finish()
    }
}

impl From<Vec<u32>> for IndexMap {
    fn from(entries: Vec<u32>) -> Self {
        Self::from(&entries[..])
    }
}

impl From<Arc<Pattern>> for IndexMap {
    fn from(pattern: Arc<Pattern>) -> Self {
        Self { pattern, lowest: 0 }
    }
}

impl Default for IndexMap {
    fn default() -> Self {
        Self::table(Vec::new())
    }
}

/// Maps with the same entries are equal, however they were built.
impl PartialEq for IndexMap {
    fn eq(&self, other: &Self) -> bool {
        (self.len(), self.bounds()) == (other.len(), other.bounds())
            && (self.pattern.is_built_like(&other.pattern) || self.iter().eq(other.iter()))
    }
}

impl Eq for IndexMap {}

/// Hashes a few entries only, so that it takes constant time.
impl std::hash::Hash for IndexMap {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        (self.len(), self.bounds()).hash(state);
        let positions = (0..self.len()).step_by((self.len() / 8) | 1);
        positions.for_each(|position| self.at(position).hash(state));
    }
}

impl fmt::Debug for IndexMap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "IndexMap({} entries, from {:?})",
            self.len(),
            Vec::from_iter(self.iter().take(16))
        )
    }
}
