//! Hands out the addresses of a workspace.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// Best fit, with neighbouring gaps joined. What no gap can hold goes at the end.
#[derive(Default)]
pub struct Addresses {
    /// The length of each gap, by its start.
    by_start: BTreeMap<usize, usize>,
    /// The length and start of each gap.
    by_length: BTreeSet<(usize, usize)>,
    /// Where the last buffer ends.
    end: usize,
}

impl Addresses {
    /// The address of `len` words that are not in use.
    pub fn take(&mut self, len: usize) -> usize {
        let Some(&(gap, start)) = self.by_length.range((len, 0)..).next() else {
            self.end += len;
            return self.end - len;
        };
        self.remove_gap(start, gap);
        if gap > len {
            self.add_gap(start + len, gap - len);
        }
        start
    }

    /// Frees what [`take`](Self::take) gave.
    pub fn give_back(&mut self, mut range: Range<usize>) {
        if let Some((&start, &len)) = self.by_start.range(..range.start).next_back()
            && start + len == range.start
        {
            self.remove_gap(start, len);
            range.start = start;
        }
        if let Some(&len) = self.by_start.get(&range.end) {
            self.remove_gap(range.end, len);
            range.end += len;
        }
        if range.end == self.end {
            self.end = range.start;
        } else {
            self.add_gap(range.start, range.len());
        }
    }

    /// The ranges that are in use, in order.
    pub fn taken(&self) -> Vec<Range<usize>> {
        let starts = std::iter::once(0).chain(self.by_start.iter().map(|(start, len)| start + len));
        let ends = self.by_start.keys().copied().chain([self.end]);
        starts.zip(ends).map(|(start, end)| start..end).filter(|range| !range.is_empty()).collect()
    }

    fn add_gap(&mut self, start: usize, len: usize) {
        self.by_start.insert(start, len);
        self.by_length.insert((len, start));
    }

    fn remove_gap(&mut self, start: usize, len: usize) {
        self.by_start.remove(&start);
        self.by_length.remove(&(len, start));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buffers_never_overlap_and_all_space_comes_back() {
        let (mut addresses, mut rng) = (Addresses::default(), fastrand::Rng::with_seed(1));
        let mut live: Vec<Range<usize>> = Vec::new();
        for _ in 0..2000 {
            if live.len() > rng.usize(..40) {
                addresses.give_back(live.swap_remove(rng.usize(..live.len())));
            } else {
                let len = rng.usize(1..30);
                let start = addresses.take(len);
                assert!(live.iter().all(|other| other.end <= start || start + len <= other.start));
                live.push(start..start + len);
            }
            let mut words: Vec<usize> = live.iter().cloned().flatten().collect();
            words.sort_unstable();
            assert!(addresses.taken().into_iter().flatten().eq(words));
        }
        live.into_iter().for_each(|range| addresses.give_back(range));
        assert_eq!(addresses.take(1000), 0);
    }
}
