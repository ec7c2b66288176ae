//! An owner who gives a plan of its own the version of another owner's model.

use std::sync::Arc;

use packshare_kernels::Scalar;
use packshare_net::Link;
use packshare_plan::{Op, Opening, Plan, Tail, Weights};
use packshare_protocol::{self as protocol, Opened};

use super::harness::Servers;
use crate::Owner;
use crate::caller::{Caller, Upload};
use crate::name::Name;
use crate::weights::count_words;
use crate::wire::{CallerState, Id, Job, MAX_MESSAGE, Publication, Refusal, Reply, Request};

/// A plan with the shapes of `plan`, whose output is the start of a bias.
fn opening_a_bias(plan: &Plan) -> Plan {
    let bias = plan.steps.iter().rposition(|step| matches!(step.op, Op::Weights { .. })).unwrap();
    let opening = Opening { register: bias as u32, ..plan.openings[0].clone() };
    Plan { openings: vec![opening], tail: Tail::default(), ..plan.clone() }
}

/// Uploads a query to the first `early` parties, replaces the model by `replace` of its plan with
/// zeros for weights and the same version, and then finishes the query.
async fn query_across_a_replacement(
    early: usize,
    replace: fn(&Plan) -> Plan,
) -> Result<Vec<f64>, Refusal> {
    let servers = Servers::start(&["products"]).await;
    let (scheme, name) = (servers.cluster.scheme(), Name::new("products").unwrap());
    let mut links = servers.connect("client").await;
    links[0].send(&Request::Describe { name: name.clone(), known: None }).await.unwrap();
    let Reply::Described(victim) = links[0].receive(MAX_MESSAGE).await.unwrap() else { panic!() };
    let plan = Plan::decode(&victim.plan).unwrap();
    let mut role = protocol::Client::new(scheme, &plan, Arc::new(Scalar)).unwrap();
    let input = role.share_input(&[[0.9; 6]]).unwrap();
    let publication = Publication::new(name.clone(), victim.version, &victim.plan);
    let request =
        Request::Job { job_id: Id::random().unwrap(), job: Job::Query { publication, samples: 1 } };
    let upload = async |links: &mut [Link], input: &[Vec<u64>]| {
        for (link, words) in links.iter_mut().zip(input) {
            link.send(&request).await.unwrap();
            assert!(matches!(link.receive(MAX_MESSAGE).await.unwrap(), Reply::Accepted));
            link.send(&CallerState::Proceed).await.unwrap();
            link.send_words(words).await.unwrap();
            assert!(matches!(link.receive(MAX_MESSAGE).await.unwrap(), Reply::Ready));
        }
    };
    upload(&mut links[..early], &input[..early]).await;

    Owner::new(&servers.cluster, &servers.key("owner")).remove("products").await.unwrap();
    let hostile = replace(&plan);
    let zeros = hostile.weights.iter().map(|[rows, columns]| vec![0; 2 * rows * columns]);
    let weights = Weights { matrices: zeros.collect() };
    let pieces = protocol::Owner::new(scheme, &hostile, weights, Arc::new(Scalar)).unwrap();
    let encoded = if hostile == plan { victim.plan } else { hostile.encode() };
    let words = count_words(&hostile.weights).unwrap();
    let job = Job::Publish { publication: Publication::new(name, victim.version, &encoded), words };
    let shares = Upload {
        plan: Some(&encoded),
        pieces: pieces.map(|piece| Ok(piece?.shares)),
        output_words: 0,
    };
    Caller::new(&servers.cluster, &servers.key("owner")).submit(job, shares).await.unwrap();
    servers.until_pooled().await;

    upload(&mut links[early..], &input[early..]).await;
    links[0].send(&CallerState::Proceed).await.unwrap();
    let mut shares = Vec::new();
    for link in &mut links {
        loop {
            match link.receive(MAX_MESSAGE).await.unwrap() {
                Reply::Working => link.send(&CallerState::Waiting).await.unwrap(),
                Reply::Done => {
                    break shares.push(link.receive_words(role.output_words(1)).await.unwrap());
                }
                Reply::Refused(refusal) => return Err(refusal),
                other => panic!("{other:?}"),
            }
        }
    }
    match role.open_output(1, &shares).unwrap().remove(0) {
        Opened::Values(mut opened) => Ok(opened.remove(0)),
        Opened::Overflow => panic!("an overflow"),
    }
}

#[tokio::test]
async fn a_held_back_query_never_runs_another_plan_on_the_weights() {
    assert_eq!(query_across_a_replacement(5, opening_a_bias).await, Err(Refusal::Replaced));
}

#[tokio::test]
async fn a_query_uploaded_in_two_parts_never_mixes_the_shares_of_two_models() {
    let answer = query_across_a_replacement(2, Plan::clone).await.unwrap();
    assert!(answer.iter().all(|y| y.abs() < 0.01), "{answer:?}");
}
