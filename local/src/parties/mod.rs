//! Every role on this machine, over loopback TCP: the parties, the model owner and the client.

mod batches;
mod report;
mod server;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::{Duration, Instant};

pub use batches::{Batch, batches};
use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_kernels::Backend;
use packshare_kernels::workspace::Arena;
use packshare_net::{self as net, Link, Mesh, MeshOptions, NetError};
use packshare_plan::{Plan, Weights};
use packshare_protocol::{
    Client, Error as ProtocolError, Opened, Owner, PhaseUsage, Scheme, Usage,
};
use report::Time;
pub use report::{PhaseReport, Report};
use server::Server;
use tokio::runtime::Runtime;

use crate::backends::work::BackendWork;
use crate::machine::{self, cores};

/// How the parties run a plan.
#[derive(Debug, Clone)]
pub struct PartyOptions {
    /// The parties and the threshold.
    pub scheme: Scheme,
    /// The emulated link, and whether to use TLS.
    pub mesh: MeshOptions,
    /// Whether the fused suite checks for overflow.
    pub check_overflow: bool,
    /// Whether the parties make sure that the input is in range, as those of a cluster do.
    pub guard_input: bool,
    /// The bytes that all parties together may hold. The default is the weight shares plus 1 GB,
    /// or what the model needs, within four fifths of the available memory.
    pub memory_budget: Option<u64>,
}

/// The threads that a backend should have when `parties` local parties share it.
pub fn backend_threads(parties: usize) -> usize {
    // With a party on every core, splitting a call only adds hand-overs.
    if cores() >= 2 * parties { cores() } else { 1 }
}

/// Hears the fraction of a run that is done, and what is being done. It may stop the run.
pub type Watcher<'a> = dyn Fn(f64, &str) -> ControlFlow<()> + Sync + 'a;

/// The parties of one plan. The first run gives them their weight shares, and they keep those.
pub struct Parties {
    plan: Arc<Plan>,
    setup: PartyOptions,
    backend: Arc<dyn Backend>,
    /// What the machine had left before the weights were shared.
    available_memory: u64,
    /// The last run's batches, which serve again for as many samples.
    batches: Vec<Batch>,
    stage: Stage,
}

enum Stage {
    /// With any memory that earlier parties have left.
    Planned(Weights, Vec<Arena>),
    Running(DetachedRuntime, Connected),
    /// A run failed halfway, so the parties are out of step.
    Lost,
}

/// The parties with their weight shares, the links to them, and whether those are TCP.
struct Connected {
    servers: Vec<Server>,
    links: Vec<Link>,
    tcp: bool,
}

/// A runtime whose drop does not wait, since that may happen within another runtime, or while the
/// parties of an interrupted run finish a long step.
struct DetachedRuntime(Option<Runtime>);

impl Drop for DetachedRuntime {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

impl Parties {
    /// Starts nothing yet.
    pub fn new(
        plan: Arc<Plan>,
        weights: Weights,
        setup: PartyOptions,
        backend: Arc<dyn Backend>,
    ) -> Self {
        let (available_memory, stage) =
            (batches::available_memory(), Stage::Planned(weights, Vec::new()));
        Self { plan, setup, backend, available_memory, batches: Vec::new(), stage }
    }

    /// Has the first run use memory that earlier parties have left.
    pub fn reuse(&mut self, arenas: Vec<Arena>) {
        if let Stage::Planned(_, spare) = &mut self.stage {
            // The machine counted it as taken.
            self.available_memory += arenas.iter().map(Arena::bytes).sum::<u64>();
            *spare = arenas;
        }
    }

    /// Ends the parties, and gives the memory of their last run.
    pub fn into_arenas(self) -> Vec<Arena> {
        let Stage::Running(_threads, connected) = self.stage else { return Vec::new() };
        let servers = connected.servers.into_iter();
        servers.map(|mut server| server.party.replace_arena(Arena::default())).collect()
    }

