//! Whose a model is, and whom its owner lets query it.

use std::time::Duration;

use packshare::ErrorKind::{Busy, Refused, Settings};
use packshare::Precision;
use packshare::cluster::{Access, Client, Owner};

use crate::commands::{run, stdout};
use crate::trial::{Probe, scaler, scaler_onnx};
use crate::{WIDTH, assert_fails, doubling};

#[tokio::test]
async fn a_model_belongs_to_its_publisher_while_that_is_listed() {
    let mut trial = doubling(&[]).await;
    let key = trial.enrol("owner", "lab").await;
    let (model, precision) = (scaler(WIDTH, 3), Precision::new());
    Owner::new(&trial.cluster(), &key).publish("theirs", &model, &precision).await.unwrap();
    (1..=3).for_each(|party| trial.kill(party));
    trial.start_all(&[]).await;
    assert_fails(trial.publish("theirs", 4).await, Refused, "it belongs to the owner lab");
    assert_fails(trial.owner().remove("theirs").await, Refused, "it belongs to the owner lab");
    assert_eq!(trial.factor("theirs").await.unwrap(), 3);

    let without_lab = |text: String| text.rsplit_once("[[owner]]").unwrap().0.into();
    trial.edit_and_reload(without_lab, "reloaded the cluster file").await;
    trial.owner().remove("theirs").await.unwrap();
    for name in [" ", "m ", "\u{a0}m"] {
        assert_fails(trial.publish(name, 4).await, Settings, "starts or ends with a space");
    }
}

#[tokio::test]
async fn the_list_of_clients_outlasts_restarts_and_publications_until_it_is_lifted() {
    let mut trial = doubling(&[]).await;
    let key = trial.enrol("client", "sales").await;
    std::fs::write(trial.path("m.onnx"), scaler_onnx(WIDTH, 3)).unwrap();
    let folder = trial.folder.path().to_owned();
    let publish = |flags| {
        let line = format!(
            "publish --cluster cluster.toml --key owner.key --name m --model m.onnx{flags}"
        );
        stdout(run(&folder, &line))
    };
    assert!(publish(" --allow sales").contains("access: sales"));
    (1..=3).for_each(|party| trial.kill(party));
    trial.start_all(&[]).await;
    assert!(publish("").contains("access: sales"));
    assert_fails(trial.factor("m").await, Refused, "its owner admits only other clients");
    let probe = Probe::new(WIDTH, 1, 0);
    let output = Client::new(&trial.cluster(), &key).query("m", &probe.input).await.unwrap();
    assert_eq!(probe.factor(&output), 3);
    assert!(publish(" --open").contains("access: every client"));
    assert_eq!(trial.factor("m").await.unwrap(), 3);
}

#[tokio::test]
async fn each_client_has_its_own_allowance() {
    let trial = doubling(&[]).await;
    let (key, model, precision) =
        (trial.enrol("client", "sales").await, scaler(WIDTH, 2), Precision::new());
    let mut owner = trial.owner();
    let misspelt =
        owner.publish_with_access("m", &model, &precision, &Access::new().allow("sails")).await;
    assert_fails(misspelt, Settings, "neither the name");
    let access = Access::new().rate(10, Duration::from_secs(86_400));
    owner.publish_with_access("m", &model, &precision, &access).await.unwrap();
    let query = async |client: &mut Client, samples| {
        client.query("m", &Probe::new(WIDTH, samples, 0).input).await
    };
    let mut client = trial.client();
    assert_fails(query(&mut client, 11).await, Refused, "allows each client 10 sample(s)");
    query(&mut client, 7).await.unwrap();
    assert_fails(query(&mut client, 4).await, Busy, "try again in");
    query(&mut client, 3).await.unwrap();
    query(&mut Client::new(&trial.cluster(), &key), 10).await.unwrap();
}
