//! Sums with public coefficients.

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

    fn lower(&self, planner: &mut Planner<'_>, node: Value) -> Result<Held, PlanError> {
        let (len, range) = (planner.graph.nodes[node].len, planner.ranges.own[node]);
        let nonzero = self.terms.iter().filter(|term| term.1 != 0.0);
        let terms: Vec<_> = nonzero.map(|&(term, gain)| (planner.read(term), gain)).collect();
        if terms.is_empty() {
            return Ok(planner.read(self.terms[0].0).view(&vec![NONE; len]));
        }
        let (terms, quantum) = planner.align(terms, range)?;
        Ok(planner.builder.weighted_sum(&terms, quantum, range))
    }

    fn is_finite(&self) -> bool {
        self.terms.iter().all(|term| term.1.is_finite())
    }

    fn permuted(&self, _: &[u32]) -> Option<Operation> {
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
