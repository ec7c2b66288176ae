//! Queries when nothing goes wrong with the parties.

use std::time::Duration;

use futures_util::future::join_all;
use packshare::{ErrorKind, Input, Precision};
use tokio::time::timeout;

use crate::trial::{Probe, scaler};
use crate::{BINARY, Trial, WIDTH, assert_fails, doubling};

#[tokio::test]
async fn concurrent_clients_each_get_their_own_answer() {
    let mut trial = Trial::new(BINARY, 6, 1);
    trial.start_all(&["--pool", "3"]).await;
    let trial = &trial;
    for factor in [2, 3] {
        trial.publish(&format!("times {factor}"), factor).await.unwrap();
    }
    trial.until_pooled(6).await;
    let clients = (0..6).map(|index| async move {
        let (mut client, factor) = (trial.client(), 2 + index as u32 % 2);
        for samples in [1, 2, 1, 70, 1] {
            let probe = Probe::new(WIDTH, samples, 100 * index + samples as u64);
            let output = client.query(&format!("times {factor}"), &probe.input).await.unwrap();
            assert_eq!((probe.factor(&output), output.shape()), (factor, &[samples, WIDTH][..]));
        }
    });
    join_all(clients).await;
    trial.until_pooled(6).await;
    assert!(!trial.log(1).contains("session ended"));
}

#[tokio::test]
async fn bad_queries_get_an_error_and_never_a_number() {
    let trial = doubling(&[]).await;
    trial.publish("steep", 100).await.unwrap();
    let mut client = trial.client();
    let limit = client.model("steep").await.unwrap().input_limit();
    let all = |value: f64, width| Input::from_values(vec![value; width], &[1, width]).unwrap();
    assert_fails(client.query("steep", &all(2.0 * limit, WIDTH)).await, ErrorKind::Input, "range");
    assert_fails(client.query("steep", &all(1.0, 3)).await, ErrorKind::Input, "3 numbers");
    assert_fails(
        client.query("steep", &all(20.0, WIDTH)).await,
        ErrorKind::Overflow,
        "--calibrate",
    );
    assert_fails(client.query("none", &all(1.0, WIDTH)).await, ErrorKind::Model, "no model named");

    let calibrated = Precision::new().calibrate(all(20.0, WIDTH));
    trial.owner().publish("steep", &scaler(WIDTH, 100), &calibrated).await.unwrap();
    let output = client.query("steep", &all(20.0, WIDTH)).await.unwrap();
    assert!(output.values().iter().all(|y| (y - 2000.0).abs() < 0.1));
}

#[tokio::test]
async fn the_parties_cannot_tell_an_overflow_from_the_jobs_that_they_get() {
    let trial = doubling(&["--pool", "0", "--memory", "8MB"]).await;
    let jobs = async |second_sample: f64| {
        let (mut values, before) = (vec![1.0; 1000 * WIDTH], trial.log(2).len());
        values[WIDTH] = second_sample;
        let outcome =
            trial.client().query("m", &Input::from_values(values, &[1, WIDTH]).unwrap()).await;
        let log = trial.log(2);
        let jobs =
            log[before..].lines().filter_map(|line| Some(line.split_once("queried")?.1.to_owned()));
        (outcome, jobs.collect::<Vec<_>>())
    };
    let ((answer, plain), (overflow, overflowing)) = (jobs(1.0).await, jobs(900.0).await);
    answer.unwrap();
    assert_fails(overflow, ErrorKind::Overflow, "sample 1 overflowed");
    assert!(plain.len() > 1 && plain == overflowing, "{plain:#?} {overflowing:#?}");
}

#[tokio::test]
async fn the_owner_hears_when_a_model_needs_calibration() {
    let trial = doubling(&[]).await;
    let typical = Input::from_values(vec![0.001; WIDTH], &[1, WIDTH]).unwrap();
    let (mut owner, model) = (trial.owner(), scaler(WIDTH, 4000));
    let published = owner.publish("raw", &model, &Precision::new()).await.unwrap();
    assert!(published.precision_note().unwrap().contains("calibrate on typical samples"));
    assert_eq!(trial.client().model("raw").await.unwrap().precision_note(), None);
    let published = owner.publish("raw", &model, &Precision::new().calibrate(typical)).await;
    assert_eq!(published.unwrap().precision_note(), None);
}

#[tokio::test]
async fn queries_during_publications_get_one_version_for_all_samples() {
    let trial = doubling(&[]).await;
    let publishing = async {
        for factor in 3..=6 {
            trial.publish("m", factor).await.unwrap();
        }
    };
    let querying = async {
        let (mut client, probe, mut last) = (trial.client(), Probe::new(WIDTH, 40, 1), 2);
        while last < 6 {
            let factor = probe.factor(&client.query("m", &probe.input).await.unwrap());
            assert!(factor >= last);
            last = factor;
        }
    };
    tokio::join!(publishing, querying);
}

#[tokio::test]
async fn past_the_queue_limit_clients_are_told_busy() {
    let trial = doubling(&["--queue", "1", "--pool", "0"]).await;
    trial.owner().publish("wide", &scaler(256, 2), &Precision::new()).await.unwrap();
    let probe = Probe::new(256, 32, 0);
    let queries = (0..16).map(|_| async { trial.client().query("wide", &probe.input).await });
    let (served, refused): (Vec<_>, Vec<_>) =
        join_all(queries).await.into_iter().partition(Result::is_ok);
    assert!(!served.is_empty() && !refused.is_empty());
    assert!(served.iter().flatten().all(|output| probe.factor(output) == 2));
    refused.into_iter().for_each(|outcome| assert_fails(outcome, ErrorKind::Busy, "busy"));
}

#[tokio::test]
async fn a_client_that_vanishes_at_any_moment_harms_nobody() {
    let trial = doubling(&[]).await;
    let probe = Probe::new(WIDTH, 1, 0);
    let mut client = trial.client();
    // Each poll takes the query a little further, until one gets to its end.
    for polls in 1.. {
        client.status().await;
        let mut query = Box::pin(client.query("m", &probe.input));
        let mut left = polls;
        let cut_short = std::future::poll_fn(|cx| {
            left -= 1;
            match query.as_mut().poll(cx) {
                std::task::Poll::Pending if left == 0 => std::task::Poll::Ready(None),
                progress => progress.map(Some),
            }
        });
        let finished = timeout(Duration::from_secs(60), cut_short).await.unwrap();
        drop(query);
        assert_eq!(trial.factor("m").await.unwrap(), 2);
        if let Some(output) = finished {
            assert_eq!(probe.factor(&output.unwrap()), 2);
            break;
        }
    }
    assert!(!trial.log(1).contains("session ended"));
}

#[tokio::test]
async fn a_model_that_is_too_large_for_one_party_is_refused() {
    let mut trial = doubling(&[]).await;
    trial.kill(2);
    trial.start(2, &["--memory", "1MB"]);
    let published = trial.owner().publish("m", &scaler(512, 3), &Precision::new()).await;
    assert_fails(published, ErrorKind::Memory, "party 2: the model needs 2.10 MB");
    assert_eq!(trial.factor("m").await.unwrap(), 2);
}
