//! All roles as tasks of one program.

use std::sync::Arc;

use packshare::Precision;
use packshare::backends::Scalar;
use packshare::cluster::{Key, Server, ServerOptions};
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::trial::{Probe, scaler};
use crate::{BINARY, Trial, WIDTH};

#[tokio::test(flavor = "multi_thread")]
async fn servers_that_have_stopped_leave_their_ports_and_stores_free() {
    let trial = Trial::new(BINARY, 3, 1);
    for first_run in [true, false] {
        let (stop, mut servers) = (watch::Sender::new(()), JoinSet::new());
        for party in 1..=3 {
            let (cluster, mut stopped) = (trial.cluster(), stop.subscribe());
            let key = Key::read(trial.path(&format!("party{party}.key"))).unwrap();
            let store = trial.path(&format!("store{party}"));
            servers.spawn(async move {
                let options = ServerOptions::default();
                let server =
                    Server::bind(&cluster, &key, store, Arc::new(Scalar), &options).await?;
                server.run(stopped.changed()).await
            });
        }
        let (mut owner, mut client) = (trial.owner(), trial.client());
        let calls = tokio::spawn(async move {
            if first_run {
                owner.publish("m", &scaler(WIDTH, 5), &Precision::new()).await.unwrap();
            }
            assert!(client.status().await.iter().all(Result::is_ok));
            let probe = Probe::new(WIDTH, 2, 0);
            probe.factor(&client.query("m", &probe.input).await.unwrap())
        });
        assert_eq!(calls.await.unwrap(), 5);
        drop(stop);
        servers.join_all().await.into_iter().for_each(Result::unwrap);
    }
}
