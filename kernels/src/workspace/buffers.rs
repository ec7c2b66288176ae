//! Buffers in host memory, and borrowing many regions of them at once.

use super::spares::Spares;
use super::{Contents, Region};

/// By the number in a [`Region`]. The number of a freed buffer is used again.
#[derive(Default)]
pub struct Buffers {
    words: Vec<Vec<u64>>,
    unused: Vec<usize>,
    pub spares: Spares,
}

/// The buffers that are not being written, as runs of adjacent ones with the number of the first.
pub struct Readable<'a> {
    runs: Vec<(usize, &'a [Vec<u64>])>,
    last: (usize, &'a [Vec<u64>]),
}

impl Buffers {
    pub fn allocate(&mut self, len: usize, contents: Contents) -> Region {
        let buffer = self.unused.pop().unwrap_or_else(|| {
            self.words.push(Vec::new());
            self.words.len() - 1
        });
        self.words[buffer] = self.spares.take(len, contents);
        Region { buffer, start: 0, len }
    }

    pub fn free(&mut self, buffer: usize) {
        self.spares.give_back(std::mem::take(&mut self.words[buffer]));
        self.unused.push(buffer);
    }

    pub fn get_mut(&mut self, region: Region) -> &mut [u64] {
        match region.len {
            0 => &mut [],
            len => &mut self.words[region.buffer][region.start..][..len],
        }
    }

    /// The words of `outputs`, in their order, and every other buffer to read from.
    pub fn split(&mut self, outputs: &[Region]) -> (Vec<&mut [u64]>, Readable<'_>) {
        let mut order: Vec<usize> = (0..outputs.len()).filter(|&i| outputs[i].len > 0).collect();
        order.sort_unstable_by_key(|&i| (outputs[i].buffer, outputs[i].start));
        let mut slices: Vec<&mut [u64]> = outputs.iter().map(|_| Default::default()).collect();
        let (mut runs, mut first, mut later) = (Vec::new(), 0, &mut self.words[..]);
        for indices in order.chunk_by(|&a, &b| outputs[a].buffer == outputs[b].buffer) {
            let buffer = outputs[indices[0]].buffer;
            let (before, from) = later.split_at_mut(buffer - first);
            let (own, after) = from.split_at_mut(1);
            runs.push((first, &*before));
            (first, later) = (buffer + 1, after);
            let (mut rest, mut offset) = (&mut own[0][..], 0);
            for &index in indices {
                let Region { start, len, .. } = outputs[index];
                let gap = start.checked_sub(offset).expect("two outputs must not overlap");
                (slices[index], rest) = rest[gap..].split_at_mut(len);
                offset = start + len;
            }
        }
        (slices, Readable { runs, last: (first, later) })
    }

    /// Lends `work` one output and every other buffer. Unlike [`split`](Self::split), this
    /// allocates nothing.
    pub fn with_output<T>(
        &mut self,
        output: Region,
        work: impl FnOnce(&mut [u64], &Readable<'_>) -> T,
    ) -> T {
        if output.len == 0 {
            return work(&mut [], &Readable { runs: Vec::new(), last: (0, &self.words) });
        }
        let mut own = std::mem::take(&mut self.words[output.buffer]);
        let others = Readable { runs: Vec::new(), last: (0, &self.words) };
        let result = work(&mut own[output.start..][..output.len], &others);
        self.words[output.buffer] = own;
        result
    }
}

impl<'a> Readable<'a> {
    /// Panics if the region's buffer is being written.
    #[inline]
    pub fn get(&self, region: Region) -> &'a [u64] {
        if region.len == 0 {
            return &[];
        }
        let mut runs = std::iter::once(&self.last).chain(self.runs.iter().rev());
        let (first, run) = runs.find(|(first, _)| *first <= region.buffer).unwrap_or(&self.last);
        &run[region.buffer - first][region.start..][..region.len]
    }

    pub fn all(&self, regions: &[Region]) -> Vec<&'a [u64]> {
        regions.iter().map(|&region| self.get(region)).collect()
    }
}
