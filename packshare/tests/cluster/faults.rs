//! Parties that are killed or frozen.

use std::time::Duration;

use packshare::ErrorKind::Network;
use tokio::time::sleep;

use crate::trial::Probe;
use crate::{WIDTH, assert_fails, doubling};

#[tokio::test]
async fn a_killed_party_is_named_and_service_resumes_when_it_returns() {
    let mut trial = doubling(&[]).await;
    let mut client = trial.client().deadline(Duration::from_secs(4));
    let (long, short) = (Probe::new(WIDTH, 100_000, 0), Probe::new(WIDTH, 1, 0));
    for party in [3, 1] {
        let killing = async {
            sleep(Duration::from_millis(200)).await;
            trial.kill(party);
        };
        let absent = format!("party {party} is not answering");
        assert_fails(tokio::join!(client.query("m", &long.input), killing).0, Network, &absent);
        let error = client.query("m", &short.input).await.unwrap_err();
        assert_eq!((error.party(), error.is_retryable()), (Some(party), true));
        assert!(std::error::Error::source(&error).is_some());
        assert_fails(Err::<(), _>(error), Network, &absent);
        let second = client.status().await.swap_remove(1).unwrap();
        assert_eq!(
            (second.ready, second.missing, second.models[0].pooled),
            (false, vec![party], 0)
        );

        trial.start(party, &[]);
        trial.until_pooled(1).await;
        assert_eq!(short.factor(&client.query("m", &short.input).await.unwrap()), 2);
    }
}

#[tokio::test]
async fn a_frozen_party_is_named_by_the_client_and_by_the_others() {
    let trial = doubling(&[]).await;
    let mut client = trial.client().deadline(Duration::from_secs(2));
    let probe = Probe::new(WIDTH, 1, 0);
    trial.signal(2, "STOP");
    assert_fails(client.query("m", &probe.input).await, Network, "party 2 is not answering");
    for _ in 0..600 {
        if !trial.log(1).contains("session ended") {
            sleep(Duration::from_millis(100)).await;
        }
    }
    assert!(trial.log(1).contains("session ended"));
    trial.signal(2, "CONT");
    trial.until_pooled(1).await;
    assert!(
        [1, 3].iter().any(|&party| trial.log(party).contains("party 2 is not answering (silent"))
    );
    assert_eq!(trial.factor("m").await.unwrap(), 2);
}
