//! Whatever `Plan::validate` accepts can be executed.

use fastrand::Rng;
use packshare_model::networks::Network;
use packshare_plan::{NONE, Op, Plan, Step, Suite, Weights, Window, simulate};

use crate::{SUITES, default_plan, random};

/// A number near `value`, or at an edge.
fn nudge(random: &mut Rng, value: usize) -> usize {
    let edges = [
        0,
        1,
        value.wrapping_sub(1),
        value.wrapping_add(1),
        value.wrapping_mul(2),
        1 << 31,
        usize::MAX,
    ];
    random.choice(edges).unwrap()
}

fn nudge_index(random: &mut Rng, index: &mut u32) {
    *index = nudge(random, *index as usize) as u32;
}

fn damage_list<T: Clone>(
    random: &mut Rng,
    list: &mut Vec<T>,
    damage: impl FnOnce(&mut Rng, &mut T),
) {
    let Some(index) = random.choice(0..list.len()) else { return };
    match random.u8(..6) {
        0 => list.clear(),
        1 => drop(list.remove(index)),
        2 => list.push(list[index].clone()),
        _ => damage(random, &mut list[index]),
    }
}

fn damage_map(random: &mut Rng, map: &mut packshare_plan::IndexMap) {
    let mut table = map.to_vec();
    damage_list(random, &mut table, nudge_index);
    *map = table.into();
}

fn damage_size(random: &mut Rng, sizes: Vec<&mut usize>) {
    let size = random.choice(sizes).unwrap();
    *size = nudge(random, *size);
}

fn damage_window(random: &mut Rng, window: &mut Window) {
    let bits = if random.bool() { &mut window.shift } else { &mut window.width };
    nudge_index(random, bits);
}

fn damage_step(random: &mut Rng, step: &mut Step) {
    let first = random.bool();
    match &mut step.op {
        _ if random.u8(..8) == 0 => step.packs = nudge(random, step.packs),
        _ if random.u8(..16) == 0 => nudge_index(random, &mut step.layer),
        Op::Input { fraction_bits, .. } if first => *fraction_bits = nudge(random, 13) as i32,
        Op::Weights { weights, .. } | Op::Convolve { weights, .. } if first => {
            nudge_index(random, weights)
        }
        Op::Select { inputs, .. } | Op::Max { inputs, .. } if first => {
            damage_list(random, inputs, nudge_index)
        }
        Op::Input { elements: table, .. }
        | Op::Weights { packs: table, .. }
        | Op::Select { packs: table, .. } => damage_map(random, table),
        Op::Interleave { inputs } => damage_list(random, inputs, nudge_index),
        Op::Linear { terms } => damage_list(random, terms, |random, term| match first {
            true => term.1 = i64::MIN,
            false => nudge_index(random, &mut term.0),
        }),
        Op::Convolve { geometry: g, .. } => {
            let pairs = [
                &mut g.input,
                &mut g.output,
                &mut g.kernel,
                &mut g.stride,
                &mut g.dilation,
                &mut g.padding,
            ];
            let singles =
                [&mut g.images, &mut g.groups, &mut g.input_channels, &mut g.output_channels];
            damage_size(random, pairs.into_iter().flatten().chain(singles).collect());
        }
        Op::Sum { size, .. } if first => *size = nudge(random, *size),
        Op::SumSlots { shift, .. } if first => nudge_index(random, shift),
        Op::Truncate { window, .. } | Op::Relu { window, .. } if first => {
            damage_window(random, window)
        }
        Op::Max { window, .. } => damage_window(random, window),
        Op::Rescale { window, .. } if first => damage_window(random, window),
        Op::MatMul { shape, .. } if first => damage_size(random, shape.iter_mut().collect()),
        Op::AtLeast { threshold, .. } if first => *threshold = random.i64(..) >> random.u32(..64),
        Op::Ones { packs, .. } if first => *packs = nudge(random, *packs),
        Op::Ones { zeros, .. } => {
            *zeros = zeros.iter().chain([random.u32(..) >> random.u32(..32)]).collect()
        }
        Op::Multiply { right: input, .. }
        | Op::MatMul { right: input, .. }
        | Op::Rescale { input, .. }
        | Op::AtLeast { input, .. }
        | Op::Sum { input, .. }
        | Op::SumSlots { input, .. }
        | Op::Replicate { input }
        | Op::NonNegative { input, .. }
        | Op::Truncate { input, .. }
        | Op::Relu { input, .. } => nudge_index(random, input),
    }
}

