//! Seeded random graphs of every operation, at many packings and in both suites.

use fastrand::Rng;
use packshare_model::graph::{Graph, NONE, Operation};
use packshare_model::networks::sample;
use packshare_model::operators::Multiply;
use packshare_model::planner::{self, Calibration, PlanError, PlanOptions, Probes};
use packshare_plan::{Suite, simulate};

use crate::sketch::{Image, Sketch, Slide};
use crate::{SUITES, default_plan, distance, error, peak};

const PACKINGS: [usize; 8] = [1, 2, 3, 4, 5, 8, 13, 29];

fn slide(random: &mut Rng, x: Image, most_dilation: usize) -> Slide {
    loop {
        let size = random.usize(1..4);
        let slide =
            Slide(size, random.usize(1..3), random.usize(1..=most_dilation), random.usize(..size));
        if slide.positions(x.shape[1].min(x.shape[2])).is_some() {
            return slide;
        }
    }
}

fn divisor(random: &mut Rng, of: usize) -> usize {
    random.choice((1..=of).filter(|&d| of.is_multiple_of(d)).collect::<Vec<_>>()).unwrap()
}

/// A value of the shape of `x`: an earlier one if there is one of its length, or a broadcast.
fn partner(sketch: &mut Sketch, random: &mut Rng, x: Image, earlier: &[Image]) -> Image {
    let other = *random.choice(earlier).unwrap();
    if other.len() == x.len() {
        return Image { shape: x.shape, ..other };
    }
    sketch.gather(&[other], (0..x.len()).map(|i| (i % other.len()) as u32).collect(), x.shape)
}

fn layer(sketch: &mut Sketch, random: &mut Rng, x: Image, earlier: &[Image]) -> Image {
    let [channels, rows, columns] = x.shape;
    let constants = random.choice([1, channels, x.len()]).unwrap();
    match random.u8(..20) {
        0..3 => sketch.conv(x, 1, random.usize(1..10), slide(random, x, 2)),
        3 => sketch.conv(x, divisor(random, channels), random.usize(1..3), slide(random, x, 2)),
        4 => {
            let product = sketch.conv(x, 1, random.usize(1..10), slide(random, x, 2));
            let biased = sketch.bias(product);
            sketch.max_pool(biased, slide(random, biased, 1))
        }
        5 => sketch.dense(x, random.choice([1, 1, rows]).unwrap(), random.usize(1..8)),
        6 | 7 => sketch.relu(x),
        8 => sketch.batch_norm(x),
        9 => {
            let factors = sketch.draw(constants, 2.0);
            sketch.scale(x, factors)
        }
        10 => {
            let offsets = sketch.draw(constants, 2.0);
            sketch.offset(x, offsets)
        }
        11 => sketch.max_pool(x, slide(random, x, 1)),
        12 => sketch.average_pool(x, slide(random, x, 1)),
        13 => {
            let slope = random.choice([0.01, 0.2, 0.0003, -0.37, 0.0]).unwrap();
            let positive = sketch.relu(x);
            sketch.linear(&[(x, slope), (positive, 1.0 - slope)])
        }
        14 => {
            let other = partner(sketch, random, x, earlier);
            sketch.linear(&[(x, 1.0), (other, random.choice([1.0, -0.5, 0.3]).unwrap())])
        }
        15 => {
            let right = partner(sketch, random, x, earlier).value;
            sketch.push(Multiply { left: x.value, right }, x.shape)
        }
        16 => {
            let other = partner(sketch, random, x, earlier);
            sketch.gather(
                &[x, other],
                (0..2 * x.len() as u32).collect(),
                [2 * channels, rows, columns],
            )
        }
        17 => sketch.transpose(x, channels, [rows, columns, channels]),
        18 => {
            let pick = |_| if random.u8(..6) == 0 { NONE } else { random.u32(..x.len() as u32) };
            sketch.gather(&[x], (0..x.len()).map(pick).collect(), x.shape)
        }
        _ => {
            let shape = [channels.div_ceil(2), rows, columns];
            sketch.gather(&[x], (0..shape.iter().product::<usize>() as u32).collect(), shape)
        }
    }
}

/// A graph whose architecture follows from `seed`, and whose weights from `weight_seed`.
pub fn graph(seed: u64, weight_seed: u64) -> Graph {
    let random = &mut Rng::with_seed(seed);
    let (mut sketch, input) =
        Sketch::new([random.usize(1..6), random.usize(1..9), random.usize(1..9)], weight_seed);
    let mut values = vec![input];
    for _ in 0..random.usize(..9) {
        let next = layer(&mut sketch, random, *values.last().unwrap(), &values);
        values.push(next);
    }
    sketch.finish(*values.last().unwrap())
}

fn cases(count: u64) -> impl Iterator<Item = (u64, Suite, usize)> {
    (0..count).flat_map(|seed| {
        SUITES.map(|suite| (seed, suite, PACKINGS[seed as usize % PACKINGS.len()]))
    })
}

