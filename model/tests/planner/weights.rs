//! Weights that are encoded on demand, and plans whose size does not follow that of their values.

use packshare_kernels::{Convolution, field};
use packshare_model::graph::{Filters, Graph};
use packshare_model::operators::{Convolve, Linear};
use packshare_plan::{Op, Plan, Suite, Weights};

use crate::sketch::{Sketch, Slide};
use crate::{SUITES, default_plan};

const INPUTS: usize = 5;
const OUTPUTS: usize = 7;

fn weight(index: usize) -> f32 {
    (index as f32 - 17.0) / 3.0
}

/// A dense layer in `f32`, whose outputs are then multiplied by 3 this many times.
fn scaled_layer(scalings: usize) -> Graph {
    let (mut sketch, x) = Sketch::new([INPUTS, 1, 1], 0);
    let filters = Filters::from_f32((0..INPUTS * OUTPUTS).map(weight).collect());
    let geometry = Convolution::dense(1, INPUTS, OUTPUTS);
    let y = sketch.push(Convolve { input: x.value, geometry, filters }, [OUTPUTS, 1, 1]);
    let y = (0..scalings).fold(y, |y, _| sketch.scale(y, vec![3.0]));
    sketch.finish(y)
}

#[test]
fn a_matrix_holds_the_rounded_weights_with_all_that_was_folded_into_them() {
    for scalings in 0..6 {
        let (_, weights) = default_plan(&scaled_layer(scalings), Suite::Fused, 3);
        let element = |row: usize, output: usize| {
            let scaled = f64::from(weight(row * OUTPUTS + output)) * 3f64.powi(scalings as i32);
            if output < OUTPUTS {
                field::from_signed((scaled * 1048576.0).round() as i64)
            } else {
                0
            }
        };
        let slot = |slot| Vec::from_iter((0..INPUTS * 3).map(|i| element(i / 3, i % 3 * 3 + slot)));
        assert_eq!(weights.matrices[0].slots(3), [0, 1, 2].map(slot), "{scalings}");
    }
}

fn convolutions(side: usize, suite: Suite, packing: usize) -> (Plan, Weights) {
    let (mut sketch, x) = Sketch::new([3, side, side], 1);
    let y = [(1, 8), (8, 2), (2, 5)].into_iter().fold(x, |x, (groups, per_group)| {
        let product = sketch.conv(x, groups, per_group, Slide(3, 1, 1, 1));
        let biased = sketch.bias(product);
        sketch.push(packshare_model::operators::Relu { input: biased.value }, biased.shape)
    });
    default_plan(&sketch.finish(y), suite, packing)
}

#[test]
fn any_run_of_packs_is_that_part_of_the_whole_matrix() {
    let mut random = fastrand::Rng::with_seed(2);
    for (suite, packing) in SUITES.into_iter().flat_map(|suite| [1, 3, 7].map(|k| (suite, k))) {
        let plans =
            [convolutions(4, suite, packing), default_plan(&scaled_layer(1), suite, packing)];
        for matrix in plans.iter().flat_map(|(_, weights)| &weights.matrices) {
            let whole = matrix.slots(packing);
            for _ in 0..20 {
                let first = random.usize(..whole[0].len());
                let len = random.usize(1..=whole[0].len() - first);
                let mut words = vec![1; len * packing];
                matrix.encode(first, &mut Vec::from_iter(words.chunks_mut(len)));
                assert!(words.chunks(len).eq(whole.iter().map(|slot| &slot[first..][..len])));
            }
        }
    }
}

#[test]
fn a_plan_does_not_grow_with_the_image() {
    let [small, large] = [24, 96].map(|side| convolutions(side, Suite::Fused, 2).0.memory_bytes());
    assert!(large < 2 * small, "{small} and {large} bytes");
}

#[test]
fn a_long_chain_takes_one_step_for_each_node() {
    let len = 20_000;
    let (mut sketch, x) = Sketch::new([4, 1, 1], 0);
    let y = (0..len).fold(x, |x, _| sketch.push(Linear { terms: vec![(x.value, -1.0)] }, x.shape));
    let (plan, _) = default_plan(&sketch.finish(y), Suite::Fused, 3);
    assert_eq!(plan.steps.len(), len + 1);
    assert!(
        plan.steps[1..]
            .iter()
            .all(|step| matches!(&step.op, Op::Linear { terms } if terms.len() == 1))
    );
}
