//! A deployed cluster of real processes.
//!
//! `cargo bench -p packshare-benches --bench deployment [-- PART...]`
//!
//! | Part | Measures |
//! |---|---|
//! | `latency` | A query's time beside the online phase of `infer` |
//! | `load` | Memory under a thousand queries |
//! | `idle` | Memory with a thousand tiny models, once they are published and after a restart |
//! | `kills` | Publications and queries while parties are killed, with no spares |
//! | `faults` | Kills, freezes and cuts with two spares. `FAULTS` and `SEED` in the environment change their number and choice. |
//! | `failover` | The same with kills alone, and the default `--peer-timeout` |
//! | `fairness` | A small query beside a large one. `LARGE_MODEL` names an ONNX file to use instead of MiniONN. |
//! | `rows` | The rate of a small tabular model beside `infer`'s, and memory during and after |
//! | `replicas` | The rate of one replica and of two, on slow links |
//!
//! A wrong answer, a hang or a lost model panics. The servers are copies of this program.

#[path = "../../packshare/src/allocator.rs"]
mod allocator;
#[path = "deployment/faults.rs"]
mod faults;
#[path = "deployment/network.rs"]
mod network;
#[path = "deployment/throughput.rs"]
mod throughput;
#[path = "../../packshare/tests/cluster/trial.rs"]
mod trial;

use std::cell::{Cell, RefCell};
use std::process::ExitCode;
use std::time::{Duration, Instant};
use std::{env, fs};

use futures_util::future::join_all;
use packshare::{Input, Model, Output, Precision, Settings};
use tokio::time::{sleep, timeout};
use trial::{Probe, Trial, scaler};

const MINIONN: &[u8] = include_bytes!("../../packshare/assets/minionn-mnist.onnx");

fn main() -> ExitCode {
    // SAFETY: no other thread exists yet.
    unsafe { allocator::keep_freed_memory() };
    let arguments: Vec<String> = env::args().skip(1).collect();
    let given = |word: &str| arguments.iter().any(|argument| argument == word);
    if given("serve") {
        return packshare::run_command_line(env::args_os()).into();
    }
    let all = arguments.iter().all(|argument| argument.starts_with('-'));
    // Only `cargo bench` passes this flag; `cargo test --benches` should not take minutes.
    let wanted = |part| given(part) || (all && given("--bench"));
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    runtime.block_on(async {
        if wanted("latency") {
            latency().await;
        }
        if wanted("load") {
            load().await;
        }
        if wanted("idle") {
            idle().await;
        }
        if wanted("kills") {
            kills().await;
        }
        if wanted("faults") {
            faults::faults().await;
        }
        if wanted("failover") {
            faults::failover().await;
        }
        if wanted("fairness") {
            throughput::fairness().await;
        }
        if wanted("rows") {
            throughput::rows().await;
        }
        if wanted("replicas") {
            throughput::replicas().await;
        }
    });
    ExitCode::SUCCESS
}

async fn start(parties: usize, threshold: usize, options: &[&str], model: &Model) -> Trial {
    let mut trial = Trial::new(env::current_exe().unwrap(), parties, threshold);
    trial.start_all(options).await;
    trial.owner().publish("kept", model, &Precision::new()).await.unwrap();
    trial
}

fn image(model: &Model, seed: u64) -> Input {
    let mut rng = fastrand::Rng::with_seed(seed);
    Input::from_values((0..28 * 28).map(|_| rng.f64().powi(4)), model.input_shape()).unwrap()
}

/// The largest difference from the float reference, which must be small.
fn check(model: &Model, input: &Input, output: &Output) -> f64 {
    let reference = model.evaluate(input).unwrap();
    assert_eq!(output.shape(), reference.shape());
    let differences = reference.values().iter().zip(output.values()).map(|(a, b)| (a - b).abs());
    let largest = differences.fold(0.0, f64::max);
    assert!(largest < 0.02, "a wrong answer, off by {largest}");
    largest
}

