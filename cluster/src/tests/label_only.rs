//! With only the label revealed, a client learns nothing else from any slot that it is sent.

use packshare_kernels::field;
use packshare_model::planner::{self, PlanOptions, Reveal};
use packshare_plan::Suite;

use super::harness::Servers;
use super::raw::{self, RawClient};
use super::scaler::scaler_onnx;
use crate::name::Name;
use crate::wire::{Id, Publication};

/// The weights that take a polynomial's values at 1 to 5 to its value at 0, and at −1.
const TO_SLOTS: [[i64; 5]; 2] = [[5, -10, 10, -5, 1], [15, -40, 45, -24, 5]];

/// Every slot of the answer to `sample`, padding included. A masked one is `None`: it is far too
/// large to be a score, which a uniform field element fails to be with a chance of 2^-20.
async fn slots(client: &mut RawClient, sample: &[f64]) -> Vec<Option<i64>> {
    let shares = client.output_shares(&client.share(sample)).await.unwrap();
    let slot = |pack: usize, weights: &[i64; 5]| {
        let terms = shares
            .iter()
            .zip(weights)
            .map(|(words, &weight)| field::mul(words[pack], field::from_signed(weight)));
        Some(field::to_signed(terms.fold(0, field::add))).filter(|value| value.abs() < 1 << 40)
    };
    (0..shares[0].len())
        .flat_map(|pack| TO_SLOTS.iter().map(move |weights| slot(pack, weights)))
        .collect()
}

#[tokio::test]
async fn two_inputs_of_one_class_get_the_same_answer() {
    let (servers, graph) =
        (Servers::start(&[]).await, packshare_onnx::from_bytes(&scaler_onnx(3, 2)).unwrap());
    for (name, reveal) in [("label", Reveal::Label), ("scores", Reveal::Scores)] {
        let mut options = PlanOptions::new(Suite::Fused, 2, 1);
        options.reveal = Some(reveal);
        let (plan, weights) = planner::plan(&graph, &options, None).unwrap();
        let (encoded, owner) = (plan.encode(), servers.key("owner").0.public());
        let publication = Publication::new(
            Name::new(name).unwrap(),
            Id::random().unwrap(),
            &encoded,
            Some(owner),
        );
        raw::publish(&servers, publication, &plan, &encoded, weights).await.unwrap();

        let mut client = RawClient::new(&servers, name).await;
        let (clear, close, other) = ([0.1, 9.0, 0.3], [0.7, 0.8, 0.2], [0.1, 0.2, 0.3]);
        let answer = slots(&mut client, &clear).await;
        assert_eq!(
            slots(&mut client, &close).await == answer,
            reveal == Reveal::Label,
            "{answer:?}"
        );
        assert_ne!(slots(&mut client, &other).await, answer);
    }
}
