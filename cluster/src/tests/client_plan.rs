//! The client's part of a plan is bound to the whole plan, by every party for itself.

use packshare_plan::{ClientPlan, Weights};

use super::harness::Servers;
use super::raw::{self, RawClient};
use crate::text::to_hex;
use crate::wire::{Id, Listing, Publication, Refusal};

/// The client's part of the plan, but with its output halved.
fn with_other_scale(client: &RawClient, publication: Publication) -> Listing {
    let mut plan = client.plan.clone();
    plan.openings[0].fraction_bits += 1;
    Listing::new(publication, &ClientPlan::of(&plan).unwrap().encode())
}

fn is_for_another_part(refusal: &Refusal) -> bool {
    matches!(refusal, Refusal::Forbidden(why) if why.contains("another client's part"))
}

#[tokio::test]
async fn no_party_takes_shares_for_a_part_that_is_not_the_plans() {
    let servers = Servers::start(&["products"]).await;
    let mut client = RawClient::new(&servers, "products").await;
    // Parties of different releases must derive the same bytes, so a change needs a new wire version.
    assert_eq!(to_hex(&client.listing.client_plan_digest[..8]), "1dbed5fdd3d5cd6a");

    let (owner, stored) = (servers.key("owner").0.public(), client.listing.publication.clone());
    let own = Publication { version: Id([1; 16]), owner: Some(owner), ..stored.clone() };
    let (listing, plan) = (with_other_scale(&client, own), &client.plan);
    let zeros = plan.weights.iter().map(|[rows, columns]| vec![0; plan.packing * rows * columns]);
    let weights = Weights::from_iter(zeros);
    let published = raw::publish_listing(&servers, listing, plan, &client.encoded_plan, weights);
    assert!(published.await.unwrap_err().refusal().is_some_and(is_for_another_part));

    client.listing = with_other_scale(&client, stored);
    let (request, words) = (client.request(), client.share(&[0.5; 6]));
    for (party, words) in words.iter().enumerate() {
        let refusal = client.upload(party, &request, words).await.unwrap_err();
        assert!(is_for_another_part(&refusal), "{refusal:?}");
    }
}

#[test]
fn a_listing_commits_to_one_part_of_one_plan() {
    let name = crate::name::Name::new("m").unwrap();
    let of = |plan| Listing::new(Publication::new(name.clone(), Id([0; 16]), plan, None), b"part");
    assert!(of(b"plan").commits_to(b"part") && !of(b"plan").commits_to(b"other"));
    assert_ne!(of(b"plan").client_plan_digest, of(b"else").client_plan_digest);
}
