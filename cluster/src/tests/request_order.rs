//! Any messages in any order cost nobody else a session, an answer or a model.

use std::time::Duration;

use packshare_clear::Input;
use tokio::time::timeout;

use super::harness::{PARTIES, Servers};
use super::raw::RawClient;
use crate::Access;
use crate::access::Policy;
use crate::name::Name;
use crate::wire::{CallerState, Id, Job, Listing, MAX_MESSAGE, Publication, Reply, Request};

#[derive(Clone)]
#[expect(clippy::large_enum_variant, reason = "a test holds only a few")]
enum Message {
    Request(Request),
    State(bool),
    Words(Vec<u64>),
    Bytes(Vec<u8>),
}

#[tokio::test]
async fn damaged_conversations_harm_no_other_caller() {
    let servers = Servers::start(&[]).await;
    servers.publish_scaler("kept", 4, 3, &Access::new()).await;
    let client = RawClient::new(&servers, "kept").await;
    let (kept, scratch) = (client.listing.clone(), Name::new("scratch").unwrap());
    let weights: Vec<_> =
        client.plan.weights.iter().map(|[rows, columns]| vec![1; rows * columns]).collect();
    let (input, mut random) = (client.share(&[1.0; 4]).remove(0), fastrand::Rng::with_seed(11));
    let mut finished = 0;
    for round in 0..120 {
        // An honest conversation of one kind, which each party then gets with its own damage.
        let own = Publication {
            name: scratch.clone(),
            version: Id([round; 16]),
            ..kept.publication.clone()
        };
        let (role, job, upload) = match round % 3 {
            0 => (
                "client",
                Job::Query { listing: kept.clone(), samples: 1 },
                vec![Message::Words(input.clone())],
            ),
            1 => {
                let job = Job::Publish {
                    listing: Listing { publication: own, ..kept.clone() },
                    policy: Policy::default(),
                    plan_bytes: client.encoded_plan.len(),
                    words: weights.concat().len(),
                };
                let upload = weights.iter().cloned().map(Message::Words);
                (
                    "owner",
                    job,
                    [Message::Bytes(client.encoded_plan.clone()), Message::State(true)]
                        .into_iter()
                        .chain(upload)
                        .collect(),
                )
            }
            _ => ("owner", Job::Remove { name: scratch.clone() }, Vec::new()),
        };
        let request = |parties: &[usize], job: &Job| {
            Message::Request(Request::Job {
                id: Id([round; 16]),
                parties: parties.to_vec(),
                job: job.clone(),
            })
        };
        let (all, proceed) = (Vec::from_iter(0..PARTIES), Message::State(true));
        let honest =
            [vec![request(&all, &job), proceed.clone()], upload, vec![proceed.clone()]].concat();
        let query = |samples| request(&all, &Job::Query { listing: kept.clone(), samples });
        let others = [
            query(0),
            query(2),
            query(usize::MAX),
            request(&[], &job),
            request(&[0, 0, 1, 2, 3], &job),
            request(&[0, 1, 2, 3, 9], &job),
            request(
                &all,
                &Job::Publish {
                    listing: kept.clone(),
                    policy: Policy::default(),
                    plan_bytes: client.encoded_plan.len(),
                    words: usize::MAX,
                },
            ),
            Message::Request(Request::Status),
            Message::Request(Request::RouteQuery(scratch.clone())),
            Message::Request(Request::RouteChange(kept.publication.name.clone())),
            Message::Request(Request::ClientPlan(kept.clone())),
            Message::State(false),
            proceed,
            Message::Words(vec![u64::MAX; input.len()]),
            Message::Words(Vec::new()),
            Message::Bytes(b"PLAN".to_vec()),
        ];
        let mut links = servers.connect(role).await;
        // The first party goes last, since its last message starts the job.
        for (party, link) in links.iter_mut().enumerate().rev() {
            let mut messages = honest[..honest.len() - usize::from(party > 0)].to_vec();
            let (position, other) =
                (random.usize(..messages.len()), random.choice(&others).unwrap().clone());
            match random.u8(..16) {
                0 => messages.insert(position, other),
                1 => messages[position] = other,
                2 => messages.truncate(position),
                3 => random.shuffle(&mut messages),
                _ => {}
            }
            for message in messages {
                // The party may have hung up already.
                drop(match message {
                    Message::Request(request) => link.send(&request).await,
                    Message::State(true) => link.send(&CallerState::Proceed).await,
                    Message::State(false) => link.send(&CallerState::Waiting).await,
                    Message::Words(words) => link.send_words(&words).await,
                    Message::Bytes(bytes) => link.send(&bytes).await,
                });
            }
            let limit = Duration::from_millis(30);
            while let Ok(Ok(reply)) = timeout(limit, link.receive(MAX_MESSAGE)).await {
                finished += usize::from(matches!(reply, Reply::Done));
                if matches!(reply, Reply::Done) || (party > 0 && matches!(reply, Reply::Ready)) {
                    break;
                }
            }
        }
    }
    let input = Input::from_values([1.0; 4], &[1, 4]).unwrap();
    let output = servers.client().query("kept", &input).await.unwrap();
    assert!(output.values().iter().all(|y| (y - 3.0).abs() < 0.01));
    assert!(finished > 0 && servers.handles.iter().all(|server| server.sessions() == 1));
}