    /// Whether a failure has ended the parties, so that they can run no more.
    pub fn are_lost(&self) -> bool {
        matches!(self.stage, Stage::Lost)
    }

    /// Runs the plan on `samples`, with fresh preprocessing.
    pub fn run(
        &mut self,
        samples: &[Vec<f64>],
        watcher: &Watcher<'_>,
    ) -> Result<(Vec<Opened>, Report)> {
        let Self { plan, setup, backend, available_memory, batches, stage } = self;
        let client = Client::with_guard(setup.scheme, plan, backend.clone(), setup.guard_input)?;
        client.check(samples)?;
        if batches.iter().map(|batch| batch.samples).sum::<usize>() != samples.len() {
            *batches =
                batches::batches_on(&**backend, plan, samples.len(), setup, *available_memory)?;
        }
        let workers = cores().min(setup.scheme.parties());
        let coordinator =
            Coordinator { plan, setup, backend, watcher, workers, done: Arc::default() };
        let before = std::mem::replace(stage, Stage::Lost);

        // A thread of its own, since the caller's may already belong to a runtime.
        let (after, outcome) = thread::scope(|scope| {
            let coordinate = || coordinator.coordinate(before, client, samples, batches);
            let thread =
                thread::Builder::new().spawn_scoped(scope, coordinate).map_err(no_threads)?;
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })?;
        *stage = after;
        Ok(outcome)
    }
}

fn no_threads(cause: std::io::Error) -> Error {
    Error::new(ErrorKind::Network, format!("cannot start the parties' threads: {cause}"))
}

/// Plays the owner and the client for one run, and times the parties' phases.
struct Coordinator<'a> {
    plan: &'a Arc<Plan>,
    setup: &'a PartyOptions,
    backend: &'a Arc<dyn Backend>,
    watcher: &'a Watcher<'a>,
    workers: usize,
    /// The bits of the fraction of the current batch that the first party has done.
    done: Arc<AtomicU64>,
}

