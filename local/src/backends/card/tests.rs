//! `auto` beside a card. The speeds are made up, and the card is this machine's first adapter.

use packshare_backend_gpu::Speed;
use packshare_clear::{Input, parts};
use packshare_error::Result;
use packshare_kernels::workspace::WorkCounts;
use packshare_kernels::{Convolution, testing};
use packshare_model::networks::{self, Network};

use super::estimate::Placement;
use super::*;
use crate::backends::auto::best_cpu;
use crate::{Inference, RunOptions, Runner};

const CORE: Speed = Speed {
    exchange: 1e-7,
    operation: 1e-7,
    word: 0.0,
    row_multiply_add: 5e-10,
    multiply_add: 4e-10,
    thin_multiply_add: 4e-10,
};

/// 100 µs a round trip, 12 GB/s, and 100 times a core's speed.
const CARD: Speed = Speed {
    exchange: 1e-4,
    operation: 3e-6,
    word: 8.0 / 12e9,
    row_multiply_add: 5e-12,
    multiply_add: 4e-12,
    thin_multiply_add: 2e-11,
};

/// A card on which only products are free, and one on which everything is.
const FREE_PRODUCTS: Speed = Speed { row_multiply_add: 1.0, ..FREE };
const FREE: Speed = Speed {
    exchange: 0.0,
    operation: 0.0,
    word: 0.0,
    row_multiply_add: 0.0,
    multiply_add: 0.0,
    thin_multiply_add: 0.0,
};

fn measured(gpu: Speed) -> Measurement {
    Measurement { int64: false, cpu: CORE, gpu }
}

fn adapter() -> Option<Adapter> {
    let missing = |error: BackendError| {
        assert!(std::env::var("PACKSHARE_REQUIRE_ALL_TESTS").as_deref() != Ok("1"), "{error}");
        testing::not_run(&format!("auto beside a GPU: {error}"));
    };
    Adapter::numbered(0).map_err(missing).ok()
}

#[test]
fn the_placement_follows_the_programs_counts() {
    let one_core = Estimator {
        measurement: measured(CARD),
        cores: 1,
        weight_bytes: 1 << 30,
        working_bytes: 1 << 30,
    };
    let counts = |exchanges, row_multiply_adds: u64, products: &[Convolution]| WorkCounts {
        exchanges,
        operations: 10 * exchanges,
        transferred_words: row_multiply_adds / 4,
        row_multiply_adds,
        products: products.to_vec(),
        peak_words: 1 << 20,
    };
    let (large, dense) =
        ([Convolution::dense(1024, 1024, 256)], [Convolution::dense(1, 4096, 4096)]);
    let (many_cores, cramped) =
        (Estimator { cores: 16, ..one_core }, Estimator { working_bytes: 1 << 20, ..one_core });
    let streaming = Estimator { weight_bytes: 0, ..one_core };
    for (estimator, counts, placement, reason) in [
        (
            one_core,
            counts(300, 1 << 20, &[Convolution::dense(64, 25, 6)]),
            Placement::Nothing,
            "runs nothing",
        ),
        (
            one_core,
            counts(3000, 1 << 20, &large),
            Placement::LargeProducts,
            "runs the large products",
        ),
        (one_core, counts(300, 1 << 30, &large), Placement::Everything, "runs everything"),
        (
            many_cores,
            counts(300, 1 << 20, &large),
            Placement::LargeProducts,
            "cost more than it saves",
        ),
        (cramped, counts(300, 1 << 30, &large), Placement::Nothing, "would not fit"),
        (one_core, counts(300, 1 << 20, &dense), Placement::LargeProducts, "the large products"),
        (streaming, counts(300, 1 << 20, &dense), Placement::Nothing, "nothing"),
    ] {
        let estimate = estimator.estimate(&counts);
        assert_eq!(estimate.placement(), placement, "{estimate}");
        assert!(estimate.to_string().contains(reason), "{estimate}");
    }
}

#[test]
fn the_measurement_is_cached_and_a_damaged_cache_is_replaced() {
    let Some(adapter) = adapter() else { return };
    let folder = tempfile::tempdir().unwrap();
    let cache = Cache(Some(folder.path().join("new")));
    let path = cache.path(&adapter).unwrap();
    cache.store(&adapter, &measured(FREE));
    assert_eq!(open(&adapter, &cache).unwrap().1, measured(FREE));
    assert!(beside(best_cpu(1).unwrap(), &adapter, &cache).0.name().ends_with("+gpu"));

    let text = std::fs::read_to_string(&path).unwrap();
    let changes = [
        ("\"format\": 1", "\"format\": 2"),
        ("packshare 0", "packshare 9"),
        ("0.0", "-1.0"),
        ("}", ""),
    ];
    for (right, wrong) in changes {
        std::fs::write(&path, text.replace(right, wrong)).unwrap();
        assert_eq!(cache.load(&adapter), None, "{wrong}");
    }
    let (_, fresh) = open(&adapter, &cache).unwrap();
    assert!(fresh.gpu.multiply_add > 0.0 && fresh.cpu.multiply_add > 0.0);
    assert_eq!(cache.load(&adapter).map(|cached| cached.int64), Some(fresh.int64));

    // A folder that cannot be made only costs the time of measuring.
    let unwritable = Cache(Some(path));
    unwritable.store(&adapter, &fresh);
    assert_eq!(unwritable.load(&adapter), None);
}

