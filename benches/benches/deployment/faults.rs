//! Seven parties with two spares, of which two at a time are killed, frozen or cut off.

use std::cell::{Cell, RefCell};
use std::env;
use std::time::{Duration, Instant};

use packshare::Precision;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use crate::Calls;
use crate::network::{CALLERS, Network};
use crate::trial::{Probe, Trial, free_ports, scaler};

const PARTIES: usize = 7;
const WIDTH: usize = 32;
/// Shorter than the default, so that a thousand faults that outlast it take minutes and not hours.
const PEER_TIMEOUT: &str = "0.4";
const LONGEST_FAULT_MS: u64 = 900;
const HANG: Duration = Duration::from_secs(30);

fn setting(name: &str, default: u64) -> u64 {
    env::var(name).map_or(default, |text| text.parse().unwrap())
}

async fn is_ready(port: u16) -> bool {
    let ask = async {
        let (mut socket, mut response) =
            (TcpStream::connect(("127.0.0.1", port)).await?, String::new());
        socket.write_all(b"GET /readyz HTTP/1.0\r\n\r\n").await?;
        socket.read_to_string(&mut response).await.map(|_| response)
    };
    ask.await.is_ok_and(|response| response.contains(" 200 "))
}

pub async fn faults() {
    inject(setting("FAULTS", 1000), 3, PEER_TIMEOUT).await;
}

/// With kills alone, the time to the next answer includes no wait for a silent party.
pub async fn failover() {
    inject(setting("FAULTS", 100), 1, "10").await;
}

