//! Times kernels on request for `compare_flint.py`, which takes turns between them and its peer.
//!
//! It first prints the CPU backends on one line and the workloads on another. Then it answers each
//! line `BACKEND THREADS KERNEL/SHAPE`, or `ifma`, with operations a second at best.

use std::error::Error;
use std::hint::black_box;
use std::time::{Duration, Instant};

use packshare_backend_cpu::{CpuBackend, InstructionSet};
use packshare_benches::kernels::workloads;
use packshare_kernels::workload::Workload;
use packshare_kernels::{Backend, BackendError, Scalar};

/// How long one request is repeated for.
const DURATION: Duration = Duration::from_millis(25);
/// The shortest stretch that is timed as a whole, so that reading the clock does not count.
const STRETCH: Duration = Duration::from_micros(200);

/// Calls a second over the fastest stretch. Other programs only ever slow one down.
fn best_rate(mut call: impl FnMut() -> Result<(), BackendError>) -> Result<f64, BackendError> {
    let (start, mut calls, mut best) = (Instant::now(), 1_u32, 0_f64);
    while start.elapsed() < DURATION {
        let stretch = Instant::now();
        (0..calls).try_for_each(|_| call())?;
        let elapsed = stretch.elapsed();
        best = best.max(f64::from(calls) / elapsed.as_secs_f64());
        if elapsed < STRETCH {
            calls *= 2;
        }
    }
    Ok(best)
}

/// The 52-bit multiplications a second that the CPU can do when it does nothing else.
#[cfg(target_arch = "x86_64")]
fn ifma_rate() -> Result<f64, Box<dyn Error>> {
    const CHAINS: usize = 16;
    const STEPS: usize = 1 << 19;
    pulp::simd_type! {
        struct Ifma {
            f: "avx512f",
            ifma: "avx512ifma",
        }
    }
    let cpu = Ifma::try_new().ok_or("this CPU has no IFMA")?;
    let rate = best_rate(|| {
        cpu.vectorize(
            #[inline(always)]
            || {
                let mut sums = black_box([cpu.f._mm512_set1_epi64(0); CHAINS]);
                let mut rng = fastrand::Rng::with_seed(1);
                let [a, b] = black_box([0; 2].map(|_| pulp::cast([0; 8].map(|_| rng.u64(..)))));
                for _ in 0..STEPS {
                    for sum in &mut sums {
                        *sum = cpu.ifma._mm512_madd52lo_epu64(*sum, a, b);
                    }
                }
                black_box(sums);
            },
        );
        Ok(())
    })?;
    Ok(rate * (8 * CHAINS * STEPS) as f64)
}

fn name((shape, workload): &(String, Workload)) -> String {
    format!("{}/{shape}", workload.method())
}

fn answer(request: &str) -> Result<f64, Box<dyn Error>> {
    match request.split_whitespace().collect::<Vec<_>>()[..] {
        #[cfg(target_arch = "x86_64")]
        ["ifma"] => ifma_rate(),
        [backend, threads, wanted] => {
            let (_, workload) =
                workloads().into_iter().find(|w| name(w) == wanted).ok_or("no such workload")?;
            let backend: &dyn Backend = match backend {
                "scalar" => &Scalar,
                _ => {
                    let set = InstructionSet::ALL.iter().find(|set| set.name() == backend);
                    &CpuBackend::new(*set.ok_or("no such backend")?, threads.parse()?)?
                }
            };
            Ok(workload.with_call(backend, |call| best_rate(call))??
                * workload.multiply_adds() as f64)
        }
        _ => Err("expected BACKEND THREADS KERNEL/SHAPE".into()),
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let sets = InstructionSet::ALL.iter().filter(|set| set.is_available());
    println!("{}", sets.map(|set| set.name()).collect::<Vec<_>>().join(" "));
    println!("{}", workloads().iter().map(name).collect::<Vec<_>>().join(" "));
    for request in std::io::stdin().lines() {
        println!("{}", answer(&request?)?);
    }
    Ok(())
}
