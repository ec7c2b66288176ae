//! A program that uses the whole public API of release 0.1.0, and builds against that release.
//!
//! Never edit this file. If it stops building or passing, a change has broken users' programs.

#![allow(warnings, clippy::all, reason = "newer lints must not force an edit")]

use std::collections::BTreeSet;
use std::error::Error as StdError;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::net::TcpListener;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use packshare::backends::{
    self, Backend, BackendChoice, BackendError, Convolution, DeviceUsage, Matrix, Prepared, Scalar,
    Term, Write, conformance, field, shapes,
};
use packshare::cluster::{
    Client, Cluster, Key, ModelStatus, Owner, PartyStatus, PublishedModel, Server, ServerOptions,
};
use packshare::{
    Error, ErrorKind, Inference, Input, Model, Output, PhaseReport, Precision, Protocol, Report,
    Result, Settings,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

const MODEL: &[u8] = include_bytes!("../assets/minionn-mnist.onnx");
const DIGIT: &[u8] = include_bytes!("../assets/digit.png");

/// Builds only if each of the types has all the traits.
macro_rules! implement {
    ($($kind:ty),* => $($traits:tt)*) => {
        const _: () = {
            const fn check<T: $($traits)*>() {}
            $(check::<$kind>();)*
        };
    };
}

implement!(Error, ErrorKind, Input, Output, Model, Precision, Protocol, Inference, Report,
    PhaseReport, BackendChoice, BackendError, Convolution, DeviceUsage, Write, Scalar,
    conformance::Failure, Cluster, Key, PublishedModel, PartyStatus, ModelStatus, ServerOptions
    => Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe);
implement!(Settings => Clone + Debug + Default + Send + Sync);
implement!(Client, Owner, Server => Debug + Send);
implement!(Prepared => Send + Sync);
implement!(Matrix<'static>, Term<'static>, PhaseReport, DeviceUsage, Write => Copy + Send + Sync);
implement!(ErrorKind, Protocol, BackendChoice, Convolution => Copy + Eq + Hash);
implement!(Error, BackendError, conformance::Failure => StdError + 'static);
implement!(Precision, Protocol, BackendChoice, ServerOptions => Default);
implement!(Report, PhaseReport, DeviceUsage => Default + PartialEq + Serialize);
implement!(Protocol, PartyStatus, ModelStatus, Convolution => Eq + Serialize + DeserializeOwned);
implement!(BackendError, conformance::Failure, Cluster, ServerOptions, DeviceUsage, Write => Eq);
implement!(PublishedModel => PartialEq);
implement!(BackendChoice => Display);
implement!(Error => From<BackendError>);

fn digit(folder: &Path) -> Result<(Model, Input)> {
    std::fs::write(folder.join("model.onnx"), MODEL).unwrap();
    std::fs::write(folder.join("digit.png"), DIGIT).unwrap();
    let model = Model::open(folder.join("model.onnx"))?;
    let input = Input::read(folder.join("digit.png"), model.input_shape())?;
    Ok((model, input))
}

fn assert_reads_a_three(output: &Output) {
    assert_eq!((output.shape(), output.classes()), (&[1, 10][..], vec![3usize]));
    let scores: &[f64] = output.values();
    // This is onnxruntime's score.
    assert!((scores[3] - 22.327).abs() < 0.1, "{scores:?}");
}

#[test]
fn a_local_run() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let (model, input) = digit(folder.path())?;
    assert_eq!((model.input_shape(), model.output_shape()), (&[1, 1, 28, 28][..], &[1, 10][..]));
    assert_reads_a_three(&Model::from_onnx(MODEL)?.evaluate(&input)?);
    assert_eq!(Input::from_values([0.5f32; 2 * 784], model.input_shape())?.sample_count(), 2);

    let precisions = [
        Precision::new().calibrate(input.clone()),
        Precision::default().fraction_bits(13).weight_bits(20).window_bits(26),
    ];
    for precision in precisions {
        let settings = Settings::new()
            .parties(3)
            .threshold(1)
            .protocol(Protocol::Fused)
            .precision(precision)
            .backend(backends::open(BackendChoice::Auto, 1)?)
            .memory_budget(1u64 << 30);
        let inference: Inference = packshare::infer(&model, &input, &settings)?;
        assert_reads_a_three(inference.output());
        let _: Option<&str> = inference.calibration_note();

        let report: &Report = inference.report();
        let _: (f64, Option<u64>, bool) =
            (report.busiest_party_ratio, report.peak_memory_bytes, report.tcp);
        assert!(report.batches == 1usize && report.predicted_memory_bytes > 0u64);
        for phase in [report.setup, report.offline, report.online] {
            let _: [f64; 3] = [phase.seconds, phase.cpu_seconds, phase.kernel_seconds];
            let _: [f64; 2] = [phase.prg_seconds, phase.network_seconds];
            assert!(phase.rounds > 0u64 && phase.sent_bytes_max >= phase.sent_bytes_mean);
            assert!(phase.sent_bytes_mean >= phase.payload_bytes_mean + 0u64);
        }
    }
    Ok(())
}

#[test]
fn errors_have_kinds() -> Result<(), Error> {
    let folder = tempfile::tempdir().unwrap();
    let (model, input) = digit(folder.path())?;
    let kind = |settings: Settings| packshare::infer(&model, &input, &settings).unwrap_err().kind();
    assert_eq!(kind(Settings::new().parties(2).protocol(Protocol::Paper)), ErrorKind::Settings);
    assert_eq!(kind(Settings::new().parties(3).memory_budget(1)), ErrorKind::Memory);
    assert_eq!(Model::open(folder.path().join("none")).unwrap_err().kind(), ErrorKind::File);
    assert_eq!(Model::from_onnx(DIGIT).unwrap_err().kind(), ErrorKind::Model);
    assert_eq!(Input::from_values([1u8; 3], &[1, 2]).unwrap_err().kind(), ErrorKind::Input);
    for cause in [
        BackendError::Shape { operation: "matmul", detail: String::new() },
        BackendError::ForeignOperand,
        BackendError::Unavailable(String::new()),
        BackendError::Device(String::new()),
    ] {
        assert_eq!(Error::from(cause).kind(), ErrorKind::Backend);
    }
    use ErrorKind::{Busy, Mismatch, Network, Overflow, Refused};
    let _ = [Busy, Mismatch, Network, Overflow, Refused];
    Ok(())
}

#[test]
fn backends_have_names() -> Result<()> {
    use BackendChoice::{Auto, Avx2, Avx512, Gpu, GpuAdapter, Neon};
    let choices = [Auto, BackendChoice::Scalar, Avx2, Avx512, Neon, Gpu, GpuAdapter(1)];
    let names = ["auto", "scalar", "avx2", "avx512", "neon", "gpu", "gpu:1"];
    for (choice, name) in choices.into_iter().zip(names) {
        assert_eq!((name.parse::<BackendChoice>()?, choice.to_string()), (choice, name.into()));
    }
    let opened: Result<Arc<dyn Backend>, BackendError> = backends::open(BackendChoice::Scalar, 0);
    assert_eq!(opened?.name(), "scalar");
    Ok(())
}

#[test]
fn the_field() {
    const MINUS_ONE: u64 = field::neg(field::reduce(field::P + 1));
    const ONE: u64 = field::mul(field::pow(3, 2), field::inverse(field::add(field::sub(9, 1), 1)));
    assert_eq!((MINUS_ONE, ONE), ((1 << field::BITS) - 2, 1));
    assert_eq!(const { field::to_signed(field::from_signed(-5i64)) }, -5i64);
    assert_eq!(field::to_signed(field::mul(2, const { field::inverse_sqrt(4) })).abs(), 1);
    assert!(field::all_canonical(&[MINUS_ONE]) && !field::all_canonical(&[field::P]));
}

/// A backend with the ten methods of 0.1.0 and no others. It counts its transforms.
#[derive(Default)]
struct Own(AtomicUsize);

type Outcome<T = ()> = Result<T, BackendError>;

fn dot(pairs: impl Iterator<Item = (u64, u64)>) -> u64 {
    pairs.fold(0, |sum, (a, b)| field::add(sum, field::mul(a, b)))
}

fn store(element: &mut u64, value: u64, write: Write) {
    *element = match write {
        Write::Replace => value,
        Write::Add => field::add(*element, value),
    };
}

fn for_scalar(matrix: &Prepared) -> Outcome<Prepared> {
    let values: &Arc<[u64]> = matrix.storage()?;
    Scalar.prepare(matrix.rows(), matrix.columns(), values.to_vec())
}

impl Backend for Own {
    fn name(&self) -> &str {
        "own"
    }

    fn preferred_batch(&self) -> usize {
        1 << 12
    }

    fn device_usage(&self) -> Option<DeviceUsage> {
        let mut usage = DeviceUsage::default();
        usage.dispatches = self.0.load(Ordering::Relaxed) as u64;
        (usage.submissions, usage.uploaded_bytes, usage.downloaded_bytes) = (0u64, 0u64, 0u64);
        Some(usage)
    }

    fn prepare(&self, rows: usize, columns: usize, values: Vec<u64>) -> Outcome<Prepared> {
        shapes::prepare(rows, columns, &values)?;
        Ok(Prepared::new(rows, columns, Arc::<[u64]>::from(values)))
    }

    fn matmul(&self, left: Matrix<'_>, right: Matrix<'_>, output: &mut [u64]) -> Outcome {
        shapes::matmul(left, right, output)?;
        let Matrix { rows, columns, values } = left;
        Scalar.matmul(Matrix { rows, columns, values }, right, output)
    }

    fn transform(&self, m: &Prepared, x: &[&[u64]], y: &mut [&mut [u64]], how: Write) -> Outcome {
        let _: usize = shapes::transform(m, x, y)?;
        self.0.fetch_add(1, Ordering::Relaxed);
        Scalar.transform(&for_scalar(m)?, x, y, how)
    }

    fn convolve(&self, geometry: &Convolution, x: &[u64], w: &Prepared, y: &mut [u64]) -> Outcome {
        shapes::convolve(geometry, x, w, y)?;
        Scalar.convolve(geometry, x, &for_scalar(w)?, y)
    }

    fn combine(&self, terms: &[Term<'_>], output: &mut [u64], write: Write) -> Outcome {
        shapes::combine(terms, output)?;
        for (i, element) in output.iter_mut().enumerate() {
            let factors = terms.iter().map(|term| match *term {
                Term::Constant(constant) => (constant, 1),
                Term::Scaled(factor, values) => (factor, values[i]),
                Term::Product(factor, left, right) => (factor, field::mul(left[i], right[i])),
            });
            store(element, dot(factors), write);
        }
        Ok(())
    }

    fn inverse_sqrt(&self, values: &mut [u64]) -> Outcome {
        Scalar.inverse_sqrt(values)
    }

    fn weigh_bits(&self, w: &[u64], x: &[&[u64]], bits: &[u64], y: &mut [&mut [u64]]) -> Outcome {
        let _: usize = shapes::weigh_bits(w, x, bits, y)?;
        Scalar.weigh_bits(w, x, bits, y)
    }
}

#[test]
fn a_backend_of_ones_own() -> Result<()> {
    let own = Arc::new(Own::default());
    if let Err(conformance::Failure { backend, method, case, problem, .. }) =
        conformance::check(&*own)
    {
        let _: (&String, &'static str, &String, &String) = (&backend, method, &case, &problem);
        panic!("{backend} fails {method} on {case}: {problem}");
    }
    let folder = tempfile::tempdir().unwrap();
    let (model, input) = digit(folder.path())?;
    let before = own.device_usage().unwrap();
    let settings = Settings::new().parties(3).backend(own.clone());
    assert_reads_a_three(packshare::infer(&model, &input, &settings)?.output());
    assert!(own.device_usage().unwrap().since(before).dispatches > 0);
    Ok(())
}

#[test]
fn a_convolution_describes_itself() {
    let geometry = Convolution {
        images: 2,
        input: [4, 4],
        output: [2, 2],
        kernel: [3, 3],
        stride: [2, 2],
        dilation: [1, 1],
        padding: [1, 1],
        groups: 1,
        input_channels: 5,
        output_channels: 7,
    };
    assert_eq!((geometry.input_len(), geometry.output_len()), (160, 56));
    assert_eq!(geometry.filter_rows() * geometry.filter_columns(), 315);
    assert_eq!((geometry.source(0, 0, 0), geometry.source(0, 1, 2)), (None, Some(3)));
    assert_eq!(const { Convolution::dense(2, 3, 4) }.output_len(), 8);
}

/// The first of three free ports in a row, below those that the system hands out.
fn free_ports() -> u16 {
    let free = |port: u16| TcpListener::bind(("127.0.0.1", port)).is_ok();
    let first = 5000 + (std::process::id() % 1000 * 3) as u16;
    (first..).step_by(3).find(|&port| (port..port + 3).all(free)).unwrap()
}

fn sendable<F: Future + Send>(future: F) -> F {
    future
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cluster() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let cluster = Cluster::create_trial(folder.path(), 3, 1, free_ports())?;
    assert_eq!((cluster.parties(), cluster.threshold()), (3usize, 1usize));
    assert_eq!(Cluster::read(path("cluster.toml"))?, cluster);
    assert_eq!(std::fs::read_to_string(path("cluster.toml")).unwrap().parse::<Cluster>()?, cluster);

    let stranger = Key::generate()?;
    stranger.write(path("stranger.key"))?;
    let public: String = Key::read(path("stranger.key"))?.public();
    assert_eq!(public, stranger.public());

    let mut options = ServerOptions::default();
    (options.pool, options.queue, options.memory) = (0usize, 4usize, 1u64 << 30);
    options.listen = None::<String>;
    let (mut stops, mut servers) = (Vec::new(), Vec::new());
    for party in 1..=3 {
        let key = Key::read(path(&format!("party{party}.key")))?;
        let (store, backend) = (path(&format!("store{party}")), Arc::new(Scalar));
        let server = sendable(Server::bind(&cluster, &key, store, backend, &options)).await?;
        let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
        stops.push(stop);
        servers.push(tokio::spawn(server.run(stopped)));
    }

    let deadline = Duration::from_secs(60);
    let mut client = Client::new(&cluster, &Key::read(path("client.key"))?).deadline(deadline);
    let start = Instant::now();
    while !client.status().await.iter().all(|party| party.as_ref().is_ok_and(|party| party.ready)) {
        assert!(start.elapsed() < deadline, "the parties did not find each other");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }

    let (model, input) = digit(folder.path())?;
    let mut owner = Owner::new(&cluster, &Key::read(path("owner.key"))?).deadline(deadline);
    let published = sendable(owner.publish("digits", &model, &Precision::new())).await?;
    let _: Option<&str> = published.precision_note();
    let seen: PublishedModel = sendable(client.model("digits")).await?;
    assert!(seen == published && seen.input_limit() >= 1.0f64);
    assert_eq!((seen.input_shape(), seen.output_shape()), (model.input_shape(), &[1, 10][..]));
    assert_reads_a_three(&sendable(client.query("digits", &input)).await?);

    let mut versions = BTreeSet::<Option<String>>::new();
    let statuses: Vec<Result<PartyStatus>> = sendable(client.status()).await;
    for party in statuses {
        let PartyStatus { missing, release, backend, waiting, models, .. } = party?;
        let _: (Vec<usize>, String, usize) = (missing, release, waiting);
        let ModelStatus { name, version, pooled, problem, .. } = models[0].clone();
        assert_eq!((backend, name), (String::from("scalar"), String::from("digits")));
        assert_eq!((pooled, problem), (0usize, None::<String>));
        versions.insert(version);
    }
    assert_eq!(versions, BTreeSet::from([Some(seen.version())]));

    sendable(owner.remove("digits")).await?;
    assert_eq!(client.query("digits", &input).await.unwrap_err().kind(), ErrorKind::Model);
    drop(stops);
    for server in servers {
        server.await.unwrap()?;
    }
    Ok(())
}
