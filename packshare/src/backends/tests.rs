//! Choosing backends, and `auto`'s routing between stand-ins.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use super::crossover::Crossovers;
use super::workload::{Kernel, Work, Workload};
use super::*;

/// The reference backend under another name. It counts its calls, and knows its own matrices.
struct StandIn {
    name: &'static str,
    largest_matrix: usize,
    calls: AtomicUsize,
}

type Outcome<T = ()> = Result<T, BackendError>;

impl StandIn {
    fn new(name: &'static str, largest_matrix: usize) -> Arc<Self> {
        Arc::new(Self { name, largest_matrix, calls: AtomicUsize::new(0) })
    }

    fn counted(&self) -> Scalar {
        self.calls.fetch_add(1, Ordering::Relaxed);
        Scalar
    }

    fn take_calls(&self) -> usize {
        self.calls.swap(0, Ordering::Relaxed)
    }

    fn own<'a>(&self, matrix: &'a Prepared) -> Outcome<&'a Prepared> {
        let (owner, inner): &(&str, Prepared) = matrix.storage()?;
        if *owner == self.name { Ok(inner) } else { Err(BackendError::ForeignOperand) }
    }
}

impl Backend for StandIn {
    fn name(&self) -> &str {
        self.name
    }

    fn prepare(&self, rows: usize, columns: usize, values: Vec<u64>) -> Outcome<Prepared> {
        if values.len() > self.largest_matrix {
            return Err(BackendError::Device("out of memory".to_owned()));
        }
        Ok(Prepared::new(rows, columns, (self.name, Scalar.prepare(rows, columns, values)?)))
    }

    fn matmul(&self, left: Matrix<'_>, right: Matrix<'_>, output: &mut [u64]) -> Outcome {
        self.counted().matmul(left, right, output)
    }

    fn transform(&self, m: &Prepared, x: &[&[u64]], y: &mut [&mut [u64]], write: Write) -> Outcome {
        self.counted().transform(self.own(m)?, x, y, write)
    }

    fn convolve(&self, geometry: &Convolution, x: &[u64], m: &Prepared, y: &mut [u64]) -> Outcome {
        self.counted().convolve(geometry, x, self.own(m)?, y)
    }

