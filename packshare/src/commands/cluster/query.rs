//! `packshare query`.

use std::time::{Duration, Instant};

use packshare_cluster::parts::{QueryProgress, fetch_answers};
use packshare_cluster::within;
use packshare_frontend::block_on;
use packshare_frontend::reports::trust;
use serde::Serialize;

use super::CallArgs;
use crate::Result;
use crate::commands::options::{InputArgs, SampleArgs, SampleFile};
use crate::commands::results::{ResultArgs, Results};
use crate::output::{Progress, terminal, units};

const EXAMPLES: &str = "\
Examples:
  packshare query --cluster cluster.toml --key client.key --name digits --input digit.png
  packshare query --cluster cluster.toml --key client.key --name digits --input x.npy --output y.npy";

/// Run a cluster's model on an input that no party sees
///
/// No model file is needed, and only this client learns the output.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    call: CallArgs,
    /// The model, as `status` lists it
    #[arg(long)]
    name: String,
    #[command(flatten)]
    samples: SampleArgs,
    #[command(flatten)]
    results: ResultArgs,
    #[command(flatten)]
    reading: InputArgs,
}

#[derive(Serialize)]
struct Document<'a> {
    name: &'a str,
    version: String,
    parties: usize,
    threshold: usize,
    samples: usize,
    seconds: f64,
    #[serde(flatten)]
    results: Results<'a>,
}

pub fn run(args: Args) -> Result<()> {
    args.call.reporting(|| query(&args))
}

fn query(args: &Args) -> Result<()> {
    let caller = args.call.caller()?;
    let (cluster, mut client) = (caller.cluster(), caller.client());
    block_on(within(args.call.timeout.map(Duration::from_secs), async {
        let expected = client.model(&args.name).await?;
        let input = args.reading.read(&args.samples.input, &expected.signature())?;
        let mut sources: Vec<_> = args.samples.input.iter().map(SampleFile::path).collect();
        sources.extend([&*args.call.identity.cluster, &args.call.identity.key]);
        let mut presenter = args.results.prepare(expected.signature(), &input, &sources)?;

        let (samples, progress, start) = (input.sample_count(), Progress::start(), Instant::now());
        let show =
            |now: QueryProgress| progress.update(now.done as f64 / samples as f64, now.activity());
        let answers = fetch_answers(&mut client, &args.name, &input, show).await?;
        // The parties see the connections close, so that comes before anything that depends on a result.
        drop(client);
        let model = answers.model.clone();
        let output = answers.decode(&input)?;
        let seconds = start.elapsed().as_secs_f64();
        drop(progress);

        if model != expected {
            presenter = args.results.prepare(model.signature(), &input, &sources)?;
        }
        let (name, version, results) = (&*args.name, model.version(), presenter.finish(&output)?);
        if args.call.json {
            let (parties, threshold) = (cluster.parties(), cluster.threshold());
            let document =
                Document { name, version, parties, threshold, samples, seconds, results };
            return terminal::print_json(&document);
        }
        let (time, trust) = (units::seconds(seconds), trust(cluster));
        terminal::print(format_args!(
            "{results}\n\n\"{name}\", version {version}, took {time} on {trust}"
        ))
    }))
}
