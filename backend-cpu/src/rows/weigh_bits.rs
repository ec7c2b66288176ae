//! Sums of weights selected by public bits.

use super::PlainSums;
use crate::lanes::Lanes;
use crate::span::{Span, Sweep};
use crate::workers::{Part, Workers};

pub fn weigh_bits<S: Lanes>(
    lanes: S,
    workers: &Workers,
    weights: &[u64],
    inputs: &[&[u64]],
    patterns: &[u64],
    outputs: &mut [&mut [u64]],
) {
    let vectors = outputs.first().map_or(0, |row| row.len() / S::COUNT);
    // Selecting a weight costs about half a multiply-add.
    workers.by_columns(vectors * patterns.len() * weights.len() / 2, outputs, &|part| {
        let columns = 0..part.width();
        lanes.vectorize(
            #[inline(always)]
            || WeighBits { weights, inputs, patterns, part }.sweep(lanes, columns),
        );
    });
}

struct WeighBits<'a, 'b> {
    weights: &'a [u64],
    inputs: &'a [&'a [u64]],
    patterns: &'a [u64],
    part: Part<'a, 'b>,
}

impl<S: Lanes> Sweep<S> for WeighBits<'_, '_> {
    const VECTORS: usize = S::ROW_VECTORS;

    #[inline(always)]
    fn span<const V: usize, const PARTIAL: bool>(&mut self, lanes: S, span: Span<S, V, PARTIAL>) {
        let source = span.moved_to(self.part.first_column + span.start());
        for (output, &pattern) in self.part.rows.iter_mut().zip(self.patterns) {
            let mut sums = PlainSums::new([lanes.splat(0); V]);
            for (input, &weight) in self.inputs.iter().zip(self.weights) {
                sums.add(
                    lanes,
                    source.load(input),
                    #[inline(always)]
                    |words| lanes.where_set(words, pattern, weight),
                );
            }
            span.store(output, sums.finish(lanes));
        }
    }
}
