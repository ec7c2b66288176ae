//! Who gets in, and what stalled connections cost the others.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use packshare::ErrorKind::{Busy, Refused};
use packshare::Precision;
use packshare::cluster::{Client, Cluster, Key, Owner};

use crate::trial::scaler;
use crate::{WIDTH, assert_fails, doubling};

#[tokio::test]
async fn each_key_may_do_only_what_the_cluster_file_says() {
    let trial = doubling(&[]).await;
    let (cluster, key) = (trial.cluster(), |name| Key::read(trial.path(name)).unwrap());
    let stranger = Key::generate().unwrap();
    assert_fails(
        Client::new(&cluster, &stranger).model("m").await,
        Refused,
        "party 1 refused this key",
    );
    for name in ["client.key", "party2.key"] {
        let mut pretender = Owner::new(&cluster, &key(name));
        let published = pretender.publish("m", &scaler(WIDTH, 9), &Precision::new()).await;
        assert_fails(published, Refused, "may not publish");
        assert_fails(pretender.remove("m").await, Refused, "may not remove");
    }
    assert_fails(
        Client::new(&cluster, &key("owner.key")).model("m").await,
        Refused,
        "may not query",
    );

    let text = fs::read_to_string(trial.path("cluster.toml")).unwrap();
    let other: Cluster =
        text.replace(&key("party1.key").public(), &stranger.public()).parse().unwrap();
    let mut answers = Client::new(&other, &key("client.key")).status().await.into_iter();
    assert_fails(
        answers.next().unwrap(),
        Refused,
        "party 1 has a key that the cluster file does not",
    );
    assert_fails(answers.next().unwrap(), Refused, "party 2 has another key for party 1");
    assert_eq!(trial.factor("m").await.unwrap(), 2);

    let secret = fs::read_to_string(trial.path("party1.key")).unwrap();
    assert!(!trial.log(1).contains(secret.trim().rsplit(':').next().unwrap()));
}

#[tokio::test]
async fn stalled_and_senseless_connections_are_dropped_and_hold_nobody_up() {
    let trial = doubling(&[]).await;
    let text = fs::read_to_string(trial.path("cluster.toml")).unwrap();
    let first_party = text.split('"').nth(1).unwrap();
    let connect = |_| TcpStream::connect(first_party).unwrap();
    let is_closed = |socket: &mut TcpStream| {
        socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        socket
            .read_to_end(&mut Vec::new())
            .err()
            .is_none_or(|error| error.kind() == std::io::ErrorKind::ConnectionReset)
    };
    let mut stalled: Vec<_> = (0..300).map(connect).collect();
    stalled[299].write_all(&[0xff; 1000]).unwrap();
    assert_eq!(trial.factor("m").await.unwrap(), 2);
    assert!(trial.log(1).contains("dropped a connection"));
    assert!(trial.log(1).matches("dropped a connection").count() < 30);
    assert!(stalled.iter_mut().all(is_closed));
}

#[tokio::test]
async fn one_key_cannot_take_every_connection() {
    let trial = doubling(&[]).await;
    let mut idle = Vec::new();
    let refusal = loop {
        let mut client = trial.client();
        match client.model("m").await {
            Ok(_) if idle.len() < 64 => idle.push(client),
            outcome => break outcome,
        }
    };
    assert_fails(refusal, Busy, "party 1 is busy");
    trial.publish("other", 3).await.unwrap();
}
