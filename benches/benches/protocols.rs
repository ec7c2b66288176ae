//! Each protocol on 1,024 packs among 11 parties, offline plus online, over loopback TCP.

use std::sync::Arc;
use std::time::Duration;

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use packshare::backends::{self, Backend, BackendChoice, Convolution};
use packshare_net::{MeshOptions, loopback_mesh};
use packshare_plan::{Rounding, Window};
use packshare_protocol::fused::binary::{self, Spec};
use packshare_protocol::{
    Circuit, Party, Program, Scheme, Shares, WeightShares, blocks, fused, paper,
};
use tokio::runtime::Runtime;

const PACKS: usize = 1024;
const FILTERS: usize = 96;
const WINDOW: Window = Window { shift: 20, width: 24 };
const SPEC: Spec = Spec { window: WINDOW, rounding: Rounding::Random, checked: false };

type Protocol = fn(&mut Circuit, &Shares) -> Shares;

fn quarters(x: &Shares) -> Vec<Shares> {
    x.split(PACKS / 4)
}

fn last(mut results: Vec<Shares>) -> Shares {
    results.pop().expect("the protocol has a result")
}

const PROTOCOLS: &[(&str, Protocol)] = &[
    ("blocks/random", |c, _| blocks::random(c, PACKS)),
    ("blocks/random_bits", |c, _| last(blocks::random_bits(c, 1, PACKS))),
    ("blocks/degree_trans", |c, x| {
        let square = c.product(x, x);
        blocks::degree_trans(c, &square)
    }),
    ("blocks/pdn", |c, x| blocks::pdn(c, x, x)),
    ("blocks/xor", |c, x| blocks::xor(c, x, x)),
    ("blocks/pack_trans", |c, x| last(blocks::pack_trans(c, x))),
    ("paper/vm_rand_tuple", |c, _| paper::vm_rand_tuple(c, PACKS).sums),
    ("paper/trunc_triple", |c, _| paper::trunc_triple(c, PACKS, 13).sums),
    ("paper/sh_convert", |c, x| paper::sh_convert(c, x, 0, 1)),
    ("paper/vec_mat_mult", |c, x| paper::vec_mat_mult(c, x, 0, FILTERS)),
    ("paper/vec_mat_mult_fixed", |c, x| paper::vec_mat_mult_fixed(c, x, 0, FILTERS, 13)),
    ("paper/p_mat_mult", |c, x| {
        paper::p_mat_mult(c, x, 0, Convolution::dense(1, PACKS, FILTERS), 13)
    }),
    ("paper/pre_mult", |c, x| last(paper::pre_mult(c, &x.split(PACKS / 64)))),
    ("paper/pre_or", |c, x| last(paper::pre_or(c, &x.split(PACKS / 64)))),
    ("paper/bitwise_lt", |c, x| {
        let public = c.public(vec![vec![1; PACKS / 32]; c.scheme().packing()]);
        paper::bitwise_lt(c, &public, &x.split(PACKS / 32))
    }),
    ("paper/drelu", paper::drelu),
    ("paper/relu", paper::relu),
    ("paper/maxpool", |c, x| paper::maxpool(c, &quarters(x))),
    ("fused/truncate", |c, x| fused::truncate(c, x, WINDOW)),
    ("fused/relu", |c, x| fused::compare(c, x, WINDOW).relu(c)),
    ("fused/max_pool", |c, x| fused::max_pool(c, &quarters(x), WINDOW, |_, _| ())),
    ("binary/truncate", |c, x| binary::truncate(c, x, SPEC).value),
    ("binary/relu", |c, x| binary::relu(c, x, SPEC).value),
    ("binary/exact_relu", |c, x| {
        binary::relu(c, x, Spec { rounding: Rounding::Exact, ..SPEC }).value
    }),
    ("binary/larger", |c, x| binary::larger(c, x, &(x * 2), SPEC).value),
    ("binary/non_negative", |c, x| binary::non_negative(c, x, SPEC).value),
    ("fused/overflow_check", |c, x| {
        let mut check = fused::OverflowCheck::new(c, 1);
        check.add(c, x, PACKS, WINDOW);
        check.finish(c)
    }),
];

async fn connect(scheme: Scheme, backend: &Arc<dyn Backend>) -> Vec<Party> {
    let meshes = loopback_mesh(scheme.parties(), &MeshOptions::default()).await.expect("a mesh");
    let join = |mesh| tokio::spawn(Party::new(scheme, mesh, backend.clone()));
    let mut parties = Vec::new();
    for task in meshes.into_iter().map(join).collect::<Vec<_>>() {
        parties.push(task.await.expect("no panic").expect("the keys are agreed"));
    }
    parties
}

/// The work does not depend on the values, so inputs and weights are public ones. The masks are real.
async fn run(parties: &mut Vec<Party>, program: &Arc<Program>, model: &Arc<WeightShares>) {
    let start = |mut party: Party| {
        let (program, model) = (program.clone(), model.clone());
        tokio::spawn(async move {
            let preprocessed = party.preprocess(&program).await.expect("preprocessing succeeds");
            party
                .run(&program, &model, preprocessed, vec![1; PACKS])
                .await
                .expect("the run succeeds");
            party
        })
    };
    for task in parties.drain(..).map(start).collect::<Vec<_>>() {
        parties.push(task.await.expect("no panic"));
    }
}

fn protocols(criterion: &mut Criterion) {
    let runtime = Runtime::new().expect("a runtime");
    let scheme = Scheme::new(11, 3).expect("a valid scheme");
    let backend = backends::open(BackendChoice::default(), 1).expect("a backend");
    let filters = backend.prepare(PACKS, FILTERS, vec![1; PACKS * FILTERS]).expect("a matrix");
    let model = Arc::new(WeightShares::from_filters(vec![filters]));
    let mut parties = runtime.block_on(connect(scheme, &backend));

    let mut group = criterion.benchmark_group("protocol");
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    group.warm_up_time(Duration::from_millis(200)).measurement_time(Duration::from_secs(1));
    group.throughput(Throughput::Elements((PACKS * scheme.packing()) as u64));
    for (name, protocol) in PROTOCOLS {
        let mut circuit = Circuit::new(scheme);
        let input = circuit.input(PACKS);
        let result = protocol(&mut circuit, &input);
        circuit.output(&result);
        let program = Arc::new(Program::from_circuit(circuit));
        group.bench_function(*name, |bencher| {
            bencher.iter(|| runtime.block_on(run(&mut parties, &program, &model)));
        });
    }
    group.finish();
}

criterion_group!(benches, protocols);
criterion_main!(benches);
