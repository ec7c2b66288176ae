//! Whole private inferences of the demo's model over loopback TCP, offline plus online.
//!
//! Planning and setup are not counted, since a deployment pays for them once.

use std::time::Duration;

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use packshare::{Input, Model, Protocol, Settings, backends};

const MODEL: &[u8] = include_bytes!("../../packshare/assets/minionn-mnist.onnx");

/// Measures each case: its name, its settings and its number of samples.
fn measure(
    criterion: &mut Criterion,
    group: &str,
    cases: impl IntoIterator<Item = (String, Settings, usize)>,
) {
    let model = Model::from_onnx(MODEL).expect("the demo's model is valid");
    let mut group = criterion.benchmark_group(format!("inference/{group}"));
    group
        .sample_size(10)
        .sampling_mode(SamplingMode::Flat)
        .warm_up_time(Duration::from_millis(500));
    for (name, settings, samples) in cases {
        // The protocols do the same work whatever the pixels are.
        let pixels = (0..samples * 28 * 28).map(|index| (index % 256) as f64 / 255.0);
        let input = Input::from_values(pixels, model.input_shape()).expect("the samples are whole");
        let run = |_| {
            let inference = packshare::infer(&model, &input, &settings).expect("the run succeeds");
            Duration::from_secs_f64(
                inference.report().offline.seconds + inference.report().online.seconds,
            )
        };
        group.throughput(Throughput::Elements(samples as u64));
        group.bench_function(name, |bencher| bencher.iter_custom(|runs| (0..runs).map(run).sum()));
    }
    group.finish();
}

fn protocols(criterion: &mut Criterion) {
    let case =
        |(name, protocol): (&str, _)| (name.to_owned(), Settings::new().protocol(protocol), 1);
    measure(
        criterion,
        "protocol",
        [("fused", Protocol::Fused), ("paper", Protocol::Paper)].map(case),
    );
}

fn parties(criterion: &mut Criterion) {
    let case = |(n, t)| (format!("n{n}-t{t}"), Settings::new().parties(n).threshold(t), 1);
    measure(criterion, "parties", [(3, 1), (11, 3), (11, 5), (21, 7), (63, 20)].map(case));
}

fn batches(criterion: &mut Criterion) {
    let case = |samples: usize| (samples.to_string(), Settings::new(), samples);
    measure(criterion, "samples", [1, 10, 100].map(case));
}

fn available_backends(criterion: &mut Criterion) {
    let cases = ["scalar", "avx2", "avx512", "neon"].into_iter().filter_map(|name| {
        let backend = backends::open(name.parse().expect("the name is known"), 1).ok()?;
        Some((name.to_owned(), Settings::new().backend(backend), 1))
    });
    measure(criterion, "backend", cases);
}

criterion_group!(inference, protocols, parties, batches, available_backends);
criterion_main!(inference);