async fn latency() {
    const RUNS: u64 = 15;
    let model = Model::from_onnx(MINIONN).unwrap();
    let trial = start(11, 3, &["--pool", "1"], &model).await;
    let settings = Settings::new().parties(11).threshold(3);
    let (mut connected, mut times) = (trial.client(), [const { Vec::new() }; 3]);
    connected.query("kept", &image(&model, RUNS)).await.unwrap();
    for run in 0..RUNS {
        let input = image(&model, run);
        for (client, times) in
            [&mut connected, &mut trial.client()].into_iter().zip(&mut times[1..])
        {
            trial.until_pooled(1).await;
            let start = Instant::now();
            let output = client.query("kept", &input).await.unwrap();
            times.push(start.elapsed().as_secs_f64());
            check(&model, &input, &output);
        }
        trial.until_pooled(1).await;
        times[0].push(packshare::infer(&model, &input, &settings).unwrap().report().online.seconds);
    }
    let [online, connected, fresh] = times.map(|mut times| {
        times.sort_by(f64::total_cmp);
        1e3 * times[times.len() / 2]
    });
    println!("MiniONN at (11,3) with a filled pool, medians of {RUNS} (target: at most 1.5x)");
    println!("  online phase of infer        {online:6.1} ms");
    println!("  query, already connected     {connected:6.1} ms  {:.2}x", connected / online);
    println!("  query, with connecting       {fresh:6.1} ms  {:.2}x", fresh / online);
}

/// The servers' resident memory together, in MB, where the system tells.
fn resident(trial: &Trial) -> Option<f64> {
    let kilobytes = trial.servers.iter().flatten().map(|server| {
        let status = fs::read_to_string(format!("/proc/{}/status", server.id())).ok()?;
        status.split_once("VmRSS:")?.1.split_whitespace().next()?.parse::<f64>().ok()
    });
    Some(kilobytes.sum::<Option<f64>>()? * 1024e-6)
}

async fn load() {
    const QUERIES: u64 = 1000;
    const CLIENTS: usize = 8;
    const PARTIES: usize = 5;
    let model = Model::from_onnx(MINIONN).unwrap();
    let trial = start(PARTIES, 1, &[], &model).await;
    let (tickets, start) = (RefCell::new(0..QUERIES), Instant::now());
    let take = || tickets.borrow_mut().next();
    let clients = (0..CLIENTS).map(|_| async {
        let mut records = Vec::new();
        while let Some(ticket) = take() {
            // A new connection each time, as the command makes, gives leaks their best chance.
            let input = image(&model, ticket);
            let output = trial.client().query("kept", &input).await.unwrap();
            records.push((ticket, check(&model, &input, &output), resident(&trial)));
        }
        records
    });
    let records = join_all(clients).await.concat();
    let (seconds, worst) =
        (start.elapsed().as_secs_f64(), records.iter().map(|r| r.1).fold(0.0, f64::max));
    println!(
        "{} MiniONN queries from {CLIENTS} clients at ({PARTIES},1) in {seconds:.1} s",
        records.len()
    );
    println!("  all match the float reference, within {worst:.4}");
    for part in 0..5 {
        let within = records.iter().filter(|(ticket, ..)| ticket * 5 / QUERIES == part);
        if let Some(peak) = within.filter_map(|record| record.2).reduce(f64::max) {
            let last = (part + 1) * QUERIES / 5;
            println!("  the servers' peak memory in the fifth up to query {last:4}: {peak:.1} MB");
        }
    }
}

async fn idle() {
    const MODELS: usize = 1000;
    const PARTIES: usize = 3;
    const WIDTH: usize = 4;
    /// Eight entries for each of the hundred models last used.
    const FULL_POOL: usize = 800;
    let (model, probe) = (scaler(WIDTH, 2), Probe::new(WIDTH, 1, 0));
    let mut trial = start(PARTIES, 1, &[], &model).await;
    let (mut owner, mut client) = (trial.owner(), trial.client());
    for number in 1..MODELS {
        let name = format!("model {number}");
        owner.publish(&name, &model, &Precision::new()).await.unwrap();
        assert_eq!(probe.factor(&client.query(&name, &probe.input).await.unwrap()), 2);
    }
    println!("An idle server with {MODELS} tiny models at ({PARTIES},1) (target: 150 MB)");
    let report = async |trial: &Trial, when| {
        trial.until_pooled(FULL_POOL).await;
        sleep(Duration::from_secs(9)).await;
        if let Some(megabytes) = resident(trial) {
            println!("  {when}: {:.0} MB", megabytes / PARTIES as f64);
        }
    };
    report(&trial, "after each was published and queried").await;
    (1..=PARTIES).for_each(|party| trial.kill(party));
    trial.start_all(&[]).await;
    report(&trial, "after a restart").await;
}

