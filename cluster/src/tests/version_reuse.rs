//! An owner who gives a model of its own the version of another owner's.

use packshare_plan::{Op, Opening, Plan, Weights};

use super::harness::Servers;
use super::raw::{self, RawClient};
use crate::failure::Failure;
use crate::wire::{Publication, Refusal};

/// Publishes `plan` as `publication`, with zeros for weights.
async fn publish(
    servers: &Servers,
    publication: Publication,
    plan: &Plan,
    encoded: &[u8],
) -> Result<(), Failure> {
    let zeros = plan.weights.iter().map(|[rows, columns]| vec![0; plan.packing * rows * columns]);
    let weights = Weights::from_iter(zeros);
    raw::publish(servers, publication, plan, encoded, weights).await
}

#[tokio::test]
async fn a_held_back_query_never_runs_another_plan_on_the_weights() {
    let servers = Servers::start(&["products"]).await;
    let mut client = RawClient::new(&servers, "products").await;
    let request = client.request();
    for (party, words) in client.share(&[0.9; 6]).iter().enumerate() {
        client.upload(party, &request, words).await.unwrap();
    }
    servers.owner().remove("products").await.unwrap();

    // The same shapes, but the output is a bias.
    let mut hostile = client.plan.clone();
    let bias =
        hostile.steps.iter().rposition(|step| matches!(step.op, Op::Weights { .. })).unwrap();
    hostile.openings[0] = Opening { register: bias as u32, ..hostile.openings[0].clone() };
    let (Publication { name, version, .. }, encoded) =
        (client.listing.publication.clone(), hostile.encode());
    let publication =
        Publication::new(name, version, &encoded, Some(servers.key("owner").0.public()));
    publish(&servers, publication, &hostile, &encoded).await.unwrap();
    servers.until_pooled().await;
    assert_eq!(client.start().await, Err(Refusal::Replaced));
}

/// If it could, a query could run on the victim's shares at some parties and on known ones at the
/// others: those that got its upload later, or that a spare party's absence left with the old file.
#[tokio::test]
async fn not_even_the_same_plan_and_version_pass_for_another_owners_model() {
    let servers = Servers::start(&["products"]).await;
    let mut client = RawClient::new(&servers, "products").await;
    let (request, input) = (client.request(), client.share(&[0.9; 6]));
    client.upload(0, &request, &input[0]).await.unwrap();
    servers.owner().remove("products").await.unwrap();

    let victim = client.listing.publication.clone();
    for claimed in [None, Some(servers.key("client").0.public())] {
        let forged = Publication { owner: claimed, ..victim.clone() };
        assert!(publish(&servers, forged, &client.plan, &client.encoded_plan).await.is_err());
    }
    let own = Publication { owner: Some(servers.key("owner").0.public()), ..victim };
    publish(&servers, own, &client.plan, &client.encoded_plan).await.unwrap();
    assert_eq!(client.upload(1, &request, &input[1]).await, Err(Refusal::Replaced));
}
