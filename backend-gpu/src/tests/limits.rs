//! Work that must be cut to fit a device's limits, and its budget.

use packshare_kernels::workspace::{Contents, Operation};
use packshare_kernels::{Backend, Convolution, Scalar, Term, Write};

use super::{assert_convolves, gpu_set_up, holding, random, read};
use crate::limits::Limits;
use crate::{GpuBackend, memory};

/// A device on which wgpu refuses any binding over 64 KiB, or grid over 4 workgroups a side.
fn cramped_gpu() -> Option<GpuBackend> {
    gpu_set_up(|setup| {
        setup.required.max_storage_buffer_binding_size = 1 << 16;
        setup.required.max_compute_workgroups_per_dimension = 4;
        setup.limits = Limits::of(&setup.required);
    })
}

#[test]
fn convolutions_are_split_to_fit_small_limits() {
    let Some(gpu) = cramped_gpu() else { return };
    let strided = Convolution {
        input: [9, 8],
        output: [5, 7],
        kernel: [3, 2],
        stride: [2, 1],
        dilation: [1, 2],
        padding: [1, 1],
        ..Convolution::dense(2, 9, 20)
    };
    for geometry in [
        strided,
        Convolution { groups: 3, ..strided },
        Convolution { groups: 40, input_channels: 1, output_channels: 1, ..strided },
        Convolution::dense(70, 20, 17),
        Convolution::dense(3, 1100, 2),
        Convolution::dense(17, 1000, 19),
        Convolution::dense(1, 7, 3000),
        Convolution::dense(2, 3, 1100),
        Convolution::dense(1100, 2, 1),
    ] {
        assert_convolves(&gpu, &geometry);
    }
}

#[test]
fn row_operations_are_split_to_fit_small_limits() {
    let Some(gpu) = cramped_gpu() else { return };
    for (rows, depth, len) in [(3, 5, 1100), (40, 30, 25), (2, 600, 3), (600, 2, 1), (150, 120, 9)]
    {
        let results = [&gpu as &dyn Backend, &Scalar].map(|backend| {
            let values = random(depth * len);
            let inputs: Vec<_> = values.chunks(len).collect();
            let mut output = random(rows * len);
            let mut outputs: Vec<_> = output.chunks_mut(len).collect();
            let patterns: Vec<_> = (0..rows as u64).collect();
            backend.weigh_bits(&random(depth), &inputs, &patterns, &mut outputs).unwrap();
            let matrix = backend.prepare(rows, depth, random(rows * depth)).unwrap();
            backend.transform(&matrix, &inputs, &mut outputs, Write::Add).unwrap();
            let terms: Vec<_> =
                inputs.windows(2).map(|pair| Term::Product(7, pair[0], pair[1])).collect();
            backend.combine(&terms, outputs[0], Write::Add).unwrap();
            backend.inverse_sqrt(&mut output).unwrap();
            output
        });
        assert!(results[0] == results[1], "{rows}×{depth}×{len}");
    }
}

#[test]
fn operands_may_pass_the_adapters_own_binding_limit() {
    let Some(gpu) =
        gpu_set_up(|setup| setup.limits.page_words = setup.limits.page_words.min(1 << 24))
    else {
        return;
    };
    let past_limit = gpu.device.limits.page_words / 4096 + 1;
    assert_convolves(&gpu, &Convolution::dense(1, past_limit, 4096));
    // Here it is the output that is too large, and for one line of workgroups too.
    assert_convolves(&gpu, &Convolution::dense(past_limit, 1, 4096));
}

#[test]
fn buffers_past_the_address_space_are_refused() {
    let Some(gpu) = cramped_gpu() else { return };
    for words in [5 * 8192 + 1, usize::MAX] {
        let error = gpu.new_workspace().allocate(words, Contents::Zeros).unwrap_err().to_string();
        assert!(error.contains("that this GPU can address"), "{error}");
    }
}

