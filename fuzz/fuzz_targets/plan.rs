//! Any bytes, read as a plan, are refused or are safe for a party to compile and a client to use.

#![no_main]

use std::sync::Arc;

use packshare_kernels::Scalar;
use packshare_plan::{ClientPlan, Plan};
use packshare_protocol::{Client, Opened, Options, Program, Scheme};

/// Larger plans are as safe, but slow.
const MOST_ELEMENTS: usize = 1 << 12;

fn exercise(bytes: &[u8]) -> Option<()> {
    let plan: Plan = Plan::decode(bytes).ok()?;
    plan.validate().ok()?;
    assert!(Plan::decode(&plan.encode()).is_ok_and(|again| again.encode() == plan.encode()));
    let scheme = Scheme::new(2 * (plan.packing + plan.threshold) - 1, plan.threshold).ok()?;
    let options = Options {
        check_overflow: true,
        guard_input: true,
        memory_budget: 1 << 20,
        program_budget: 1 << 24,
    };
    let program = Program::compile(&plan, scheme, 1, options).ok()?;

    let length = Some(plan.signature.sample_len()).filter(|&n| n <= MOST_ELEMENTS)?;
    let plan = ClientPlan::decode(&ClientPlan::of(&plan).unwrap().encode()).unwrap();
    let mut client = Client::new(scheme, &plan, Arc::new(Scalar)).unwrap();
    // The client may refuse the largest value for an input whose own range is narrower.
    let samples = [plan.input_limit(), 0.0].map(|value| [vec![value; length]]);
    let shares = samples.iter().find_map(|sample| client.share_input(sample).ok())?;
    assert!(shares.iter().all(|words| words.len() == program.input_words()));
    assert_eq!(client.output_words(1), program.output_words());

    // Equal shares open as that value in every slot. The alarm, the last word but one, must be 0.
    let mut words = vec![1; program.output_words()];
    words[program.output_words() - 2] = 0;
    let ones = vec![words; scheme.parties()];
    let Opened::Values(mut outputs) = client.open_output(1, &ones).unwrap().remove(0) else {
        panic!("an overflow");
    };
    assert_eq!(plan.take_result(&mut outputs).len(), plan.signature.result_len());
    Some(())
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    exercise(bytes);
});