impl Coordinator<'_> {
    /// Gives the stage that the parties are left in, beside the results.
    fn coordinate(
        &self,
        stage: Stage,
        client: Client<'_>,
        samples: &[Vec<f64>],
        batches: &[Batch],
    ) -> Result<(Stage, (Vec<Opened>, Report))> {
        let (threads, mut connected, setup) = match stage {
            Stage::Running(threads, connected) => (threads, connected, PhaseReport::default()),
            Stage::Planned(weights, arenas) => {
                let (threads, mut connected, setup) = self.set_up(weights)?;
                for (server, arena) in connected.servers.iter_mut().zip(arenas) {
                    server.party.replace_arena(arena);
                }
                (threads, connected, setup)
            }
            Stage::Lost => unreachable!("lost parties are never run"),
        };
        let runtime = threads.0.as_ref().expect("only its drop takes it");
        let (opened, report) =
            runtime.block_on(self.compute(&mut connected, client, samples, batches))?;
        Ok((Stage::Running(threads, connected), (opened, Report { setup, ..report })))
    }

    fn set_up(&self, weights: Weights) -> Result<(DetachedRuntime, Connected, PhaseReport)> {
        let owner = Owner::new(self.setup.scheme, self.plan, weights, self.backend.clone())?;
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(self.workers).enable_all().build();
        let runtime = runtime.map_err(no_threads)?;
        let before = self.backend.device_usage();
        let (started, time) =
            runtime.block_on(timed(self.watch(self.start(owner), |_| 0.0, "sharing the weights")));
        let threads = DetachedRuntime(Some(runtime));
        let device = self.backend.device_usage().zip(before).map(|(now, before)| now.since(before));
        let connected = started??;
        // Sharing and loading the weights happens outside the parties' programs.
        let phase = self.phase(&connected.servers, time, |usage| usage.setup);
        Ok((threads, connected, PhaseReport { device, ..phase }))
    }

    fn phase(&self, servers: &[Server], time: Time, part: fn(&Usage) -> PhaseUsage) -> PhaseReport {
        let usages: Vec<_> = servers.iter().map(|server| part(&server.usage)).collect();
        PhaseReport::new(time, &usages, self.workers, self.backend.device_usage().is_some())
    }

    /// The report lacks the setup.
    async fn compute(
        &self,
        connected: &mut Connected,
        mut client: Client<'_>,
        mut samples: &[Vec<f64>],
        batches: &[Batch],
    ) -> Result<(Vec<Opened>, Report)> {
        let mut servers = std::mem::take(&mut connected.servers);
        servers.iter_mut().for_each(|server| server.usage = Usage::default());
        let done = self.done.clone();
        servers[0].party.on_progress(move |now| done.store(now.to_bits(), Ordering::Relaxed));

        let (mut offline, mut online, mut opened) = (Time::default(), Time::default(), Vec::new());
        for (index, batch) in batches.iter().enumerate() {
            self.done.store(0, Ordering::Relaxed);
            let fraction = |done: f64| (index as f64 + done) / batches.len() as f64;
            let preprocessing = together(servers.into_iter().map(|mut server| {
                let program = batch.program.clone();
                async move { Ok((server.party.preprocess(&program).await?, server)) }
            }));
            let (ready, time) = timed(self.watch(preprocessing, fraction, "preprocessing")).await;
            offline.add(time, 1.0);

            let answering = together(ready??.into_iter().map(|(preprocessed, mut server)| {
                let program = batch.program.clone();
                async move { Ok((server.answer(&program, preprocessed).await?, server)) }
            }));
            let inputs = samples.split_off(..batch.samples).unwrap_or_default();
            let asking = ask(&mut client, inputs, &mut connected.links);
            let both = async { tokio::join!(answering, asking) };
            let (both, time) = timed(self.watch(both, fraction, "computing")).await;
            let (answered, results) = both?;
            let usages: Vec<Usage>;
            (usages, servers) = answered?.into_iter().unzip();
            opened.extend(results?);
            // Later pieces are preprocessed between online rounds, where only the parties see it.
            let seconds =
                |phase: fn(&Usage) -> Duration| usages.iter().map(phase).sum::<Duration>();
            let later = seconds(|usage| usage.offline.elapsed);
            let all = later + seconds(|usage| usage.online.elapsed);
            let later = later.div_duration_f64(all.max(Duration::from_nanos(1)));
            offline.add(time, later);
            online.add(time, 1.0 - later);
        }

        let memory = batches.iter().map(|batch| batch.program.cost().memory_bytes).max();
        let sent =
            |server: &Server| server.usage.offline.sent_bytes + server.usage.online.sent_bytes;
        let mean = servers.iter().map(sent).sum::<u64>() as f64 / servers.len() as f64;
        let report = Report {
            busiest_party_ratio: servers.iter().map(sent).max().unwrap_or(0) as f64 / mean,
            setup: PhaseReport::default(),
            offline: self.phase(&servers, offline, |usage| usage.offline),
            online: self.phase(&servers, online, |usage| usage.online),
            batches: batches.len(),
            predicted_memory_bytes: memory.unwrap_or(0) * servers.len() as u64,
            peak_memory_bytes: machine::peak_memory(),
            tcp: connected.tcp,
            backend_work: BackendWork::of(batches.iter().map(|batch| batch.program.counts())),
            placement: batches
                .first()
                .and_then(|batch| self.backend.explain(batch.program.counts())),
        };
        connected.servers = servers;
        Ok((opened, report))
    }

    async fn start(&self, owner: Owner) -> Result<Connected, ProtocolError> {
        let (meshes, links, tcp) = connect(self.setup.scheme.parties(), &self.setup.mesh).await?;
        let (mut links, callers): (Vec<Link>, Vec<Link>) = links.into_iter().unzip();
        let servers = together(meshes.into_iter().zip(callers).map(|(mesh, caller)| {
            Server::start(self.setup.scheme, self.plan.clone(), self.backend.clone(), mesh, caller)
        }));
        let sharing = async move {
            for piece in owner {
                for (link, shares) in links.iter_mut().zip(piece?.shares) {
                    link.send_words(&shares).await?;
                }
            }
            Ok(links)
        };
        match tokio::join!(servers, sharing) {
            (Ok(servers), Ok(links)) => Ok(Connected { servers, links, tcp }),
            (servers, links) => Err(root_cause([servers.err(), links.err()].into_iter().flatten())),
        }
    }

    /// Awaits `work`, and reports progress meanwhile. It fails if the watcher stops the run.
    async fn watch<T>(
        &self,
        work: impl Future<Output = T>,
        fraction: impl Fn(f64) -> f64,
        activity: &str,
    ) -> Result<T> {
        let mut work = std::pin::pin!(work);
        loop {
            let done = fraction(f64::from_bits(self.done.load(Ordering::Relaxed)));
            if (self.watcher)(done, activity).is_break() {
                return Err(Error::interrupted());
            }
            if let Ok(result) = tokio::time::timeout(Duration::from_millis(100), &mut work).await {
                return Ok(result);
            }
        }
    }
}

