//! The product of two computed values.

use super::prelude::*;

/// `y[i] = left[i] · right[i]`.
#[derive(Debug, Clone)]
pub struct Multiply {
    /// One factor.
    pub left: Value,
    /// The other.
    pub right: Value,
}

impl Operator for Multiply {
    reads!(left, right);

    fn result_len(&self, nodes: &[Node]) -> usize {
        nodes[self.left].len
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        let right = &values[self.right];
        values.map(self.left, |i, x| x * right[i])
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        let right = &hashes[self.right];
        hashes.map(self.left, |i, x| hash([x, right[i]]))
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::Before
    }

    fn inherited_noise(&self, noise: &Noise<'_>) -> f64 {
        noise.of(self.left) * noise.largest_value(self.right)
    }

    fn lower(&self, planner: &mut Planner<'_>, node: Value) -> Result<Held, PlanError> {
        let range = planner.ranges.own[node];
        let factors = [self.left, self.right].map(|factor| planner.read(factor));
        let factors = factors.map(|factor| planner.narrow(factor, 0));
        // Where the product has no room for the bits of both factors, each gives up half the excess.
        let excess =
            (planner.format.finest(range) / (factors[0].quantum * factors[1].quantum)).sqrt();
        let factors = factors.map(|factor| {
            let least = factor.quantum * excess;
            planner.coarsen(factor, least)
        });
        let Planner { builder, format, .. } = planner;
        let layout = builder.layout_of(&factors);
        let [left, right] = factors.each_ref().map(|factor| builder.arrange(factor, &layout));
        let mut product = builder.push(Op::Multiply { left, right });
        let quantum = factors[0].quantum * factors[1].quantum;
        // It can be as large as the square of a range, which leaves the field no room for more
        // bits. So it is rounded at once, and in a window of its own.
        let shift = format.surplus(quantum, range);
        if shift > 0 {
            let window = format.window(shift);
            product = builder.push(Op::Truncate {
                input: product,
                window,
                gadget: format.gadget(window),
            });
        }
        Ok(Held::laid_out(builder, product, &layout, quantum * 2f64.powi(shift), range))
    }
}
