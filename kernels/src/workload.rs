//! Single backend calls on seeded operands, for timing backends and comparing their results.

use std::fmt;

use fastrand::Rng;

use crate::field::P;
use crate::{Backend, BackendError, BinaryField, BitMatrix, Convolution, Matrix, Run, Term, Write};

/// The multiplications in one inverse square root: 58 squarings and 9 others.
pub const INVERSE_SQRT_PRODUCTS: usize = 67;

/// The terms of an element-wise sum.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TermCounts {
    /// The rows with coefficient 1 or −1.
    pub plain: usize,
    /// The rows with another coefficient.
    pub scaled: usize,
    /// The products of two rows.
    pub products: usize,
}

/// One backend call. No size may be zero, and the operands depend on nothing else.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Workload {
    /// `m×k` by `k×n`, from row-major operands to a reduced result.
    Matmul([usize; 3]),
    /// An `m×k` matrix by rows of `n` elements.
    Transform([usize; 3]),
    /// A layer with prepared filters.
    Convolve(Convolution),
    /// A sum over rows of that many elements.
    Combine(TermCounts, usize),
    /// That many inverse square roots.
    InverseSqrt(usize),
    /// `m` patterns on `k` rows of `n` elements.
    WeighBits([usize; 3]),
    /// An `m×k` matrix over the field by rows of `n` groups.
    XorTransform(BinaryField, [usize; 3]),
    /// A sum over rows of that many groups.
    BinaryCombine(BinaryField, TermCounts, usize),
    /// `m` planes from `n` values.
    SplitBits([usize; 2]),
    /// `k` planes of `n` bits.
    WeighPlanes([usize; 2]),
    /// `k` rows of `n` groups, in one run.
    HashElements(BinaryField, [usize; 2]),
}

/// Makes a workload's call once.
pub type Call<'a> = &'a mut dyn FnMut() -> Result<(), BackendError>;

