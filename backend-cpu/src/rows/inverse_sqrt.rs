//! Inverse square roots, as the power (p − 3)/4 = 2^59 − 1.

use crate::lanes::{Lanes, Multiply};
use crate::workers::Workers;

/// In binary the exponent is 59 ones. From a power whose exponent is `n` ones, `n` squarings and one
/// product give the power with `2n` ones, and one more squaring and product give `2n + 1`. Five such
/// steps go through 1, 3, 7, 14, 29 and 59 ones. This says which of them add the extra one.
const ADDS_ONE: [bool; 5] = [true, true, false, true, true];
const PRODUCTS: usize = 58 + 9;

/// Independent chains, which hide the latency of a product.
const VECTORS: usize = 6;

pub fn inverse_sqrt<S: Multiply>(lanes: S, workers: &Workers, values: &mut [u64]) {
    // A lone product with its reduction costs about three that are summed.
    workers.by_columns(3 * PRODUCTS * (values.len() / S::COUNT), &mut [values], &|part| {
        lanes.vectorize(
            #[inline(always)]
            || {
                for batch in part.rows[0].chunks_mut(VECTORS * S::COUNT) {
                    let mut bases = [lanes.splat(0); VECTORS];
                    for (base, words) in bases.iter_mut().zip(batch.chunks(S::COUNT)) {
                        *base = lanes.load_partial(words);
                    }
                    for (words, &root) in batch.chunks_mut(S::COUNT).zip(&power(lanes, bases)) {
                        lanes.store_partial(words, root);
                    }
                }
            },
        );
    });
}

type Batch<S> = [<S as Lanes>::Vector; VECTORS];

#[inline(always)]
fn power<S: Multiply>(lanes: S, bases: Batch<S>) -> Batch<S> {
    let (mut powers, mut ones) = (bases, 1);
    for adds_one in ADDS_ONE {
        powers = append(lanes, powers, ones, powers);
        ones *= 2;
        if adds_one {
            powers = append(lanes, powers, 1, bases);
            ones += 1;
        }
    }
    powers
}

/// Appends the `bits` exponent bits of `tails` to the exponent of `powers`.
#[inline(always)]
fn append<S: Multiply>(lanes: S, mut powers: Batch<S>, bits: u32, tails: Batch<S>) -> Batch<S> {
    for _ in 0..bits {
        for power in &mut powers {
            *power = lanes.multiply(*power, *power);
        }
    }
    for (power, &tail) in powers.iter_mut().zip(&tails) {
        *power = lanes.multiply(*power, tail);
    }
    powers
}
