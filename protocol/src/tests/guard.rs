//! Whatever a client sends is an honest query in range, or raises the alarm.

use std::sync::Arc;

use packshare_kernels::Scalar;
use packshare_plan::{InputRange, NONE, Op, Opening, Plan, Port, Step};

use super::plans::one_step;
use super::reference::{self, P};
use super::world::{World, guarded};
use crate::{Client, Opened, Options, Program};

/// A plan that opens each of its input steps whole, so that a test sees what the parties derived.
fn echo(world: &World, inputs: &[(usize, InputRange)], steps: Vec<(Vec<u32>, i32)>) -> Plan {
    let mut plan = one_step(world, 1, 1, Op::Replicate { input: 0 });
    plan.signature.inputs =
        (0..).zip(inputs).map(|(i, x)| Port::new(format!("x{i}"), vec![x.0])).collect();
    plan.input_ranges = inputs.iter().map(|input| input.1).collect();
    (plan.steps, plan.openings) = (Vec::new(), Vec::new());
    for (register, (mut elements, fraction_bits)) in (0..).zip(steps) {
        elements.resize(elements.len().next_multiple_of(plan.packing), NONE);
        let (slots, packs) = ((0..elements.len() as u32).collect(), elements.len() / plan.packing);
        let elements = elements.into();
        plan.openings.push(Opening { register, slots, fraction_bits: 0 });
        plan.steps.push(Step { layer: 0, op: Op::Input { elements, fraction_bits }, packs });
    }
    plan.signature.outputs[0].shape = vec![plan.openings[0].slots.len()];
    plan
}

/// The answers to these words for each party.
fn answers(world: &mut World, plan: &Plan, samples: usize, words: Vec<Vec<u64>>) -> Vec<Opened> {
    run(
        world,
        plan,
        samples,
        &Program::compile(plan, world.scheme, samples, guarded()).unwrap(),
        words,
    )
}

fn run(
    world: &mut World,
    plan: &Plan,
    samples: usize,
    program: &Program,
    words: Vec<Vec<u64>>,
) -> Vec<Opened> {
    let views = world.run(program, Some(plan), words);
    assert_eq!(super::openings::faults(world.scheme, &views), []);
    let outputs: Vec<_> = views.into_iter().map(|view| view.output).collect();
    Client::new(world.scheme, plan, Arc::new(Scalar))
        .unwrap()
        .open_output(samples, &outputs)
        .unwrap()
}

/// The answers to samples that are given as the integers to share.
fn answers_to(world: &mut World, plan: &Plan, samples: &[Vec<i64>]) -> Vec<Opened> {
    let k = world.scheme.packing();
    let padded = |sample: &Vec<i64>| {
        let mut sample = sample.clone();
        sample.resize(sample.len().next_multiple_of(k), sample[sample.len() - 1]);
        sample
    };
    let slots: Vec<i64> = samples.iter().flat_map(padded).collect();
    let words = reference::share(world.scheme, &slots, &mut world.rng);
    answers(world, plan, samples.len(), words)
}

fn starts_with(opened: &Opened, output: usize, expected: &[i64]) -> bool {
    let Opened::Values(outputs) = opened else { return false };
    outputs[output].iter().zip(expected).all(|(&got, &expected)| got == expected as f64)
}

