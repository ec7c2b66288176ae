//! Whole plans against the float reference, and their predicted cost against the measured one.

use std::sync::Arc;

use packshare_kernels::{Convolution, Scalar};
use packshare_model::graph::{Broadcast, Graph, Node, Windows};
use packshare_model::operators::{
    Convolve, Input, Linear, MaxPool, Multiply, Offset, Rearrange, Relu,
};
use packshare_model::planner::{self, PlanOptions};
use packshare_plan::{
    Gadget, InputRange, NONE, Op, Opening, Plan, Rounding, Signature, Step, Suite, Window,
};

use super::programs::assert_offline_sees_no_input_and_buffers_stay_apart;
use super::reference::{self, Span, looks_uniform};
use super::world::{View, World, extracted, guarded, options, outputs_of};
use crate::circuit::node::Local;
use crate::program::instruction::Task;
use crate::shape::Shape;
use crate::{Client, Error, Opened, Options, Owner, PhaseCost, PhaseUsage, Program, Usage};

pub const INPUT: usize = 6 * 6 * 2;

/// Convolution, pooling, ReLU, a branch that is multiplied and added back, and a dense layer.
pub fn network(rng: &mut fastrand::Rng) -> Graph {
    let mut trained = |len: usize| (0..len).map(|_| rng.f64() - 0.5).collect::<Vec<_>>();
    let geometry = Convolution {
        input: [6, 6],
        output: [4, 4],
        kernel: [3, 3],
        ..Convolution::dense(1, 2, 5)
    };
    let windows = Windows { size: 4, elements: (0..80).map(|i| i % 4 * 20 + i / 4).collect() };
    let nodes = [
        (Input { start: 0, len: INPUT }.into(), INPUT),
        (Convolve { input: 0, geometry, filters: trained(90).into() }.into(), 80),
        (
            Offset {
                input: 1,
                offsets: Broadcast { values: trained(80).into(), picks: (0..80).collect() },
            }
            .into(),
            80,
        ),
        (MaxPool { input: 2, windows }.into(), 20),
        (Relu { input: 3 }.into(), 20),
        (Rearrange { inputs: vec![4], elements: (0..20).rev().collect() }.into(), 20),
        (Multiply { left: 4, right: 5 }.into(), 20),
        (Linear { terms: vec![(6, 0.25), (4, -1.0)] }.into(), 20),
        (
            Convolve {
                input: 7,
                geometry: Convolution::dense(1, 20, 7),
                filters: trained(140).into(),
            }
            .into(),
            7,
        ),
    ];
    let node = |(operation, len)| Node { name: "layer".to_owned(), operation, len };
    Graph {
        signature: Signature::unnamed(vec![INPUT], vec![7]),
        nodes: nodes.map(node).into(),
        opened: vec![8],
        tail: Default::default(),
    }
}

pub fn planned(world: &mut World, suite: Suite, samples: usize) -> (Graph, Plan, Vec<Vec<f64>>) {
    planned_with(world, suite, Gadget::Binary, samples)
}

fn planned_with(
    world: &mut World,
    suite: Suite,
    gadget: Gadget,
    samples: usize,
) -> (Graph, Plan, Vec<Vec<f64>>) {
    let graph = network(&mut world.rng);
    let options = PlanOptions::new(suite, world.scheme.packing(), world.scheme.threshold());
    let (mut plan, weights) = planner::plan(&graph, &options, None).unwrap();
    for step in &mut plan.steps {
        if let Op::Truncate { gadget: own, .. }
        | Op::Relu { gadget: own, .. }
        | Op::Max { gadget: own, .. } = &mut step.op
        {
            *own = gadget;
        }
    }
    world.share_weights(&plan, &weights);
    let sample = |_| (0..INPUT).map(|_| 2.0 * world.rng.f64() - 1.0).collect();
    (graph, plan, (0..samples).map(sample).collect())
}

