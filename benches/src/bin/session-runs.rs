//! The Rust side of `python_overhead.py`: `session-runs MODEL SAMPLES PARTIES`, or
//! `session-runs MODEL SAMPLES CLUSTER KEY` for a model that is published under that name.
//!
//! It makes one run for each line of standard input, and answers with the seconds that it took.

#[path = "../../../packshare/src/allocator.rs"]
mod allocator;

use std::error::Error;
use std::time::Instant;
use std::{env, io};

use packshare::cluster::{Client, Cluster, Key};
use packshare::{Input, Model, Session, Settings};

type Outcome = Result<(), Box<dyn Error>>;

fn main() -> Outcome {
    // SAFETY: no other thread exists yet.
    unsafe { allocator::keep_freed_memory() };
    match &env::args().skip(1).collect::<Vec<_>>()[..] {
        [model, samples, parties] => {
            let model = Model::open(model)?;
            let input = Input::read(samples, model.input_shape())?;
            let mut session = Session::new(model, Settings::new().parties(parties.parse()?))?;
            time_each(|| session.run(&input).map(drop))
        }
        [name, samples, cluster, key] => {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            let mut client = Client::new(&Cluster::read(cluster)?, &Key::read(key)?);
            let input = Input::read(samples, runtime.block_on(client.model(name))?.input_shape())?;
            time_each(|| runtime.block_on(client.query(name, &input)).map(drop))
        }
        _ => Err("run benches/python_overhead.py, which starts this program".into()),
    }
}

fn time_each(mut run: impl FnMut() -> packshare::Result<()>) -> Outcome {
    for line in io::stdin().lines() {
        line?;
        let start = Instant::now();
        run()?;
        println!("{}", start.elapsed().as_secs_f64());
    }
    Ok(())
}
