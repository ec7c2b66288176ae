//! All parties in memory, with seeded keys and a record of what each saw.

use std::sync::Arc;

use packshare_kernels::{Backend, Scalar};
use packshare_net::{MeshOptions, Tapped, memory_mesh};
use packshare_plan::{Plan, Weights};

use super::reference;
use crate::circuit::node::Phase;
use crate::circuit::{KingTask, Randomness};
use crate::program::instruction::{BufferId, Dealings};
use crate::shape::Shape;
use crate::{
    Circuit, Client, Opened, Options, Party, Program, Scheme, Shares, Usage, WeightShares,
};

/// Odd and even, packed and unpacked.
pub const SETTINGS: [(usize, usize); 6] = [(3, 1), (4, 1), (5, 1), (8, 2), (11, 3), (11, 5)];

/// Picks the kinds of randomness that a test takes away.
pub type Sabotage = fn(Randomness) -> bool;

/// The shape of extracted randomness, in either field.
pub fn extracted(randomness: Randomness) -> Option<Shape> {
    match randomness {
        Randomness::Extracted(sharing) => Some(sharing.shape),
        Randomness::Drawn(_) => None,
    }
}

/// Each buffer that one exchange fills, with the kind of randomness in it.
pub(crate) fn dealt(dealings: &Dealings) -> Vec<(Randomness, BufferId)> {
    let extracted =
        dealings.extractions.iter().map(|each| (Randomness::Extracted(each.sharing), each.output));
    let drawn = dealings
        .drawings
        .iter()
        .flat_map(|each| each.outputs.iter().map(|&output| (Randomness::Drawn(each.draw), output)));
    extracted.chain(drawn).collect()
}

/// The hooks inside a party.
#[derive(Default)]
pub(crate) struct Probe {
    without: Option<Sabotage>,
    gathered: Vec<(KingTask, Vec<u64>)>,
}

impl Probe {
    /// The share that replaces all those of `randomness`, if the test takes it away. A constant
    /// sharing keeps the protocol correct, and hides nothing.
    pub(crate) fn sabotage(&self, randomness: Randomness) -> Option<u64> {
        let constant = matches!(extracted(randomness), Some(Shape::Random { .. })).into();
        self.without.is_some_and(|without| without(randomness)).then_some(constant)
    }

    pub(crate) fn record(&mut self, task: KingTask, shares: &[u64]) {
        self.gathered.push((task, shares.to_vec()));
    }
}

/// What one party saw and did.
pub struct View {
    pub drawn: Vec<u64>,
    /// Without the keys.
    pub received: Vec<Tapped>,
    /// As king: all parties' shares, party by party.
    pub gathered: Vec<(KingTask, Vec<u64>)>,
    pub output: Vec<u64>,
    pub usage: Usage,
}

pub struct World {
    pub scheme: Scheme,
    pub rng: fastrand::Rng,
    pub without: Option<Sabotage>,
    /// The parties take these in turn.
    pub backends: Vec<Arc<dyn Backend>>,
    /// Each party's shares of each weight matrix.
    pub weights: Vec<Vec<Vec<u64>>>,
    filter_shapes: Vec<[usize; 2]>,
}

impl World {
    pub fn new((parties, threshold): (usize, usize)) -> Self {
        Self::of(Scheme::new(parties, threshold).unwrap())
    }

    pub fn of(scheme: Scheme) -> Self {
        let (parties, threshold) = (scheme.parties(), scheme.threshold());
        let seed = (1000 * parties + threshold) as u64;
        println!("{parties} parties, threshold {threshold}, seed {seed}");
        Self {
            scheme,
            rng: fastrand::Rng::with_seed(seed),
            without: None,
            backends: vec![Arc::new(Scalar)],
            weights: vec![Vec::new(); parties],
            filter_shapes: Vec::new(),
        }
    }

    pub fn each() -> impl Iterator<Item = Self> {
        SETTINGS.into_iter().map(Self::new)
    }

    /// The slots of `packs` packs, each within `±bound`.
    pub fn values(&mut self, packs: usize, bound: i64) -> Vec<i64> {
        (0..packs * self.scheme.packing()).map(|_| self.rng.i64(-bound..=bound)).collect()
    }

    pub fn bits(&mut self, packs: usize) -> Vec<i64> {
        self.values(packs, 100).iter().map(|value| value & 1).collect()
    }

    /// Shares the next weight matrix, given pack by pack.
    pub fn add_weights(&mut self, shape: [usize; 2], values: &[i64]) {
        let shares = reference::share(self.scheme, values, &mut self.rng);
        self.weights.iter_mut().zip(shares).for_each(|(all, shares)| all.push(shares));
        self.filter_shapes.push(shape);
    }

    /// The program that applies `protocol` to inputs of these lengths, and what it outputs.
    /// The outputs are not re-randomised, so that tests see their polynomials.
    pub fn program(
        &self,
        packs: impl IntoIterator<Item = usize>,
        protocol: impl FnOnce(&mut Circuit, &[Shares]) -> Vec<Shares>,
    ) -> (Program, Vec<Shares>) {
        let mut c = Circuit::new(self.scheme);
        let inputs: Vec<Shares> = packs.into_iter().map(|packs| c.input(packs)).collect();
        let outputs = protocol(&mut c, &inputs);
        for output in &outputs {
            let wire = c.evaluate(std::slice::from_ref(output), Phase::Online);
            c.outputs.push(wire);
        }
        (Program::from_circuit(c), outputs)
    }

