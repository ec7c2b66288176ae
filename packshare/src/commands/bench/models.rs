//! `packshare bench net` and `packshare bench op`: which runs to make, and making them.

use packshare_clear::parts;
use packshare_error::BuildError;
use packshare_frontend::reports::{Distance, Summary};
use packshare_frontend::values::{Named, byte_count};
use packshare_kernels::workspace::Arena;
use packshare_local::{DEFAULT_PARTIES, RunOptions, Runner, backends};
use packshare_model::graph::Graph;
use packshare_model::networks::{self, Network, Operator};
use packshare_protocol::Scheme;
use packshare_readers::MAX_VALUES;

use super::comparison::Comparison;
use super::destinations::Destinations;
use super::measurement::Measurement;
use super::published::Published;
use crate::backends::BackendChoice;
use crate::commands::options::{NetworkArgs, count_up_to, named, one_of};
use crate::output::{Progress, terminal};
use crate::{Error, ErrorKind, Input, Model, Output, Precision, Protocol, Result, Rounding};

const NET_EXAMPLES: &str = "\
Examples:
  packshare bench net minionn --protocol fused,paper
  packshare bench net vgg16 --backend scalar,auto --repeat 3
  packshare bench net bert --parties 3,11
  packshare bench net minionn --link wan
  packshare bench net minionn lenet --paper-settings --csv nets.csv --chart nets.svg";

const OP_EXAMPLES: &str = "\
Examples:
  packshare bench op relu --parties 3,11,21
  packshare bench op gelu softmax layernorm
  packshare bench op conv matmul relu maxpool --paper-settings";

/// Run the paper's networks or a BERT encoder on seeded weights, and compare with its tables
#[derive(Debug, clap::Args)]
#[command(after_help = NET_EXAMPLES)]
pub struct NetArgs {
    /// The networks
    #[arg(required = true, ignore_case = true, value_delimiter = ',')]
    #[arg(value_parser = one_of(Network::ALL.map(|network| (network.name(), network))))]
    networks: Vec<Network>,
    #[command(flatten)]
    common: Args,
}

/// Run single operations of the paper or of a transformer, and compare with its tables
#[derive(Debug, clap::Args)]
#[command(after_help = OP_EXAMPLES)]
pub struct OpArgs {
    /// The operations
    #[arg(required = true, ignore_case = true, value_delimiter = ',')]
    #[arg(value_parser = one_of(Operator::ALL.map(|operator| (operator.name(), operator))))]
    operations: Vec<Operator>,
    #[command(flatten)]
    common: Args,
}

#[derive(Debug, clap::Args)]
struct Args {
    /// The numbers of parties; every combination of the lists is run
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_values_t = [DEFAULT_PARTIES])]
    parties: Vec<usize>,
    /// How many parties may collude [default: (parties−1)/3, at least 1]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    threshold: Vec<usize>,
    /// Use the paper's parties and thresholds: eight pairs for a network, two for an operation
    #[arg(long, conflicts_with_all = ["parties", "threshold"])]
    paper_settings: bool,
    /// fused compares a 24-bit window; paper compares all 61 bits
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "fused")]
    #[arg(value_parser = named::<Protocol>())]
    protocol: Vec<Protocol>,
    /// auto, scalar, avx2, avx512, neon or gpu; `packshare backends` lists this machine's
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "auto")]
    backend: Vec<BackendChoice>,
    /// The numbers of samples in a run
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "1")]
    #[arg(value_parser = count_up_to(100_000))]
    samples: Vec<usize>,
    /// Make all runs this often, in turn, and report each phase's median
    #[arg(long, value_name = "COUNT", default_value_t = 1, value_parser = count_up_to(1000))]
    repeat: usize,
    /// exact gives the same result on every run, and sends more
    #[arg(long, value_name = "HOW", default_value = "random", value_parser = named::<Rounding>())]
    rounding: Rounding,
    /// Check for overflow, as `infer` does and the paper does not
    #[arg(long)]
    overflow_check: bool,
    /// Guard against a client that cheats, as `infer` and a cluster do and the paper does not
    #[arg(long)]
    input_guard: bool,
    /// What all parties together may hold, such as 3GB [default: 1GB beside the weight shares]
    #[arg(long, value_name = "SIZE", value_parser = byte_count)]
    memory: Option<u64>,
    #[command(flatten)]
    network: NetworkArgs,
    #[command(flatten)]
    destinations: Destinations,
}