/// What has become of the calls of one kind.
#[derive(Default)]
struct Calls {
    succeeded: Cell<u32>,
    failed: Cell<u32>,
    running: Cell<bool>,
    hit_by_a_kill: Cell<u32>,
}

impl Calls {
    async fn make<T>(&self, call: impl Future<Output = packshare::Result<T>>) -> Option<T> {
        self.running.set(true);
        let outcome = timeout(Duration::from_secs(30), call).await.expect("a hang");
        self.running.set(false);
        if let Err(error) = &outcome {
            use packshare::ErrorKind::{Busy, Network};
            assert!(matches!(error.kind(), Network | Busy), "a lost model: {error}");
        }
        (if outcome.is_ok() { &self.succeeded } else { &self.failed }).update(|count| count + 1);
        outcome.ok()
    }
}

async fn kills() {
    const KILLS: usize = 50;
    const WIDTH: usize = 128;
    let mut trial = start(5, 1, &["--pool", "2"], &scaler(WIDTH, 7)).await;
    let (mut owner, mut client, precision) = (trial.owner(), trial.client(), Precision::new());
    owner.publish("changing", &scaler(WIDTH, 1), &precision).await.unwrap();
    // Version v multiplies by `factor(v)`. `floor` is the newest that is known to be in force.
    let factor = |version: u32| 1 + version % 500;
    let (floor, attempted) = (Cell::new(0), Cell::new(0));
    let [publishes, queries] = &<[Calls; 2]>::default();
    let probe = Probe::new(WIDTH, 1, 0);

    let publishing = async {
        loop {
            attempted.update(|version| version + 1);
            let model = scaler(WIDTH, factor(attempted.get()));
            if publishes.make(owner.publish("changing", &model, &precision)).await.is_some() {
                floor.set(attempted.get());
            }
            sleep(Duration::from_millis(fastrand::u64(..30))).await;
        }
    };
    let querying = async {
        loop {
            let oldest = floor.get();
            if let Some(output) = queries.make(client.query("changing", &probe.input)).await {
                let seen = probe.factor(&output);
                let version = (oldest..=attempted.get()).find(|&version| factor(version) == seen);
                floor.update(|floor| floor.max(version.expect("a lost publication")));
            }
        }
    };
    let killing = async {
        let mut rng = fastrand::Rng::with_seed(50);
        for _ in 0..KILLS {
            sleep(Duration::from_micros(rng.u64(..300_000))).await;
            let party = rng.usize(1..=5);
            trial.kill(party);
            for calls in [publishes, queries] {
                calls.hit_by_a_kill.update(|count| count + u32::from(calls.running.get()));
            }
            sleep(Duration::from_millis(rng.u64(..300))).await;
            trial.start(party, &["--pool", "2"]);
            let answered = queries.succeeded.get();
            let start = Instant::now();
            while queries.succeeded.get() < answered + 2 {
                assert!(start.elapsed() < Duration::from_secs(30), "service did not resume");
                sleep(Duration::from_millis(10)).await;
            }
            assert_eq!(probe.factor(&trial.client().query("kept", &probe.input).await.unwrap()), 7);
        }
    };
    tokio::select! {
        () = killing => {}
        () = publishing => {}
        () = querying => {}
    }
    println!("{KILLS} kills and restarts at (5,1): no wrong answer, no hang, no lost model");
    for (name, calls) in [("publishes", publishes), ("queries", queries)] {
        let [succeeded, failed, hit] =
            [&calls.succeeded, &calls.failed, &calls.hit_by_a_kill].map(Cell::get);
        println!(
            "  {name}: {succeeded} succeeded, {failed} gave an error, {hit} were under way at a kill"
        );
    }
}
