//! Sequences of operations on the device, against the same on the host.

use std::sync::Arc;
use std::task::{Context, Waker};

use fastrand::Rng;
use packshare_kernels::workspace::{
    BitRange, Contents, HostWorkspace, Operation, Summand, Workspace,
};
use packshare_kernels::{Backend, Convolution, Scalar, Write};

use super::{gpu, gpu_set_up, holding, random, read};

/// Makes, moves, overwrites and frees buffers at random, and gives all that it reads on the way.
fn shuffle_words(workspace: &mut dyn Workspace) -> Vec<u64> {
    let mut rng = Rng::with_seed(1);
    let (mut live, mut seen) = (vec![holding(workspace, &random(700))], Vec::new());
    for step in 0..1500 {
        let source = live[rng.usize(..live.len())];
        let width = 1 + step % 64;
        let bits = BitRange { shift: rng.u32(..=64 - width), width };
        let numbers = source.len * 64 / width as usize;
        let first = rng.usize(..numbers);
        let table: Vec<_> =
            (0..rng.usize(1..3000)).map(|_| rng.u32(..source.len as u32 + 9)).collect();
        let kind = rng.usize(..8);
        let len = match kind {
            0 => (source.len * width as usize).div_ceil(64),
            1 => (numbers - first).min(2000),
            2 => source.len.div_ceil(64) * width as usize,
            3 | 4 => source.len,
            _ => table.len(),
        };
        let contents = if kind >= 6 { Contents::Zeros } else { Contents::Unspecified };
        let output = workspace.allocate(len, contents).unwrap();
        match kind {
            0 => workspace.run(Operation::Pack { values: source, bits, output }),
            1 => workspace.run(Operation::Unpack { packed: source, width, first, output }),
            2 => workspace.run(Operation::SplitBits { values: source, bits, planes: output }),
            3 => workspace.run(Operation::ShiftRight { source, shift: bits.shift, output }),
            4 => workspace.run(Operation::Copy { sources: &[source], targets: &[output] }),
            5 if step % 2 == 0 => {
                workspace.run(Operation::Select { source, table: &table, output })
            }
            5 => {
                // Rows that are read backwards, each padded with zeros, for as long as they fit.
                let (kept, row) = (rng.usize(1..20), rng.usize(20..30));
                let entry = |i: usize| {
                    let index = i / row * kept + (kept - 1).saturating_sub(i % row);
                    if i % row < kept && index < source.len { index as u32 } else { u32::MAX }
                };
                workspace.gather(source, &(0..len).map(entry).collect(), output)
            }
            _ => {
                // Later writes to the same words must win.
                for part in [output.slice(0, len / 2), output.slice(len / 4, len / 2)] {
                    workspace.write(part).fill_with(|| rng.u64(..));
                }
                Ok(())
            }
        }
        .unwrap();
        live.push(output);
        if live.len() > 12 {
            workspace.free(live.swap_remove(rng.usize(..live.len())));
        }
        if step % 10 == 0 {
            seen.extend(read(workspace, &live));
        }
    }
    seen
}

#[test]
fn random_sequences_give_what_the_host_gives() {
    let expected = shuffle_words(&mut HostWorkspace::new(Arc::new(Scalar)));
    for words in [1 << 20, 9_000] {
        let Some(gpu) = gpu_set_up(|setup| {
            (setup.limits.page_words, setup.limits.submission_words) = (words, words / 4);
        }) else {
            return;
        };
        assert!(shuffle_words(&mut *gpu.new_workspace()) == expected, "pages of {words}");
    }
}

#[test]
fn all_work_between_two_exchanges_is_one_submission_that_moves_only_the_messages() {
    let Some(gpu) = gpu() else { return };
    let (geometry, filters) =
        (&Convolution::dense(2, 5000, 30), &gpu.prepare(5000, 30, random(150_000)).unwrap());
    let mut workspace = gpu.new_workspace();
    let [received, input, output] =
        [10_000, 10_000, 60].map(|len| workspace.allocate(len, Contents::Zeros).unwrap());
    let mut round = || {
        for _ in 0..10 {
            let terms = &[Summand::Scaled(2, received)];
            workspace
                .run(Operation::Combine { field: None, terms, output: input, write: Write::Add })
                .unwrap();
            workspace.run(Operation::Convolve { geometry, input, filters, output }).unwrap();
        }
        let (outgoing, incoming) = ([output], [received]);
        pollster::block_on(workspace.exchange(&outgoing, &incoming)).unwrap().incoming[0].fill(1);
        (workspace.take_usage(), gpu.device.memory.idle_bytes())
    };
    round();
    let (usage, pooled) = round();
    assert_eq!((usage.submissions, usage.downloaded_bytes), (1, (3 + 60) * 8));
    assert!((80_000..83_000).contains(&usage.uploaded_bytes), "{usage:?}");
    assert_eq!(round(), (usage, pooled));
}

#[test]
fn one_thread_can_have_many_parties_waiting_at_once() {
    let Some(gpu) = gpu() else { return };
    let mut workspaces: Vec<_> = (0..8).map(|_| gpu.new_workspace()).collect();
    let mut roots = Vec::new();
    for workspace in &mut workspaces {
        let values = holding(&mut **workspace, &random(20_000));
        workspace.run(Operation::InverseSqrt(values)).unwrap();
        roots.push([values]);
    }
    let mut exchanges: Vec<_> = workspaces
        .iter_mut()
        .zip(&roots)
        .map(|(workspace, root)| workspace.exchange(root, &[]))
        .collect();
    // An exchange that blocked would be finished when its first poll returns.
    let context = &mut Context::from_waker(Waker::noop());
    exchanges.retain_mut(|exchange| exchange.as_mut().poll(context).is_pending());
    assert!(!exchanges.is_empty());
    let mut expected = random(20_000);
    Scalar.inverse_sqrt(&mut expected).unwrap();
    for exchange in exchanges {
        assert!(pollster::block_on(exchange).unwrap().outgoing[0] == expected);
    }
}
