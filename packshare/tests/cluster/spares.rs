//! Clusters that answer without some of their parties.

use std::cell::{Cell, RefCell};
use std::fs;
use std::time::Duration;

use packshare::ErrorKind::{Model, Network};
use packshare::Precision;
use packshare_cluster::parts::{QueryProgress, fetch_answers};

use crate::commands::{assert_error, run, stdout};
use crate::trial::{Probe, scaler};
use crate::{BINARY, Trial, WIDTH, assert_fails, eventually};

const OPTIONS: &[&str] = &["--pool", "1", "--memory", "8MB"];

/// A running cluster at threshold 1, whose model "m" doubles.
async fn with_spares(parties: usize, spare: usize, options: &[&str]) -> Trial {
    let mut trial = Trial::with_spares(BINARY, parties, 1, spare, 1);
    trial.start_all(options).await;
    trial.publish("m", 2).await.unwrap();
    trial
}

impl Trial {
    async fn restart(&mut self, parties: &[usize]) {
        parties.iter().for_each(|&party| self.start(party, OPTIONS));
        self.until_together().await;
    }
}

#[tokio::test]
async fn any_two_of_seven_may_be_missing_but_not_three() {
    let mut trial = with_spares(7, 2, OPTIONS).await;
    let (mut client, probe) = (trial.client(), Probe::new(WIDTH, 3, 0));
    for missing in [[1, 2], [3, 7], [6, 1], [4, 5]] {
        for party in missing {
            trial.kill(party);
            assert_eq!(probe.factor(&client.query("m", &probe.input).await.unwrap()), 2);
        }
        trial.restart(&missing).await;
    }
    [2, 4, 6].into_iter().for_each(|party| trial.kill(party));
    let outcome = client.deadline(Duration::from_secs(2)).query("m", &probe.input).await;
    assert_fails(outcome, Network, "party 2 is not answering");
}

#[tokio::test]
async fn a_long_query_resumes_after_its_last_finished_job() {
    const SAMPLES: usize = 2000;
    let trial = RefCell::new(with_spares(5, 2, &["--memory", "8MB", "--peer-timeout", "2"]).await);
    let (mut client, probe, faults) =
        (trial.borrow().client(), Probe::new(WIDTH, SAMPLES, 0), Cell::new(0));
    let progress = |progress: QueryProgress| {
        if progress.done > (faults.get() + 1) * SAMPLES / 3 {
            match faults.replace(faults.get() + 1) {
                0 => trial.borrow_mut().kill(1),
                _ => trial.borrow().signal(3, "STOP"),
            }
        }
    };
    let answers = fetch_answers(&mut client, "m", &probe.input, progress).await.unwrap();
    assert_eq!((probe.factor(&answers.decode(&probe.input).unwrap()), faults.get()), (2, 2));
    // Party 2 was in every group. Each fault may have cost one job, but no finished one ran again.
    let log = trial.borrow().log(2);
    let jobs: Vec<usize> =
        log.lines().filter_map(|line| line.split_once("samples=")?.1.parse().ok()).collect();
    assert!(jobs.len() > 6 && jobs.iter().sum::<usize>() <= SAMPLES + 2 * jobs[0], "{jobs:?}");
}

#[tokio::test]
async fn a_party_that_missed_a_change_sits_out_until_it_catches_up() {
    let mut trial = with_spares(4, 1, OPTIONS).await;
    trial.publish("gone", 7).await.unwrap();
    trial.kill(1);
    let published = trial.owner().publish("m", &scaler(WIDTH, 3), &Precision::new()).await;
    assert_eq!(published.unwrap().missed(), [(1, 1)]);
    trial.publish("new", 4).await.unwrap();
    trial.owner().remove("gone").await.unwrap();
    trial.restart(&[1]).await;
    assert_eq!(trial.stored(1), ["decisions", "lock", "model-m.shares"]);
    assert!(trial.log(1).contains("removed model=\"gone\""));
    assert_eq!([trial.factor("m").await.unwrap(), trial.factor("new").await.unwrap()], [3, 4]);
    assert_fails(trial.factor("gone").await, Model, "no model named");
    let folder = trial.folder.path().to_owned();
    let status = |flag| {
        run(&folder, &format!("status --cluster cluster.toml --key client.key --deadline {flag}"))
    };
    let shown = stdout(status("2 --require-models"));
    assert!(
        shown.contains("party 1 holds another version, and sits out")
            && shown.contains("party 1 does not have it")
    );

    // The stale party's old shares never stand in for the new ones.
    trial.kill(2);
    let outcome = trial.client().deadline(Duration::from_secs(2)).model("m").await;
    assert_fails(outcome, Network, "party 2 is not answering");
    stdout(status("2"));
    assert_error(status("2 --require-models"), "\"m\" cannot be served");
    trial.restart(&[2]).await;
    trial.publish("m", 5).await.unwrap();
    trial.kill(2);
    assert_eq!(trial.factor("m").await.unwrap(), 5);
}

/// The stores are put into the states that a kill during a publication leaves: every party has
/// prepared it, and only party 1 has written the decision.
#[tokio::test]
async fn a_decision_at_one_party_is_carried_out_everywhere_or_nowhere() {
    let mut trial = with_spares(5, 2, OPTIONS).await;
    let file = |trial: &Trial, party, name| trial.path(&format!("store{party}/{name}"));
    let read =
        |trial: &Trial, name| [1, 2, 3, 4].map(|party| fs::read(file(trial, party, name)).unwrap());
    // With party 5 away, the decision stays on record.
    trial.kill(5);
    trial.publish("m", 3).await.unwrap();
    let (old, old_record) = (read(&trial, "model-m.shares"), read(&trial, "decisions"));
    trial.publish("m", 4).await.unwrap();
    let (new, new_record) = (read(&trial, "model-m.shares"), read(&trial, "decisions"));
    for (first_session, last, expected) in [([1, 2, 3], 4, 4), ([2, 3, 4], 1, 3)] {
        for party in 1..=4 {
            trial.kill(party);
        }
        for party in 1..=4 {
            let record = if party == 1 {
                new_record[0].clone()
            } else {
                promising(&old_record[party - 1], &new_record[0])
            };
            fs::write(file(&trial, party, "decisions"), record).unwrap();
            fs::write(file(&trial, party, "model-m.shares"), &old[party - 1]).unwrap();
            fs::write(file(&trial, party, "model-m.next"), &new[party - 1]).unwrap();
        }
        first_session.into_iter().for_each(|party| trial.start(party, OPTIONS));
        assert_eq!(trial.factor("m").await.unwrap(), expected);
        trial.start(last, OPTIONS);
        eventually(async || !file(&trial, last, "model-m.next").exists()).await;
        assert!(
            read(&trial, "model-m.shares") == if expected == 4 { new.clone() } else { old.clone() }
        );
    }
}

/// `record` with the promise of `later`, which is one byte after the header.
fn promising(record: &[u8], later: &[u8]) -> Vec<u8> {
    let mut body = record[..record.len() - 32].to_vec();
    body[16] = later[16];
    [&body, ring::digest::digest(&ring::digest::SHA256, &body).as_ref()].concat()
}
