//! A computing party: it runs programs over a mesh, on a backend.

mod deal;
mod king;
mod local;
pub(crate) mod maps;
mod masks;
mod memory;
mod messages;
mod share;
mod streams;
mod trip;
mod usage;
mod weights;

use std::fmt;
use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use maps::Maps;
use memory::{HeldBuffers, Memory};
use packshare_kernels::workspace::{self, Arena, Region};
use packshare_kernels::{Backend, DeviceUsage};
use packshare_net::Mesh;
use streams::Streams;
pub use usage::{PhaseUsage, Usage};
pub use weights::{WeightShares, receive_weights};

use crate::circuit::node::Phase;
use crate::error::{check_canonical, check_length};
use crate::field::{Arithmetic, FieldKind};
use crate::prg::{Key, fresh_key};
use crate::program::instruction::Task;
use crate::program::piece::INPUT;
use crate::{Error, Program, Scheme, lagrange};

/// One of the servers, for as long as its mesh lasts.
///
/// All parties must make the same calls in the same order. After an error, or a call that was
/// dropped halfway, they are out of step and the party must be dropped.
pub struct Party {
    scheme: Scheme,
    me: usize,
    mesh: Mesh,
    maps: Maps,
    streams: Streams,
    /// This party's share of each `E_j`.
    unit_vector: Vec<u64>,
    /// The memory of the last run, for the next one.
    arena: Arena,
    network: Duration,
    usage: Usage,
    on_progress: Option<Box<dyn FnMut(f64) + Send>>,
    #[cfg(test)]
    pub(crate) probe: crate::tests::Probe,
}

/// The randomness for one run of one program, in the memory that the whole run needs. A run consumes it, whether or not it succeeds.
pub struct Preprocessed {
    program: u64,
    buffers: HeldBuffers,
}

impl Party {
    /// Joins the others, and agrees fresh pairwise keys with them.
    pub async fn new(scheme: Scheme, mesh: Mesh, backend: Arc<dyn Backend>) -> Result<Self, Error> {
        Self::with_keys(scheme, mesh, backend, fresh_key).await
    }

    /// Private to the crate, so that no test seed can reach a real run.
    pub(crate) async fn with_keys(
        scheme: Scheme,
        mut mesh: Mesh,
        backend: Arc<dyn Backend>,
        new_key: impl FnMut() -> Result<Key, Error>,
    ) -> Result<Self, Error> {
        check_length("parties in the mesh", scheme.parties(), mesh.parties())?;
        let (me, start) = (mesh.me(), Instant::now());
        let streams = Streams::agree(&mut mesh, new_key).await?;
        let own_point = [scheme.party_points(FieldKind::Prime)[me]];
        let slots = scheme.slot_points(FieldKind::Prime);
        let mut party = Self {
            scheme,
            me,
            mesh,
            maps: Maps::new(scheme, me, backend),
            streams,
            unit_vector: lagrange::interpolation(Arithmetic::Prime, &slots, &own_point)
                .swap_remove(0),
            arena: Arena::default(),
            network: start.elapsed(),
            usage: Usage::default(),
            on_progress: None,
            #[cfg(test)]
            probe: Default::default(),
        };
        party.usage.setup = party.spent_since(start, DeviceUsage::default());
        Ok(party)
    }

    /// Runs the offline phase, or its first piece if the program has several.
    pub async fn preprocess(&mut self, program: &Program) -> Result<Preprocessed, Error> {
        let mut workspace = workspace::open(self.maps.backend(), program.counts())?;
        workspace.use_arena(std::mem::take(&mut self.arena), program.arena)?;
        let mut memory = Memory::new(program, workspace);
        let offline = 0..memory.piece.offline_len();
        self.execute(0, offline, &WeightShares::default(), &mut memory).await?;
        // A device may have put off the last of the work, which belongs to this phase.
        let start = Instant::now();
        memory.fetch(&[]).await?;
        memory.workspace.park().await?;
        let spent = self.spent_since(start, memory.workspace.take_usage());
        self.usage.offline += spent;
        Ok(Preprocessed { program: program.id, buffers: memory.suspend() })
    }

    /// Runs the rest on this party's shares of the input, and returns its shares of the output.
    ///
    /// Every party must pass the result of the same call of [`preprocess`](Self::preprocess).
    /// Every party must also hold its input before any of them starts, since the first round opens
    /// the coin of the checks, and a client that learns it early could choose its shares to suit.
    pub async fn run(
        &mut self,
        program: &Program,
        weights: &WeightShares,
        preprocessed: Preprocessed,
        input: Vec<u64>,
    ) -> Result<Vec<u64>, Error> {
        if preprocessed.program != program.id {
            return Err(Error::ForeignPreprocessing);
        }
        check_length("input shares", program.input_words(), input.len())?;
        check_canonical(&input)?;
        let mut memory = Memory::resume(program, preprocessed.buffers);
        let buffer = memory.buffer(INPUT)?;
        memory.workspace.write(buffer).copy_from_slice(&input);
        drop(input);
        let (mut first, mut done_before) = (memory.piece.offline_len(), 0);
        for index in 0..program.cost().pieces {
            if index > 0 {
                memory.enter(index);
            }
            let len = memory.piece.instructions.len();
            self.execute(done_before, first..len, weights, &mut memory).await?;
            (first, done_before) = (0, done_before + len);
        }
        let start = Instant::now();
        let outputs: Vec<Region> =
            memory.piece.outputs.iter().map(|&wire| memory.read(wire)).collect();
        let shares = memory.fetch(&outputs).await?;
        let spent = self.spent_since(start, memory.workspace.take_usage());
        self.usage.online += spent;
        self.arena = memory.workspace.take_arena();
        Ok(shares)
    }

