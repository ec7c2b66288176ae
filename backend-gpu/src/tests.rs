//! Tests on the machine's first adapter. Without one they say that they were skipped.

use std::io::Write as _;

use packshare_kernels::field::P;
use packshare_kernels::{
    Backend, BackendError, Convolution, Matrix, Scalar, Term, Write, conformance,
};
use packshare_shaders::source;

use crate::{Adapter, Arithmetic, GpuBackend, adapter};

fn skip(reason: &str) {
    assert!(std::env::var_os("PACKSHARE_REQUIRE_ALL_TESTS").is_none_or(|on| on != "1"), "{reason}");
    // Unlike `eprintln!`, this is shown for a test that passes.
    let test = std::thread::current();
    writeln!(std::io::stderr(), "skipped {}: {reason}", test.name().unwrap_or("a test")).unwrap();
}

fn first_adapter() -> Option<Adapter> {
    Adapter::numbered(0).map_err(|error| skip(&error.to_string())).ok()
}

fn gpu() -> Option<GpuBackend> {
    Some(GpuBackend::open(&first_adapter()?).unwrap())
}

fn gpu_with(arithmetic: Arithmetic) -> Option<GpuBackend> {
    let adapter = first_adapter()?;
    if !adapter.arithmetics().contains(&arithmetic) {
        skip("the adapter has no 64-bit integers");
        return None;
    }
    Some(GpuBackend::with_arithmetic(&adapter, arithmetic).unwrap())
}

fn random(len: usize) -> Vec<u64> {
    let mut rng = fastrand::Rng::with_seed(len as u64);
    (0..len).map(|_| rng.u64(..P)).collect()
}

fn convolved(backend: &dyn Backend, geometry: &Convolution) -> Vec<u64> {
    let (rows, columns) = (geometry.filter_rows(), geometry.filter_columns());
    let filters = backend.prepare(rows, columns, random(rows * columns)).unwrap();
    let mut output = vec![0; geometry.output_len()];
    backend.convolve(geometry, &random(geometry.input_len()), &filters, &mut output).unwrap();
    output
}

fn assert_convolves(gpu: &GpuBackend, geometry: &Convolution) {
    assert!(convolved(gpu, geometry) == convolved(&Scalar, geometry), "{geometry:?}");
}

fn assert_conforms(arithmetic: Arithmetic) {
    let Some(gpu) = gpu_with(arithmetic) else { return };
    conformance::check(&gpu).unwrap();
    // (p − 1)² = 1, so a sum of such products counts them. One side is tiled and the other thin.
    const DEPTH: usize = 70_001;
    for side in [16, 2] {
        let values = vec![P - 1; side * DEPTH];
        let left = Matrix { rows: side, columns: DEPTH, values: &values };
        let mut output = vec![0; side * side];
        gpu.matmul(left, Matrix { rows: DEPTH, columns: side, ..left }, &mut output).unwrap();
        assert_eq!(output, vec![DEPTH as u64; side * side]);
    }
}

#[test]
fn portable_arithmetic_conforms() {
    assert_conforms(Arithmetic::Portable);
}

#[test]
fn int64_arithmetic_conforms() {
    assert_conforms(Arithmetic::Int64);
}

/// A device on which wgpu refuses any binding over 512 elements or grid over 4 workgroups a side.
fn cramped_gpu() -> Option<GpuBackend> {
    let limits = wgpu::Limits {
        max_storage_buffer_binding_size: 4096,
        max_compute_workgroups_per_dimension: 4,
        ..Default::default()
    };
    Some(GpuBackend::build(&first_adapter()?, Arithmetic::Portable, limits, source).unwrap())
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
        Convolution::dense(2, 3, 1100),
        Convolution::dense(1100, 2, 1),
    ] {
        assert_convolves(&gpu, &geometry);
    }
}

