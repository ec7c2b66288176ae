//! Runs the conformance suite on every instruction set that this CPU has.

use packshare_backend_cpu::{CpuBackend, InstructionSet};
use packshare_kernels::{Backend, BackendError, conformance, testing};

/// Whether the CPU has `set`, by the standard library's own detection.
fn cpu_has(set: InstructionSet) -> bool {
    match set {
        #[cfg(target_arch = "x86_64")]
        InstructionSet::Avx2 => is_x86_feature_detected!("avx2"),
        #[cfg(target_arch = "x86_64")]
        InstructionSet::Avx512 => is_x86_feature_detected!("avx512ifma"),
        InstructionSet::Neon => cfg!(target_arch = "aarch64"),
        _ => false,
    }
}

/// No CPU has them all, so where `set` is missing this checks the refusal instead.
fn conforms_or_is_refused(set: InstructionSet, threads: usize) {
    assert_eq!(set.is_available(), cpu_has(set));
    match CpuBackend::new(set, threads) {
        Ok(backend) => {
            assert_eq!((backend.name(), backend.threads()), (set.name(), threads));
            assert_eq!(conformance::check(&backend), Ok(()));
        }
        Err(error) => {
            assert!(!cpu_has(set), "{error}");
            let remedy = InstructionSet::best().map_or("scalar", InstructionSet::name);
            let message = error.to_string();
            assert!(message.contains(set.requirement()) && message.contains(remedy), "{message}");
            // .ci/emulated runs the other architecture's kernels, so they are not missing here.
            if threads == 1 && (set == InstructionSet::Neon) == cfg!(target_arch = "aarch64") {
                testing::not_run(&format!(
                    "the {set} kernels on a real CPU: they need {}",
                    set.requirement()
                ));
            }
        }
    }
}

#[test]
fn every_set_conforms_on_one_thread() {
    InstructionSet::ALL.iter().for_each(|&set| conforms_or_is_refused(set, 1));
}

#[test]
fn every_set_conforms_on_three_threads() {
    InstructionSet::ALL.iter().for_each(|&set| conforms_or_is_refused(set, 3));
}

/// An emulated run names the choice that its CPU must lead to in `PACKSHARE_EXPECT_BACKEND`.
#[test]
fn the_fastest_set_is_chosen() {
    let by_speed = [InstructionSet::Avx512, InstructionSet::Avx2, InstructionSet::Neon];
    let best = InstructionSet::best();
    assert_eq!(best, by_speed.into_iter().find(|&set| cpu_has(set)));
    if let Ok(expected) = std::env::var("PACKSHARE_EXPECT_BACKEND") {
        assert_eq!(best.map_or("scalar", InstructionSet::name), expected);
    }
}

#[test]
fn zero_threads_means_every_core_and_too_many_are_refused() {
    for &set in InstructionSet::ALL.iter().filter(|set| set.is_available()) {
        let cores = std::thread::available_parallelism().unwrap().get();
        assert_eq!(CpuBackend::new(set, 0).unwrap().threads(), cores);
        let error = CpuBackend::new(set, usize::MAX).unwrap_err();
        assert!(
            matches!(&error, BackendError::Unavailable(text) if text.contains("limit is 1024"))
        );
    }
}
