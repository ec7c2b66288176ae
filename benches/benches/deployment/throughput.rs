//! How a cluster shares itself out, and how many samples it answers.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};
use std::{env, fs};

use futures_util::future::join_all;
use packshare::cluster::{Client, Key};
use packshare::{Input, Model, Precision, Settings};
use packshare_cluster::parts::fetch_answers;
use tokio::time::{sleep, timeout};

use crate::network::Network;
use crate::trial::{Probe, Trial, scaler};
use crate::{MINIONN, resident, start};

/// The width of the tabular model, which is one dense layer and a ReLU.
const COLUMNS: usize = 30;

pub async fn fairness() {
    const SAMPLES: usize = 128;
    let large =
        env::var("LARGE_MODEL").map_or_else(|_| Model::from_onnx(MINIONN), Model::open).unwrap();
    let (mut trial, other) =
        (Trial::new(env::current_exe().unwrap(), 5, 1), Key::generate().unwrap());
    let text = fs::read_to_string(trial.path("cluster.toml")).unwrap();
    fs::write(
        trial.path("cluster.toml"),
        format!("{text}[[client]]\nkey = \"{}\"\n", other.public()),
    )
    .unwrap();
    trial.start_all(&[]).await;
    for (name, model) in [("large", &large), ("small", &scaler(COLUMNS, 2))] {
        trial.owner().publish(name, model, &Precision::new()).await.unwrap();
    }
    let (mut random, shape) = (fastrand::Rng::with_seed(1), large.input_shape());
    let values = (0..SAMPLES * shape.iter().product::<usize>()).map(|_| random.f64().powi(4));
    let (images, row) = (Input::from_values(values, shape).unwrap(), Probe::new(COLUMNS, 1, 0));
    let (mut client, mut times, began) = (trial.client(), Vec::new(), Instant::now());
    let small_queries = async {
        loop {
            sleep(Duration::from_millis(100)).await;
            let asked = Instant::now();
            let output =
                Client::new(&trial.cluster(), &other).query("small", &row.input).await.unwrap();
            times.push(asked.elapsed());
            assert_eq!(row.factor(&output), 2);
        }
    };
    let (output, took) = tokio::select! {
        output = client.query("large", &images) => (output.unwrap(), began.elapsed()),
        never = small_queries => never,
    };
    crate::check(&large, &images, &output);
    times.sort();
    println!(
        "One-row queries of another key, beside {SAMPLES} samples that took {took:.1?}, at (5,1)"
    );
    let (median, worst) = (times[times.len() / 2], times[times.len() - 1]);
    println!(
        "  {} queries, with connecting: median {median:.0?}, worst {worst:.0?} (target: 1 s)",
        times.len()
    );
}

pub async fn rows() {
    const ROWS: usize = 100_000;
    let (model, probe) = (scaler(COLUMNS, 2), Probe::new(COLUMNS, ROWS, 0));
    let trial = start(5, 1, &[], &model).await;
    trial.until_pooled(8).await;
    let (before, began) = (resident(&trial), Instant::now());
    let inferred = packshare::infer(&model, &probe.input, &Settings::new().parties(5).threshold(1));
    let infer_rate = ROWS as f64 / began.elapsed().as_secs_f64();
    assert_eq!(probe.factor(inferred.unwrap().output()), 2);

    let (mut client, readings, done) = (trial.client(), RefCell::new(Vec::new()), Cell::new(0));
    let reading = async {
        loop {
            readings.borrow_mut().extend(resident(&trial).map(|megabytes| (done.get(), megabytes)));
            sleep(Duration::from_millis(50)).await;
        }
    };
    let began = Instant::now();
    let answers = tokio::select! {
        answers = fetch_answers(&mut client, "kept", &probe.input, |progress| done.set(progress.done)) => answers,
        never = reading => never,
    };
    let output = answers.unwrap().decode(&probe.input).unwrap();
    let rate = ROWS as f64 / began.elapsed().as_secs_f64();
    assert_eq!(probe.factor(&output), 2);
    println!("{ROWS} rows of {COLUMNS} columns at (5,1)");
    println!(
        "  infer {infer_rate:.0} rows/s, query {rate:.0} rows/s: {:.2}x (target: 0.7x)",
        rate / infer_rate
    );
    let peak = |quarter| {
        let readings = readings.borrow();
        let within = readings.iter().filter(|(done, _)| done * 4 / ROWS == quarter);
        within.map(|(_, megabytes)| *megabytes).fold(f64::NAN, f64::max)
    };
    sleep(Duration::from_secs(9)).await;
    if let (Some(before), Some(after)) = (before, resident(&trial)) {
        let peaks = [0, 1, 2, 3].map(peak);
        println!(
            "  the servers' memory: {before:.0} MB before, {peaks:.0?} MB by quarter, {after:.0} MB when idle"
        );
    }
}

pub async fn replicas() {
    const CLIENTS: usize = 12;
    const BITS_A_SECOND: f64 = 3e6;
    const TIME: Duration = Duration::from_secs(40);
    let (mut rates, probe) = (Vec::new(), Probe::new(COLUMNS, 16, 0));
    for replicas in [1, 2] {
        let mut trial = Trial::with_spares(env::current_exe().unwrap(), 5, 1, 0, replicas);
        let _network = Network::new(&trial, Some(BITS_A_SECOND)).await;
        trial.start_all(&["--pool", "0"]).await;
        trial.owner().publish("m", &scaler(COLUMNS, 2), &Precision::new()).await.unwrap();
        let answered = Cell::new(0);
        let clients = (0..CLIENTS).map(|_| async {
            let mut client = trial.client();
            loop {
                assert_eq!(probe.factor(&client.query("m", &probe.input).await.unwrap()), 2);
                answered.update(|count| count + 1);
            }
        });
        drop::<Result<Vec<()>, _>>(timeout(TIME, join_all(clients)).await);
        rates.push(f64::from(answered.get()) / TIME.as_secs_f64());
    }
    let (megabits, one, two) = (BITS_A_SECOND / 1e6, rates[0], rates[1]);
    println!(
        "Queries of 16 rows from {CLIENTS} clients at (5,1), each server sending {megabits} Mbit/s"
    );
    println!("  one replica {one:.1} a second, two {two:.1}: {:.2}x (target: 1.8x)", two / one);
}
