//! Element-wise sums of terms over a binary field.

use packshare_kernels::{BinaryField, Term, Write};

use super::groups::{load_groups, store_groups};
use super::with_planes;
use crate::lanes::Lanes;
use crate::span::{Span, Sweep};

pub fn combine<S: Lanes>(
    lanes: S,
    field: BinaryField,
    terms: &[Term<'_>],
    output: &mut [u64],
    write: Write,
) {
    if terms.iter().all(|term| matches!(term, Term::Constant(_) | Term::Scaled(1, _))) {
        let (columns, kernel) = (0..output.len(), XorRows { terms, output, write });
        lanes.vectorize(
            #[inline(always)]
            || kernel.sweep(lanes, columns),
        );
        let constant = terms.iter().fold(0, |sum, term| match term {
            Term::Constant(constant) => sum ^ constant,
            _ => sum,
        });
        if constant != 0 {
            with_planes!(field.bits(), |M| add_constant::<S, M>(lanes, constant, output));
        }
    } else {
        with_planes!(field.bits(), |M| with_products::<S, M>(lanes, terms, output, write));
    }
}

/// The sum of the terms that are rows. It treats all planes alike, so it need not separate them.
struct XorRows<'a> {
    terms: &'a [Term<'a>],
    output: &'a mut [u64],
    write: Write,
}

impl<S: Lanes> Sweep<S> for XorRows<'_> {
    const VECTORS: usize = 8;

    #[inline(always)]
    fn span<const V: usize, const PARTIAL: bool>(&mut self, lanes: S, span: Span<S, V, PARTIAL>) {
        let mut sums = span.load_addend(self.output, self.write);
        for term in self.terms {
            if let Term::Scaled(_, row) = term {
                for (sum, vector) in sums.iter_mut().zip(span.load(row)) {
                    *sum = lanes.xor(*sum, vector);
                }
            }
        }
        span.store(self.output, sums);
    }
}

/// Plane `bit` of a group that holds `element` 64 times.
#[inline(always)]
fn plane_of(element: u64, bit: usize) -> u64 {
    (element >> bit & 1).wrapping_neg()
}

fn add_constant<S: Lanes, const M: usize>(lanes: S, constant: u64, output: &mut [u64]) {
    lanes.vectorize(
        #[inline(always)]
        || {
            // `M` vectors hold a whole number of groups, so the pattern repeats after them.
            let mut pattern = [lanes.splat(0); M];
            let words: &mut [u64] = bytemuck::cast_slice_mut(&mut pattern);
            for (index, word) in words.iter_mut().enumerate() {
                *word = plane_of(constant, index % M);
            }
            let mut wholes = output.chunks_exact_mut(M * S::COUNT);
            for whole in &mut wholes {
                for (words, &vector) in whole.chunks_exact_mut(S::COUNT).zip(&pattern) {
                    lanes.store(words, lanes.xor(lanes.load(words), vector));
                }
            }
            let pattern: &[u64] = bytemuck::cast_slice(&pattern);
            wholes
                .into_remainder()
                .iter_mut()
                .zip(pattern)
                .for_each(|(word, plane)| *word ^= plane);
        },
    );
}

type Planes<S, const M: usize> = [<S as Lanes>::Vector; M];

/// The coefficients of a polynomial that is not yet reduced: of x^0 to x^(M−1), then of the next `M`.
type Unreduced<S, const M: usize> = [Planes<S, M>; 2];

#[inline(never)]
fn with_products<S: Lanes, const M: usize>(
    lanes: S,
    terms: &[Term<'_>],
    output: &mut [u64],
    write: Write,
) {
    lanes.vectorize(
        #[inline(always)]
        || {
            for start in (0..output.len()).step_by(S::COUNT * M) {
                let mut sum = [[lanes.splat(0); M]; 2];
                for term in terms {
                    match *term {
                        Term::Constant(constant) => add(lanes, &mut sum, repeat(lanes, constant)),
                        Term::Scaled(factor, row) => {
                            add(lanes, &mut sum, load_scaled(lanes, factor, &row[start..]));
                        }
                        Term::Product(factor, left, right) => {
                            let left = load_scaled(lanes, factor, &left[start..]);
                            multiply_add(
                                lanes,
                                &mut sum,
                                left,
                                load_groups(lanes, &right[start..]),
                            );
                        }
                    }
                }
                store_groups(lanes, &mut output[start..], reduce(lanes, sum), write);
            }
        },
    );
}

#[inline(always)]
fn repeat<S: Lanes, const M: usize>(lanes: S, element: u64) -> Planes<S, M> {
    let mut planes = [lanes.splat(0); M];
    for (bit, plane) in planes.iter_mut().enumerate() {
        *plane = lanes.splat(plane_of(element, bit));
    }
    planes
}

#[inline(always)]
fn load_scaled<S: Lanes, const M: usize>(lanes: S, factor: u64, words: &[u64]) -> Planes<S, M> {
    if factor == 1 { load_groups(lanes, words) } else { load_multiplied(lanes, factor, words) }
}

/// Factors other than 1 are rare, so this stays out of the loop's own code.
#[cold]
#[inline(never)]
fn load_multiplied<S: Lanes, const M: usize>(lanes: S, factor: u64, words: &[u64]) -> Planes<S, M> {
    lanes.vectorize(
        #[inline(always)]
        || {
            let mut product = [[lanes.splat(0); M]; 2];
            multiply_add(lanes, &mut product, repeat(lanes, factor), load_groups(lanes, words));
            reduce(lanes, product)
        },
    )
}

#[inline(always)]
fn add<S: Lanes, const M: usize>(lanes: S, [low, _]: &mut Unreduced<S, M>, planes: Planes<S, M>) {
    for (sum, plane) in low.iter_mut().zip(planes) {
        *sum = lanes.xor(*sum, plane);
    }
}

#[inline(always)]
fn multiply_add<S: Lanes, const M: usize>(
    lanes: S,
    sum: &mut Unreduced<S, M>,
    left: Planes<S, M>,
    right: Planes<S, M>,
) {
    for (i, &a) in left.iter().enumerate() {
        for (sum, &b) in sum.as_flattened_mut()[i..].iter_mut().zip(&right) {
            *sum = lanes.xor(*sum, lanes.and_lanes(a, b));
        }
    }
}

/// Replaces x^M by the rest of the modulus, from the highest power down.
#[inline(always)]
fn reduce<S: Lanes, const M: usize>(lanes: S, mut sum: Unreduced<S, M>) -> Planes<S, M> {
    let modulus = const { BinaryField::new(M as u32).unwrap().modulus() };
    let powers = sum.as_flattened_mut();
    for excess in (0..M - 1).rev() {
        for term in 0..M {
            if modulus >> term & 1 == 1 {
                powers[excess + term] = lanes.xor(powers[excess + term], powers[excess + M]);
            }
        }
    }
    sum[0]
}
