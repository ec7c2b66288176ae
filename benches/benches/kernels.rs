//! Each kernel on each backend of this machine: `cargo bench -p packshare-benches --bench kernels`.
//!
//! `scalar` is the mark to beat: a plain loop that reduces every product.

use std::time::Duration;

use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput};
use packshare_backend_cpu::{CpuBackend, InstructionSet};
use packshare_backend_gpu::GpuBackend;
use packshare_benches::kernels::workloads;
use packshare_kernels::{Backend, BackendError, Scalar};

type Labelled = (String, Box<dyn Backend>);

fn backends() -> Result<Vec<Labelled>, BackendError> {
    let mut backends: Vec<Labelled> = vec![("scalar".to_owned(), Box::new(Scalar))];
    for &set in InstructionSet::ALL.iter().filter(|set| set.is_available()) {
        backends.push((set.to_string(), Box::new(CpuBackend::new(set, 1)?)));
        backends.push((format!("{set}-2-threads"), Box::new(CpuBackend::new(set, 2)?)));
    }
    for (index, adapter) in packshare_backend_gpu::adapters().iter().enumerate() {
        // A software adapter's speed says nothing about a real one.
        let kind = if adapter.is_software() { "software-gpu" } else { "gpu" };
        match GpuBackend::open(adapter) {
            Ok(backend) => backends.push((format!("{kind}-{index}"), Box::new(backend))),
            Err(error) => eprintln!("skipped {kind}-{index}: {error}"),
        }
    }
    Ok(backends)
}

fn main() -> Result<(), BackendError> {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    let backends = backends()?;
    for workloads in workloads().chunk_by(|a, b| a.1.method() == b.1.method()) {
        let mut group = criterion.benchmark_group(workloads[0].1.method());
        group.sampling_mode(SamplingMode::Flat);
        for (name, workload) in workloads {
            group.throughput(Throughput::Elements(workload.multiply_adds() as u64));
            for (label, backend) in &backends {
                workload.with_call(backend.as_ref(), |call| {
                    group.bench_function(BenchmarkId::new(label, name), |bencher| {
                        bencher.iter(|| call().expect("the backend failed"));
                    });
                })?;
            }
        }
        group.finish();
    }
    criterion.final_summary();
    Ok(())
}
