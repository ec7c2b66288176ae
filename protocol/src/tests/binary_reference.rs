//! Textbook arithmetic in GF(2^m), one element at a time. It takes only the modulus from the product.

use crate::Scheme;

#[derive(Clone, Copy)]
pub struct Gf {
    bits: usize,
    modulus: u64,
}

impl Gf {
    pub fn of(scheme: Scheme) -> Self {
        let field = scheme.binary_field();
        Self { bits: field.bits(), modulus: field.modulus() }
    }

    fn mul(self, a: u64, b: u64) -> u64 {
        (0..self.bits).rev().fold(0, |product, bit| {
            let doubled = product << 1;
            doubled ^ ((doubled >> self.bits) * self.modulus) ^ ((b >> bit & 1) * a)
        })
    }

    fn div(self, a: u64, b: u64) -> u64 {
        (0..1 << self.bits).find(|&quotient| self.mul(quotient, b) == a).unwrap()
    }

    /// The elements of a bit-sliced row.
    pub fn elements(self, row: &[u64]) -> Vec<u64> {
        let element = |group: &[u64], lane: usize| {
            group.iter().zip(0..).map(|(word, bit)| (word >> lane & 1) << bit).sum::<u64>()
        };
        row.chunks(self.bits)
            .flat_map(|group| (0..64).map(move |lane| element(group, lane)))
            .collect()
    }

    /// The slots, pack by pack, of the polynomials through `shares`, which are the first parties'.
    pub fn open(self, scheme: Scheme, shares: &[&[u64]]) -> Vec<u64> {
        let weight = |at: u64, x: u64| {
            let others = (0..shares.len() as u64).filter(|&y| y != x);
            others.fold(1, |weight, y| self.mul(weight, self.div(at ^ y, x ^ y)))
        };
        let weights = |slot| {
            (0..shares.len() as u64).map(|x| weight((scheme.parties() + slot) as u64, x)).collect()
        };
        let weights: Vec<Vec<u64>> = (0..scheme.packing()).map(weights).collect();
        let shares: Vec<Vec<u64>> = shares.iter().map(|row| self.elements(row)).collect();
        let slot = |pack: usize, weights: &Vec<u64>| {
            weights
                .iter()
                .zip(&shares)
                .fold(0, |sum, (&weight, row)| sum ^ self.mul(weight, row[pack]))
        };
        (0..shares[0].len()).flat_map(|pack| weights.iter().map(move |w| slot(pack, w))).collect()
    }
}

/// The span over GF(2) of the vectors added so far, by Gaussian elimination.
#[derive(Default)]
pub struct BitSpan(Vec<(usize, Vec<u64>)>);

impl BitSpan {
    /// Adds the 64 vectors that take one lane of every word. Says whether any was outside the span.
    pub fn add_lanes(&mut self, words: &[u64]) -> bool {
        let lane = |lane: usize| {
            let bits =
                |words: &[u64]| words.iter().zip(0..).map(|(w, i)| (w >> lane & 1) << i).sum();
            words.chunks(64).map(bits).collect()
        };
        (0..64).map(lane).filter(|vector| self.add(Vec::clone(vector))).count() > 0
    }

    fn add(&mut self, mut vector: Vec<u64>) -> bool {
        for (pivot, row) in &self.0 {
            if vector[pivot / 64] >> (pivot % 64) & 1 == 1 {
                vector.iter_mut().zip(row).for_each(|(x, y)| *x ^= y);
            }
        }
        let Some(word) = vector.iter().position(|&x| x != 0) else { return false };
        self.0.push((64 * word + vector[word].trailing_zeros() as usize, vector));
        true
    }

    /// The dimension that the packs span, each taken as the bits of all its `shares`.
    pub fn of_packs(field: Gf, shares: &[&[u64]]) -> usize {
        let mut span = Self::default();
        for group in (0..shares[0].len()).step_by(field.bits) {
            let words = shares.iter().flat_map(|row| &row[group..][..field.bits]);
            span.add_lanes(&words.copied().collect::<Vec<_>>());
        }
        span.0.len()
    }
}

/// Whether about half of `bits` are 1. Chance fails one in 10^8.
pub fn looks_fair(bits: impl Iterator<Item = u64>) -> bool {
    let (ones, all) = bits.fold((0.0, 0.0), |(ones, all), bit| (ones + bit as f64, all + 1.0));
    assert!(all >= 100.0, "{all} bits are too few to judge");
    (2.0 * ones - all).abs() < 5.8 * f64::sqrt(all)
}
