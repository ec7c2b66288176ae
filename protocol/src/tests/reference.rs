//! Textbook arithmetic that shares no code with the product.

use crate::Scheme;

pub const P: u64 = (1 << 61) - 1;

pub fn element(value: i64) -> u64 {
    value.rem_euclid(P as i64) as u64
}

pub fn signed(element: u64) -> i64 {
    if element > P / 2 { element as i64 - P as i64 } else { element as i64 }
}

pub fn mul(a: u64, b: u64) -> u64 {
    (u128::from(a) * u128::from(b) % u128::from(P)) as u64
}

pub fn pow(base: u64, exponent: u64) -> u64 {
    let step =
        |power, bit: u32| mul(mul(power, power), if exponent >> bit & 1 == 1 { base } else { 1 });
    (0..61).rev().fold(1, step)
}

pub fn dot(a: &[u64], b: impl IntoIterator<Item = u64>) -> u64 {
    a.iter().zip(b).fold(0, |sum, (&a, b)| (sum + mul(a, b)) % P)
}

/// Takes a polynomial's values at `points` to its value at `at`.
pub fn lagrange(points: &[i64], at: i64) -> Vec<u64> {
    let weight = |&x: &i64| {
        let others =
            |to: i64| points.iter().filter(|&&y| y != x).map(|y| element(to - y)).fold(1, mul);
        mul(others(at), pow(others(x), P - 2))
    };
    points.iter().map(weight).collect()
}

/// Each party's shares of `values`, which are laid out pack by pack.
pub fn share(scheme: Scheme, values: &[i64], rng: &mut fastrand::Rng) -> Vec<Vec<u64>> {
    let points: Vec<i64> = (0..=scheme.degree() as i64).map(|i| -i).collect();
    let complete = |pack: &[i64]| {
        let random = std::iter::repeat_with(|| rng.u64(..P)).take(scheme.threshold());
        pack.iter().map(|&slot| element(slot)).chain(random).collect::<Vec<u64>>()
    };
    let polynomials: Vec<_> = values.chunks(scheme.packing()).map(complete).collect();
    let party = |x| {
        let weights = lagrange(&points, x);
        polynomials.iter().map(|values| dot(&weights, values.iter().copied())).collect()
    };
    (1..=scheme.parties() as i64).map(party).collect()
}

/// The value at `at` of each polynomial through `shares`, which come from the first parties.
pub fn evaluate(shares: &[&[u64]], at: i64) -> Vec<u64> {
    let weights = lagrange(&(1..=shares.len() as i64).collect::<Vec<_>>(), at);
    (0..shares[0].len()).map(|pack| dot(&weights, shares.iter().map(|row| row[pack]))).collect()
}

/// The slots, pack by pack.
pub fn open(scheme: Scheme, shares: &[&[u64]]) -> Vec<u64> {
    let slots: Vec<_> = (0..scheme.packing() as i64).map(|slot| evaluate(shares, -slot)).collect();
    (0..shares[0].len()).flat_map(|pack| slots.iter().map(move |slot| slot[pack])).collect()
}

/// The span of the vectors added so far, by Gaussian elimination.
#[derive(Default)]
pub struct Span(Vec<(usize, Vec<u64>)>);

impl Span {
    /// Whether `vector` was outside the span.
    pub fn add(&mut self, mut vector: Vec<u64>) -> bool {
        for (pivot, row) in &self.0 {
            let factor = P - vector[*pivot];
            vector.iter_mut().zip(row).for_each(|(x, &y)| *x = (*x + mul(factor, y)) % P);
        }
        let Some(pivot) = vector.iter().position(|&x| x != 0) else { return false };
        let scale = pow(vector[pivot], P - 2);
        self.0.push((pivot, vector.into_iter().map(|x| mul(x, scale)).collect()));
        true
    }

    /// The dimension that the polynomials through `shares` span.
    pub fn of_polynomials(shares: &[&[u64]]) -> usize {
        let mut span = Self::default();
        (0..shares[0].len())
            .filter(|&i| span.add(shares.iter().map(|row| row[i]).collect()))
            .count()
    }
}

/// Whether every run of four bits in `values` passes a χ² test. Chance fails one in 10^8.
pub fn looks_uniform(values: &[u64]) -> bool {
    low_bits_look_uniform(values, 61)
}

/// The same for the lowest `bits` bits.
pub fn low_bits_look_uniform(values: &[u64], bits: u32) -> bool {
    assert!(values.len() >= 100, "{} values are too few to judge", values.len());
    let expected = values.len() as f64 / 16.0;
    (0..=bits - 4).all(|shift| {
        let mut counts = [0.0; 16];
        values.iter().for_each(|value| counts[(value >> shift & 15) as usize] += 1.0);
        counts.iter().map(|count| (count - expected).powi(2) / expected).sum::<f64>() < 90.0
    })
}
