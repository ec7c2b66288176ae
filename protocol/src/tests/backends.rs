//! Parties on different backends compute the very same shares.
//!
//! A debug build fills each new buffer with words that differ from run to run. So these tests also
//! show that no message depends on a word that was never written.

use std::sync::Arc;

use packshare_backend_cpu::{CpuBackend, InstructionSet};
use packshare_backend_gpu::{Adapter, Arithmetic, GpuBackend};
use packshare_kernels::{Backend, testing};
use packshare_plan::Suite;

use super::world::{World, guarded};
use crate::Program;

fn assert_same_shares_as_scalar(others: &[Arc<dyn Backend>]) {
    for suite in [Suite::Fused, Suite::Paper] {
        let run = |others: &[Arc<dyn Backend>]| {
            let mut world = World::new((7, 2));
            world.backends.extend_from_slice(others);
            let (_, plan, _) = super::plans::planned(&mut world, suite, 0);
            let program = Program::compile(&plan, world.scheme, 2, guarded()).unwrap();
            let input = world.values(program.input_words(), 1 << 12);
            let shares = super::reference::share(world.scheme, &input, &mut world.rng);
            let views = world.run(&program, Some(&plan), shares);
            views.into_iter().map(|view| (view.received, view.output)).collect::<Vec<_>>()
        };
        assert!(run(others) == run(&[]));
    }
}

fn cpu_backends() -> Vec<Arc<dyn Backend>> {
    let available = InstructionSet::ALL.iter().copied().filter(|set| set.is_available());
    available.map(|set| Arc::new(CpuBackend::new(set, 2).unwrap()) as _).collect()
}

#[test]
fn a_different_backend_at_each_party_changes_no_message() {
    let mut backends = cpu_backends();
    match Adapter::numbered(0) {
        Ok(adapter) => backends
            .push(Arc::new(GpuBackend::with_arithmetic(&adapter, Arithmetic::Portable).unwrap())),
        Err(cause) => {
            assert!(std::env::var("PACKSHARE_REQUIRE_ALL_TESTS").as_deref() != Ok("1"), "{cause}");
            testing::not_run(&format!("a party on a GPU: {cause}"));
        }
    }
    assert_same_shares_as_scalar(&backends);
}