pub fn run_networks(args: NetArgs) -> Result<()> {
    args.common.run(&args.networks, Network::name, Network::graph)
}

pub fn run_operators(args: OpArgs) -> Result<()> {
    args.common.run(&args.operations, Operator::name, Operator::graph)
}

impl Args {
    fn run<T: Copy>(
        &self,
        benchmarks: &[T],
        name: fn(T) -> &'static str,
        graph: fn(T) -> Graph,
    ) -> Result<()> {
        self.destinations.check()?;
        let is_new = |name: &&str| self.paper_settings && Published::settings(name).is_empty();
        if let Some(name) = benchmarks.iter().copied().map(name).find(is_new) {
            let problem = format!(
                "the paper did not run {name}; give --parties in place of --paper-settings"
            );
            return Err(Error::new(ErrorKind::Settings, problem));
        }
        // The paper ran all its networks at the same settings, and so all its operations.
        let cases = self.cases(self.schemes(name(benchmarks[0]))?)?;
        let total = benchmarks.len() * self.samples.len() * cases.len() * self.repeat;
        let mut runs = Runs { progress: Progress::start(), done: 0, total, arenas: Vec::new() };
        let mut measurements = Vec::new();
        let outcome = benchmarks.iter().try_for_each(|&benchmark| {
            let model = parts::new_model(graph(benchmark));
            runs.measure(name(benchmark), &model, &cases, self, &mut measurements)
        });
        drop(runs);
        // A late failure does not throw away the runs before it, but leaves no file.
        let caveats = self.backend.iter().copied().filter_map(backends::caveat);
        let Some(comparison) = Comparison::new(measurements, caveats) else { return outcome };
        match self.destinations.json {
            true if outcome.is_err() => {}
            true => terminal::print_json(&comparison.document())?,
            false => terminal::print(&comparison)?,
        }
        outcome?;
        self.destinations.write_files(&comparison.figures(), &comparison.chart())
    }

    /// Each number of parties with each threshold that it allows.
    fn schemes(&self, benchmark: &str) -> Result<Vec<(usize, usize)>> {
        if self.paper_settings {
            return Ok(Published::settings(benchmark));
        }
        let pairs = self.parties.iter().flat_map(|&parties| {
            let default = self.threshold.is_empty().then(|| Scheme::default_threshold(parties));
            self.threshold.iter().copied().chain(default).map(move |threshold| (parties, threshold))
        });
        let (possible, impossible): (Vec<_>, Vec<_>) =
            pairs.partition(|&(parties, threshold)| Scheme::new(parties, threshold).is_ok());
        for (parties, threshold) in impossible {
            // Only a pair may be left out, never a whole entry of either list.
            if possible.iter().all(|pair| pair.0 != parties)
                || possible.iter().all(|pair| pair.1 != threshold)
            {
                Scheme::new(parties, threshold)?;
            }
            terminal::note(format_args!(
                "leaving out threshold {threshold} with {parties} parties, which is impossible"
            ));
        }
        Ok(possible)
    }

    fn cases(&self, schemes: Vec<(usize, usize)>) -> Result<Vec<RunOptions>> {
        let mut cases = Vec::new();
        for (parties, threshold) in schemes {
            let options = RunOptions {
                parties,
                threshold: Some(threshold),
                memory_budget: self.memory,
                precision: Precision::new().rounding(self.rounding),
                mesh: self.network.mesh(),
                check_overflow: self.overflow_check,
                guard_input: self.input_guard,
                plan_for_input: false,
                ..RunOptions::default()
            };
            let backends = self.backend.iter().map(|&choice| options.open_backend(choice));
            let backends = backends.collect::<Result<Vec<_>>>()?;
            for &protocol in &self.protocol {
                let case =
                    |backend| RunOptions { protocol, backend: Some(backend), ..options.clone() };
                cases.extend(backends.iter().cloned().map(case));
            }
        }
        Ok(cases)
    }
}