#[test]
fn exactly_the_values_in_range_pass() {
    const LIMIT: i64 = 1 << 23;
    // A few packs are checked one by one, and many through their sums.
    for (mut world, packs) in
        World::each().zip([3, 130].into_iter().cycle()).chain([(World::new((11, 3)), 130)])
    {
        let len = packs * world.scheme.packing();
        let plan = echo(
            &world,
            &[(len, InputRange::within(1024.0))],
            vec![((0..len as u32).collect(), 13)],
        );
        let mut outliers =
            vec![LIMIT, -LIMIT, LIMIT + 1, -LIMIT - 1, 3 * LIMIT - 1, 3 * LIMIT, (1 << 60) - 1];
        outliers.extend((25..=60).map(|bit| if bit % 2 == 0 { 1 << bit } else { -1 << bit }));
        let mut samples: Vec<Vec<i64>> = vec![vec![LIMIT; len], vec![-LIMIT; len]];
        for outlier in outliers {
            samples.push(world.values(packs, LIMIT));
            samples.last_mut().unwrap()[world.rng.usize(..len)] = outlier;
        }
        // Two outliers that cancel in a plain sum.
        samples.push(
            [
                vec![1 << 50],
                vec![0; len - 1 - world.scheme.packing()],
                vec![-1 << 50; 1],
                vec![0; world.scheme.packing() - 1],
            ]
            .concat(),
        );
        for (sample, opened) in samples.iter().zip(answers_to(&mut world, &plan, &samples)) {
            if sample.iter().all(|value| value.abs() <= LIMIT) {
                assert!(starts_with(&opened, 0, sample));
            } else {
                assert_eq!(opened, Opened::Overflow, "{:?}", sample.iter().max_by_key(|x| x.abs()));
            }
        }
    }
}

#[test]
fn shares_off_the_polynomial_are_some_input_whose_copies_and_padding_are_right() {
    for mut world in World::each() {
        let (n, k) = (world.scheme.parties(), world.scheme.packing());
        let copies = (0..k as u32).flat_map(|element| vec![element; k]).collect();
        let padded = (0..k as u32).flat_map(|element| [NONE, element]).collect();
        let plan = echo(&world, &[(k, InputRange::within(100.0))], vec![(copies, 0), (padded, 0)]);
        // A polynomial of the top degree, with chosen slots and otherwise random.
        let slots = world.values(1, 100);
        let points: Vec<i64> = (0..n as i64).map(|i| -i).collect();
        let mut values: Vec<u64> = slots.iter().map(|&slot| reference::element(slot)).collect();
        values.resize_with(n, || world.rng.u64(..P));
        let share = |x| reference::dot(&reference::lagrange(&points, x), values.iter().copied());
        let words = (1..=n as i64).map(|x| vec![share(x), world.rng.u64(..P)]).collect();

        let opened = answers(&mut world, &plan, 2, words);
        assert!(starts_with(
            &opened[0],
            0,
            &slots.iter().flat_map(|&x| vec![x; k]).collect::<Vec<_>>()
        ));
        assert!(starts_with(
            &opened[0],
            1,
            &slots.iter().flat_map(|&x| [0, x]).collect::<Vec<_>>()
        ));
        assert_eq!(opened[1], Opened::Overflow);
    }
}

#[test]
fn an_element_at_two_scales_is_one_number() {
    for mut world in World::each() {
        let plan = echo(&world, &[(1, InputRange::within(8.0))], vec![(vec![0], 2), (vec![0], 6)]);
        // Coarse, then fine. A tie may go either way, as it does for numbers just beside it.
        let honest = [[3, 48], [3, 40], [3, 56], [-32, -512], [0, -8]];
        let half = reference::signed(reference::pow(2, P - 2));
        let cheating = [[3, 39], [3, 57], [-3, 48], [33, 520], [half, 8]];
        let samples: Vec<Vec<i64>> = honest.iter().chain(&cheating).map(Vec::from).collect();
        let opened = answers_to(&mut world, &plan, &samples);
        for ([coarse, fine], opened) in honest.iter().zip(&opened) {
            assert!(starts_with(opened, 0, &[*coarse]) && starts_with(opened, 1, &[*fine]));
        }
        assert_eq!(opened[honest.len()..], vec![Opened::Overflow; cheating.len()]);
    }
}