async fn connect(
    parties: usize,
    options: &MeshOptions,
) -> Result<(Vec<Mesh>, Vec<(Link, Link)>, bool), NetError> {
    let over_tcp = async {
        let links = net::loopback_links(parties, options).await?;
        Ok((net::loopback_mesh(parties, options).await?, links, true))
    };
    match over_tcp.await {
        Err(NetError::FileLimit { .. }) if !options.tls => {
            Ok((net::memory_mesh(parties, options), net::memory_links(parties, options), false))
        }
        connected => connected,
    }
}

/// The client's side of one batch. On failure it hangs up, so that no party waits for it.
async fn ask(
    client: &mut Client<'_>,
    samples: &[Vec<f64>],
    links: &mut Vec<Link>,
) -> Result<Vec<Opened>, ProtocolError> {
    let mut open_links = std::mem::take(links);
    for (link, shares) in open_links.iter_mut().zip(client.share_input(samples)?) {
        link.send_words(&shares).await?;
    }
    let mut outputs = Vec::new();
    for link in &mut open_links {
        // The parties' own deadlines bound this wait: one that fails hangs up.
        link.set_deadline(Duration::from_secs(365 * 24 * 3600));
        outputs.push(link.receive_words(client.output_words(samples.len())).await?);
    }
    *links = open_links;
    client.open_output(samples.len(), &outputs)
}

/// Starts each party's work as a task, and gives all their results.
fn together<T: Send + 'static>(
    work: impl Iterator<Item = impl Future<Output = Result<T, ProtocolError>> + Send + 'static>,
) -> impl Future<Output = Result<Vec<T>, ProtocolError>> {
    let work: Vec<_> = work.collect();
    async {
        let tasks: Vec<_> = work.into_iter().map(tokio::spawn).collect();
        let (mut results, mut errors) = (Vec::new(), Vec::new());
        for task in tasks {
            match task.await {
                Ok(Ok(result)) => results.push(result),
                Ok(Err(error)) => errors.push(error),
                Err(task) => std::panic::resume_unwind(task.into_panic()),
            }
        }
        if errors.is_empty() { Ok(results) } else { Err(root_cause(errors.into_iter())) }
    }
}

/// When one role fails, the others only see it hang up.
fn root_cause(errors: impl Iterator<Item = ProtocolError>) -> ProtocolError {
    errors.min_by_key(|error| matches!(error, ProtocolError::Net(_))).expect("some role failed")
}

async fn timed<T>(work: impl Future<Output = T>) -> (T, Time) {
    let cpu = || machine::cpu_seconds().unwrap_or(0.0);
    let (wall_start, cpu_start) = (Instant::now(), cpu());
    let result = work.await;
    (result, Time { wall: wall_start.elapsed().as_secs_f64(), cpu: cpu() - cpu_start })
}