impl Workload {
    /// The name of the backend's method.
    pub fn method(self) -> &'static str {
        match self {
            Self::Matmul(_) => "matmul",
            Self::Transform(_) => "transform",
            Self::Convolve(_) => "convolve",
            Self::Combine(..) => "combine",
            Self::InverseSqrt(_) => "inverse_sqrt",
            Self::WeighBits(_) => "weigh_bits",
            Self::XorTransform(..) => "xor_transform",
            Self::BinaryCombine(..) => "binary_combine",
            Self::SplitBits(_) => "split_bits",
            Self::WeighPlanes(_) => "weigh_planes",
            Self::HashElements(..) => "hash_elements",
        }
    }

    /// The rows, depth and columns of a product with as many multiply-adds of single elements.
    /// An element-wise call has one row, and moving a bit counts as a multiply-add.
    pub fn shape(self) -> [usize; 3] {
        match self {
            Self::Matmul(shape) | Self::Transform(shape) | Self::WeighBits(shape) => shape,
            Self::Convolve(geometry) => {
                let rows = geometry.images * geometry.output[0] * geometry.output[1];
                [rows, geometry.filter_rows(), geometry.filter_columns()]
            }
            Self::Combine(terms, length) => [1, terms.total(), length],
            Self::InverseSqrt(length) => [1, INVERSE_SQRT_PRODUCTS, length],
            Self::XorTransform(_, [m, k, groups]) => [m, k, 64 * groups],
            Self::BinaryCombine(_, terms, groups) => [1, terms.total(), 64 * groups],
            Self::SplitBits([m, n]) => [m, 1, n],
            Self::WeighPlanes([k, n]) => [1, k, n],
            Self::HashElements(_, [k, groups]) => [1, k, 64 * groups],
        }
    }

    /// The product of the [`shape`](Self::shape).
    pub fn multiply_adds(self) -> usize {
        self.shape().iter().product()
    }

    /// The output of one call.
    pub fn result(self, backend: &dyn Backend) -> Result<Vec<u64>, BackendError> {
        let mut output = Vec::new();
        self.lend(backend, &mut output, |call| call())??;
        Ok(output)
    }

    /// Makes the operands, and lends `time` a call that does nothing but use them.
    pub fn with_call<T>(
        self,
        backend: &dyn Backend,
        time: impl FnOnce(Call<'_>) -> T,
    ) -> Result<T, BackendError> {
        self.lend(backend, &mut Vec::new(), time)
    }

    /// The words of the input and of the output, apart from any matrix, weights or keys.
    fn lengths(self) -> [usize; 2] {
        match self {
            Self::Matmul([m, k, n]) | Self::Transform([m, k, n]) | Self::WeighBits([m, k, n]) => {
                [k * n, m * n]
            }
            Self::Convolve(geometry) => [geometry.input_len(), geometry.output_len()],
            Self::Combine(terms, length) => [terms.rows() * length, length],
            Self::InverseSqrt(length) => [0, length],
            Self::XorTransform(field, [m, k, n]) => [k, m].map(|rows| rows * n * field.bits()),
            Self::BinaryCombine(field, terms, n) => {
                [terms.rows(), 1].map(|rows| rows * n * field.bits())
            }
            Self::SplitBits([m, n]) => [n, m * n.div_ceil(64)],
            Self::WeighPlanes([k, n]) => [k * n.div_ceil(64), n],
            Self::HashElements(field, [k, n]) => [k * n * field.bits(), field.bits()],
        }
    }

    fn lend<T>(
        self,
        backend: &dyn Backend,
        output: &mut Vec<u64>,
        time: impl FnOnce(Call<'_>) -> T,
    ) -> Result<T, BackendError> {
        let mut rng = Rng::with_seed(1);
        let mut random = |count: usize| -> Vec<u64> { (0..count).map(|_| rng.u64(..P)).collect() };
        let input;
        [input, *output] = self.lengths().map(&mut random);
        let rows = |count: usize| -> Vec<_> { input.chunks(input.len() / count).collect() };
        Ok(match self {
            Self::Matmul([m, k, n]) => {
                let left = Matrix { rows: m, columns: k, values: &random(m * k) };
                let right = Matrix { rows: k, columns: n, values: &input };
                time(&mut || backend.matmul(left, right, output))
            }
            Self::Transform([m, k, _]) => {
                let matrix = backend.prepare(m, k, random(m * k))?;
                let (inputs, mut outputs) = (rows(k), split(output, m));
                time(&mut || backend.transform(&matrix, &inputs, &mut outputs, Write::Replace))
            }
            Self::Convolve(geometry) => {
                let [_, depth, columns] = self.shape();
                let filters = backend.prepare(depth, columns, random(depth * columns))?;
                time(&mut || backend.convolve(&geometry, &input, &filters, output))
            }
            Self::Combine(counts, _) => {
                let terms = counts.terms(&rows(counts.rows()), |i| [1, P - 1][i % 2], |i| 2 << i);
                time(&mut || backend.combine(&terms, output, Write::Replace))
            }
            Self::InverseSqrt(_) => time(&mut || backend.inverse_sqrt(output)),
            Self::WeighBits([m, k, _]) => {
                // The values 1, 2 and 3 of each radix-4 digit.
                let patterns: Vec<_> = (0..m as u64).map(|i| (i % 3 + 1) << (i / 3 * 2)).collect();
                let (weights, inputs, mut outputs) = (random(k), rows(k), split(output, m));
                time(&mut || backend.weigh_bits(&weights, &inputs, &patterns, &mut outputs))
            }
            Self::XorTransform(field, [m, k, _]) => {
                let bits = field.bits();
                let entries = random(m * k * bits * bits);
                let entry = |row, column| entries[row * k * bits + column] % 2 == 1;
                let matrix = BitMatrix::new(vec![bits; k], vec![bits; m], entry);
                let (inputs, mut outputs) = (rows(k), split(output, m));
                time(&mut || backend.xor_transform(&matrix, &inputs, &mut outputs, Write::Replace))
            }
            Self::BinaryCombine(field, counts, _) => {
                let terms = counts.terms(&rows(counts.rows()), |_| 1, |_| 2);
                time(&mut || backend.binary_combine(field, &terms, output, Write::Replace))
            }
            Self::SplitBits([m, _]) => {
                let mut planes = split(output, m);
                time(&mut || backend.split_bits(&input, 0, &mut planes))
            }
            Self::WeighPlanes([k, _]) => {
                let (weights, planes) = (random(k), rows(k));
                time(&mut || backend.weigh_planes(&weights, &planes, output))
            }
            Self::HashElements(field, [k, groups]) => {
                let (keys, inputs) = (random(64 * groups), rows(k));
                let runs = [Run { elements: keys.len(), target: 0 }];
                time(&mut || backend.hash_elements(field, &inputs, &keys, &runs, output))
            }
        })
    }
}

fn split(words: &mut [u64], rows: usize) -> Vec<&mut [u64]> {
    words.chunks_mut(words.len() / rows).collect()
}

impl TermCounts {
    /// That many terms of each kind.
    pub const fn new(plain: usize, scaled: usize, products: usize) -> Self {
        Self { plain, scaled, products }
    }

    fn total(self) -> usize {
        self.plain + self.scaled + self.products
    }

    /// The rows that the terms read.
    fn rows(self) -> usize {
        self.total() + self.products
    }

    /// The terms over `rows`, with the coefficients that `plain` and `scaled` give for each index.
    fn terms<'a>(
        self,
        rows: &[&'a [u64]],
        plain: fn(usize) -> u64,
        scaled: fn(usize) -> u64,
    ) -> Vec<Term<'a>> {
        let coefficients = (0..self.plain).map(plain).chain((0..self.scaled).map(scaled));
        let pairs = rows[self.plain + self.scaled..].chunks(2);
        (coefficients.zip(rows).map(|(coefficient, row)| Term::Scaled(coefficient, row)))
            .chain(pairs.map(|pair| Term::Product(1, pair[0], pair[1])))
            .collect()
    }
}

/// The sizes, as one word.
impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Self::XorTransform(field, _)
        | Self::BinaryCombine(field, ..)
        | Self::HashElements(field, _) = self
        {
            write!(f, "gf{}-", 1 << field.bits())?;
        }
        match (*self, self.shape()) {
            (Self::Combine(terms, _) | Self::BinaryCombine(_, terms, _), [.., length]) => {
                write!(f, "{}+{}+{}x{length}", terms.plain, terms.scaled, terms.products)
            }
            (Self::InverseSqrt(length), _) => write!(f, "{length}"),
            (_, [m, k, n]) => write!(f, "{m}x{k}x{n}"),
        }
    }
}