/// Injects `count` faults, of the first `kinds_used` of kills, freezes and cuts.
async fn inject(count: u64, kinds_used: usize, peer_timeout: &str) {
    let seed = setting("SEED", 16);
    let mut trial = Trial::with_spares(env::current_exe().unwrap(), PARTIES, 1, 2, 1);
    let (network, first_probe_port) =
        (Network::new(&trial, None).await, free_ports(PARTIES as u16));
    let probe_port = |party: usize| first_probe_port + party as u16 - 1;
    let start = |trial: &mut Trial, party| {
        let metrics = format!("127.0.0.1:{}", probe_port(party));
        trial.start(party, &["--pool", "2", "--peer-timeout", peer_timeout, "--metrics", &metrics]);
    };
    (1..=PARTIES).for_each(|party| start(&mut trial, party));
    trial.until_together().await;
    let (mut owner, precision) = (trial.owner(), Precision::new());
    let [mut single, mut batch, mut of_changing] = [(); 3].map(|()| trial.client());
    for (name, factor) in [("kept", 7), ("changing", 1)] {
        assert_eq!(
            owner.publish(name, &scaler(WIDTH, factor), &precision).await.unwrap().missed(),
            []
        );
    }
    let (trial, began) = (RefCell::new(trial), Instant::now());

    // The target is about this model: no query of it may fail.
    let (answered, slowest) = (Cell::new(0), Cell::new(Duration::ZERO));
    let (kills, after_kills) = (RefCell::new(Vec::<Instant>::new()), RefCell::new(Vec::new()));
    let querying = async |client: &mut packshare::cluster::Client, samples| {
        loop {
            let (probe, asked) = (Probe::new(WIDTH, samples, answered.get()), Instant::now());
            let output = timeout(HANG, client.query("kept", &probe.input)).await.expect("a hang");
            assert_eq!(probe.factor(&output.expect("a failed query")), 7);
            answered.update(|count| count + 1);
            slowest.update(|slowest| slowest.max(asked.elapsed()));
            // Only a query that began after a kill shows that the cluster has got over it.
            let overcome: Vec<_> =
                kills.borrow_mut().extract_if(.., |kill| *kill < asked).collect();
            after_kills.borrow_mut().extend(overcome.iter().map(Instant::elapsed));
            sleep(Duration::from_millis(10)).await;
        }
    };

    // This one is replaced all the time, so it has fewer spares, and its calls may fail. Version v
    // multiplies by `factor(v)`, and `floor` is the newest that is known to be in force.
    let factor = |version: u32| 1 + version % 500;
    let (floor, attempted, [publishes, queries]) =
        (Cell::new(0), Cell::new(0), &<[Calls; 2]>::default());
    let probe = Probe::new(WIDTH, 1, 0);
    let publishing = async {
        loop {
            attempted.update(|version| version + 1);
            let model = scaler(WIDTH, factor(attempted.get()));
            if publishes.make(owner.publish("changing", &model, &precision)).await.is_some() {
                floor.set(attempted.get());
            }
            sleep(Duration::from_millis(fastrand::u64(..300))).await;
        }
    };
    let query_changing = async |client: &mut packshare::cluster::Client| {
        let oldest = floor.get();
        let seen = probe.factor(&queries.make(client.query("changing", &probe.input)).await?);
        let version = (oldest..=attempted.get()).find(|&version| factor(version) == seen);
        floor.update(|floor| floor.max(version.expect("a lost publication")));
        Some(())
    };
    let querying_changing = async {
        loop {
            query_changing(&mut of_changing).await;
            sleep(Duration::from_millis(50)).await;
        }
    };

    let (random, faulty) = (RefCell::new(fastrand::Rng::with_seed(seed)), RefCell::new(Vec::new()));
    let (left, kinds) = (Cell::new(count), RefCell::new([0; 3]));
    let injecting = async || {
        while left.get() > 0 {
            left.update(|left| left - 1);
            let mut random = random.borrow_mut().fork();
            let healthy: Vec<_> =
                (1..=PARTIES).filter(|party| !faulty.borrow().contains(party)).collect();
            let (party, kind) = (random.choice(healthy).unwrap(), random.usize(..kinds_used));
            let lasting = sleep(Duration::from_millis(random.u64(..LONGEST_FAULT_MS)));
            faulty.borrow_mut().push(party);
            kinds.borrow_mut()[kind] += 1;
            match kind {
                0 => {
                    kills.borrow_mut().push(Instant::now());
                    trial.borrow_mut().kill(party);
                    lasting.await;
                    start(&mut trial.borrow_mut(), party);
                }
                1 => {
                    trial.borrow().signal(party, "STOP");
                    lasting.await;
                    trial.borrow().signal(party, "CONT");
                }
                _ => {
                    // From everyone, or from a random half of the parties and callers.
                    let from_all = random.bool();
                    let others: Vec<_> =
                        (CALLERS..=PARTIES).filter(|_| from_all || random.bool()).collect();
                    network.set_cut(party, &others, true);
                    lasting.await;
                    network.set_cut(party, &others, false);
                }
            }
            // The party counts as faulty until it is back with the others.
            let since = Instant::now();
            while !is_ready(probe_port(party)).await {
                assert!(since.elapsed() < HANG, "party {party} did not return");
                sleep(Duration::from_millis(20)).await;
            }
            faulty.borrow_mut().retain(|&other| other != party);
        }
    };
    tokio::select! {
        _ = async { tokio::join!(injecting(), injecting()) } => {}
        () = querying(&mut single, 1) => {}
        () = querying(&mut batch, 20) => {}
        () = publishing => {}
        () = querying_changing => {}
    }
    let trial = trial.into_inner();
    trial.until(|party| party.ready && party.missing.is_empty()).await;
    query_changing(&mut trial.client()).await.expect("a lost model");

    let ([killed, frozen, cut], mut after_kills) = (kinds.into_inner(), after_kills.into_inner());
    after_kills.sort();
    println!(
        "{killed} kills, {frozen} freezes and {cut} cuts of 7 parties with 2 spares, in {:.0?}",
        began.elapsed()
    );
    println!(
        "  {} queries: none failed, was wrong or hung; the slowest took {:.2?}",
        answered.get(),
        slowest.get()
    );
    if let (Some(median), Some(worst)) =
        (after_kills.get(after_kills.len() / 2), after_kills.last())
    {
        println!(
            "  from a kill to the next answer: median {median:.2?}, worst {worst:.2?} (target: 3 s)"
        );
    }
    for (name, calls) in [("publications", publishes), ("queries", queries)] {
        let (succeeded, failed) = (calls.succeeded.get(), calls.failed.get());
        println!(
            "  {name} of a model that kept changing: {succeeded} succeeded, {failed} gave an error"
        );
    }
}
