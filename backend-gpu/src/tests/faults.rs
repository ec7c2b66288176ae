//! What goes wrong on real cards, brought about on purpose.

use std::sync::atomic::Ordering;

use packshare_kernels::workspace::Contents;
use packshare_kernels::{Backend, BackendError, Convolution};
use packshare_shaders::source;

use super::{assert_convolves, first_adapter, gpu, random, skip};
use crate::device::Setup;
use crate::{Adapter, Arithmetic, GpuBackend, adapter};

/// The second call reuses the first one's download buffer, which still holds a plausible result.
#[test]
fn a_submission_that_silently_does_nothing_is_caught() {
    type Call = fn(&GpuBackend) -> Result<(), BackendError>;
    let calls: [Call; 2] = [
        |gpu| gpu.inverse_sqrt(&mut [4; 100]),
        |gpu| gpu.prepare(200, 100, random(20_000)).map(drop),
    ];
    for call in calls {
        let Some(gpu) = gpu() else { return };
        call(&gpu).unwrap();
        gpu.device.drops_work.store(true, Ordering::Relaxed);
        let error = call(&gpu).unwrap_err();
        assert!(error.to_string().contains("success for work that it did not do"), "{error}");
        assert_eq!(gpu.fatal_error(), Some(error));
    }
}

#[test]
fn the_slower_arithmetic_is_not_chosen() {
    let Some(adapter) = first_adapter() else { return };
    if !adapter.arithmetics().contains(&Arithmetic::Int64) {
        return skip("the adapter has no 64-bit integers");
    }
    // Repeating the work 40 times, in a way that no compiler can see through, changes no result.
    let once = "    read_product();\n    let across";
    let repeated = "    read_product();\n    for (var again = 0u; again < 40u * min(product.rows, 1u); again++) {\n    let across";
    for (slow, fast) in
        [(Arithmetic::Int64, Arithmetic::Portable), (Arithmetic::Portable, Arithmetic::Int64)]
    {
        let slowed = |shader, arithmetic| match source(shader, arithmetic) {
            text if arithmetic == slow && text.contains(once) => text.replace(once, repeated) + "}",
            text => text,
        };
        assert_eq!(GpuBackend::open_fastest(&adapter, slowed).unwrap().arithmetic(), fast);
    }
}

#[test]
fn a_driver_that_computes_wrongly_is_refused() {
    let Some(adapter) = first_adapter() else { return };
    let faults = [
        ("a tiled convolution", "workgroupBarrier();\n    }", "break;\n    }"),
        ("the longest sum", "product.depth.y", "min(product.depth.y, 4000u)"),
        ("weighing bits", "all((word & pattern)", "any((word & pattern)"),
        ("copies", "page3[offset] = word", "page2[offset] = word"),
        (
            "a tiled convolution",
            "bound_matrix[address - IN_MATRIX]",
            "bound_matrix[address - IN_MATRIX + 1u]",
        ),
        ("a matrix of bits times rows", "column / 64u), column", "column / 128u), column"),
        ("moving bits", "63u - place % 64u", "31u - place % 32u"),
        ("finding p", " && any(word != MODULUS)", ""),
    ];
    for (work, right, wrong) in faults {
        let setup = Setup::new(&adapter, Arithmetic::Portable).unwrap();
        let faulty = |shader, arithmetic| source(shader, arithmetic).replace(right, wrong);
        let error = GpuBackend::build(&adapter, setup, faulty).expect_err(work).to_string();
        assert!(error.contains(&format!("wrong answer in a test of {work}")), "{error}");
    }
}

#[test]
fn faulty_64_bit_integers_leave_the_portable_arithmetic() {
    let Some(adapter) = first_adapter() else { return };
    let faulty = |shader, arithmetic| source(shader, arithmetic).replace("<< 41u", "<< 9u");
    assert_eq!(
        GpuBackend::open_fastest(&adapter, faulty).unwrap().arithmetic(),
        Arithmetic::Portable
    );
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
    assert_eq!(gpu.fatal_error(), None);
    gpu.destroy();
    for _ in 0..2 {
        let error = gpu.inverse_sqrt(&mut [4; 100]).unwrap_err().to_string();
        assert!(error.contains("device was lost"), "{error}");
    }
    assert!(gpu.fatal_error().is_some() && gpu.workspace(&Default::default()).is_err());
}

#[test]
fn a_matrix_on_another_device_is_refused() {
    let Some((first, second)) = gpu().zip(gpu()) else { return };
    let matrix = first.prepare(200, 100, random(20_000)).unwrap();
    let result =
        second.convolve(&Convolution::dense(1, 200, 100), &[1; 200], &matrix, &mut [0; 100]);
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
            .args(["--exact", "tests::faults::exhausted_memory_is_explained"])
            .env(CHILD, "1")
            .output()
            .unwrap();
        let report = String::from_utf8_lossy(&child.stdout);
        return assert!(report.contains("1 passed"), "{report}");
    }
    let gpu = GpuBackend::with_arithmetic(&adapter, Arithmetic::Portable).unwrap();
    let values = vec![0; 1 << 27];
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let kilobytes = status.split_whitespace().skip_while(|&word| word != "VmSize:").nth(1).unwrap();
    let limit = kilobytes.parse::<u64>().unwrap() * 1024 + (100 << 20);
    rlimit::Resource::AS.set(limit, limit).unwrap();
    // Weights that the device cannot take stay on the host, but a workspace has nowhere else to go.
    let matrix = gpu.prepare(1 << 14, 1 << 13, values).unwrap();
    assert!(gpu.streams(&matrix));
    let mut workspace = gpu.new_workspace();
    workspace.allocate(1 << 26, Contents::Zeros).unwrap();
    let error = pollster::block_on(workspace.park()).unwrap_err().to_string();
    drop((workspace, matrix));
    assert!(error.contains("the GPU is out of memory"), "{error}");
    assert_convolves(&gpu, &Convolution::dense(2, 3, 4));
}
