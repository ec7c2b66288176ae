//! Element-wise sums of terms.

use packshare_kernels::field::P;
use packshare_kernels::{Term, Write};

use super::PlainSums;
use crate::lanes::{MAX_PRODUCTS, Multiply};
use crate::span::{Span, Sweep};
use crate::tile::{begin_all, finish_all};
use crate::workers::{Part, Workers};

const MINUS_ONE: u64 = P - 1;

pub fn combine<S: Multiply>(
    lanes: S,
    workers: &Workers,
    terms: &[Term<'_>],
    output: &mut [u64],
    mut write: Write,
) {
    if terms.is_empty() && write == Write::Replace {
        output.fill(0);
    }
    for terms in terms.chunks(MAX_PRODUCTS) {
        let (multiplies, work) = (!terms.iter().all(is_plain), terms.len() * output.len());
        workers.by_columns(work / S::COUNT, &mut [output], &|part| {
            let (columns, Part { first_column, rows, .. }) = (0..part.width(), part);
            let kernel = Combine { terms, multiplies, first_column, output: rows[0], write };
            lanes.vectorize(
                #[inline(always)]
                || kernel.sweep(lanes, columns),
            );
        });
        write = Write::Add;
    }
}

/// Whether a term needs no multiplication.
fn is_plain(term: &Term<'_>) -> bool {
    matches!(term, Term::Constant(_) | Term::Scaled(1 | MINUS_ONE, _))
}

struct Combine<'a> {
    terms: &'a [Term<'a>],
    multiplies: bool,
    /// The index in the terms of `output[0]`.
    first_column: usize,
    output: &'a mut [u64],
    write: Write,
}

impl<S: Multiply> Sweep<S> for Combine<'_> {
    const VECTORS: usize = S::ROW_VECTORS;

    #[inline(always)]
    fn span<const V: usize, const PARTIAL: bool>(&mut self, lanes: S, span: Span<S, V, PARTIAL>) {
        let source = span.moved_to(self.first_column + span.start());
        let mut values = span.load_addend(self.output, self.write);
        if self.multiplies {
            values = add_products(lanes, self.terms, source, values);
        }
        let mut sums = PlainSums::new(values);
        for term in self.terms {
            match *term {
                Term::Constant(constant) => sums.add(lanes, [lanes.splat(constant); V], |c| c),
                Term::Scaled(1, row) => sums.add(lanes, source.load(row), |value| value),
                Term::Scaled(MINUS_ONE, row) => sums.add(
                    lanes,
                    source.load(row),
                    #[inline(always)]
                    |value| lanes.negate(value),
                ),
                _ => {}
            }
        }
        span.store(self.output, sums.finish(lanes));
    }
}

/// Adds the terms that are not plain to `values`.
#[inline(always)]
fn add_products<S: Multiply, const V: usize, const PARTIAL: bool>(
    lanes: S,
    terms: &[Term<'_>],
    source: Span<S, V, PARTIAL>,
    values: [S::Vector; V],
) -> [S::Vector; V] {
    let mut sums = begin_all(lanes, values);
    let mut step = 0;
    for term in terms {
        match *term {
            Term::Scaled(coefficient, row) if !is_plain(term) => {
                let coefficient = lanes.left(lanes.splat(coefficient));
                for (sum, &value) in sums.iter_mut().zip(&source.load(row)) {
                    lanes.multiply_add(sum, coefficient, value);
                }
            }
            Term::Product(coefficient, left, right) => {
                let left = scale(lanes, coefficient, source.load(left));
                for ((sum, &a), &b) in sums.iter_mut().zip(&left).zip(&source.load(right)) {
                    lanes.multiply_add(sum, lanes.left(a), b);
                }
            }
            _ => continue,
        }
        lanes.carry(&mut sums, step);
        step += 1;
    }
    finish_all(lanes, sums)
}

/// `coefficient · values`, at most p.
#[inline(always)]
fn scale<S: Multiply, const V: usize>(
    lanes: S,
    coefficient: u64,
    mut values: [S::Vector; V],
) -> [S::Vector; V] {
    if coefficient == MINUS_ONE {
        for value in &mut values {
            *value = lanes.negate(*value);
        }
    } else if coefficient != 1 {
        for value in &mut values {
            *value = lanes.multiply(lanes.splat(coefficient), *value);
        }
    }
    values
}
