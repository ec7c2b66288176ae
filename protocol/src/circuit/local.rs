//! The steps of a circuit that need no communication.

use std::sync::Arc;

use packshare_kernels::{Convolution, field};

use super::node::{Factors, Local, Phase, Wire};
use super::{Circuit, Public, Shares};

impl Circuit {
    /// The slot-wise product, whose degree is the sum of the operands' and at most `n − 1`.
    pub fn product(&mut self, left: &Shares, right: &Shares) -> Shares {
        let degree = left.degree + right.degree;
        assert!(left.len == right.len && degree <= self.scheme.top_degree());
        let (left, right) = (self.affine(left), self.affine(right));
        let mut product = Shares { terms: Vec::new(), len: left.len, degree };
        for a in &left.terms {
            for b in &right.terms {
                let factors = match (a.factors, b.factors) {
                    (Factors::None, other) | (other, Factors::None) => other,
                    (Factors::One(a), Factors::One(b)) => Factors::Two(a.min(b), a.max(b)),
                    _ => unreachable!("affine formulas hold no products"),
                };
                product.add_term(field::mul(a.coefficient, b.coefficient), factors);
            }
        }
        product
    }

    /// A convolution of `input`, of degree at most `d`, with a weight matrix. Zero padding is local.
    pub fn convolve(&mut self, input: &Shares, weights: usize, geometry: Convolution) -> Shares {
        assert!(input.len == geometry.input_len() && input.degree <= self.scheme.degree());
        let work = Local::Convolve { input: self.wire(input), weights, geometry };
        let degree = input.degree + self.scheme.degree();
        Shares::from_wire(self.compute(work, geometry.output_len()), degree)
    }

    /// Evaluates a formula now, because it is used often or its operands should be freed.
    pub(crate) fn keep(&mut self, shares: &Shares) -> Shares {
        Shares::from_wire(self.wire(shares), shares.degree)
    }

    /// The parts end to end, in one run of words.
    pub(crate) fn join(&mut self, parts: &[Shares]) -> Shares {
        let degree = parts.iter().map(|part| part.degree).max().unwrap_or(0);
        let adjoin = |whole: Option<Wire>, next: Option<Wire>| {
            let (whole, next) = (whole?, next?);
            (whole.value == next.value && whole.offset + whole.len == next.offset)
                .then_some(Wire { len: whole.len + next.len, ..whole })
        };
        let in_place = parts.iter().map(Shares::as_wire).reduce(adjoin).flatten();
        Shares::from_wire(in_place.unwrap_or_else(|| self.evaluate(parts, Phase::Offline)), degree)
    }

    /// Pack `table[i]` of `source`, or 0 for an index past its end.
    pub(crate) fn select(&mut self, source: &Shares, table: Vec<u32>) -> Shares {
        if table.iter().zip(0..).all(|(&pack, i)| pack == i) && table.len() <= source.len {
            return source.slice(0, table.len());
        }
        let len = table.len();
        let work = Local::Select { source: self.wire(source), table };
        Shares::from_wire(self.compute(work, len), source.degree)
    }

    /// Cuts `rows` into rows as long as the public `vector`, and multiplies each with it.
    pub(crate) fn dot(&mut self, rows: &Shares, vector: Wire) -> Shares {
        let work = Local::Dot { rows: self.wire(rows), vector };
        Shares::from_wire(self.compute(work, rows.len / vector.len), rows.degree)
    }

    /// The sum of `inputs`, where party `i` takes its coefficients from `weights[i]`.
    pub(crate) fn weigh(
        &mut self,
        inputs: &[Shares],
        weights: Arc<Vec<Vec<u64>>>,
        degree: usize,
    ) -> Shares {
        assert!(degree <= self.scheme.top_degree());
        let wires = inputs.iter().map(|input| self.wire(input)).collect();
        let work = Local::Weigh { inputs: wires, weights };
        Shares::from_wire(self.compute(work, inputs[0].len), degree)
    }

    /// `Σ E_j · inputs[j]`: slot `j` comes from `inputs[j]`. The degree grows by `k − 1`.
    pub(crate) fn interleave(&mut self, inputs: &[Shares]) -> Shares {
        let degree = inputs.iter().map(|input| input.degree).max().unwrap_or(0);
        self.weigh(inputs, self.unit_vectors.clone(), degree + self.scheme.packing() - 1)
    }

    /// Slot `slot` of `shares`, and 0 in the others.
    pub(crate) fn isolate(&mut self, shares: &Shares, slot: usize) -> Shares {
        let weights = self.unit_vectors.iter().map(|row| vec![row[slot]]).collect();
        let degree = shares.degree + self.scheme.packing() - 1;
        self.weigh(std::slice::from_ref(shares), Arc::new(weights), degree)
    }

    /// Public packs, from the values of each slot.
    pub fn public(&mut self, slots: Vec<Vec<u64>>) -> Public {
        assert_eq!(slots.len(), self.scheme.packing());
        Public { slots: slots.into_iter().map(|values| self.literal(values)).collect() }
    }

    pub(crate) fn literal(&mut self, values: Vec<u64>) -> Wire {
        let len = values.len();
        self.compute(Local::Literal(values), len)
    }

    /// The sharing of degree `k − 1` of public packs.
    pub(crate) fn encode(&mut self, public: &Public) -> Shares {
        let slots: Vec<_> = public.slots.iter().map(|&slot| Shares::from_wire(slot, 0)).collect();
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
        let all = Shares::from_wire(self.compute(work, N * packs), self.scheme.packing() - 1);
        std::array::from_fn(|pattern| all.slice(pattern * packs, packs))
    }

    fn wire(&mut self, shares: &Shares) -> Wire {
        shares
            .as_wire()
            .unwrap_or_else(|| self.evaluate(std::slice::from_ref(shares), Phase::Offline))
    }

    /// An equal formula with at most one wire, so that multiplying it out stays short.
    fn affine(&mut self, shares: &Shares) -> Shares {
        let wires = |factors| match factors {
            Factors::None => 0,
            Factors::One(_) => 1,
            Factors::Two(..) => 2,
        };
        let short = shares.terms.iter().map(|term| wires(term.factors)).sum::<usize>() <= 1;
        if short { shares.clone() } else { self.keep(shares) }
    }
}