/// Seeded samples, and the float result for them.
pub(super) fn workload(name: &str, model: &Model, samples: usize) -> Result<(Input, Output)> {
    let largest = parts::graph(model).input_len().max(model.output_shape().iter().product());
    if samples > MAX_VALUES / largest {
        let problem =
            format!("{name} takes at most {} samples; lower --samples", MAX_VALUES / largest);
        return Err(Error::new(ErrorKind::Settings, problem));
    }
    let values = (0..samples as u64).flat_map(|seed| networks::sample(parts::graph(model), seed));
    let input = Input::from_values(values, model.input_shape())?;
    let reference = model.evaluate(&input)?;
    Ok((input, reference))
}

/// All the runs of one command.
struct Runs {
    progress: Progress,
    done: usize,
    total: usize,
    /// The parties' memory, which each run leaves to the next as a session's runs do.
    arenas: Vec<Arena>,
}

impl Runs {
    /// Adds a measurement for each case and number of samples. The repeats take turns, so that a
    /// change in the machine's load hits all alike.
    fn measure(
        &mut self,
        name: &'static str,
        model: &Model,
        cases: &[RunOptions],
        args: &Args,
        measurements: &mut Vec<Measurement>,
    ) -> Result<()> {
        let workloads = args.samples.iter().map(|&samples| workload(name, model, samples));
        let workloads = workloads.collect::<Result<Vec<_>>>()?;
        let first = measurements.len();
        for _ in 0..args.repeat {
            let runs = cases.iter().flat_map(|case| workloads.iter().map(move |work| (case, work)));
            for (index, (options, (input, reference))) in runs.enumerate() {
                let (summary, distance) = self.run(name, model, input, reference, options)?;
                match measurements.get_mut(first + index) {
                    Some(measurement) => measurement.add(summary, distance),
                    None => measurements.push(Measurement::new(name, summary, distance)),
                }
            }
        }
        Ok(())
    }

    fn run(
        &mut self,
        name: &str,
        model: &Model,
        input: &Input,
        reference: &Output,
        options: &RunOptions,
    ) -> Result<(Summary, Distance)> {
        let (scheme, runner) = (options.scheme()?, Runner::new(options.clone())?);
        let (parties, threshold) = (scheme.parties(), scheme.threshold());
        let protocol = options.protocol.name();
        let case = format!(
            "{name}, {parties} parties, threshold {threshold}, {protocol}, {}",
            runner.backend().name()
        );
        let progress = |fraction: f64, activity: &str| {
            let fraction = (self.done as f64 + fraction) / self.total as f64;
            self.progress.watch(fraction, format_args!("{activity}: {case}"))
        };
        let run = runner.run_in(&mut self.arenas, model, input, &progress);
        let run = run.map_err(|error| Error::new(error.kind(), format!("{case}: {error}")))?;
        self.done += 1;
        let distance = Distance::between(run.inference.output(), reference);
        if let Some(excess) = distance.excess() {
            let remedy = match options.protocol {
                Protocol::Paper => "the paper's truncation fails now and then, so run it again",
                _ => "run it with --backend scalar to tell whether the backend is at fault",
            };
            return Err(Error::new(ErrorKind::Mismatch, format!("{case}: {excess}; {remedy}")));
        }
        let summary = Summary::new(options, input.sample_count(), &run)?;
        summary.warning().into_iter().for_each(terminal::note);
        Ok((summary, distance))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_result_that_differs_from_the_reference_fails() {
        let model = parts::new_model(Operator::Relu.graph());
        let (input, reference) = workload("relu", &model, 1).unwrap();
        let other =
            Input::from_values(networks::sample(parts::graph(&model), 7), model.input_shape())
                .unwrap();
        let mut runs = Runs { progress: Progress::start(), done: 0, total: 2, arenas: Vec::new() };
        let options = RunOptions { parties: 3, ..RunOptions::default() };
        let mut run = |input| runs.run("relu", &model, input, &reference, &options);
        run(&input).unwrap();
        assert_eq!(run(&other).unwrap_err().kind(), ErrorKind::Mismatch);
    }
}
