//! Buffers in an arena, and borrowing many regions of them at once.

use std::sync::atomic::{AtomicU64, Ordering};

use super::{Addresses, Arena, ArenaSize, BUFFER_ALIGNMENT, Contents, Region};
use crate::BackendError;

/// Room for temporaries beyond the estimate. It costs nothing until it is used.
const SPARE_WORDS: usize = 1 << 16;

/// The number of a buffer is its address. Those that a program has placed come first.
#[derive(Default)]
pub struct Buffers {
    arena: Arena,
    placed_words: usize,
    /// Of the other buffers, counted from the end of the placed ones.
    addresses: Addresses,
}

/// The words that are not being written: those below all outputs, between two, and above all.
/// Each run but the first comes with its address.
pub struct Readable<'a> {
    below: &'a [u64],
    between: Vec<(usize, &'a [u64])>,
    above: (usize, &'a [u64]),
}

fn address(region: Region) -> usize {
    region.buffer + region.start
}

impl Buffers {
    pub fn in_arena(mut arena: Arena, size: ArenaSize) -> Result<Self, BackendError> {
        let wanted = size.placed + 2 * size.temporary + SPARE_WORDS;
        if arena.capacity() < wanted {
            // The old one goes first, so that both are never held.
            drop(arena);
            arena = Arena::with_capacity(wanted)?;
        }
        arena.extend_to(size.placed)?;
        Ok(Self { arena, placed_words: size.placed, addresses: Addresses::default() })
    }

    pub fn into_arena(self) -> Arena {
        self.arena
    }

    pub fn place(&mut self, address: usize, len: usize) -> Region {
        assert!(address + len <= self.placed_words, "a placed buffer must lie within the arena");
        self.hand_out(address, len, Contents::Unspecified)
    }

    pub fn allocate(&mut self, len: usize, contents: Contents) -> Result<Region, BackendError> {
        let address =
            self.placed_words + self.addresses.take(len.next_multiple_of(BUFFER_ALIGNMENT));
        self.arena.extend_to(address + len)?;
        Ok(self.hand_out(address, len, contents))
    }

    fn hand_out(&mut self, buffer: usize, len: usize, contents: Contents) -> Region {
        let region = Region { buffer, start: 0, len };
        if contents == Contents::Zeros {
            self.get_mut(region).fill(0);
        } else if cfg!(debug_assertions) {
            // Reading a word that was never written then gives no element mod p, and never the same
            // word twice, so that tests see it.
            static POISON: AtomicU64 = AtomicU64::new(1);
            let poison = POISON.fetch_add(0x9e37_79b9_7f4a_7c15, Ordering::Relaxed) | 1 << 63;
            self.get_mut(region).fill(poison);
        }
        region
    }

    pub fn free(&mut self, buffer: Region) {
        if let Some(start) = buffer.buffer.checked_sub(self.placed_words) {
            self.addresses.give_back(start..start + buffer.len.next_multiple_of(BUFFER_ALIGNMENT));
        }
    }

    pub fn get_mut(&mut self, region: Region) -> &mut [u64] {
        match region.len {
            0 => &mut [],
            len => &mut self.arena.words()[address(region)..][..len],
        }
    }

    /// The words of `outputs`, in their order, and all other words to read from.
    pub fn split(&mut self, outputs: &[Region]) -> (Vec<&mut [u64]>, Readable<'_>) {
        let mut order: Vec<usize> = (0..outputs.len()).filter(|&i| outputs[i].len > 0).collect();
        order.sort_unstable_by_key(|&i| address(outputs[i]));
        let mut slices: Vec<&mut [u64]> = outputs.iter().map(|_| Default::default()).collect();
        let (mut between, mut end, mut rest) = (Vec::new(), 0, self.arena.words());
        for index in order {
            let (start, len) = (address(outputs[index]), outputs[index].len);
            let gap = start.checked_sub(end).expect("two outputs must not overlap");
            let (before, from) = rest.split_at_mut(gap);
            between.extend((gap > 0).then_some((end, &*before)));
            (slices[index], rest) = from.split_at_mut(len);
            end = start + len;
        }
        (slices, Readable { below: &[], between, above: (end, rest) })
    }

    /// Lends `work` one output and all other words. Unlike [`split`](Self::split), this allocates
    /// nothing.
    pub fn with_output<T>(
        &mut self,
        output: Region,
        work: impl FnOnce(&mut [u64], &Readable<'_>) -> T,
    ) -> T {
        let start = if output.len == 0 { 0 } else { address(output) };
        let (below, from) = self.arena.words().split_at_mut(start);
        let (own, above) = from.split_at_mut(output.len);
        work(own, &Readable { below, between: Vec::new(), above: (start + output.len, above) })
    }
}

impl<'a> Readable<'a> {
    /// Panics if the region overlaps an output.
    #[inline]
    pub fn get(&self, region: Region) -> &'a [u64] {
        let start = address(region);
        let (first, words) = match region.len {
            0 => return &[],
            _ if start >= self.above.0 => self.above,
            _ if start < self.below.len() => (0, self.below),
            _ => {
                let earlier = self.between.partition_point(|(first, _)| *first <= start);
                *self.between[..earlier].last().expect("an input must not overlap an output")
            }
        };
        &words[start - first..][..region.len]
    }

    pub fn all(&self, regions: &[Region]) -> Vec<&'a [u64]> {
        regions.iter().map(|&region| self.get(region)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_run_gets_the_same_memory_and_growing_keeps_the_words() {
        let size = ArenaSize { placed: 1000, temporary: 100 };
        let mut buffers = Buffers::in_arena(Arena::default(), size).unwrap();
        let placed = buffers.place(200, 800);
        let first_run = buffers.get_mut(placed).as_ptr();
        let mut buffers = Buffers::in_arena(buffers.into_arena(), size).unwrap();
        let placed = buffers.place(200, 800);
        assert_eq!(buffers.get_mut(placed).as_ptr(), first_run);

        buffers.get_mut(placed).fill(7);
        let large = buffers.allocate(10 * SPARE_WORDS, Contents::Zeros).unwrap();
        assert!(buffers.get_mut(large).iter().all(|&word| word == 0));
        assert_eq!(buffers.get_mut(placed), [7; 800]);
        assert_eq!(buffers.into_arena().bytes(), 8 * (1000 + 10 * SPARE_WORDS as u64));
    }
}