pub fn assert_matches(graph: &Graph, sample: &[f64], opened: &Opened) {
    let Opened::Values(outputs) = opened else { panic!("a sample overflowed") };
    let expected = graph.evaluate(sample);
    assert_eq!(outputs[0].len(), expected.len());
    assert!(
        outputs[0].iter().zip(&expected).all(|(a, b)| (a - b).abs() < 0.01),
        "{outputs:?} {expected:?}"
    );
}

fn assert_predicted(program: &Program, views: &[View]) {
    let check = |cost: PhaseCost, phase: fn(&Usage) -> PhaseUsage, to_client: u64| {
        let bytes = || views.iter().map(|view| phase(&view.usage).payload_bytes + to_client);
        assert_eq!(cost.bytes_mean, bytes().sum::<u64>() as f64 / views.len() as f64);
        assert_eq!(Some(cost.bytes_max), bytes().max());
        assert!(views.iter().all(|view| phase(&view.usage).rounds == cost.rounds));
    };
    let cost = program.cost();
    check(cost.offline, |usage| usage.offline, 0);
    check(cost.online, |usage| usage.online, 8 * views[0].output.len() as u64);
    let layers: f64 =
        cost.layers.iter().map(|layer| layer.offline_bytes + layer.online_bytes).sum();
    assert!((layers - cost.offline.bytes_mean - cost.online.bytes_mean).abs() < 1.0);
    assert_eq!(
        cost.layers.iter().map(|layer| layer.online_rounds).sum::<u64>(),
        cost.online.rounds
    );
}

#[test]
fn both_suites_match_the_reference_at_the_predicted_cost() {
    for (suite, gadget, options) in [
        (Suite::Fused, Gadget::Binary, guarded()),
        (Suite::Fused, Gadget::Binary, options(false)),
        (Suite::Fused, Gadget::Prime, guarded()),
        (Suite::Fused, Gadget::Prime, options(false)),
        (Suite::Paper, Gadget::Prime, options(false)),
    ] {
        for mut world in World::each().chain([World::new((21, 3))]) {
            let (graph, plan, samples) = planned_with(&mut world, suite, gadget, 3);
            let (opened, views, program) = world.infer(&plan, &samples, options);
            samples
                .iter()
                .zip(&opened)
                .for_each(|(sample, opened)| assert_matches(&graph, sample, opened));
            assert_predicted(&program, &views);
            assert_eq!(super::openings::faults(world.scheme, &views), []);
        }
    }
}

#[test]
fn exact_rounding_equals_the_simulation_bit_for_bit() {
    for mut world in World::each() {
        let graph = network(&mut world.rng);
        let options =
            PlanOptions::new(Suite::Fused, world.scheme.packing(), world.scheme.threshold());
        let (mut plan, weights) = planner::plan(&graph, &options, None).unwrap();
        plan.rounding = Rounding::Exact;
        for step in &mut plan.steps {
            if let Op::Truncate { gadget: own, .. }
            | Op::Relu { gadget: own, .. }
            | Op::Max { gadget: own, .. } = &mut step.op
            {
                *own = Gadget::Binary;
            }
        }
        world.share_weights(&plan, &weights);
        let sample = |_| (0..INPUT).map(|_| 2.0 * world.rng.f64() - 1.0).collect();
        let samples: Vec<Vec<f64>> = (0..5).map(sample).collect();
        for (sample, opened) in samples.iter().zip(world.infer(&plan, &samples, guarded()).0) {
            assert_matches(&graph, sample, &opened);
            assert!(
                opened == Opened::Values(packshare_plan::simulate(&plan, &weights, sample).outputs)
            );
        }
    }
}

#[test]
fn equal_programs_have_equal_digests_and_others_do_not() {
    let mut world = World::new((7, 2));
    let (_, plan, _) = planned(&mut world, Suite::Fused, 0);
    let digest = |samples, options| {
        Program::compile(&plan, world.scheme, samples, options).unwrap().digest()
    };
    assert_eq!(digest(1, guarded()), digest(1, guarded()));
    assert_ne!(digest(1, guarded()), digest(2, guarded()));
    assert_ne!(digest(1, guarded()), digest(1, options(true)));
}