#[test]
fn a_cache_file_of_format_1_is_read() {
    let Some(adapter) = adapter() else { return };
    let folder = tempfile::tempdir().unwrap();
    let cache = Cache(Some(folder.path().to_owned()));
    let path = cache.path(&adapter).unwrap();
    // A file counts only on the machine that it names, and a fresh one shows how this one is named.
    cache.store(&adapter, &measured(FREE));
    let fresh: serde_json::Value = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
    let golden =
        include_str!("golden-cache.json").replace("\"MACHINE\"", &fresh["machine"].to_string());
    std::fs::write(&path, golden).unwrap();
    let Measurement { int64, cpu, gpu } = cache.load(&adapter).unwrap();
    assert_eq!((int64, cpu.multiply_add, gpu.exchange, gpu.word), (true, 2e-10, 3e-4, 7e-10));
}

#[test]
fn a_slow_card_is_left_out_with_the_reason() {
    let Some(adapter) = adapter() else { return };
    let folder = tempfile::tempdir().unwrap();
    let cache = Cache(Some(folder.path().to_owned()));
    cache.store(&adapter, &measured(CORE));
    let (backend, reason) = beside(best_cpu(1).unwrap(), &adapter, &cache);
    assert!(backend.device_usage().is_none() && reason.contains("no faster"), "{reason}");
}

fn routed(card: Speed, weight_bytes: u64) -> Option<Routed> {
    let gpu = GpuBackend::with_arithmetic(&adapter()?, measured(card).arithmetic()).unwrap();
    // The CPU's rows are made nearly free too, or the products of so small a network would not count.
    let cpu = Speed { row_multiply_add: 1e-13, operation: 0.0, ..CORE };
    let measurement = Measurement { cpu, ..measured(card) };
    let estimator = Estimator { weight_bytes, ..Estimator::new(measurement, 1, &gpu) };
    Some(Routed::new(best_cpu(1).unwrap(), gpu, estimator))
}

/// Runs LeNet, checks its result, and calls `midway` once the weights have been shared.
fn infer(routed: &Routed, midway: impl Fn() + Sync) -> Result<Inference> {
    let model = parts::new_model(Network::LeNet.graph());
    let input = Input::from_values(networks::sample(parts::graph(&model), 0), model.input_shape())?;
    let backend = Some(Arc::new(routed.clone()) as _);
    let options = RunOptions { parties: 3, backend, ..RunOptions::default() };
    let run = Runner::new(options)?.run(&model, &input, &|_, activity| {
        if activity == "computing" {
            midway();
        }
        std::ops::ControlFlow::Continue(())
    })?;
    let inference = run.inference;
    let reference = model.evaluate(&input)?;
    let pairs = inference.output().values().iter().zip(reference.values());
    assert!(pairs.map(|(a, b)| (a - b).abs()).fold(0.0, f64::max) < 0.02);
    Ok(inference)
}

#[test]
fn each_placement_gives_the_card_its_share_of_a_run() {
    for (card, weight_bytes) in
        [(FREE, 0), (FREE, 1 << 30), (FREE_PRODUCTS, 0), (FREE_PRODUCTS, 1 << 30)]
    {
        let Some(routed) = routed(card, weight_bytes) else { return };
        let reports = [(); 2].map(|()| infer(&routed, || ()).unwrap().report().clone());
        let [offline, online] =
            [reports[1].offline, reports[1].online].map(|phase| phase.device.unwrap());
        assert_eq!(offline.submissions > 0, card == FREE);
        assert!(online.submissions > 0);
        let choice = if card == FREE { "runs everything" } else { "runs the large products" };
        assert!(reports[0].placement.as_ref().unwrap().contains(choice));
    }
}

#[test]
fn weights_go_to_the_card_once_if_they_may_stay_and_else_at_every_use() {
    for (weight_bytes, uploads) in [(1 << 30, 1), (0, 3)] {
        let Some(routed) = routed(FREE, weight_bytes) else { return };
        let filters = routed.prepare(300, 100, vec![1; 30_000]).unwrap();
        let geometry = &Convolution::dense(1, 300, 100);
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        for _ in 0..3 {
            let filters = &*runtime.block_on(routed.0.keep_on_card(&filters)).unwrap();
            routed.0.gpu.convolve(geometry, &[1; 300], filters, &mut [0; 100]).unwrap();
        }
        assert_eq!(routed.device_usage().unwrap().uploaded_bytes / 240_000, uploads);
    }
}

#[test]
fn a_lost_card_leaves_the_work_to_the_cpu() {
    for card in [FREE_PRODUCTS, FREE] {
        let Some(routed) = routed(card, 1 << 30) else { return };
        let report = infer(&routed, || routed.0.gpu.destroy()).unwrap().report().clone();
        assert!(report.placement.unwrap().contains("device was lost"));
        assert_eq!((routed.fatal_error(), routed.name()), (None, best_cpu(1).unwrap().name()));
        assert_eq!(infer(&routed, || ()).unwrap().report().online.device.unwrap().submissions, 0);
    }
}
