//! A network of comparators that sorts the largest elements of a row: Batcher's odd-even merge
//! sort, which after each merge drops the elements that can no longer be among them.
//!
//! It has about `row · log²(count) / 4` comparators, in about `log(row) · log(count)` layers at most.

/// A position in the row, whose element changes from layer to layer.
pub(super) type Wire = u32;

pub(super) struct Network {
    /// Pairs that are compared at once. The first wire gets the larger element.
    pub layers: Vec<Vec<[Wire; 2]>>,
    /// The wires that end with the largest elements, from the largest down.
    pub results: Vec<Wire>,
    /// For each wire, the number of layers up to its last comparator.
    pub depths: Vec<usize>,
}

impl Network {
    pub fn new(row: usize, count: usize) -> Self {
        let mut network = Self { layers: Vec::new(), results: Vec::new(), depths: vec![0; row] };
        network.results = network.sort(0..row as Wire, count);
        network
    }

    fn sort(&mut self, wires: std::ops::Range<Wire>, count: usize) -> Vec<Wire> {
        if wires.len() == 1 {
            return vec![wires.start];
        }
        let middle = wires.start.midpoint(wires.end);
        let (a, b) = (self.sort(wires.start..middle, count), self.sort(middle..wires.end, count));
        self.merge(&a, &b, count)
    }

    /// The first `count` of two sorted runs.
    fn merge(&mut self, a: &[Wire], b: &[Wire], count: usize) -> Vec<Wire> {
        let (a, b) = (&a[..a.len().min(count)], &b[..b.len().min(count)]);
        let mut merged = match (a, b) {
            ([], run) | (run, []) => run.to_vec(),
            (&[a], &[b]) => self.compare([a, b]).into(),
            _ => {
                let [evens, odds] = [0, 1].map(|start| {
                    let [a, b] = [a, b]
                        .map(|run| Vec::from_iter(run.iter().copied().skip(start).step_by(2)));
                    self.merge(&a, &b, count / 2 + 1 - start)
                });
                // Interleaved, they are sorted but for each odd one and the even one after it.
                let mut merged = vec![evens[0]];
                for (i, &odd) in odds.iter().enumerate() {
                    match evens.get(i + 1) {
                        Some(&even) => merged.extend(self.compare([odd, even])),
                        None => merged.push(odd),
                    }
                }
                merged.extend(evens.iter().skip(odds.len() + 1));
                merged
            }
        };
        merged.truncate(count);
        merged
    }

    /// Adds a comparator to the earliest layer in which both wires are ready.
    fn compare(&mut self, pair: [Wire; 2]) -> [Wire; 2] {
        let layer = self.depths[pair[0] as usize].max(self.depths[pair[1] as usize]);
        if layer == self.layers.len() {
            self.layers.push(Vec::new());
        }
        self.layers[layer].push(pair);
        pair.iter().for_each(|&wire| self.depths[wire as usize] = layer + 1);
        pair
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A network that is right for all rows of zeros and ones is right for all rows.
    #[test]
    fn every_short_row_of_bits_is_sorted() {
        for (row, count) in (1..=11).flat_map(|row| (1..=row).map(move |count| (row, count))) {
            let network = Network::new(row, count);
            for bits in 0..1u32 << row {
                let mut x = Vec::from_iter((0..row).map(|i| bits >> i & 1 == 1));
                for [a, b] in network.layers.iter().flatten().map(|pair| pair.map(|i| i as usize)) {
                    (x[a], x[b]) = (x[a] | x[b], x[a] & x[b]);
                }
                let sorted = (0..count as u32).map(|rank| rank < bits.count_ones());
                assert!(network.results.iter().map(|&wire| x[wire as usize]).eq(sorted));
            }
        }
    }
}
