//! A choice between two values by a secret condition.

use super::prelude::*;

/// `y[i]` is `then[i]` where `condition[i]` is 1, and `otherwise[i]` where it is 0.
#[derive(Debug, Clone)]
pub struct Choose {
    /// Exact zeros and ones, as a [`Compare`](super::Compare) gives.
    pub condition: Value,
    /// The first alternative.
    pub then: Value,
    /// The second.
    pub otherwise: Value,
}

impl Operator for Choose {
    reads!(condition, then, otherwise);

    fn result_len(&self, nodes: &[Node]) -> usize {
        nodes[self.condition].len
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        let (then, otherwise) = (&values[self.then], &values[self.otherwise]);
        values.map(self.condition, |i, holds| if holds != 0.0 { then[i] } else { otherwise[i] })
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        hashes.map(self.condition, |i, holds| {
            hash([holds, hashes[self.then][i], hashes[self.otherwise][i]])
        })
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::WithResult
    }

    fn inherited_noise(&self, noise: &Noise<'_>) -> f64 {
        noise.of(self.then).max(noise.of(self.otherwise))
    }

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        assert!(lowering.is_whole(self.condition), "a condition must be exact zeros and ones");
        let sides = [self.then, self.otherwise];
        let [then, otherwise] = if lowering.is_whole(node) {
            sides.map(|side| lowering.builder.stored(lowering.read_exactly(side)))
        } else {
            let sides = sides.map(|side| lowering.read(side));
            lowering.at_one_quantum(sides)?
        };
        let (condition, range) =
            (lowering.read_exactly(self.condition), then.range.max(otherwise.range));
        // `otherwise + condition · (then − otherwise)` is exactly one of the two, so nothing is rounded.
        let (builder, quantum) = (&mut lowering.builder, then.quantum);
        let gap = builder.weighted_sum(
            &[(then.clone(), 1), (otherwise.clone(), -1)],
            quantum,
            2.0 * range,
        );
        let step = builder.product(&[condition, gap], 2.0 * range);
        let chosen = builder.weighted_sum(&[(step, 1), (otherwise.clone(), 1)], quantum, range);
        builder.note_choice(&chosen, &[&then, &otherwise]);
        Ok(chosen)
    }

    fn whole_bound(&self, bounds: &[Option<f64>]) -> Option<f64> {
        Some(bounds[self.then]?.max(bounds[self.otherwise]?))
    }

    fn least_peak(&self, earlier: &Noise<'_>) -> f64 {
        earlier.largest_value(self.then).max(earlier.largest_value(self.otherwise))
    }
}
