//! The steps of a circuit that need no communication.

use packshare_kernels::{Convolution, IndexMap};

use super::node::{Factors, Local, Phase, Wire};
use super::{Circuit, Public, Shares};
use crate::field::Field;

impl Circuit {
    /// The slot-wise product, whose degree is the sum of the operands' and at most `n − 1`.
    pub fn product<F: Field>(&mut self, left: &Shares<F>, right: &Shares<F>) -> Shares<F> {
        let degree = left.degree + right.degree;
        assert!(left.len == right.len && degree <= self.scheme.top_degree());
        let (left, right) = (self.affine(left), self.affine(right));
        let mut product = Shares::constant(left.len, 0).with_degree(degree);
        for a in &left.terms {
            for b in &right.terms {
                let factors = match (a.factors, b.factors) {
                    (Factors::None, other) | (other, Factors::None) => other,
                    (Factors::One(a), Factors::One(b)) => Factors::Two(a.min(b), a.max(b)),
                    _ => unreachable!("affine formulas hold no products"),
                };
                product.add_term(F::KIND.mul(a.coefficient, b.coefficient), factors);
            }
        }
        product
    }

    /// A convolution of `input`, of degree at most `d`, with a weight matrix. Zero padding is local.
    pub fn convolve(&mut self, input: &Shares, weights: usize, geometry: Convolution) -> Shares {
        assert!(input.len == geometry.input_len() && input.degree <= self.scheme.degree());
        let work = Local::Convolve { input: self.wire(input), weights, geometry: geometry.into() };
        let degree = input.degree + self.scheme.degree();
        self.compute_shares(work, geometry.output_len(), degree)
    }

    /// Evaluates a formula now, because it is used often or its operands should be freed.
    pub(crate) fn keep<F: Field>(&mut self, shares: &Shares<F>) -> Shares<F> {
        let wire = self.wire(shares);
        self.shares(wire, shares.degree)
    }

    /// The parts end to end, in one run of words.
    pub(crate) fn join<F: Field>(&mut self, parts: &[Shares<F>]) -> Shares<F> {
        let degree = parts.iter().map(|part| part.degree).max().unwrap_or(0);
        let adjoin = |whole: Option<Wire>, next: Option<Wire>| {
            let (whole, next) = (whole?, next?);
            (whole.value == next.value && whole.offset + whole.len == next.offset)
                .then_some(Wire { len: whole.len + next.len, ..whole })
        };
        let in_place = parts.iter().map(Shares::as_wire).reduce(adjoin).flatten();
        let wire = in_place.unwrap_or_else(|| self.evaluate(parts, Phase::Offline));
        self.shares(wire, degree)
    }

    /// The packs of `source` that `map` names.
    pub(crate) fn select(&mut self, source: &Shares, map: IndexMap) -> Shares {
        assert!(map.end() <= source.len || self.is_too_large());
        if map.is_identity(map.len()) && map.len() <= source.len {
            return source.slice(0, map.len());
        }
        let len = map.len();
        let work = Local::Select { source: self.wire(source), map };
        self.compute_shares(work, len, source.degree)
    }

    /// Every `step`-th pack of `source`, from pack `first` on.
    pub(crate) fn select_every(&mut self, source: &Shares, first: usize, step: usize) -> Shares {
        let count = (source.len - first).div_ceil(step);
        self.select(source, IndexMap::strided(first, &[(count, step as isize)]))
    }

    /// The sum of each run of `size` packs.
    pub(crate) fn sum_runs(&mut self, shares: &Shares, size: usize) -> Shares {
        let ones = self.literal(vec![1], size);
        self.dot(shares, ones)
    }

    /// Cuts `rows` into rows as long as the public `vector`, and multiplies each with it.
    pub(crate) fn dot(&mut self, rows: &Shares, vector: Wire) -> Shares {
        self.times_matrix(rows, vector, 1)
    }

    /// The same with a public, row-major matrix: each row gives `columns` packs.
    pub(crate) fn times_matrix(&mut self, rows: &Shares, matrix: Wire, columns: usize) -> Shares {
        let work = Local::Dot { rows: self.wire(rows), matrix, columns };
        self.compute_shares(work, rows.len / (matrix.len / columns) * columns, rows.degree)
    }