    /// The memory of its last run, which it keeps for the next [`preprocess`](Self::preprocess).
    pub fn kept_bytes(&self) -> u64 {
        self.arena.bytes()
    }

    /// Gives that memory back to the operating system.
    pub fn release_memory(&mut self) {
        self.replace_arena(Arena::default());
    }

    /// Gives up that memory, and keeps `arena` in its place.
    pub fn replace_arena(&mut self, arena: Arena) -> Arena {
        std::mem::replace(&mut self.arena, arena)
    }

    /// The time and traffic since the last call.
    pub fn take_usage(&mut self) -> Usage {
        std::mem::take(&mut self.usage)
    }

    /// Calls `report` after each round, with roughly the fraction of the program that is done.
    pub fn on_progress(&mut self, report: impl FnMut(f64) + Send + 'static) {
        self.on_progress = Some(Box::new(report));
    }

    /// The mesh, for the caller's own messages between programs.
    pub fn mesh(&mut self) -> &mut Mesh {
        &mut self.mesh
    }

    /// Runs a range of the current piece. Earlier pieces had `done_before` instructions.
    ///
    /// A future is compiled where it is first polled or boxed. Boxing it here keeps the protocol's
    /// loops out of the callers' crates, which are optimised for size, and compiles them once.
    #[inline(never)]
    fn execute<'a>(
        &'a mut self,
        done_before: usize,
        range: Range<usize>,
        weights: &'a WeightShares,
        memory: &'a mut Memory<'_>,
    ) -> Pin<Box<dyn Future<Output = Result<(), Error>> + Send + 'a>> {
        Box::pin(self.execute_instructions(done_before, range, weights, memory))
    }

    async fn execute_instructions(
        &mut self,
        done_before: usize,
        range: Range<usize>,
        weights: &WeightShares,
        memory: &mut Memory<'_>,
    ) -> Result<(), Error> {
        let (program, piece) = (memory.program, memory.piece.clone());
        if program.scheme != self.scheme {
            return Err(Error::Plan("the program is for other parties".to_owned()));
        }
        let mut done = range.start;
        let mut frees =
            &piece.frees[piece.frees.partition_point(|free| (free.0 as usize) < done)..];
        for stretch in piece.instructions[range].chunk_by(|a, b| a.phase == b.phase) {
            let start = Instant::now();
            for instruction in stretch {
                match &instruction.task {
                    Task::Local { work, output } => {
                        self.local(work, *output, weights, memory).await?
                    }
                    Task::Deal(dealings) => self.deal(dealings, memory).await?,
                    Task::Trip(trip) => self.trip(trip, memory).await?,
                }
                while let [(after, buffer), later @ ..] = frees
                    && *after as usize == done
                {
                    memory.release(*buffer as usize);
                    frees = later;
                }
                done += 1;
                if let (Some(report), Task::Trip(_)) = (&mut self.on_progress, &instruction.task) {
                    report((done_before + done) as f64 / program.instruction_count as f64);
                }
            }
            let spent = self.spent_since(start, memory.workspace.take_usage());
            match stretch[0].phase {
                Phase::Offline => self.usage.offline += spent,
                Phase::Online => self.usage.online += spent,
            }
        }
        Ok(())
    }

    /// Most operations are too short to time one by one, so the backend's time is what is left over.
    fn spent_since(&mut self, start: Instant, device: DeviceUsage) -> PhaseUsage {
        let (elapsed, traffic) = (start.elapsed(), self.mesh.take_traffic());
        let (prg, network) =
            (std::mem::take(&mut self.streams.spent), std::mem::take(&mut self.network));
        PhaseUsage {
            elapsed,
            kernels: elapsed.saturating_sub(prg + network),
            prg,
            network,
            device,
            rounds: traffic.rounds,
            payload_bytes: traffic.payload_bytes,
            sent_bytes: traffic.sent_bytes,
        }
    }

    #[cfg(test)]
    pub(crate) fn drawn(&self) -> &[u64] {
        &self.streams.drawn
    }
}

impl fmt::Debug for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Party({} of {})", self.me + 1, self.scheme.parties())
    }
}

impl fmt::Debug for Preprocessed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Preprocessed")
    }
}