/// The watchdog of Metal or amdgpu would end a submission with more work than the limit. Many small
/// dispatches must count toward it as one large one does.
#[test]
fn no_submission_has_more_work_than_the_watchdog_allows() {
    const LIMIT: usize = 200_000;
    let Some(gpu) = gpu_set_up(|setup| setup.limits.submission_work = LIMIT) else { return };
    let geometry = &Convolution::dense(8, 100, 100);
    let filters = &gpu.prepare(100, 100, random(10_000)).unwrap();
    let mut workspace = gpu.new_workspace();
    let [mut input, mut output] = [(); 2].map(|()| holding(&mut *workspace, &random(800)));
    let (mut expected, reference) =
        (random(800), Scalar.prepare(100, 100, random(10_000)).unwrap());
    for _ in 0..20 {
        workspace.run(Operation::Convolve { geometry, input, filters, output }).unwrap();
        (input, output) = (output, input);
        Scalar.convolve(geometry, &expected.clone(), &reference, &mut expected).unwrap();
    }
    assert!(read(&mut *workspace, &[input]) == expected);
    // Two products of 80,000 multiply-adds fit, and three do not.
    assert_eq!(workspace.take_usage().submissions, 10);

    let before = gpu.device_usage().unwrap();
    assert_convolves(&gpu, &Convolution::dense(128, 100, 128));
    let submissions = gpu.device_usage().unwrap().since(before).submissions;
    assert!(submissions as usize >= 128 * 100 * 128 / LIMIT, "{submissions}");
}

#[test]
fn weights_past_their_budget_stay_on_the_host_and_leave_room_to_run() {
    let Some(gpu) = gpu_set_up(|setup| setup.budget = 1_000_000) else { return };
    let prepare = || gpu.prepare(200, 100, random(20_000)).unwrap();
    let mut matrices: Vec<_> = (0..5).map(|_| prepare()).collect();
    let streamed: Vec<_> = matrices.iter().map(|matrix| gpu.streams(matrix)).collect();
    assert_eq!(streamed, [false, false, false, true, true]);
    assert_eq!(gpu.device.memory.weights.taken(), 3 * 160_000);
    assert_convolves(&gpu, &Convolution::dense(20, 200, 100));
    matrices.remove(0);
    assert!(!gpu.streams(&prepare()));
    assert_eq!(gpu.working_memory(u64::MAX), 250_000);
    assert_eq!(gpu.working_memory(400_000), 100_000);
}

#[test]
fn parked_workspaces_past_the_budget_wait_on_the_host() {
    let Some(gpu) = gpu_set_up(|setup| setup.budget = 4_000_000) else { return };
    let account = &gpu.device.memory.workspaces;
    let mut parked = Vec::new();
    for index in 0..10 {
        let mut workspace = gpu.new_workspace();
        let [first, gap, last] =
            [20_000 + index, 50, 9_000].map(|len| holding(&mut *workspace, &random(len)));
        workspace.free(gap);
        pollster::block_on(workspace.park()).unwrap();
        assert!(account.taken() <= account.limit);
        parked.push((workspace, [first, last]));
    }
    let stayed =
        parked.iter_mut().map(|(workspace, _)| workspace.take_usage().downloaded_bytes < 100);
    assert_eq!(stayed.filter(|&stayed| stayed).count(), 4);
    for (index, (mut workspace, buffers)) in parked.into_iter().enumerate() {
        assert!(
            read(&mut *workspace, &buffers) == [random(20_000 + index), random(9_000)].concat()
        );
    }
    assert_eq!(account.taken(), 0);
}

#[test]
fn the_budget_is_a_setting_or_most_of_the_device() {
    assert_eq!(memory::budget(None, Some(8_000)), Ok(6_000));
    assert_eq!(memory::budget(Some(" 250"), Some(8_000)), Ok(250_000_000));
    for text in ["", "0", "-1", "4GB", "1.5", "99999999999999999"] {
        let error = memory::budget(Some(text), None).unwrap_err().to_string();
        assert!(error.contains("a whole number of megabytes"), "{error}");
    }
}