#[test]
fn a_batch_shares_its_online_rounds() {
    let mut world = World::new((11, 3));
    let (_, plan, _) = planned(&mut world, Suite::Fused, 0);
    let rounds = |samples| {
        Program::compile(&plan, world.scheme, samples, options(true)).unwrap().cost().online.rounds
    };
    assert_eq!(rounds(1), rounds(500));
}

#[test]
fn a_budget_cuts_the_run_into_pieces_whose_preprocessing_sees_no_input() {
    for (suite, gadget, count) in [
        (Suite::Fused, Gadget::Binary, 400),
        (Suite::Fused, Gadget::Prime, 40),
        (Suite::Paper, Gadget::Prime, 40),
    ] {
        let mut world = World::new((7, 2));
        let (graph, plan, samples) = planned_with(&mut world, suite, gadget, count);
        let whole = Program::compile(&plan, world.scheme, count, options(true))
            .unwrap()
            .cost()
            .memory_bytes;
        let tight = Options { memory_budget: whole / 3, ..options(true) };
        let (opened, views, program) = world.infer(&plan, &samples, tight);
        assert!(program.cost().pieces > 2 && program.cost().memory_bytes <= whole / 3);
        samples
            .iter()
            .zip(&opened)
            .for_each(|(sample, opened)| assert_matches(&graph, sample, opened));
        assert_predicted(&program, &views);

        assert_offline_sees_no_input_and_buffers_stay_apart(&program);
        let hopeless = Options { memory_budget: whole / 100, ..tight };
        let refusal = Program::compile(&plan, world.scheme, count, hopeless).unwrap_err();
        assert!(matches!(refusal, Error::Memory { needed, budget } if needed > budget));
    }
}

#[test]
fn an_overflow_is_reported_and_spares_the_other_samples() {
    for (mut world, gadget) in World::each()
        .flat_map(|world| [(World::of(world.scheme), Gadget::Prime), (world, Gadget::Binary)])
    {
        let (graph, plan, mut samples) = planned_with(&mut world, Suite::Fused, gadget, 3);
        samples[1].iter_mut().for_each(|x| *x *= plan.input_limit().min(500.0));
        let (opened, ..) = world.infer(&plan, &samples, options(true));
        assert_eq!(opened[1], Opened::Overflow);
        [0, 2].into_iter().for_each(|i| assert_matches(&graph, &samples[i], &opened[i]));
    }
}

#[test]
fn an_overflow_hides_every_result_of_its_sample_behind_a_mask_of_its_own() {
    let hidden = |setting, check_overflow| {
        let mut world = World::new(setting);
        let window = Window { shift: 1, width: 20 };
        let plan = one_step(&world, 1, 400, Op::Relu { input: 0, window, gadget: Gadget::Prime });
        let mut samples = vec![vec![9.0; plan.signature.sample_len()]; 3];
        samples[1][0] = 3e6;
        let (_, views, _) = world.infer(&plan, &samples, options(check_overflow));
        let seen = reference::open(world.scheme, &outputs_of(&views));
        seen.chunks(plan.signature.sample_len()).take(3).map(looks_uniform).collect::<Vec<_>>()
    };
    for setting in [(3, 1), (8, 2)] {
        assert_eq!(hidden(setting, true), [false, true, false]);
        assert_eq!(hidden(setting, false), [false; 3]);
    }
}

#[test]
fn output_shares_of_different_runs_are_refused() {
    for (mut world, check) in World::each().zip([true, false].into_iter().cycle()) {
        let (_, plan, samples) = planned(&mut world, Suite::Fused, 1);
        let [first, second] = [(); 2].map(|()| world.infer(&plan, &samples, options(check)).1);
        let mixed = first[..1].iter().chain(&second[1..]).map(|view| view.output.clone());
        let mut client = Client::with_guard(world.scheme, &plan, Arc::new(Scalar), false).unwrap();
        let opened = client.open_output(1, &mixed.collect::<Vec<_>>());
        assert!(matches!(opened, Err(Error::InconsistentOutput)));
    }
}

