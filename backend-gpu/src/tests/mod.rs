//! Tests on the machine's first adapter. Without one they say that they were not run.

mod faults;
mod limits;
mod workspace;

use packshare_kernels::field::P;
use packshare_kernels::workspace::{Contents, Region, Workspace};
use packshare_kernels::{Backend, Convolution, Matrix, Scalar, conformance, testing};

use crate::device::Setup;
use crate::{Adapter, Arithmetic, GpuBackend};

fn skip(reason: &str) {
    assert!(std::env::var_os("PACKSHARE_REQUIRE_ALL_TESTS").is_none_or(|on| on != "1"), "{reason}");
    testing::not_run(&format!(
        "{}: {reason}",
        std::thread::current().name().unwrap_or("a GPU test")
    ));
}

fn first_adapter() -> Option<Adapter> {
    Adapter::numbered(0).map_err(|error| skip(&error.to_string())).ok()
}

fn gpu() -> Option<GpuBackend> {
    gpu_set_up(|_| ())
}

fn gpu_set_up(change: impl FnOnce(&mut Setup)) -> Option<GpuBackend> {
    let adapter = first_adapter()?;
    let mut setup = Setup::new(&adapter, Arithmetic::Portable).unwrap();
    change(&mut setup);
    Some(GpuBackend::build(&adapter, setup, packshare_shaders::source).unwrap())
}

fn holding(workspace: &mut dyn Workspace, words: &[u64]) -> Region {
    let buffer = workspace.allocate(words.len(), Contents::Unspecified).unwrap();
    workspace.write(buffer).copy_from_slice(words);
    buffer
}

fn read(workspace: &mut dyn Workspace, regions: &[Region]) -> Vec<u64> {
    pollster::block_on(workspace.exchange(regions, &[])).unwrap().outgoing.concat()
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