#[test]
fn each_input_has_its_own_range_and_whole_numbers_have_no_fraction() {
    let whole = |lowest, highest| InputRange { lowest, highest, whole: true };
    for mut world in World::each() {
        let inputs =
            [(1, whole(0.0, 1.0)), (1, InputRange::within(4.0)), (1, whole(5.0, 30_521.0))];
        let plan = echo(&world, &inputs, vec![(vec![0, 1, 2], 3)]);
        let samples = [
            [1, -32, 5],
            [0, 32, 30_521],
            [2, 0, 9],
            [-1, 0, 9],
            [0, 33, 9],
            [0, 0, 4],
            [0, 0, 30_522],
        ];
        let opened = answers_to(&mut world, &plan, &samples.map(Vec::from));
        assert!(
            starts_with(&opened[0], 0, &[8, -32, 40])
                && starts_with(&opened[1], 0, &[0, 32, 244_168])
        );
        assert_eq!(opened[2..], vec![Opened::Overflow; 5]);

        let (opened, ..) = world.infer(&plan, &[vec![1.0, 0.375, 77.0]], guarded());
        assert!(starts_with(&opened[0], 0, &[8, 3, 616]));
    }
}

#[test]
fn mixed_ranges_are_checked_in_every_chunk_and_piece() {
    for setting in [(5, 1), (17, 7)] {
        let mut world = World::new(setting);
        let bits = InputRange { lowest: 0.0, highest: 1.0, whole: true };
        let plan = echo(
            &world,
            &[(150, bits), (150, InputRange::within(100.0))],
            vec![((0..300).collect(), 0)],
        );
        let whole = Program::compile(&plan, world.scheme, 30, guarded()).unwrap();
        let within = |tenths: u64| {
            let memory_budget = whole.cost().memory_bytes * tenths / 10;
            Program::compile(&plan, world.scheme, 30, Options { memory_budget, ..guarded() })
                .unwrap()
        };
        let program = (1..10).rev().map(within).find(|program| program.cost().pieces > 1).unwrap();
        // Every third sample has one value just out of range, and each in another place.
        let sample = |s: usize| {
            (0..300).map(move |i| {
                (if i < 150 { 1 } else { 100 }) + i64::from(s % 3 == 2 && i == 10 * s + 7)
            })
        };
        let slots: Vec<i64> = (0..30).flat_map(sample).collect();
        let words = reference::share(world.scheme, &slots, &mut world.rng);
        for (s, opened) in run(&mut world, &plan, 30, &program, words).iter().enumerate() {
            assert_eq!(starts_with(opened, 0, &sample(s).collect::<Vec<_>>()), s % 3 != 2);
            assert_eq!(*opened == Opened::Overflow, s % 3 == 2);
        }
    }
}

#[test]
fn the_client_sends_each_element_once() {
    let world = World::new((11, 3));
    let copies = (0..100).flat_map(|element| [element; 3]).collect();
    let plan = echo(&world, &[(100, InputRange::within(1.0))], vec![(copies, 13)]);
    let words = |guard_input| {
        let mut client =
            Client::with_guard(world.scheme, &plan, Arc::new(Scalar), guard_input).unwrap();
        client.share_input(&[vec![0.5; 100]]).unwrap()[0].len()
    };
    assert_eq!((words(false), words(true)), (100, 34));
}

#[test]
fn the_widest_range_is_checked_and_a_wider_one_refused() {
    let mut world = World::new((11, 3));
    let plan = |bits| echo(&world, &[(1, InputRange::within(1.0))], vec![(vec![0], bits)]);
    let (widest, wider) = (plan(55), plan(56));
    let refusal = Program::compile(&wider, world.scheme, 1, guarded()).unwrap_err();
    assert!(refusal.to_string().contains("takes 58 bits"), "{refusal}");
    let samples = [1 << 55, -1 << 55, (1 << 55) + 1, -1 << 57, 1 << 58].map(|value| vec![value]);
    let passed =
        answers_to(&mut world, &widest, &samples).into_iter().map(|x| x != Opened::Overflow);
    assert_eq!(passed.collect::<Vec<_>>(), [true, true, false, false, false]);
}
