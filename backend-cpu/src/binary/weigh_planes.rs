//! Sums mod p of the weights that the bits of planes select.

use crate::lanes::Lanes;
use crate::rows::PlainSums;
use crate::span::{Span, Sweep};

pub fn weigh_planes<S: Lanes>(lanes: S, weights: &[u64], planes: &[&[u64]], output: &mut [u64]) {
    let columns = 0..output.len();
    lanes.vectorize(
        #[inline(always)]
        || WeighPlanes { weights, planes, output }.sweep(lanes, columns),
    );
}

struct WeighPlanes<'a> {
    weights: &'a [u64],
    planes: &'a [&'a [u64]],
    output: &'a mut [u64],
}

impl<S: Lanes> Sweep<S> for WeighPlanes<'_> {
    const VECTORS: usize = S::ROW_VECTORS;

    /// A span's width divides both 64 and its start, so its bits lie in one word of each plane.
    #[inline(always)]
    fn span<const V: usize, const PARTIAL: bool>(&mut self, lanes: S, span: Span<S, V, PARTIAL>) {
        let mut sums = PlainSums::new([lanes.splat(0); V]);
        for (plane, &weight) in self.planes.iter().zip(self.weights) {
            let mut selected = [lanes.splat(weight); V];
            for (index, vector) in selected.iter_mut().enumerate() {
                let first = span.start() % 64 + index * S::COUNT;
                *vector = lanes.where_bits(plane[span.start() / 64], first, *vector);
            }
            sums.add(lanes, selected, |vector| vector);
        }
        span.store(self.output, sums.finish(lanes));
    }
}