fn damage(random: &mut Rng, plan: &mut Plan) {
    match random.u8(..12) {
        0 => damage_size(random, vec![&mut plan.packing, &mut plan.threshold]),
        1 => damage_list(random, &mut plan.signature.inputs[0].shape, |random, size| {
            *size = nudge(random, *size)
        }),
        2 => damage_list(random, &mut plan.weights, |random, shape| {
            damage_size(random, shape.iter_mut().collect())
        }),
        3 => damage_list(random, &mut plan.openings, |random, output| match random.bool() {
            true => nudge_index(random, &mut output.register),
            false => damage_map(random, &mut output.slots),
        }),
        4 => plan.suite = random.choice(SUITES).unwrap(),
        _ => damage_list(random, &mut plan.steps, damage_step),
    }
}

#[test]
fn a_damaged_plan_is_refused_or_runs() {
    let random = &mut Rng::with_seed(1);
    let (mut refused, mut ran) = (0, 0);
    for seed in 0..300 {
        let (sound, _) = default_plan(
            &random::graph(seed, seed),
            SUITES[seed as usize % 2],
            1 + seed as usize % 5,
        );
        for _ in 0..60 {
            let mut plan = sound.clone();
            (0..random.usize(1..3)).for_each(|_| damage(random, &mut plan));
            if plan.validate().is_err() {
                refused += 1;
            } else if plan != sound {
                let matrix = |shape: &[usize; 2]| vec![1; shape[0] * shape[1] * plan.packing];
                let weights = Weights::from_iter(plan.weights.iter().map(matrix));
                let outputs =
                    simulate(&plan, &weights, &vec![0.5; plan.signature.sample_len()]).outputs;
                assert_eq!(outputs[0].len(), plan.signature.result_len());
                ran += 1;
            }
        }
    }
    assert!(refused > 5000 && ran > 1000, "{refused} refused, {ran} ran");
}

#[test]
fn plans_past_the_limits_are_refused_by_name() {
    let (sound, _) = default_plan(&Network::MiniOnn.graph(), Suite::Fused, 4);
    let refusal = |change: &dyn Fn(&mut Plan)| {
        let mut plan = sound.clone();
        change(&mut plan);
        plan.validate().unwrap_err().to_string()
    };
    let append =
        |plan: &mut Plan, packs: usize, op: Op| plan.steps.push(Step { layer: 0, op, packs });
    let replicate = |plan: &mut Plan, times: usize| {
        append(plan, 1, Op::Select { inputs: vec![0], packs: vec![NONE].into() });
        for power in 1..=times {
            append(plan, 1 << (2 * power), Op::Replicate { input: plan.steps.len() as u32 - 1 });
        }
    };
    assert!(refusal(&|plan| replicate(plan, 14)).contains("2^28 slots"));
    let reread = |plan: &mut Plan| {
        replicate(plan, 13);
        append(plan, 1 << 26, Op::Linear { terms: vec![(plan.steps.len() as u32 - 1, 1); 200] });
    };
    assert!(refusal(&reread).contains("2^35 slots read and written"));
    assert!(refusal(&|plan| plan.weights.extend([[1 << 13, 1 << 13]; 5])).contains("2^30 weights"));
    assert!(refusal(&|plan| plan.input_ranges[0].highest = f64::NAN).contains("input limit"));
    assert!(
        refusal(&|plan| plan.input_ranges[0].highest = 1e18).contains("does not fit the field")
    );
    assert!(refusal(&|plan| plan.threshold = 0).contains("threshold"));
    let window = Window { shift: 30, width: 24 };
    let too_wide = |plan: &mut Plan| {
        append(
            plan,
            plan.steps[0].packs,
            Op::Relu { input: 0, window, gadget: packshare_plan::Gadget::Prime },
        )
    };
    assert!(refusal(&too_wide).contains("(relu): its window"));
}
