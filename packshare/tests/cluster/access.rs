//! Who gets in, and what stalled connections cost the others.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use packshare::ErrorKind::{Busy, Refused};
use packshare::Precision;
use packshare::cluster::{Client, Cluster, Key, Owner};

use crate::trial::{free_ports, scaler};
use crate::{WIDTH, assert_fails, doubling, eventually};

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
    let fingerprint = format!("(fingerprint {})", &stranger.public()["ed25519:".len()..][..12]);
    assert_fails(Client::new(&cluster, &stranger).model("m").await, Refused, &fingerprint);
    eventually(async || trial.log(1).contains(&fingerprint)).await;
    for name in ["client.key", "party2.key"] {
        let mut pretender = Owner::new(&cluster, &key(name));
        let published = pretender.publish("m", &scaler(WIDTH, 9), &Precision::new()).await;
        assert_fails(published, Refused, "may not publish");
        assert_fails(pretender.remove("m").await, Refused, "may not publish or remove");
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
    assert_fails(refusal, Busy, "is busy: it has too many connections");
    trial.publish("other", 3).await.unwrap();
}

#[tokio::test]
async fn sighup_changes_the_callers_without_ending_the_session() {
    let trial = doubling(&[]).await;
    let key = trial.enrol("client", "newcomer").await;
    let mut newcomer = Client::new(&trial.cluster(), &key);
    newcomer.model("m").await.unwrap();

    let kept = "the old one stays in force";
    trial.edit_and_reload(|text| text + "[[clint]]", kept).await;
    let (first, other) =
        (Key::read(trial.path("party1.key")).unwrap().public(), Key::generate().unwrap().public());
    trial
        .edit_and_reload(
            |text| text.replace("[[clint]]", "").replace(&first, &other),
            "needs a restart",
        )
        .await;
    newcomer.model("m").await.unwrap();

    let without_newcomer =
        |text: String| text.replace(&other, &first).rsplit_once("[[client]]").unwrap().0.into();
    trial.edit_and_reload(without_newcomer, "reloaded the cluster file").await;
    assert_fails(newcomer.model("m").await, Refused, "no longer lists it");
    assert_eq!(trial.factor("m").await.unwrap(), 2);
    assert!((1..=3).all(|party| !trial.log(party).contains("session ended")));
}

#[tokio::test]
async fn the_first_party_moves_while_the_others_keep_running() {
    let mut trial = doubling(&[]).await;
    trial.kill(1);
    let [old, new] =
        [trial.layout.base_port, free_ports(1)].map(|port| format!("127.0.0.1:{port}"));
    trial.edit_and_reload(|text| text.replace(&old, &new), "reloaded the cluster file").await;
    trial.start(1, &[]);
    trial.until_together().await;
    assert_eq!(trial.factor("m").await.unwrap(), 2);
}
