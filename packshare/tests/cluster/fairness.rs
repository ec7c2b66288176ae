//! Sharing a cluster between keys.

use std::cell::Cell;
use std::time::Duration;

use futures_util::future::{join_all, select_all};
use packshare::ErrorKind::Network;
use packshare::cluster::Client;
use packshare_cluster::parts::{QueryProgress, fetch_answers};
use tokio::sync::Notify;

use crate::trial::Probe;
use crate::{WIDTH, assert_fails, doubling};

#[tokio::test]
async fn a_small_query_passes_another_keys_large_ones() {
    let trial = doubling(&["--pool", "0"]).await;
    let mut other = Client::new(&trial.cluster(), &trial.enrol("client", "other").await);
    let (large, small) = (Probe::new(WIDTH, 200_000, 0), Probe::new(WIDTH, 1, 0));
    let (place, is_waiting) = (Cell::new(None), Notify::new());
    let progress = |progress: QueryProgress| {
        if progress.place.is_some() {
            place.set(progress.place);
            is_waiting.notify_one();
        }
    };
    let large_queries = (0..8).map(|_| {
        Box::pin(async { fetch_answers(&mut trial.client(), "m", &large.input, progress).await })
    });
    let passing = async {
        is_waiting.notified().await;
        other.query("m", &small.input).await.unwrap()
    };
    tokio::select! {
        output = passing => assert_eq!(small.factor(&output), 2),
        (ended, ..) = select_all(large_queries) => panic!("a large query ended first: {ended:?}"),
    }
    assert!((1..8).contains(&place.get().unwrap()));
}

#[tokio::test]
async fn a_timeout_ends_a_query_that_the_parties_are_working_on() {
    let trial = doubling(&["--memory", "20MB"]).await;
    let large = Probe::new(WIDTH, 300_000, 0);
    let queries = (0..2).map(|_| async {
        trial.client().timeout(Duration::from_millis(500)).query("m", &large.input).await
    });
    for outcome in join_all(queries).await {
        assert_fails(outcome, Network, "did not finish within its timeout");
    }
    assert_eq!(trial.factor("m").await.unwrap(), 2);
    assert!(!trial.log(1).contains("session ended"));
}
