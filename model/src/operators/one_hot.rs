//! Turning secret indices into rows of zeros with a single 1.

use packshare_plan::Register;

use super::prelude::*;
use crate::lowering::Fixed;

/// Up to this many positions, comparing with each is cheaper than a second stage.
const MOST_IN_ONE_STAGE: usize = 64;

/// Row `i` of `y` has `size` elements, and a 1 at position `indices[i]`.
#[derive(Debug, Clone)]
pub struct OneHot {
    /// Exact whole numbers. Negative ones count from the end, and any outside the row raises the alarm.
    pub indices: Value,
    /// The length of a row.
    pub size: usize,
}

impl OneHot {
    /// The position that `index` stands for, if there is one.
    pub(super) fn position(&self, index: f64) -> Option<usize> {
        let size = self.size as f64;
        (-size..size).contains(&index).then(|| index.rem_euclid(size) as usize)
    }
}

impl Operator for OneHot {
    reads!(indices);

    fn result_len(&self, nodes: &[Node]) -> usize {
        nodes[self.indices].len * self.size
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        let row = |&index: &f64| {
            let position = self.position(index);
            (0..self.size).map(move |i| position.map_or(f64::NAN, |at| f64::from(at == i)))
        };
        values[self.indices].iter().flat_map(row).collect()
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        let row = |&index: &u64| (0..self.size as u64).map(move |i| hash([index, i]));
        hashes[self.indices].iter().flat_map(row).collect()
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::Before
    }

    fn inherited_noise(&self, _: &Noise<'_>) -> f64 {
        0.0
    }

    /// A long row is the outer product of two short ones, for the index's high and low digits.
    fn lower(&self, lowering: &mut Lowering<'_>, _: Value) -> Result<PlacedValue, PlanError> {
        lowering.require_fused_suite()?;
        if !lowering.is_whole(self.indices) {
            return Err(PlanError::InexactIndices { layer: lowering.builder.layer() });
        }
        let (input, size) = (lowering.read_exactly(self.indices), self.size as f64);
        let layout = lowering.builder.layout_of([&input]);
        let (packing, packs) = (lowering.builder.packing, layout.len() / lowering.builder.packing);
        lowering.builder.check_size(packs.saturating_mul(self.size))?;
        let given = Fixed {
            register: lowering.builder.arrange(&input, &layout),
            quantum: 1.0,
            bound: input.range.max(1.0),
        };
        let gaps = lowering.gaps(&layout);
        // An empty slot gets the index just past the end, and so a row of zeros.
        let mut terms = vec![(given, 1.0), (lowering.at_least_each(given, &[0])[0], -size)];
        terms.extend(gaps.map(|gaps| (gaps, size)));
        let index = lowering.add(&terms, size, given.bound + size);

        let base = if self.size <= MOST_IN_ONE_STAGE { 1 } else { self.size.isqrt() };
        let starts: Vec<i64> =
            (0..self.size).step_by(base).chain([self.size]).map(|start| start as i64).collect();
        let passed = lowering.at_least_each(index, &starts);
        let mut terms = vec![(passed[0], -1.0), (passed[starts.len() - 1], 1.0)];
        terms.extend(gaps.map(|gaps| (gaps, -1.0)));
        let is_outside = lowering.add(&terms, 1.0, 1.0);
        lowering.forbid(is_outside);

        let mut rows = between(lowering, &passed);
        if base > 1 {
            let steps = passed[1..starts.len() - 1].iter().map(|&bit| (bit, -(base as f64)));
            let low_digit = lowering.add(
                &Vec::from_iter([(index, 1.0)].into_iter().chain(steps)),
                0.0,
                base as f64,
            );
            let passed = lowering.at_least_each(low_digit, &Vec::from_iter(0..=base as i64));
            let low = between(lowering, &passed);
            // Position `i` takes the packs of its high digit, `i / base`, and of its low one, `i % base`.
            let digits = self.size.div_ceil(base);
            let mut spread = |of_digits: Register, strides: [usize; 2]| {
                let [high, low] = strides.map(|stride| stride as isize);
                let whole = IndexMap::strided(0, &[(digits - 1, high), (base, low), (packs, 1)]);
                let rest = self.size - (digits - 1) * base;
                let last = IndexMap::strided((digits - 1) * strides[0], &[(rest, low), (packs, 1)]);
                lowering.builder.select(of_digits, IndexMap::concat([whole, last]))
            };
            let (left, right) = (spread(rows, [packs, 0]), spread(low, [0, packs]));
            rows = lowering.builder.push(Op::Multiply { left, right });
        }
        lowering.proven(rows, 1.0, 1.0);
        let own =
            PlacedValue::laid_out(&lowering.builder, given.register, &layout, 1.0, 1.0).places;
        let places = own.nested(&IndexMap::strided(0, &[(self.size, (packs * packing) as isize)]));
        Ok(PlacedValue::at(&lowering.builder, rows, places, 1.0, 1.0))
    }

    fn whole_bound(&self, _: &[Option<f64>]) -> Option<f64> {
        Some(1.0)
    }

    fn indexed_positions(&self) -> Option<(Value, usize)> {
        Some((self.indices, self.size))
    }
}

/// For each two neighbouring thresholds in turn, whether a value has `passed` the first but not the second.
fn between(lowering: &mut Lowering<'_>, passed: &[Fixed]) -> Register {
    let packs = lowering.builder.packs(passed[0].register);
    let difference =
        |pair: &[Fixed]| lowering.add(&[(pair[0], 1.0), (pair[1], -1.0)], 0.0, 1.0).register;
    let inputs: Vec<Register> = passed.windows(2).map(difference).collect();
    lowering.builder.push(Op::Select { packs: IndexMap::identity(inputs.len() * packs), inputs })
}
