//! The Toeplitz hash. Here the lanes run over the elements of one group, each with its own key.

use packshare_kernels::{BinaryField, Run};

use super::with_planes;
use crate::lanes::{Lanes, lanes_of};

pub fn hash_elements<S: Lanes>(
    lanes: S,
    field: BinaryField,
    rows: &[&[u64]],
    keys: &[u64],
    runs: &[Run],
    output: &mut [u64],
) {
    output.fill(0);
    with_planes!(field.bits(), |M| add_runs::<S, M>(lanes, rows, keys, runs, output));
}

#[inline(never)]
fn add_runs<S: Lanes, const M: usize>(
    lanes: S,
    rows: &[&[u64]],
    keys: &[u64],
    runs: &[Run],
    output: &mut [u64],
) {
    lanes.vectorize(
        #[inline(always)]
        || {
            let mut start = 0;
            for run in runs {
                let (run_end, mut sums) = (start + run.elements, [lanes.splat(0); M]);
                while start < run_end {
                    // A vector stops where its group or run does. Its other lanes get the key zero.
                    let (group, first) = (start / 64, start % 64);
                    let end = run_end.min(start + S::COUNT).min(64 * group + 64);
                    let mut keys = lanes.load_partial(&keys[start..end]);
                    for row in rows {
                        for (sum, &plane) in sums.iter_mut().zip(&row[group * M..][..M]) {
                            *sum = lanes.xor(*sum, lanes.where_bits(plane, first, keys));
                        }
                        keys = lanes.shift_right(keys, 1);
                    }
                    start = end;
                }
                for (word, sum) in output[run.target * M..][..M].iter_mut().zip(sums) {
                    *word = lanes_of(&sum).iter().fold(*word, |total, lane| total ^ lane);
                }
            }
        },
    );
}
