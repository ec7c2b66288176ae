//! Numbers to planes, by transposing 64 × 64 bits in each lane.
//!
//! A transposition is six rounds, one for each bit of an index. The round of distance `d` swaps the
//! upper `d` of every `2d` bits of word `i` with the lower `d` of word `i + d`. Three rounds involve
//! only eight words, which stay in registers.

use super::groups::load_pair;
use crate::lanes::{Lanes, WORDS_IN_CACHE_LINE};

pub fn split_bits<S: Lanes>(lanes: S, values: &[u64], shift: usize, planes: &mut [&mut [u64]]) {
    lanes.vectorize(
        #[inline(always)]
        || {
            let mut padded;
            for (index, mut values) in values.chunks(64 * S::COUNT).enumerate() {
                if values.len() < 64 * S::COUNT {
                    // No vector is wider than a cache line.
                    padded = [0; 64 * WORDS_IN_CACHE_LINE];
                    padded[..values.len()].copy_from_slice(values);
                    values = &padded;
                }
                let bytes = transpose_bytes(lanes, &values[..64 * S::COUNT]);
                // Only the bytes that hold a wanted bit need the other three rounds.
                let wanted = &bytes[..(shift + planes.len()).div_ceil(8)];
                for (byte, &words) in wanted.iter().enumerate().skip(shift / 8) {
                    for (bit, vector) in three_rounds::<S, 1>(lanes, words).iter().enumerate() {
                        if let Some(plane) = planes.get_mut((8 * byte + bit).wrapping_sub(shift)) {
                            lanes.store_partial(&mut plane[index * S::COUNT..], *vector);
                        }
                    }
                }
            }
        },
    );
}

/// The rounds of distance 8, 16 and 32. Entry `[b][j]` holds byte `b` of values `j`, `j + 8` and so on.
#[inline(always)]
fn transpose_bytes<S: Lanes>(lanes: S, values: &[u64]) -> [[S::Vector; 8]; 8] {
    let mut bytes = [[lanes.splat(0); 8]; 8];
    for j in (0..8).step_by(2) {
        let [mut even, mut odd] = [[lanes.splat(0); 8]; 2];
        for i in 0..8 {
            [even[i], odd[i]] = load_pair(lanes, values, 8 * i + j, |lane| 64 * lane);
        }
        let (even, odd) = (three_rounds::<S, 8>(lanes, even), three_rounds::<S, 8>(lanes, odd));
        for b in 0..8 {
            (bytes[b][j], bytes[b][j + 1]) = (even[b], odd[b]);
        }
    }
    bytes
}

/// The rounds of distance `D`, `2D` and `4D`, on eight words that are `D` apart.
#[inline(always)]
fn three_rounds<S: Lanes, const D: u32>(lanes: S, mut words: [S::Vector; 8]) -> [S::Vector; 8] {
    round::<S, D, 1>(lanes, &mut words);
    round::<S, D, 2>(lanes, &mut words);
    round::<S, D, 4>(lanes, &mut words);
    words
}

#[inline(always)]
fn round<S: Lanes, const D: u32, const STEP: usize>(lanes: S, words: &mut [S::Vector; 8]) {
    let distance = D * STEP as u32;
    let lower_halves = u64::MAX / ((1 << distance) + 1);
    for i in 0..8 {
        if i & STEP == 0 {
            let (a, b) = (words[i], words[i + STEP]);
            let differences = lanes.and(lanes.xor(lanes.shift_right(a, distance), b), lower_halves);
            words[i] = lanes.xor(a, lanes.shift_left(differences, distance));
            words[i + STEP] = lanes.xor(b, differences);
        }
    }
}
