//! What parties keep on disk.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use packshare::ErrorKind::{File, Model};
use packshare::Precision;

use crate::trial::scaler;
use crate::{BINARY, Trial, assert_fails, doubling, eventually};

impl Trial {
    fn kill_all(&mut self) {
        (1..=3).for_each(|party| self.kill(party));
    }

    pub fn stored(&self, party: usize) -> Vec<String> {
        let entries = fs::read_dir(self.path(&format!("store{party}"))).unwrap();
        let mut names: Vec<_> =
            entries.map(|file| file.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }
}

#[tokio::test]
async fn models_outlast_a_restart_and_a_damaged_one_harms_no_other() {
    let mut trial = doubling(&[]).await;
    trial.publish("../x", 3).await.unwrap();
    assert_eq!(trial.stored(2), ["decisions", "lock", "model-%2e%2e%2fx.shares", "model-m.shares"]);
    let file = trial.path("store2/model-m.shares");
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    trial.kill_all();
    let mut bytes = fs::read(&file).unwrap();
    assert_eq!(bytes[..16], *b"PACKSHRE\x02\0\0\0\0\0\0\0");
    bytes[200] ^= 1;
    fs::write(&file, bytes).unwrap();

    trial.start_all(&[]).await;
    assert_fails(
        trial.factor("m").await,
        File,
        "party 2: cannot load store2/model-m.shares: it is damaged",
    );
    let second = trial.client().status().await.swap_remove(1).unwrap();
    assert!(second.models[1].problem.as_ref().unwrap().contains("wrong checksum"));
    assert_eq!(trial.factor("../x").await.unwrap(), 3);
    trial.publish("m", 4).await.unwrap();
    assert_eq!(trial.factor("m").await.unwrap(), 4);

    trial.owner().remove("../x").await.unwrap();
    assert_fails(trial.owner().remove("../x").await, Model, "no model named");
    assert_fails(trial.factor("../x").await, Model, "no model named");
    assert!((1..=3).all(|party| trial.stored(party) == ["decisions", "lock", "model-m.shares"]));
}

/// Starts from each kind of state in which a kill can leave the stores.
#[tokio::test]
async fn a_publication_cut_short_ends_as_the_old_model_or_the_new() {
    let mut trial = doubling(&[]).await;
    let file = |trial: &Trial, party, stage| trial.path(&format!("store{party}/model-m.{stage}"));
    let snapshot =
        |trial: &Trial| [1, 2, 3].map(|party| fs::read(file(trial, party, "shares")).unwrap());
    let old = snapshot(&trial);
    trial.publish("m", 3).await.unwrap();
    let new = snapshot(&trial);
    // Each party is at the old version, has prepared the new one, or has committed it.
    for (states, expected) in [("OPO", 2), ("PPP", 2), ("CPP", 3), ("CCP", 3), ("CCO", 0)] {
        trial.kill_all();
        for (party, state) in (1..).zip(states.chars()) {
            let current = if state == 'C' { &new } else { &old };
            fs::write(file(&trial, party, "shares"), &current[party - 1]).unwrap();
            if state == 'P' {
                fs::write(file(&trial, party, "next"), &new[party - 1]).unwrap();
            }
            fs::write(trial.path(&format!("store{party}/partial-model-1")), "half").unwrap();
        }
        trial.start_all(&[]).await;
        match expected {
            // Only a store restored from an old backup is like this.
            0 => assert_fails(trial.factor("m").await, Model, "party 3 holds another version"),
            _ => assert_eq!(trial.factor("m").await.unwrap(), expected, "{states}"),
        }
        assert!(
            (1..=3).all(|party| trial.stored(party) == ["decisions", "lock", "model-m.shares"])
        );
    }
}

#[tokio::test]
async fn a_commit_stands_though_the_first_party_cannot_read_it_for_a_while() {
    let mut trial = doubling(&[]).await;
    trial.kill_all();
    fs::rename(trial.path("store2/model-m.shares"), trial.path("store2/model-m.next")).unwrap();
    let file = trial.path("store1/model-m.shares");
    let intact = fs::read(&file).unwrap();
    fs::write(&file, "").unwrap();
    trial.start_all(&[]).await;
    trial.kill(1);
    fs::write(&file, intact).unwrap();
    trial.start(1, &[]);
    assert_eq!(trial.factor("m").await.unwrap(), 2);
}

#[tokio::test]
async fn a_write_that_fails_is_reported_and_keeps_the_old_model() {
    let mut trial = doubling(&[]).await;
    trial.kill(3);
    // A limit on the size of files fails a write half way, as a full disk does.
    let limited = ["-c", "trap '' XFSZ; ulimit -f 64; exec \"$@\"", "sh", BINARY];
    trial.launch(3, Command::new("sh").args(limited), &[]);
    let published = trial.owner().publish("m", &scaler(128, 3), &Precision::new()).await;
    assert_fails(published, File, "party 3: cannot write store3/model-m.shares");
    assert_eq!(trial.factor("m").await.unwrap(), 2);
    assert_eq!(trial.stored(3), ["decisions", "lock", "model-m.shares"]);
}

#[tokio::test]
async fn a_wrong_store_is_noticed_and_costs_no_model() {
    let mut trial = doubling(&[]).await;
    let rename = |trial: &Trial, from, to| fs::rename(trial.path(from), trial.path(to)).unwrap();
    trial.kill_all();
    rename(&trial, "store1", "aside");
    trial.start_all(&[]).await;
    assert_fails(trial.factor("m").await, Model, "party 1 has no model");
    trial.kill(1);
    fs::copy(trial.path("store2/model-m.shares"), trial.path("store1/model-m.shares")).unwrap();
    trial.start(1, &[]);
    assert_fails(trial.factor("m").await, File, "it is for party 2 of 3");
    trial.kill(1);
    rename(&trial, "aside/model-m.shares", "store1/model-m.shares");
    trial.start(1, &[]);
    assert_eq!(trial.factor("m").await.unwrap(), 2);
}

#[tokio::test]
async fn a_restored_file_is_served_without_a_restart() {
    let mut trial = doubling(&[]).await;
    let files = [1, 2, 3].map(|party| trial.path(&format!("store{party}/model-m.shares")));
    let backups = files.each_ref().map(|file| fs::read(file).unwrap());
    trial.kill(2);
    fs::write(&files[1], "damaged").unwrap();
    trial.start(2, &[]);
    assert_fails(trial.factor("m").await, File, "party 2: cannot load");
    fs::write(&files[1], &backups[1]).unwrap();
    eventually(async || trial.factor("m").await.ok() == Some(2)).await;

    // Not even a removal stands in the way of a backup that every operator restores.
    trial.owner().remove("m").await.unwrap();
    files.iter().zip(&backups).for_each(|(file, backup)| fs::write(file, backup).unwrap());
    eventually(async || trial.factor("m").await.ok() == Some(2)).await;
}

#[tokio::test]
async fn a_party_that_can_write_nothing_still_answers_and_removes() {
    let mut trial = doubling(&[]).await;
    trial.kill(3);
    let limited = ["-c", "trap '' XFSZ; ulimit -f 0; exec \"$@\"", "sh", BINARY];
    trial.launch(3, Command::new("sh").args(limited), &[]);
    assert_eq!(trial.factor("m").await.unwrap(), 2);
    trial.owner().remove("m").await.unwrap();
    assert!((1..=3).all(|party| trial.stored(party) == ["decisions", "lock"]));
}
