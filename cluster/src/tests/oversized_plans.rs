//! A few bytes of a plan can ask for any amount of memory. Servers refuse them, and go on serving.

use packshare_clear::Input;
use packshare_error::{Error, ErrorKind};
use packshare_plan::{
    IndexMap, InputRange, Op, Opening, Plan, Rounding, Signature, Step, Suite, Tail, Weights,
};

use super::harness::Servers;
use super::raw;
use crate::Access;
use crate::name::Name;
use crate::wire::{Id, Publication};

const INPUT_BITS: i32 = 8;

fn copies(count: usize) -> IndexMap {
    IndexMap::identity(1).repeated(count, 0)
}

/// A plan for samples of `width` numbers, which opens one slot of the last of its `steps`.
fn plan(width: usize, steps: Vec<(Op, usize)>) -> Plan {
    let register = steps.len() as u32 - 1;
    Plan {
        suite: Suite::Fused,
        rounding: Rounding::Random,
        packing: 2,
        threshold: 1,
        signature: Signature::unnamed(vec![width], vec![1]),
        input_ranges: vec![InputRange::within(1.0)],
        weights: Vec::new(),
        layers: vec![String::new()],
        steps: steps.into_iter().map(|(op, packs)| Step { layer: 0, op, packs }).collect(),
        openings: vec![Opening { register, slots: copies(1), fraction_bits: 0 }],
        tail: Tail::default(),
    }
}

fn input(elements: IndexMap) -> (Op, usize) {
    let packs = elements.len() / 2;
    (Op::Input { elements, fraction_bits: INPUT_BITS }, packs)
}

/// Each with what it is too large for.
fn oversized() -> [(Plan, &'static str); 3] {
    let one_pack = || input(copies(2));
    let copying =
        |register, packs| (Op::Select { inputs: vec![register], packs: copies(packs) }, packs);
    let many_layers = vec![String::new(); 1 << 17];
    [
        (plan(1, vec![one_pack(), copying(0, 1 << 26), copying(1, 1)]), "a query needs"),
        (plan(1, vec![input(copies(1 << 20)), copying(0, 1)]), "the model's program needs"),
        (
            Plan { layers: many_layers, ..plan(1, vec![one_pack()]) },
            "reading the model's plan needs",
        ),
    ]
}

fn assert_is_for_memory(error: &Error, cause: &str) {
    let is_clear = [cause, "`serve --memory`"].iter().all(|part| error.to_string().contains(part));
    assert!(error.kind() == ErrorKind::Memory && is_clear, "{cause}: {error}");
}

#[tokio::test]
async fn each_is_refused_for_its_memory_and_the_session_goes_on() {
    let servers = Servers::with_memory(&[], 20_000_000).await;
    servers.publish_scaler("kept", 4, 3, &Access::new()).await;
    for (plan, cause) in oversized() {
        let (encoded, owner) = (plan.encode(), Some(servers.key("owner").0.public()));
        let publication =
            Publication::new(Name::new("m").unwrap(), Id::random().unwrap(), &encoded, owner);
        let weights = Weights { matrices: Vec::new() };
        let published = raw::publish(&servers, publication, &plan, &encoded, weights).await;
        assert_is_for_memory(&published.expect_err(cause).into_error(), cause);
    }
    let input = Input::from_values([1.0; 4], &[1, 4]).unwrap();
    let output = servers.client().query("kept", &input).await.unwrap();
    assert!(output.values().iter().all(|y| (y - 3.0).abs() < 0.01));
    assert!(servers.handles.iter().all(|server| server.sessions() == 1));
}