#[test]
fn the_client_sees_fresh_polynomials_and_no_unnamed_slot() {
    let hidden_and_fresh = |without| {
        let mut world = World::new((7, 2));
        let (_, plan, _) = planned(&mut world, Suite::Fused, 0);
        let input = Op::Input { elements: [0, NONE].repeat(200).into(), fraction_bits: 0 };
        let output =
            Opening { register: 0, slots: (0..7).map(|pack| 2 * pack).collect(), fraction_bits: 0 };
        let steps = vec![Step { layer: 0, op: input, packs: 200 }];
        let plan = Plan { steps, openings: vec![output], weights: Vec::new(), ..plan };
        let mut world = World::new((7, 2));
        world.without = without;
        let (opened, views, _) = world.infer(&plan, &[vec![1.0; INPUT]], options(false));
        assert_eq!(opened, [Opened::Values(vec![vec![1.0; 7]])]);
        let shares = outputs_of(&views);
        let slots = reference::open(world.scheme, &shares);
        (looks_uniform(&slots[14..400]), Span::of_polynomials(&shares) == 7)
    };
    assert_eq!(hidden_and_fresh(None), (true, true));
    assert!(!hidden_and_fresh(Some(|r| matches!(extracted(r), Some(Shape::Random { .. })))).0);
    assert!(!hidden_and_fresh(Some(|r| matches!(extracted(r), Some(Shape::Zero(_))))).1);
}

#[test]
fn the_owner_shares_each_weight_on_a_fresh_polynomial_of_degree_d() {
    let mut world = World::new((8, 2));
    let (scheme, graph) = (world.scheme, network(&mut world.rng));
    let (plan, weights) =
        planner::plan(&graph, &PlanOptions::new(Suite::Fused, 2, 2), None).unwrap();
    let pieces = || Owner::new(scheme, &plan, weights.clone(), Arc::new(Scalar)).unwrap();
    assert_eq!(pieces().count(), plan.weights.len());
    for (piece, again) in pieces().zip(pieces()) {
        let (piece, again) = (piece.unwrap(), again.unwrap());
        let shares: Vec<&[u64]> = piece.shares.iter().map(Vec::as_slice).collect();
        let slots = [0, -1].map(|slot| reference::evaluate(&shares[..=scheme.degree()], slot));
        assert_eq!(slots[..], weights.matrices[piece.matrix].slots(plan.packing));
        assert_eq!(Span::of_polynomials(&shares), scheme.degree() + 1);
        assert!(piece.shares.concat().iter().zip(again.shares.concat()).all(|(a, b)| *a != b));
    }
}

/// A plan of unscaled inputs, one register of `packs` packs each, and one step on them.
pub fn one_step(world: &World, inputs: u32, packs: usize, op: Op) -> Plan {
    let (packing, threshold) = (world.scheme.packing(), world.scheme.threshold());
    let len = (packs * packing) as u32;
    let input = |i| Op::Input { elements: (i * len..(i + 1) * len).collect(), fraction_bits: 0 };
    Plan {
        suite: Suite::Fused,
        packing,
        threshold,
        rounding: Rounding::Random,
        signature: Signature::unnamed(vec![(inputs * len) as usize], vec![len as usize]),
        input_ranges: vec![InputRange::within(1e12)],
        weights: Vec::new(),
        layers: vec!["layer".to_owned()],
        steps: (0..inputs).map(input).chain([op]).map(|op| Step { layer: 0, op, packs }).collect(),
        openings: vec![Opening { register: inputs, slots: (0..len).collect(), fraction_bits: 0 }],
        tail: Default::default(),
    }
}