    /// The product of two shared, row-major matrices, whose degree is the sum of theirs.
    pub(crate) fn matrix_product(
        &mut self,
        left: &Shares,
        right: &Shares,
        columns: usize,
    ) -> Shares {
        let degree = left.degree + right.degree;
        assert!(degree <= self.scheme.top_degree());
        let right = self.wire(right);
        self.times_matrix(left, right, columns).with_degree(degree)
    }

    /// `input` with the share of party `i` multiplied by `weights[i]`, at the top degree.
    pub(crate) fn weigh(&mut self, input: &Shares, weights: Vec<u64>) -> Shares {
        let work = Local::Weigh { input: self.wire(input), weights };
        self.compute_shares(work, input.len, self.scheme.top_degree())
    }

    /// `Σ E_j · inputs[j]`: slot `j` comes from `inputs[j]`. The degree grows by `k − 1`.
    pub(crate) fn interleave(&mut self, inputs: &[Shares]) -> Shares {
        self.interleave_from(0, inputs)
    }

    /// Slot `slot` of `shares`, and 0 in the others.
    pub(crate) fn isolate(&mut self, shares: &Shares, slot: usize) -> Shares {
        self.interleave_from(slot, std::slice::from_ref(shares))
    }

    fn interleave_from(&mut self, first_slot: usize, inputs: &[Shares]) -> Shares {
        let degree = inputs.iter().map(|input| input.degree).max().unwrap_or(0);
        let degree = degree + self.scheme.packing() - 1;
        assert!(degree <= self.scheme.top_degree());
        let wires = inputs.iter().map(|input| self.wire(input)).collect();
        self.compute_shares(Local::Interleave { inputs: wires, first_slot }, inputs[0].len, degree)
    }

    /// Public packs, from the values of each slot.
    pub fn public(&mut self, slots: Vec<Vec<u64>>) -> Public {
        self.repeated_public(slots, 1)
    }

    /// The same packs `copies` times over.
    pub(crate) fn repeated_public(&mut self, slots: Vec<Vec<u64>>, copies: usize) -> Public {
        assert_eq!(slots.len(), self.scheme.packing());
        Public { slots: slots.into_iter().map(|values| self.literal(values, copies)).collect() }
    }

    /// Public words, `copies` times over.
    pub(crate) fn literal(&mut self, mut values: Vec<u64>, copies: usize) -> Wire {
        let len = values.len() * copies;
        if values.iter().all(|&value| value == values[0]) {
            values = vec![values[0]];
        }
        self.compute(Local::Literal(values), len)
    }

    /// The sharing of degree `k − 1` of public packs.
    pub(crate) fn encode(&mut self, public: &Public) -> Shares {
        let slots: Vec<_> = public.slots.iter().map(|&slot| self.shares(slot, 0)).collect();
        self.interleave(&slots)
    }

    /// For each pattern, the sharing of degree `k − 1` of whether a slot has all the pattern's bits.
    pub(crate) fn has_bits<const N: usize>(
        &mut self,
        public: &Public,
        patterns: [u64; N],
    ) -> [Shares; N] {
        let packs = public.slots[0].len;
        let work = Local::Bits { slots: public.slots.clone(), patterns: patterns.to_vec() };
        let all: Shares = self.compute_shares(work, N * packs, self.scheme.packing() - 1);
        std::array::from_fn(|pattern| all.slice(pattern * packs, packs))
    }

    /// The sharing of degree `k − 1` of `units` packs or groups of public bits. `planes` has the
    /// bits of each slot, 64 to a word.
    pub(crate) fn encode_bits<F: Field>(&mut self, planes: &[Wire], units: usize) -> Shares<F> {
        let work = Local::EncodeBits { field: F::KIND, planes: planes.to_vec() };
        self.compute_shares(work, units * self.scheme.unit(F::KIND), self.scheme.packing() - 1)
    }

    pub(crate) fn wire<F: Field>(&mut self, shares: &Shares<F>) -> Wire {
        shares
            .as_wire()
            .unwrap_or_else(|| self.evaluate(std::slice::from_ref(shares), Phase::Offline))
    }

    /// An equal formula with at most one wire, so that multiplying it out stays short.
    fn affine<F: Field>(&mut self, shares: &Shares<F>) -> Shares<F> {
        let wires = |factors| match factors {
            Factors::None => 0,
            Factors::One(_) => 1,
            Factors::Two(..) => 2,
        };
        let short = shares.terms.iter().map(|term| wires(term.factors)).sum::<usize>() <= 1;
        if short { shares.clone() } else { self.keep(shares) }
    }
}
