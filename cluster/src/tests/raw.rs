//! Callers that take each step by hand, with whatever plans and words they like.

use std::sync::Arc;

use packshare_kernels::Scalar;
use packshare_net::Link;
use packshare_plan::{Plan, Weights};
use packshare_protocol::{self as protocol, Opened, Scheme};

use super::harness::{PARTIES, Servers};
use crate::access::Policy;
use crate::caller::Caller;
use crate::connection::next_answer;
use crate::failure::Failure;
use crate::name::Name;
use crate::submit::{Recipients, Upload, submit};
use crate::wire::{
    CallerState, Id, Job, Listing, MAX_MESSAGE, Publication, Refusal, Reply, Request, decode_plan,
};

pub struct RawClient {
    pub links: Vec<Link>,
    pub listing: Listing,
    /// The whole plan, which is public, though no party sends it.
    pub encoded_plan: Vec<u8>,
    pub plan: Plan,
    scheme: Scheme,
}

async fn answer(link: &mut Link) -> Result<Reply, Refusal> {
    next_answer(link, 0, drop)
        .await
        .map_err(|failure| failure.refusal().cloned().unwrap_or_else(|| panic!("{failure:?}")))
}

impl RawClient {
    pub async fn new(servers: &Servers, name: &str) -> Self {
        let mut links = servers.connect("client").await;
        links[0].send(&Request::RouteQuery(Name::new(name).unwrap())).await.unwrap();
        let Reply::Route(route) = links[0].receive(MAX_MESSAGE).await.unwrap() else { panic!() };
        let listing = route.offer.unwrap().listing;
        let encoded_plan = servers.handles[0].stored_plan(&listing.publication.name);
        let plan = Plan::decode(&encoded_plan).unwrap();
        Self { links, listing, encoded_plan, plan, scheme: servers.cluster.scheme() }
    }

    pub fn role(&self) -> protocol::Client<'_> {
        protocol::Client::new(self.scheme, &self.plan, Arc::new(Scalar)).unwrap()
    }

    /// Each party's words for `sample`, as an honest client sends them.
    pub fn share(&self, sample: &[f64]) -> Vec<Vec<u64>> {
        self.role().share_input(&[sample]).unwrap()
    }

    pub fn request(&self) -> Request {
        let job = Job::Query { listing: self.listing.clone(), samples: 1 };
        Request::Job { id: Id::random().unwrap(), parties: (0..PARTIES).collect(), job }
    }

    pub async fn upload(
        &mut self,
        party: usize,
        request: &Request,
        words: &[u64],
    ) -> Result<(), Refusal> {
        let link = &mut self.links[party];
        link.send(request).await.unwrap();
        assert!(matches!(answer(link).await?, Reply::Accepted));
        link.send(&CallerState::Proceed).await.unwrap();
        link.send_words(words).await.unwrap();
        assert!(matches!(answer(link).await?, Reply::Ready));
        Ok(())
    }

    /// Starts the job that has been uploaded, and returns each party's output shares.
    pub async fn start(&mut self) -> Result<Vec<Vec<u64>>, Refusal> {
        let (words, mut shares) = (self.role().output_words(1), Vec::new());
        self.links[0].send(&CallerState::Proceed).await.unwrap();
        for link in &mut self.links {
            assert!(matches!(answer(link).await?, Reply::Done));
            shares.push(link.receive_words(words).await.unwrap());
        }
        Ok(shares)
    }

    pub async fn output_shares(&mut self, input: &[Vec<u64>]) -> Result<Vec<Vec<u64>>, Refusal> {
        let request = self.request();
        for (party, words) in input.iter().enumerate() {
            self.upload(party, &request, words).await?;
        }
        self.start().await
    }

    /// What the parties open for these words, or `None` for the alarm.
    pub async fn query(&mut self, input: &[Vec<u64>]) -> Option<Vec<f64>> {
        let shares = self.output_shares(input).await.unwrap();
        match self.role().open_output(1, &shares).unwrap().remove(0) {
            Opened::Values(openings) => Some(openings.concat()),
            Opened::Overflow => None,
        }
    }
}

/// Publishes any plan as any publication, with the owner's key.
pub async fn publish(
    servers: &Servers,
    publication: Publication,
    plan: &Plan,
    encoded: &[u8],
    weights: Weights,
) -> Result<(), Failure> {
    let listing = Listing::new(publication, &decode_plan(encoded)?.1.encode());
    publish_listing(servers, listing, plan, encoded, weights).await
}

pub async fn publish_listing(
    servers: &Servers,
    listing: Listing,
    plan: &Plan,
    encoded: &[u8],
    weights: Weights,
) -> Result<(), Failure> {
    let pieces =
        protocol::Owner::new(servers.cluster.scheme(), plan, weights, Arc::new(Scalar)).unwrap();
    let upload = Upload {
        plan: Some(encoded),
        pieces: pieces.map(|piece| Ok(piece?.shares)),
        output_words: 0,
    };
    let job = Job::Publish {
        listing,
        plan_bytes: encoded.len(),
        policy: Policy::default(),
        words: plan.weight_words(),
    };
    let mut caller = Caller::new(&servers.cluster, &servers.key("owner"));
    let recipients =
        Recipients { connections: &mut caller.replicas[0], parties: &Vec::from_iter(0..PARTIES) };
    submit(vec![recipients], job, upload, drop).await.map(drop).map_err(|(_, failure)| failure)
}
