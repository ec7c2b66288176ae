//! Clusters in which each party runs several servers.

use std::fs;
use std::time::Duration;

use packshare::ErrorKind::{Model, Network};
use packshare::Precision;

use crate::trial::{Probe, scaler};
use crate::{BINARY, Trial, WIDTH, assert_fails, eventually};

async fn two_replicas() -> Trial {
    let mut trial = Trial::with_spares(BINARY, 3, 1, 0, 2);
    trial.start_all(&["--pool", "0", "--memory", "8MB"]).await;
    trial.publish("m", 2).await.unwrap();
    trial
}

#[tokio::test]
async fn jobs_are_spread_and_either_replica_can_be_taken_down() {
    let mut trial = two_replicas().await;
    let (mut client, probe) = (trial.client(), Probe::new(WIDTH, 400, 0));
    assert_eq!(probe.factor(&client.query("m", &probe.input).await.unwrap()), 2);
    assert!((1..=6).all(|server| trial.log(server).contains("queried")));
    for replica in [1..=3, 4..=6] {
        for server in replica.clone() {
            trial.kill(server);
            assert_eq!(probe.factor(&client.query("m", &probe.input).await.unwrap()), 2);
        }
        replica.for_each(|server| trial.start(server, &[]));
        trial.until_together().await;
    }
    trial.signal(2, "STOP");
    assert_eq!(probe.factor(&client.query("m", &probe.input).await.unwrap()), 2);
    trial.signal(2, "CONT");
    trial.owner().remove("m").await.unwrap();
    assert!((1..=6).all(|server| trial.stored(server) == ["decisions", "lock"]));
    assert_fails(trial.owner().remove("m").await, Model, "no model named");
}

#[tokio::test]
async fn a_publication_reaches_all_replicas_or_none_and_a_store_can_be_copied() {
    let mut trial = two_replicas().await;
    trial.kill(5);
    let mut owner = trial.owner().deadline(Duration::from_secs(2));
    let published = owner.publish("m", &scaler(WIDTH, 3), &Precision::new()).await;
    assert_fails(published, Network, "replica 2: party 2 is not answering");
    assert_eq!(trial.factor("m").await.unwrap(), 2);

    fs::remove_dir_all(trial.path("store5")).unwrap();
    trial.start(5, &[]);
    trial.until_together().await;
    fs::copy(trial.path("store2/model-m.shares"), trial.path("store5/model-m.shares")).unwrap();
    trial.kill(1);
    eventually(async || trial.factor("m").await.ok() == Some(2)).await;
}