#[test]
fn a_lone_overflow_is_caught_at_every_place_of_every_operation() {
    let window = Window { shift: 1, width: 20 };
    let comparisons = [Gadget::Prime, Gadget::Binary].into_iter().flat_map(|gadget| {
        [
            (1, Op::Truncate { input: 0, window, gadget }),
            (1, Op::Relu { input: 0, window, gadget }),
            (5, Op::Max { inputs: (0..5).collect(), window, gadget }),
        ]
    });
    for (inputs, op) in comparisons.chain([(1, Op::NonNegative { input: 0, bits: 21 })]) {
        let mut world = World::new((5, 1));
        let plan = one_step(&world, inputs, 3, op);
        // The fifth input of the maximum is compared only at the last level.
        let len = plan.signature.sample_len();
        let sample = |outlier| (0..len).map(|i| if i == outlier { -3e6 } else { 9.0 }).collect();
        let samples: Vec<Vec<f64>> = (0..=len).map(sample).collect();
        let (opened, ..) = world.infer(&plan, &samples, options(true));
        assert_eq!(opened.iter().position(|each| *each != Opened::Overflow), Some(len));
    }
}

#[test]
fn a_very_wide_maximum_makes_a_small_program() {
    let world = World::new((5, 1));
    let max = Op::Max {
        inputs: vec![0; 20_000],
        window: Window { shift: 1, width: 20 },
        gadget: Gadget::Prime,
    };
    let program = Program::compile(&one_step(&world, 1, 1, max), world.scheme, 1, options(true));
    assert!(program.unwrap().instruction_count < 100_000);
}

#[test]
fn a_plan_with_too_many_comparing_steps_is_refused() {
    let world = World::new((5, 1));
    let mut plan = one_step(
        &world,
        1,
        1,
        Op::Relu { input: 0, window: Window { shift: 1, width: 20 }, gadget: Gadget::Prime },
    );
    plan.steps.extend(vec![plan.steps[1].clone(); 1 << 17]);
    let refusal = Program::compile(&plan, world.scheme, 1, options(true)).unwrap_err();
    assert!(refusal.to_string().contains("more than 131072 ReLUs"));
}

#[test]
fn one_step_that_would_make_a_huge_program_is_refused_on_the_way() {
    let (world, window) = (World::new((5, 1)), Window { shift: 1, width: 20 });
    let max = Op::Max { inputs: vec![0; 100_000], window, gadget: Gadget::Binary };
    let options = Options { program_budget: 1 << 26, ..options(true) };
    let refusal = Program::compile(&one_step(&world, 1, 16_384, max), world.scheme, 1, options);
    assert!(matches!(refusal, Err(Error::ProgramMemory { .. })));
}

#[test]
fn a_weight_row_is_loaded_once_however_many_steps_read_it() {
    let world = World::new((5, 1));
    let mut plan = one_step(&world, 1, 1, Op::Weights { weights: 0, packs: vec![0].into() });
    plan.weights = vec![[1, 1000]];
    plan.steps.extend(vec![plan.steps[1].clone(); 50]);
    let program = Program::compile(&plan, world.scheme, 1, options(false)).unwrap();
    let loads = |task: &&Task| matches!(task, Task::Local { work: Local::Weights(_), .. });
    assert_eq!(
        program.piece(0).instructions.iter().map(|each| &each.task).filter(loads).count(),
        1
    );
}

#[test]
fn many_large_public_registers_are_refused_before_they_are_made() {
    let world = World::new((5, 1));
    let mut plan = one_step(&world, 1, 1, Op::Sum { input: 0, size: 1 });
    let packs = 50_000_000;
    plan.steps
        .extend(vec![Step { layer: 0, op: Op::Ones { packs, zeros: vec![0].into() }, packs }; 20]);
    let options = Options { program_budget: 1 << 28, ..options(true) };
    let refusal = Program::compile(&plan, world.scheme, 1, options);
    assert!(matches!(refusal, Err(Error::ProgramMemory { .. })));
}