    /// The views of `protocol` on `inputs`, and its outputs' handles.
    pub fn observe(
        &mut self,
        inputs: &[Vec<i64>],
        protocol: impl FnOnce(&mut Circuit, &[Shares]) -> Vec<Shares>,
    ) -> (Vec<View>, Vec<Shares>) {
        let k = self.scheme.packing();
        let (program, outputs) = self.program(inputs.iter().map(|input| input.len() / k), protocol);
        let shares = reference::share(self.scheme, &inputs.concat(), &mut self.rng);
        (self.run(&program, None, shares), outputs)
    }

    /// The slots of each output of `protocol`, after checking that it has the degree it claims.
    pub fn compute(
        &mut self,
        inputs: &[Vec<i64>],
        protocol: impl FnOnce(&mut Circuit, &[Shares]) -> Vec<Shares>,
    ) -> Vec<Vec<i64>> {
        let (views, outputs) = self.observe(inputs, protocol);
        let mut rows = outputs_of(&views);
        let open = |output: &Shares| {
            let own: Vec<_> =
                rows.iter_mut().map(|row| row.split_off(..output.len).unwrap()).collect();
            let slots = reference::open(self.scheme, &own);
            assert_eq!(reference::open(self.scheme, &own[..=output.degree]), slots, "degree");
            slots.into_iter().map(reference::signed).collect()
        };
        outputs.iter().map(open).collect()
    }

    pub fn share_weights(&mut self, plan: &Plan, weights: &Weights) {
        for (&shape, values) in plan.weights.iter().zip(&weights.matrices) {
            let slots = values.slots(plan.packing);
            let packs =
                (0..slots[0].len()).flat_map(|i| slots.iter().map(move |slot| slot[i] as i64));
            self.add_weights(shape, &packs.collect::<Vec<_>>());
        }
    }

    /// Runs a plan whose weights have been shared.
    pub fn infer(
        &mut self,
        plan: &Plan,
        samples: &[Vec<f64>],
        options: Options,
    ) -> (Vec<Opened>, Vec<View>, Program) {
        let program = Program::compile(plan, self.scheme, samples.len(), options).unwrap();
        let mut client =
            Client::with_guard(self.scheme, plan, Arc::new(Scalar), options.guard_input).unwrap();
        let views = self.run(&program, Some(plan), client.share_input(samples).unwrap());
        let outputs: Vec<_> = views.iter().map(|view| view.output.clone()).collect();
        (client.open_output(samples.len(), &outputs).unwrap(), views, program)
    }

    pub fn run(
        &mut self,
        program: &Program,
        plan: Option<&Plan>,
        inputs: Vec<Vec<u64>>,
    ) -> Vec<View> {
        let meshes = memory_mesh(self.scheme.parties(), &MeshOptions::default());
        let mut parties = Vec::new();
        for ((me, mut mesh), input) in meshes.into_iter().enumerate().zip(inputs) {
            let backend = self.backends[me % self.backends.len()].clone();
            let model = self.model(me, plan, &*backend);
            let (scheme, without, mut keys) = (self.scheme, self.without, self.rng.fork());
            parties.push(async move {
                let tap = mesh.tap();
                let new_key = || Ok(keys.u128(..).to_le_bytes());
                let mut party = Party::with_keys(scheme, mesh, backend, new_key).await.unwrap();
                tap.take();
                party.probe.without = without;
                let preprocessed = party.preprocess(program).await.unwrap();
                let output = party.run(program, &model, preprocessed, input).await.unwrap();
                let (drawn, usage) = (party.drawn().to_vec(), party.take_usage());
                View { drawn, received: tap.take(), gathered: party.probe.gathered, output, usage }
            });
        }
        all(parties)
    }

    fn model(&self, me: usize, plan: Option<&Plan>, backend: &dyn Backend) -> WeightShares {
        let matrices = self.weights[me].clone();
        let Some(plan) = plan else {
            let prepare = |(&[rows, columns], shares): (&[usize; 2], _)| {
                backend.prepare(rows, columns, shares).unwrap()
            };
            return WeightShares::from_filters(
                self.filter_shapes.iter().zip(matrices).map(prepare).collect(),
            );
        };
        WeightShares::load(plan, matrices, backend).unwrap()
    }
}

pub fn options(check_overflow: bool) -> Options {
    Options {
        check_overflow,
        guard_input: false,
        memory_budget: u64::MAX,
        program_budget: u64::MAX,
    }
}

/// What a cluster uses.
pub fn guarded() -> Options {
    Options { guard_input: true, ..options(true) }
}

pub fn outputs_of(views: &[View]) -> Vec<&[u64]> {
    views.iter().map(|view| &view.output[..]).collect()
}

/// Runs the futures side by side.
pub fn all<T>(futures: impl IntoIterator<Item = impl Future<Output = T>>) -> Vec<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    runtime.block_on(futures_util::future::join_all(futures))
}
