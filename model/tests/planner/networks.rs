//! The paper's networks and microbenchmarks.

use packshare_model::graph::{Graph, Operation};
use packshare_model::networks::{Network, Operator, sample};
use packshare_model::operators::{Convolve, MaxPool};
use packshare_plan::Suite;

use crate::{SUITES, comparisons, default_plan, error, packs};

/// The comparisons and the multiply-adds.
fn counts(graph: &Graph) -> (usize, usize) {
    graph.nodes.iter().fold((0, 0), |(comparisons, products), node| match &node.operation {
        Operation::Relu(_) => (comparisons + node.len, products),
        Operation::MaxPool(MaxPool { windows, .. }) => {
            (comparisons + node.len * (windows.size - 1), products)
        }
        Operation::Convolve(Convolve { geometry, .. }) => {
            (comparisons, products + node.len * geometry.filter_rows())
        }
        _ => (comparisons, products),
    })
}

#[test]
fn the_networks_have_the_sizes_behind_the_papers_tables() {
    let expected =
        [(10_340, 666_600), (15_220, 2_293_000), (25_440, 12_976_416), (284_672, 336_166_912)];
    assert_eq!(Network::OF_THE_PAPER.map(|network| counts(&network.graph())), expected);
    let expected = [(0, 28 * 28 * 64 * 800), (0, 16 * 128 * 8192), (4096, 0), (15 * 15 * 8 * 3, 0)];
    assert_eq!(Operator::OF_THE_PAPER.map(|operator| counts(&operator.graph())), expected);
}

#[test]
fn names_parse_and_a_wrong_one_lists_the_others() {
    assert_eq!(Network::ALL.map(|network| network.name().parse()), Network::ALL.map(Ok));
    assert_eq!("MaxPool".parse(), Ok(Operator::MaxPool));
    let message = "vgg".parse::<Network>().unwrap_err().to_string();
    assert_eq!(message, "there is no \"vgg\"; choose from minionn, lenet, alexnet, vgg16, bert");
}

fn assert_accurate(graph: &Graph, suite: Suite, packing: usize) {
    let (error, largest) = error(graph, &default_plan(graph, suite, packing), &sample(graph, 1));
    assert!((0.25..100.0).contains(&largest), "the seeded weights give {largest}");
    let tolerance = if suite == Suite::Fused { 1e-3 } else { 5e-3 };
    assert!(error < tolerance * largest, "{suite:?} at packing {packing}: {error} of {largest}");
}

#[test]
fn the_small_networks_are_accurate_at_every_packing_of_the_paper() {
    for graph in [Network::MiniOnn.graph(), Network::LeNet.graph()] {
        for packing in [1, 2, 3, 4, 8, 12, 13, 29] {
            SUITES.into_iter().for_each(|suite| assert_accurate(&graph, suite, packing));
        }
    }
}

#[test]
fn alexnet_and_the_microbenchmarks_are_accurate() {
    for graph in
        Operator::OF_THE_PAPER.map(Operator::graph).iter().chain([&Network::AlexNet.graph()])
    {
        assert_accurate(graph, Suite::Fused, 29);
        assert_accurate(graph, Suite::Paper, 8);
    }
}

#[test]
fn vgg16_is_accurate() {
    assert_accurate(&Network::Vgg16.graph(), Suite::Fused, 12);
}

#[test]
fn fused_comparisons_run_on_full_packs() {
    for network in [Network::MiniOnn, Network::LeNet, Network::AlexNet] {
        let graph = network.graph();
        for packing in [2, 3, 8, 12, 13, 29] {
            let (plan, _) = default_plan(&graph, Suite::Fused, packing);
            let slots = comparisons(&plan) * packing;
            assert!(slots * 100 <= counts(&graph).0 * 104, "{network} at {packing}: {slots}");
            assert_eq!(packs(&plan, "interleave"), 0, "{network} at {packing}");
            assert_eq!(packs(&plan, "truncate"), 10usize.div_ceil(packing));
        }
    }
}

#[test]
fn the_paper_suite_keeps_the_papers_steps() {
    let (plan, _) = default_plan(&Network::MiniOnn.graph(), Suite::Paper, 3);
    let steps = plan.steps.iter().map(|step| (step.op.name(), step.packs));
    let interactive = ["truncate", "max", "relu", "replicate", "sum slots", "interleave"];
    let expected = [
        ("truncate", 24 * 24 * 6),
        ("max", 12 * 12 * 6),
        ("relu", 12 * 12 * 6),
        ("replicate", 12 * 12 * 6 * 3),
        ("truncate", 8 * 8 * 6),
        ("max", 4 * 4 * 6),
        ("relu", 4 * 4 * 6),
        ("sum slots", 34),
        ("relu", 34),
        ("sum slots", 4),
    ];
    assert_eq!(steps.filter(|step| interactive.contains(&step.0)).collect::<Vec<_>>(), expected);
}
