//! Sums with public coefficients.

use super::FarPadding;
use super::prelude::*;

/// `y[i] = Σ coefficient · x[i]`.
#[derive(Debug, Clone)]
pub struct Linear {
    /// Each `x` with its coefficient, which is public: it belongs to the architecture.
    pub terms: Vec<(Value, f64)>,
}

impl Operator for Linear {
    fn inputs(&self) -> Vec<Value> {
        self.terms.iter().map(|term| term.0).collect()
    }

    fn inputs_mut(&mut self) -> Vec<&mut Value> {
        self.terms.iter_mut().map(|term| &mut term.0).collect()
    }

    fn result_len(&self, nodes: &[Node]) -> usize {
        nodes[self.terms[0].0].len
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        let mut sums = vec![0.0; values[self.terms[0].0].len()];
        for &(term, coefficient) in &self.terms {
            add_multiple(&mut sums, coefficient, &values[term]);
        }
        sums
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        hashes.map(self.terms[0].0, |i, _| {
            hash(self.terms.iter().flat_map(|&(term, c)| [hashes[term][i], c.to_bits()]))
        })
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::WithResult
    }

    fn inherited_noise(&self, noise: &Noise<'_>) -> f64 {
        self.terms.iter().map(|&(term, coefficient)| noise.of(term) * coefficient.abs()).sum()
    }

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        let (len, range) = (lowering.len_of(self.terms[0].0), lowering.ranges.own[node]);
        if let Some(bound) = lowering.ranges.whole[node] {
            let exact = |&(term, gain): &(Value, f64)| (lowering.read_exactly(term), gain as i64);
            let terms: Vec<_> = self.terms.iter().map(exact).collect();
            return Ok(lowering.builder.weighted_sum(&terms, 1.0, bound));
        }
        let nonzero = self.terms.iter().filter(|term| term.1 != 0.0);
        let terms: Vec<_> = nonzero.map(|&(term, gain)| (lowering.read(term), gain)).collect();
        if terms.is_empty() {
            return Ok(lowering.read(self.terms[0].0).view(&IndexMap::zeros(len)));
        }
        let (terms, quantum) = lowering.align(terms, range)?;
        Ok(lowering.builder.weighted_sum(&terms, quantum, range))
    }

    fn whole_bound(&self, bounds: &[Option<f64>]) -> Option<f64> {
        let term = |&(term, gain): &(Value, f64)| {
            Some(bounds[term].filter(|_| gain.fract() == 0.0 && gain != 0.0)? * gain.abs())
        };
        self.terms.iter().map(term).sum()
    }

    fn is_finite(&self) -> bool {
        self.terms.iter().all(|term| term.1.is_finite())
    }

    /// Moves ahead of far padding, since a minimum is a maximum between two negations.
    fn fold(&self, folder: &mut Folder, name: &str) -> Option<Value> {
        let [(term, gain)] = self.terms[..] else { return None };
        let Operation::FarPadding(padding) = &folder.nodes()[term].operation else { return None };
        let padding = (gain == -1.0).then(|| padding.clone())?;
        let input = folder.add(name, Self { terms: vec![(padding.input, gain)] });
        Some(folder.keep(name, FarPadding { input, value: -padding.value, ..padding }))
    }

    fn permuted(&self, _: &IndexMap) -> Option<Operation> {
        Some(self.clone().into())
    }

    fn affine_source(&self, element: usize) -> Option<AffineSource> {
        let [(_, factor)] = self.terms[..] else { return None };
        Some(AffineSource { element: element as u32, factor, offset: 0.0, number: Some(0) })
    }
}

#[inline]
pub(super) fn add_multiple(sums: &mut [f64], factor: f64, terms: &[f64]) {
    for (sum, term) in sums.iter_mut().zip(terms) {
        *sum += factor * term;
    }
}
