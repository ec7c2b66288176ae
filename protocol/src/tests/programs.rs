//! Programs in pieces: their encoding, their arena and their budgets.

use std::collections::BTreeMap;

use packshare_plan::{
    Gadget, IndexMap, Op, Opening, Plan, Rounding, Step, Weights, Window, simulate,
};

use super::plans::one_step;
use super::world::{World, guarded};
use crate::circuit::node::Phase;
use crate::program::instruction::Task;
use crate::program::piece::INPUT;
use crate::{Error, Opened, Options, Program};

/// Follows every buffer from its first use to its last, through all pieces.
pub fn assert_offline_sees_no_input_and_buffers_stay_apart(program: &Program) {
    // By address: where the buffer ends, and whether an online instruction has written it.
    let mut held = BTreeMap::from([(0, (program.input_words(), true))]);
    for (index, mut piece) in program.pieces().enumerate() {
        let frees = program.piece(index).frees.clone();
        let mut is_held: Vec<bool> = piece.buffers.iter().map(|each| each.is_inherited).collect();
        is_held[INPUT] = true;
        for (position, instruction) in (0..).zip(&mut piece.instructions) {
            let mut touched = Vec::new();
            instruction.task.for_each_buffer(|&mut buffer| {
                let (start, len) = (piece.buffers[buffer].address, piece.buffers[buffer].len);
                if !std::mem::replace(&mut is_held[buffer], true) {
                    let below = held.range(..start + len).next_back();
                    assert!(below.is_none_or(|(_, &(end, _))| end <= start), "buffers overlap");
                    assert!(start + len <= program.arena.placed);
                    held.insert(start, (start + len, false));
                }
                assert_eq!(held[&start].0, start + len);
                touched.push(start);
            });
            let written = match (instruction.phase, &instruction.task) {
                (Phase::Offline, _) => {
                    assert!(touched.iter().all(|address| !held[address].1));
                    Vec::new()
                }
                (_, Task::Local { output, .. }) => vec![output.value],
                (_, Task::Trip(trip)) => {
                    let loads = trip.loads.iter();
                    loads
                        .flat_map(|each| each.results.iter().chain([&each.operands]))
                        .copied()
                        .collect()
                }
                (_, Task::Deal(_)) => panic!("dealing belongs offline"),
            };
            for buffer in written {
                held.get_mut(&piece.buffers[buffer].address).unwrap().1 = true;
            }
            let freed = &frees[frees.partition_point(|free| free.0 < position)..];
            for (_, buffer) in freed.iter().take_while(|free| free.0 == position) {
                held.remove(&piece.buffers[*buffer as usize].address).unwrap();
            }
        }
    }
}

/// `len` times: adds the input to the last result, and halves that with a ReLU. The first and the
/// last result are opened, so values of the first piece are read in all later ones.
fn chain(world: &World, len: u32) -> Plan {
    let relu =
        |input| Op::Relu { input, window: Window { shift: 1, width: 20 }, gadget: Gadget::Binary };
    let mut plan = one_step(world, 1, 2, relu(0));
    plan.rounding = Rounding::Exact;
    for last in (1..).step_by(2).take(len as usize) {
        let ops = [Op::Linear { terms: vec![(last, 1), (0, 1)] }, relu(last + 1)];
        plan.steps.extend(ops.map(|op| Step { layer: 0, op, packs: 2 }));
    }
    plan.openings.push(Opening { register: 2 * len + 1, ..plan.openings[0].clone() });
    plan
}

#[test]
fn a_long_program_is_kept_small_and_gives_the_same_results() {
    let mut world = World::new((5, 1));
    let plan = chain(&world, 150);
    let whole = Program::compile(&plan, world.scheme, 1, guarded()).unwrap();
    assert_eq!(whole.cost().pieces, 1);

    let program_budget = whole.cost().program_bytes / 4;
    let sample = vec![900.0, -70.0, 3.0, 100_001.0];
    let options = Options { program_budget, ..guarded() };
    let (opened, _, program) = world.infer(&plan, std::slice::from_ref(&sample), options);
    assert!(program.cost().pieces > 10 && program.cost().program_bytes <= program_budget);
    assert_offline_sees_no_input_and_buffers_stay_apart(&program);
    let expected = simulate(&plan, &Weights { matrices: Vec::new() }, &sample).outputs;
    assert!(opened == [Opened::Values(expected)]);

    let options = Options { program_budget: program_budget / 50, ..options };
    let refusal = Program::compile(&plan, world.scheme, 1, options);
    assert!(matches!(refusal, Err(Error::ProgramMemory { .. })));
}

#[test]
fn a_batch_adds_no_index_for_each_sample() {
    let world = World::new((5, 1));
    let packs = (0..500).map(|pack| pack * 7 % 500).collect();
    let plan = one_step(&world, 1, 500, Op::Select { inputs: vec![0], packs });
    let bytes = |samples| {
        let program = Program::compile(&plan, world.scheme, samples, super::world::options(false));
        program.unwrap().cost().program_bytes
    };
    assert!(bytes(1000) < bytes(1) + 1000 * 500 / 10);
}

/// Parties of one release must agree on it, whatever compiled them. If this fails because a
/// protocol or the scheduler changed on purpose, put in the new value.
#[test]
fn the_digest_depends_on_neither_the_compiler_nor_the_machine() {
    let world = World::new((7, 2));
    let program = Program::compile(&chain(&world, 1), world.scheme, 2, guarded()).unwrap();
    let digest: String = program.digest().iter().map(|byte| format!("{byte:02x}")).collect();
    assert_eq!(digest, "d334496538b45949cc21136191870bcc5f959b06eda0576de1862c92aeca3048");
}

#[test]
fn a_step_with_millions_of_operands_is_refused_before_they_are_gathered() {
    let (world, window) = (World::new((5, 1)), Window { shift: 1, width: 20 });
    let max = Op::Max { inputs: vec![0; 3_000_000], window, gadget: Gadget::Binary };
    let options = Options { program_budget: 1 << 30, ..guarded() };
    let refusal = Program::compile(&one_step(&world, 1, 1, max), world.scheme, 1, options);
    assert!(matches!(refusal, Err(Error::ProgramMemory { .. })));
}

#[test]
fn a_few_bytes_of_index_maps_cannot_ask_for_endless_work() {
    let world = World::new((5, 1));
    let ones = Op::Ones { packs: 1, zeros: IndexMap::strided(0, &[(1 << 28, 0)]) };
    let mut plan = one_step(&world, 1, 1, ones);
    plan.steps.push(plan.steps[1].clone());
    assert!(plan.validate().unwrap_err().to_string().contains("2^28 empty slots"));

    // 46 chains, each of 20 zeros and the next, around one loop.
    let numbers = [&[0], &[5, 2, 0, 3, 20, 0, 0, 0].repeat(46)[..], &[3, 20, 0, 1]].concat();
    let packs = IndexMap::from_words(&numbers, &mut 1000).unwrap();
    let len = packs.len();
    let mut plan = one_step(&world, 1, 1, Op::Select { inputs: vec![0], packs });
    plan.steps[1].packs = len;
    assert!(plan.validate().unwrap_err().to_string().contains("too many layers"));
}