/// The largest magnitude anywhere in the graph, which bounds how far errors are magnified.
fn largest_value(graph: &Graph, sample: &[f64]) -> f64 {
    graph.evaluate_nodes(sample).iter().map(|values| peak(values)).fold(1.0, f64::max)
}

#[test]
fn default_plans_match_the_float_reference() {
    for (seed, suite, packing) in cases(1500) {
        let graph = graph(seed, seed);
        let sample = sample(&graph, seed);
        let (error, _) = error(&graph, &default_plan(&graph, suite, packing), &sample);
        assert!(error < 2e-3 * largest_value(&graph, &sample), "seed {seed}, {suite:?}: {error}");
    }
}

#[test]
fn calibrated_plans_match_at_any_magnitude() {
    for (seed, suite, packing) in cases(1000) {
        let graph = graph(seed, seed);
        let magnitude = [1e-3, 1.0, 255.0, 1e6][seed as usize / PACKINGS.len() % 4];
        let sample: Vec<f64> = sample(&graph, seed).iter().map(|x| x * magnitude).collect();
        let calibration = Calibration::new(vec![sample.clone()]);
        let planned =
            planner::plan(&graph, &PlanOptions::new(suite, packing, 3), Some(&calibration));
        let (error, _) =
            error(&graph, &planned.unwrap_or_else(|e| panic!("seed {seed}: {e}")), &sample);
        let tolerance = if suite == Suite::Fused { 1e-4 } else { 2e-3 };
        assert!(
            error < tolerance * largest_value(&graph, &sample),
            "seed {seed}, {suite:?}: {error}"
        );
    }
}

#[test]
fn every_accepted_precision_gives_a_working_plan() {
    let random = &mut Rng::with_seed(1);
    let mut refused = 0;
    for (seed, suite, packing) in cases(400) {
        let graph = graph(seed, seed);
        let sample = sample(&graph, seed);
        let mut options = PlanOptions::new(suite, packing, 1 + seed as usize % 31);
        options.fraction_bits = Some(random.u32(12..18));
        options.weight_bits = Some(random.u32(12..19));
        if suite == Suite::Fused {
            options.window_bits = Some(random.u32(26..29));
            options.weight_bits = Some(random.u32(12..=52 - options.window_bits.unwrap()));
        }
        let planned = match planner::plan(&graph, &options, None) {
            Err(PlanError::WeightsTooLarge { .. }) => {
                refused += 1;
                continue;
            }
            planned => planned.unwrap(),
        };
        let (error, _) = error(&graph, &planned, &sample);
        assert!(error < 3e-2 * largest_value(&graph, &sample), "seed {seed}, {options:?}: {error}");
    }
    // Wide windows leave the field little room for a chain of sums.
    assert!(refused < 8, "{refused}");
}

#[test]
fn an_uncalibrated_plan_does_not_depend_on_the_weights() {
    for (seed, suite, packing) in cases(300) {
        let (plan, weights) = default_plan(&graph(seed, 1), suite, packing);
        // Equal weights are the ones that a planner would be tempted to merge.
        let mut constant = graph(seed, 2);
        for node in &mut constant.nodes {
            let same = |len: usize| vec![(seed % 2) as f64 / 4.0; len];
            match &mut node.operation {
                Operation::Convolve(product) => {
                    product.filters = same(product.filters.len()).into()
                }
                Operation::Scale(scale) => {
                    scale.factors.values = same(scale.factors.values.len()).into()
                }
                Operation::Offset(offset) => {
                    offset.offsets.values = same(offset.offsets.values.len()).into()
                }
                _ => {}
            }
        }
        let words = |weights: &packshare_plan::Weights| {
            Vec::from_iter(
                weights.matrices.iter().flat_map(|matrix| matrix.slots(packing)).flatten(),
            )
        };
        let (other_plan, other_weights) = default_plan(&constant, suite, packing);
        assert!(plan == other_plan, "seed {seed}, {suite:?}");
        assert!(
            words(&weights).iter().all(|&weight| weight == 0)
                || words(&weights) != words(&other_weights)
        );
    }
}

#[test]
fn probes_match_their_references() {
    let mut probed = 0;
    for (seed, suite, packing) in cases(200) {
        let graph = graph(seed, seed);
        let sample = sample(&graph, seed);
        let mut options = PlanOptions::new(suite, packing, 3);
        options.probes = true;
        let (plan, weights) = planner::plan(&graph, &options, None).unwrap();
        let probes = Probes::new(&graph, &options);
        let (outputs, references) =
            (simulate(&plan, &weights, &sample).outputs, probes.reference(&sample));
        assert_eq!((outputs.len() - 1, probes.names().len()), (references.len(), references.len()));
        for (output, reference) in outputs[1..].iter().zip(&references) {
            assert!(
                distance(output, reference) < 2e-3 * largest_value(&graph, &sample),
                "seed {seed}"
            );
            probed += 1;
        }
    }
    assert!(probed > 800);
}
