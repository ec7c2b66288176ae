//! Moves between rows, in which a group's words are adjacent, and vectors of one plane each.
//!
//! Two adjacent planes of a group are 128 bits, which every instruction set can load into any part
//! of a vector. One vector takes such pairs from the even groups and another from the odd groups.
//! Interleaving the two then separates the planes.

use packshare_kernels::Write;

use crate::lanes::{Lanes, lanes_of};

/// The first planes of the pairs that cover `M` planes. The last two overlap if `M` is odd.
#[inline(always)]
fn pair_starts<const M: usize>() -> impl Iterator<Item = usize> {
    (0..M.div_ceil(2)).map(|pair| (2 * pair).min(M - 2))
}

/// Planes `plane` and `plane + 1`, where the group of each lane begins at word `start(lane)`.
#[inline(always)]
pub fn load_pair<S: Lanes>(
    lanes: S,
    words: &[u64],
    plane: usize,
    start: impl Fn(usize) -> usize,
) -> [S::Vector; 2] {
    let mut halves = [lanes.splat(0); 2];
    for (parity, half) in halves.iter_mut().enumerate() {
        *half = lanes.join_pairs(
            #[inline(always)]
            |index| {
                let pair = &words[start(2 * index + parity) + plane..][..2];
                [pair[0], pair[1]]
            },
        );
    }
    lanes.interleave(halves)
}

/// The `M` planes of the first groups of `words`, of which there is at least one. Lanes past the
/// last group repeat it.
#[inline(always)]
pub fn load_groups<S: Lanes, const M: usize>(lanes: S, words: &[u64]) -> [S::Vector; M] {
    let mut planes = [lanes.splat(0); M];
    if let Some(words) = words.get(..S::COUNT * M) {
        for plane in pair_starts::<M>() {
            [planes[plane], planes[plane + 1]] = load_pair(lanes, words, plane, |lane| lane * M);
        }
    } else {
        let start = |lane: usize| (lane * M).min(words.len() - M);
        for plane in pair_starts::<M>() {
            [planes[plane], planes[plane + 1]] = load_pair(lanes, words, plane, start);
        }
    }
    planes
}

/// Writes `M` planes to as many of the first groups of `words` as there are or fit.
#[inline(always)]
pub fn store_groups<S: Lanes, const M: usize>(
    lanes: S,
    words: &mut [u64],
    mut planes: [S::Vector; M],
    write: Write,
) {
    if write == Write::Add {
        for (plane, old) in planes.iter_mut().zip(load_groups::<S, M>(lanes, words)) {
            *plane = lanes.xor(*plane, old);
        }
    }
    // The two calls differ in that the first knows its length when it is compiled.
    match words.get_mut(..S::COUNT * M) {
        Some(whole) => store_pairs(lanes, whole, planes),
        None => store_pairs(lanes, words, planes),
    }
}

#[inline(always)]
fn store_pairs<S: Lanes, const M: usize>(lanes: S, words: &mut [u64], planes: [S::Vector; M]) {
    for plane in pair_starts::<M>() {
        let halves = lanes.interleave([planes[plane], planes[plane + 1]]);
        for lane in 0..S::COUNT {
            if let Some(pair) = words.get_mut(lane * M + plane..lane * M + plane + 2) {
                pair.copy_from_slice(&lanes_of(&halves[lane % 2])[lane / 2 * 2..][..2]);
            }
        }
    }
}