#[test]
fn row_operations_are_split_to_fit_small_limits() {
    let Some(gpu) = cramped_gpu() else { return };
    for (rows, depth, len) in [(3, 5, 1100), (40, 30, 25), (2, 600, 3), (600, 2, 1)] {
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
    let Some(gpu) = gpu() else { return };
    let past_limit = gpu.device.limits.capacity / 4096 + 1;
    assert_convolves(&gpu, &Convolution::dense(1, past_limit, 4096));
    // Here it is the output that is too large, and for one line of workgroups too.
    assert_convolves(&gpu, &Convolution::dense(past_limit, 1, 4096));
}

#[test]
fn a_call_is_one_submission_that_moves_only_its_operands_in_pooled_buffers() {
    let Some(gpu) = gpu() else { return };
    let geometry = Convolution::dense(2, 5000, 30);
    let weights = gpu.prepare(5000, 30, random(150_000)).unwrap();
    let call = || {
        let before = gpu.device_usage().unwrap();
        gpu.convolve(&geometry, &random(10_000), &weights, &mut [0; 60]).unwrap();
        (gpu.device_usage().unwrap().since(before), gpu.device.pool.idle_bytes())
    };
    let (usage, pooled) = call();
    assert_eq!((usage.submissions, usage.dispatches), (1, 2));
    assert_eq!((usage.uploaded_bytes, usage.downloaded_bytes), (10_000 * 8 + 2 * 256, 60 * 8));
    assert!(pooled > usage.uploaded_bytes);
    assert_eq!(call(), (usage, pooled));
}

#[test]
fn many_threads_share_one_device() {
    let Some(gpu) = &gpu() else { return };
    std::thread::scope(|scope| {
        for thread in 1..=8 {
            scope.spawn(move || {
                for round in 1..=25 {
                    assert_convolves(gpu, &Convolution::dense(3 * thread, 20, round));
                }
            });
        }
    });
}

#[test]
fn a_driver_that_computes_wrongly_is_refused() {
    let Some(adapter) = first_adapter() else { return };
    let faults = [
        ("a tiled convolution", "workgroupBarrier();\n    }", "break;\n    }"),
        ("the longest sum", "piece.depth.y", "min(piece.depth.y, 4000u)"),
        ("weighing bits", "all((word & pattern)", "any((word & pattern)"),
    ];
    for (work, right, wrong) in faults {
        let faulty = |kernel, arithmetic| source(kernel, arithmetic).replace(right, wrong);
        let error = GpuBackend::open_any(&adapter, faulty).unwrap_err().to_string();
        assert!(error.contains(&format!("wrong answer in a test of {work}")), "{error}");
    }
}

#[test]
fn faulty_64_bit_integers_leave_the_portable_arithmetic() {
    let Some(adapter) = first_adapter() else { return };
    let faulty = |kernel, arithmetic| source(kernel, arithmetic).replace("<< 41u", "<< 9u");
    assert_eq!(GpuBackend::open_any(&adapter, faulty).unwrap().arithmetic(), Arithmetic::Portable);
}

#[test]
fn a_missing_adapter_is_explained() {
    let error = adapter::pick(Vec::new(), 0).unwrap_err().to_string();
    assert!(error.contains("no GPU adapter was found: install"), "{error}");
    let Some(adapter) = first_adapter() else { return };
    let error = Adapter::numbered(99).unwrap_err().to_string();
    assert!(error.contains(&format!("no GPU adapter 99: choose gpu:0 ({adapter})")), "{error}");
}

#[test]
fn a_lost_device_fails_every_later_call() {
    let Some(gpu) = gpu() else { return };
    gpu.device.handle.destroy();
    for _ in 0..2 {
        let error = gpu.inverse_sqrt(&mut [4; 100]).unwrap_err().to_string();
        assert!(error.contains("device was lost"), "{error}");
    }
}

#[test]
fn a_matrix_on_another_device_is_refused() {
    let Some((first, second)) = gpu().zip(gpu()) else { return };
    let matrix = first.prepare(1, 1, vec![1]).unwrap();
    let result = second.transform(&matrix, &[&[1]], &mut [&mut [0]], Write::Replace);
    assert_eq!(result, Err(BackendError::ForeignOperand));
}

#[test]
fn positions_past_31_bits_are_refused() {
    let Some(gpu) = gpu() else { return };
    let geometry = Convolution { padding: [1 << 31, 0], ..Convolution::dense(1, 1, 1) };
    let filters = gpu.prepare(1, 1, vec![1]).unwrap();
    let error = gpu.convolve(&geometry, &[1], &filters, &mut [0]).unwrap_err().to_string();
    assert!(error.contains("addresses at most 2147483647"), "{error}");
}

/// A software adapter's memory is the process's, so a limit on the address space exhausts it for real.
#[cfg(target_os = "linux")]
#[test]
fn exhausted_memory_is_explained() {
    const CHILD: &str = "PACKSHARE_TEST_LIMITS_ITS_MEMORY";
    let Some(adapter) = crate::adapters().into_iter().find(Adapter::is_software) else {
        return skip("there is no software adapter");
    };
    if std::env::var_os(CHILD).is_none() {
        let child = std::process::Command::new(std::env::current_exe().unwrap())
            .args(["--exact", "tests::exhausted_memory_is_explained"])
            .env(CHILD, "1")
            .output()
            .unwrap();
        let report = String::from_utf8_lossy(&child.stdout);
        return assert!(report.contains("1 passed"), "{report}");
    }
    let gpu = GpuBackend::open(&adapter).unwrap();
    let values = vec![0; 1 << 27];
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let kilobytes = status.split_whitespace().skip_while(|&word| word != "VmSize:").nth(1).unwrap();
    let limit = kilobytes.parse::<u64>().unwrap() * 1024 + (100 << 20);
    rlimit::Resource::AS.set(limit, limit).unwrap();
    let error = gpu.prepare(1, values.len(), values).unwrap_err().to_string();
    assert!(error.contains("the GPU is out of memory"), "{error}");
    assert_convolves(&gpu, &Convolution::dense(2, 3, 4));
}