    fn combine(&self, terms: &[Term<'_>], output: &mut [u64], write: Write) -> Outcome {
        self.counted().combine(terms, output, write)
    }

    fn inverse_sqrt(&self, values: &mut [u64]) -> Outcome {
        self.counted().inverse_sqrt(values)
    }

    fn weigh_bits(&self, w: &[u64], x: &[&[u64]], bits: &[u64], y: &mut [&mut [u64]]) -> Outcome {
        self.counted().weigh_bits(w, x, bits, y)
    }
}

fn stand_ins() -> [Arc<StandIn>; 2] {
    ["cpu", "gpu"].map(|name| StandIn::new(name, usize::MAX))
}

/// The crossovers if a CPU does ten multiply-adds a nanosecond and a GPU takes `gpu_nanos`.
fn measured(gpu_nanos: impl Fn(Work) -> usize) -> Crossovers {
    let [cpu, gpu] = stand_ins();
    let time = |backend: &dyn Backend, work: Work| {
        let nanos =
            if backend.name() == "cpu" { work.multiply_adds() / 10 } else { gpu_nanos(work) };
        Ok(Duration::from_nanos(nanos as u64))
    };
    Crossovers::measure_with(&*cpu, &*gpu, time).unwrap()
}

fn routed(cpu: &Arc<StandIn>, gpu: &Arc<StandIn>, crossovers: Crossovers) -> auto::Decision {
    auto::between(cpu.clone(), Some(Ok((crossovers, gpu.clone()))))
}

#[test]
fn the_crossover_is_the_first_size_at_which_the_gpu_wins() {
    // 200 µs of overhead is repaid near 2.9 million multiply-adds, and the next trial is 2^22.
    let crossovers = measured(|work| match work.kernel {
        Kernel::Combine => work.multiply_adds(),
        _ => 200_000 + work.multiply_adds() / 100,
    });
    assert_eq!(crossovers.of(Kernel::Matmul), Some(1 << 22));
    assert_eq!(crossovers.of(Kernel::Combine), None);
}

#[test]
fn a_lone_or_narrow_win_is_no_crossover() {
    let lone = measured(|work| if work.multiply_adds() <= 1 << 18 { 0 } else { usize::MAX });
    let narrow = measured(|work| work.multiply_adds() / 11);
    assert_eq!([lone, narrow], [Crossovers([None; 6]); 2]);
}

#[test]
fn a_call_goes_to_the_gpu_only_from_its_crossover_up() {
    let [cpu, gpu] = stand_ins();
    let shapes = [[16, 16], [16, 17], [3, 5], [1, 4], [1, 67], [6, 3]];
    let crossovers = Crossovers(shapes.map(|[rows, depth]| Some(rows * depth * 100)));
    let backend = routed(&cpu, &gpu, crossovers).backend;
    assert_eq!(backend.name(), "cpu+gpu");
    for (kernel, [rows, depth]) in Kernel::ALL.into_iter().zip(shapes) {
        for (columns, expected) in [(99, [1, 0]), (100, [0, 1])] {
            let work = Work::new(kernel, [rows, depth, columns]);
            Workload::new(&*backend, work).unwrap().run().unwrap();
            assert_eq!([cpu.take_calls(), gpu.take_calls()], expected, "{work:?}");
        }
    }
}

#[test]
fn thin_products_and_matrices_that_do_not_fit_stay_on_the_cpu() {
    let (cpu, gpu) = (StandIn::new("cpu", usize::MAX), StandIn::new("gpu", 400));
    let backend =
        routed(&cpu, &gpu, Crossovers([Some(1), Some(1), None, None, None, None])).backend;
    for (shape, expected) in
        [([20, 20, 20], [0, 1]), ([999, 2, 20], [1, 0]), ([20, 21, 20], [1, 0])]
    {
        Workload::new(&*backend, Work::new(Kernel::Convolve, shape)).unwrap().run().unwrap();
        assert_eq!([cpu.take_calls(), gpu.take_calls()], expected, "{shape:?}");
    }
}

#[test]
fn measuring_runs_every_kernel_on_both_backends() {
    let [cpu, gpu] = stand_ins();
    Crossovers::measure(&*cpu, &*gpu).unwrap();
    assert!(cpu.take_calls().min(gpu.take_calls()) >= Kernel::ALL.len());
}

#[test]
fn routing_conforms() {
    let [cpu, gpu] = stand_ins();
    conformance::check(&*routed(&cpu, &gpu, Crossovers([Some(2000); 6])).backend).unwrap();
    assert!(cpu.take_calls() > 0 && gpu.take_calls() > 0);
}

#[test]
fn a_slow_or_broken_gpu_is_left_out_with_the_reason() {
    let [cpu, gpu] = stand_ins();
    let broken = auto::between(cpu.clone(), Some(Err(BackendError::Device("it hung".to_owned()))));
    let slow = routed(&cpu, &gpu, Crossovers([None; 6]));
    for (decision, reason) in [(broken, "it hung"), (slow, "no faster")] {
        assert_eq!(decision.backend.name(), "cpu");
        assert!(decision.reason.contains(reason), "{}", decision.reason);
    }
}

#[cfg(feature = "gpu")]
#[test]
fn auto_uses_a_gpu_only_if_it_is_hardware() {
    let hardware = packshare_backend_gpu::adapters().iter().any(|adapter| !adapter.is_software());
    assert_eq!(packshare_backend_gpu::hardware_adapter().is_some(), hardware);
    assert!(hardware || open(BackendChoice::Auto, 1).unwrap().device_usage().is_none());
}

#[test]
fn each_name_opens_its_backend_or_says_why_not() {
    for name in ["scalar", "avx2", "avx512", "neon"] {
        match open(name.parse().unwrap(), 1) {
            Ok(backend) => assert_eq!(backend.name(), name),
            Err(error) => assert!(error.to_string().contains(&format!("the {name} backend needs"))),
        }
    }
    assert_eq!("GPU:2".parse::<BackendChoice>().unwrap().to_string(), "gpu:2");
    for name in ["", "cuda", "gpu:", "gpu:-1"] {
        let error = name.parse::<BackendChoice>().unwrap_err().to_string();
        assert!(
            error.contains("choose auto, scalar, avx2, avx512, neon, gpu, or gpu:N"),
            "{error}"
        );
    }
}
