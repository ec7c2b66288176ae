//! A program that uses all that release 0.2.0 added to the public API, and builds against that
//! release. `api_0_1_0.rs` has the rest.
//!
//! Never edit this file. If it stops building or passing, a change has broken users' programs.

#![allow(warnings, clippy::all, reason = "newer lints must not force an edit")]

use std::error::Error as StdError;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::net::TcpListener;
use std::ops::{AddAssign, ControlFlow};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use packshare::backends::{
    Backend, BackendError, BinaryField, BitMatrix, Convolution, DeviceUsage, Matrix, Prepared, Run,
    Scalar, Term, Write, conformance, field, shapes,
};
use packshare::cluster::{
    Access, Client, Cluster, Key, ModelStatus, Owner, PartyStatus, PublishedModel, Reloader,
    Server, ServerOptions,
};
use packshare::{
    Background, Channels, Decimal, Error, ErrorKind, Inference, Input, InputReader, Model,
    ModelOptions, Output, OutputArray, PhaseReport, Precision, Protocol, Report, Resize, Result,
    Reveal, Rounding, Session, Settings, Signature,
};
use packshare_kernels::workspace::{
    BitRange, Condition, Contents, Exchange, Operation, Pending, Region, Summand, WorkCounts,
    Workspace,
};
use serde::Serialize;

/// Builds only if each of the types has all the traits.
macro_rules! implement {
    ($($kind:ty),* => $($traits:tt)*) => {
        const _: () = {
            const fn check<T: $($traits)*>() {}
            $(check::<$kind>();)*
        };
    };
}

implement!(InputReader, ModelOptions, OutputArray, Signature, Reveal, Rounding, Background,
    Channels, Decimal, Resize, Access, BinaryField, Run, Region, Contents, Summand, BitRange,
    Condition, WorkCounts => Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe);
implement!(Session, Reloader, BitMatrix, Client, Owner => Debug + Send);
implement!(Reloader => Clone + Sync);
implement!(BitMatrix => Sync);
implement!(InputReader, ModelOptions, Reveal, Rounding, Access, Region, WorkCounts => Default);
implement!(ModelOptions, Access, WorkCounts => Eq);
implement!(Signature => PartialEq);
implement!(Background, Channels, Decimal, Resize, Region, Contents, BitRange => Copy + Eq);
implement!(Reveal, Rounding, BinaryField, Run => Copy + Eq + Hash);
implement!(Condition => Copy + Ord);
implement!(Operation<'static>, Summand => Copy);
implement!(Rounding => Serialize);
implement!(DeviceUsage => AddAssign);
implement!(Error => StdError + Display);

/// Tiny ONNX files, written field by field.
mod onnx {
    fn varint(value: usize) -> Vec<u8> {
        match value {
            ..0x80 => vec![value as u8],
            _ => [vec![value as u8 | 0x80], varint(value >> 7)].concat(),
        }
    }

    fn number(tag: usize, value: usize) -> Vec<u8> {
        [varint(tag << 3), varint(value)].concat()
    }

    fn field(tag: usize, content: impl AsRef<[u8]>) -> Vec<u8> {
        [&varint(tag << 3 | 2), &varint(content.as_ref().len()), content.as_ref()].concat()
    }

    fn port(name: &str, shape: Vec<u8>) -> Vec<u8> {
        [field(1, name), field(2, field(1, [number(1, 1), shape].concat()))].concat()
    }

    /// An axis of size 0 is dynamic.
    pub fn input(name: &str, shape: &[usize]) -> Vec<u8> {
        let axis = |(axis, &size): (usize, &usize)| match size {
            0 => field(1, field(2, format!("axis{axis}"))),
            _ => field(1, number(1, size)),
        };
        field(11, port(name, field(2, shape.iter().enumerate().flat_map(axis).collect::<Vec<_>>())))
    }

    pub fn output(name: &str) -> Vec<u8> {
        field(12, port(name, Vec::new()))
    }

    pub fn node(output: &str, operator: &str, inputs: &[&str]) -> Vec<u8> {
        let inputs = inputs.iter().flat_map(|name| field(1, name)).collect();
        field(1, [inputs, field(2, output), field(4, operator)].concat())
    }

    pub fn matrix(name: &str, rows: usize, values: &[f32]) -> Vec<u8> {
        let bytes: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
        let shape = [number(1, rows), number(1, values.len() / rows)].concat();
        field(5, [shape, number(2, 1), field(8, name), field(9, bytes)].concat())
    }

    pub fn model(parts: &[Vec<u8>]) -> Vec<u8> {
        [number(1, 8), field(7, parts.concat()), field(8, number(2, 17))].concat()
    }
}

/// `scores = max((a + b) · w, 0)` and `sum = a + b`.
fn two_ports() -> Vec<u8> {
    onnx::model(&[
        onnx::node("sum", "Add", &["a", "b"]),
        onnx::node("product", "MatMul", &["sum", "w"]),
        onnx::node("scores", "Relu", &["product"]),
        onnx::matrix("w", 2, &[1.0, -1.0, 0.5, -2.0, 3.0, 0.25]),
        onnx::input("a", &[0, 2]),
        onnx::input("b", &[0, 2]),
        onnx::output("scores"),
        onnx::output("sum"),
    ])
}

/// Two samples for [`two_ports`], and what it makes of them.
fn two_samples(signature: &Signature) -> Result<Input> {
    let reader = InputReader::new().values("a", &[2, 2], [1.0f32, 2.0, 3.0, -1.5]);
    reader.values("b", &[2, 2], [0u8, 1, 1, 2]).read(signature)
}
const SCORES: [f64; 6] = [0.0, 8.0, 1.25, 3.0, 0.0, 2.125];
const SUMS: [f64; 4] = [1.0, 3.0, 4.0, 0.5];
const CLASSES: [usize; 2] = [1, 0];

/// `y = max(x, 0)`, which shows how an input was read.
fn relu(shape: &[usize]) -> Vec<u8> {
    onnx::model(&[onnx::node("y", "Relu", &["x"]), onnx::input("x", shape), onnx::output("y")])
}

#[track_caller]
fn assert_near(actual: &[f64], expected: &[f64]) {
    let near = actual.iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.01);
    assert!(near && actual.len() == expected.len(), "{actual:?} for {expected:?}");
}

#[track_caller]
fn assert_both_outputs(output: &Output) {
    let arrays: &[OutputArray] = output.arrays();
    let ports: Vec<(&str, &[usize])> = arrays.iter().map(|x| (x.name(), x.shape())).collect();
    assert_eq!(ports, [("scores", &[2, 3][..]), ("sum", &[2, 2][..])]);
    assert_near(output.values(), &SCORES);
    assert_near(output.array("sum").unwrap().values(), &SUMS);
    assert!(output.array("product").is_none());
    assert_eq!(output.classes(), CLASSES);
}

fn written(folder: &Path, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
    std::fs::write(folder.join(name), content).unwrap();
    folder.join(name)
}

#[test]
fn models_have_options_and_signatures() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let path = written(folder.path(), "model.onnx", two_ports());
    let model = Model::open_with(&path, &ModelOptions::default().reveal(Reveal::Scores))?;
    let signature: Signature = model.signature();
    let _: &[String] = model.notes();
    assert_eq!((signature.inputs().len(), signature.outputs().len()), (2, 2));
    assert!(signature.inputs().eq([("a", &[1, 2][..]), ("b", &[1, 2][..])]));
    assert!(signature.outputs().eq([("scores", &[1, 3][..]), ("sum", &[1, 2][..])]));
    assert_eq!(signature.class_names(), &[] as &[String]);
    let output = model.evaluate(&two_samples(&signature)?)?;
    assert_both_outputs(&output);
    assert_eq!(output.signature(), &signature);

    let options = ModelOptions::new().select_outputs(&["sum"]).memory_budget(1u64 << 30);
    let sums = Model::from_onnx_with(&two_ports(), &options)?;
    assert_near(sums.evaluate(&two_samples(&sums.signature())?)?.values(), &SUMS);

    let options = ModelOptions::new().select_outputs(&[String::from("scores")]);
    let labels = Model::from_onnx_with(&two_ports(), &options.reveal(Reveal::Label))?;
    let input = two_samples(&labels.signature())?;
    let inference = packshare::infer(&labels, &input, &Settings::new().parties(3))?;
    assert_eq!(inference.output().values(), CLASSES.map(|class| class as f64));

    let dynamic = relu(&[0, 0, 2]);
    assert_eq!(Model::from_onnx(&dynamic).unwrap_err().kind(), ErrorKind::Model);
    for name in ["x", ""] {
        let options = ModelOptions::new().input_shape(name, &[1, 5, 2]);
        assert_eq!(Model::from_onnx_with(&dynamic, &options)?.input_shape(), [1, 5, 2]);
    }
    Ok(())
}

#[test]
fn a_reader_takes_every_option() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let read = |reader: InputReader, shape: &[usize]| -> Result<Vec<f64>> {
        let model = Model::from_onnx(&relu(shape))?;
        let input: Input = reader.read(&model.signature())?;
        let _: &[String] = input.notes();
        Ok(model.evaluate(&input)?.values().to_vec())
    };

    let table = written(folder.path(), "rows.csv", "7;8;9\n1,500;5;2,250\n3,000;6;4,000\n0;1;2\n");
    let reader = InputReader::default().file(&table).header(true).total_row(true);
    let reader = reader.skip_columns(&["2"]).decimal(Decimal::Comma);
    assert_near(&read(reader.clone(), &[0, 2])?, &[1.5, 2.25, 3.0, 4.0]);
    assert_near(&read(reader.mean(&[1.0, 2.0]).std(&[0.5]), &[0, 2])?, &[1.0, 0.5, 4.0, 4.0]);
    let reader = InputReader::new().named_file("x", written(folder.path(), "x.json", "[51, 255]"));
    assert_near(&read(reader.pixel_range(0.0, 10.0), &[0, 2])?, &[2.0, 10.0]);

    let workbook = written(folder.path(), "rows.xlsx", include_bytes!("cases/files/rows.xlsx"));
    let sheet =
        |name| InputReader::new().file(workbook.clone()).decimal(Decimal::Point).sheet(name);
    assert_eq!(read(sheet("Sheet1"), &[0, 4])?.len(), 32);
    assert_eq!(read(sheet("none"), &[0, 4]).unwrap_err().kind(), ErrorKind::Input);

    let digit = written(folder.path(), "digit.png", include_bytes!("../assets/digit.png"));
    for (resize, background, channels) in [
        (Resize::Crop, Background::Black, Channels::First),
        (Resize::Stretch, Background::White, Channels::Last),
    ] {
        let reader = InputReader::new().file(&digit).resize(resize).background(background);
        let pixels = read(reader.channels(channels), &[0, 3, 4, 3])?;
        // A grey image has the same value in each channel. These two enums may be matched whole.
        let next_channel = match channels {
            Channels::First => 12,
            Channels::Last => 1,
        };
        assert!(pixels.iter().any(|&pixel| pixel > 0.1) && pixels[12] == pixels[12 + next_channel]);
    }
    let _ = |decimal: Decimal| match decimal {
        Decimal::Point => '.',
        Decimal::Comma => ',',
    };

    let homes = Model::from_onnx(include_bytes!("cases/sk-text-columns/model.onnx"))?;
    let input = InputReader::new()
        .values("width__cm_", &[3, 1], [38.5, f64::NAN, 61.0])
        .texts("town", &[3, 1], ["Köln", "Oslo", "nowhere"])
        .values("rooms", &[3, 1], [2, 4, 5])
        .read(&homes.signature())?;
    let output = homes.evaluate(&input)?;
    let names = output.signature().class_names();
    // These are onnxruntime's labels.
    assert!(output.classes().iter().map(|&class| &names[class]).eq(["sold", "kept", "sold"]));
    Ok(())
}

#[test]
fn a_session_shares_the_weights_once() -> Result<()> {
    let model = Model::from_onnx(&two_ports())?;
    let input = two_samples(&model.signature())?;
    let settings = Settings::new().parties(5).precision(Precision::new().rounding(Rounding::Exact));
    let mut session = Session::new(model.clone(), settings.clone())?;
    assert_eq!(session.model().signature(), model.signature());
    let first: Inference = session.run(&input)?;
    assert_both_outputs(first.output());
    let report: &Report = first.report();
    let _: (&Option<String>, Option<DeviceUsage>) = (&report.placement, report.online.device);
    assert!(report.setup.seconds > 0.0);

    let calls = AtomicUsize::new(0);
    let again = session.run_with_progress(&input, |fraction: f64, activity: &str| {
        assert!((0.0..=1.0).contains(&fraction) && !activity.is_empty());
        calls.fetch_add(1, Ordering::Relaxed);
        ControlFlow::Continue(())
    })?;
    assert!(calls.into_inner() > 0 && again.report().setup == PhaseReport::default());
    assert_eq!(again.output().values(), first.output().values());

    let stopped = session.run_with_progress(&input, |_, _| ControlFlow::Break(())).unwrap_err();
    assert_eq!(stopped.kind(), ErrorKind::Interrupted);
    assert_both_outputs(session.run(&input)?.output());

    let simulated = Session::simulated(model.clone(), settings)?.run(&input)?;
    assert_eq!(simulated.output().values(), first.output().values());
    assert_eq!(simulated.report(), &Report::default());

    let random = Settings::new().parties(2).precision(Precision::new().rounding(Rounding::Random));
    let refused: Error = Session::new(model, random).unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::Settings);
    assert_eq!((refused.party(), refused.is_retryable()), (None::<usize>, false));
    Ok(())
}

#[test]
fn an_error_keeps_its_cause() {
    let folder = tempfile::tempdir().unwrap();
    let error = Key::read(folder.path().join("none")).unwrap_err();
    let cause = error.source().unwrap().downcast_ref::<std::io::Error>().unwrap();
    assert_eq!((error.kind(), cause.kind()), (ErrorKind::File, std::io::ErrorKind::NotFound));
}

#[test]
fn binary_fields_and_matrices() {
    const FIELD: BinaryField = BinaryField::new(4).unwrap();
    assert_eq!(const { (FIELD.bits(), FIELD.modulus()) }, (4usize, 0b10011u64));
    assert_eq!((FIELD.mul(8, 2), FIELD.mul(7, FIELD.inverse(7))), (3u64, 1u64));
    assert!(BinaryField::new(BinaryField::MAX_BITS as u32 + 1).is_none());

    let matrix = || BitMatrix::new(vec![2, 1], vec![2], |output, input| input > output);
    let (matrix, other) = (matrix(), matrix());
    assert_ne!(matrix.id() + 0u64, other.id());
    assert_eq!((matrix.input_planes(), matrix.output_planes()), (&[2usize, 1][..], &[2usize][..]));
    assert_eq!((matrix.rows(), matrix.columns(), matrix.entries()), (2, 3, &[0b110u64, 0b100][..]));
    assert!(matrix.entry(0, 1) && !matrix.entry(1, 1));
    let Run { elements, target } = Run { elements: 1usize, target: 0usize };
    assert!(elements > target);
}

type Outcome<T = ()> = Result<T, BackendError>;

/// A backend with every method of 0.2.0. It keeps a party's shares in a [`Device`].
#[derive(Default)]
struct Own {
    operations: Arc<AtomicUsize>,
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
        usage.dispatches = self.operations.load(Ordering::Relaxed) as u64;
        Some(usage)
    }

    fn workspace(&self, counts: &WorkCounts) -> Outcome<Option<Box<dyn Workspace>>> {
        let _: [u64; 3] = [counts.exchanges, counts.operations, counts.transferred_words];
        let _: ([u64; 2], &Vec<Convolution>) =
            ([counts.row_multiply_adds, counts.peak_words], &counts.products);
        Ok(Some(Box::new(Device { operations: self.operations.clone(), ..Device::default() })))
    }

    fn explain(&self, _: &WorkCounts) -> Option<String> {
        Some("all on the device".into())
    }

    fn working_memory(&self, offered: u64) -> u64 {
        offered / 2
    }

    fn fatal_error(&self) -> Option<BackendError> {
        None
    }

    fn prepare(&self, rows: usize, columns: usize, values: Vec<u64>) -> Outcome<Prepared> {
        Scalar.prepare(rows, columns, values)
    }

    fn matmul(&self, left: Matrix<'_>, right: Matrix<'_>, output: &mut [u64]) -> Outcome {
        Scalar.matmul(left, right, output)
    }

    fn transform(&self, m: &Prepared, x: &[&[u64]], y: &mut [&mut [u64]], how: Write) -> Outcome {
        Scalar.transform(m, x, y, how)
    }

    fn convolve(&self, geometry: &Convolution, x: &[u64], w: &Prepared, y: &mut [u64]) -> Outcome {
        Scalar.convolve(geometry, x, w, y)
    }

    fn combine(&self, terms: &[Term<'_>], output: &mut [u64], write: Write) -> Outcome {
        Scalar.combine(terms, output, write)
    }

    fn inverse_sqrt(&self, values: &mut [u64]) -> Outcome {
        Scalar.inverse_sqrt(values)
    }

    fn weigh_bits(&self, w: &[u64], x: &[&[u64]], bits: &[u64], y: &mut [&mut [u64]]) -> Outcome {
        Scalar.weigh_bits(w, x, bits, y)
    }

    fn xor_transform(
        &self,
        matrix: &BitMatrix,
        inputs: &[&[u64]],
        outputs: &mut [&mut [u64]],
        write: Write,
    ) -> Outcome {
        let _: usize = shapes::xor_transform(matrix, inputs, outputs)?;
        Scalar.xor_transform(matrix, inputs, outputs, write)
    }

    fn binary_combine(
        &self,
        field: BinaryField,
        terms: &[Term<'_>],
        output: &mut [u64],
        write: Write,
    ) -> Outcome {
        shapes::binary_combine(field, terms, output)?;
        Scalar.binary_combine(field, terms, output, write)
    }

    fn split_bits(&self, values: &[u64], shift: u32, planes: &mut [&mut [u64]]) -> Outcome {
        shapes::split_bits(values, shift, planes)?;
        Scalar.split_bits(values, shift, planes)
    }

    fn weigh_planes(&self, weights: &[u64], planes: &[&[u64]], output: &mut [u64]) -> Outcome {
        shapes::weigh_planes(weights, planes, output)?;
        Scalar.weigh_planes(weights, planes, output)
    }

    fn hash_elements(
        &self,
        field: BinaryField,
        rows: &[&[u64]],
        keys: &[u64],
        runs: &[Run],
        output: &mut [u64],
    ) -> Outcome {
        shapes::hash_elements(field, rows, keys, runs, output)?;
        Scalar.hash_elements(field, rows, keys, runs, output)
    }
}

/// A workspace whose buffers the host never sees: every word is copied in or out.
#[derive(Default)]
struct Device {
    buffers: Vec<Vec<u64>>,
    /// What the host is filling, and where it goes before the next call takes effect.
    uploads: Vec<(Region, Vec<u64>)>,
    downloads: Vec<Vec<u64>>,
    broken: Option<Condition>,
    operations: Arc<AtomicUsize>,
    usage: DeviceUsage,
}

impl Device {
    fn get(&self, Region { buffer, start, len }: Region) -> &[u64] {
        if len == 0 { &[] } else { &self.buffers[buffer][start..][..len] }
    }

    fn all(&self, regions: &[Region]) -> Vec<&[u64]> {
        regions.iter().map(|&region| self.get(region)).collect()
    }

    fn set(&mut self, Region { buffer, start, len }: Region, words: &[u64]) {
        if len > 0 {
            self.buffers[buffer][start..][..len].copy_from_slice(words);
        }
    }

    fn upload(&mut self) {
        for (region, words) in std::mem::take(&mut self.uploads) {
            self.set(region, &words);
        }
    }

    fn update_all(
        &mut self,
        outputs: &[Region],
        compute: impl FnOnce(&Self, &mut [&mut [u64]]) -> Outcome,
    ) -> Outcome {
        let mut copies: Vec<_> = outputs.iter().map(|&region| self.get(region).to_vec()).collect();
        compute(self, &mut copies.iter_mut().map(Vec::as_mut_slice).collect::<Vec<_>>())?;
        outputs.iter().zip(&copies).for_each(|(&region, words)| self.set(region, words));
        Ok(())
    }

    fn update(&mut self, output: Region, f: impl FnOnce(&Self, &mut [u64]) -> Outcome) -> Outcome {
        self.update_all(&[output], |this, outputs| f(this, &mut *outputs[0]))
    }

    fn fill(&mut self, output: Region, word: impl Fn(&Self, usize) -> u64) -> Outcome {
        let words: Vec<_> = (0..output.len).map(|index| word(self, index)).collect();
        Ok(self.set(output, &words))
    }
}

impl Workspace for Device {
    fn allocate(&mut self, words: usize, contents: Contents) -> Outcome<Region> {
        let word = match contents {
            Contents::Zeros => 0,
            Contents::Unspecified => u64::MAX,
        };
        self.buffers.push(vec![word; words]);
        Ok(Region { buffer: self.buffers.len() - 1, start: 0, len: words })
    }

    fn free(&mut self, buffer: Region) {
        self.upload();
        if buffer.len > 0 {
            self.buffers[buffer.buffer] = Vec::new();
        }
    }

    fn write(&mut self, target: Region) -> &mut [u64] {
        self.upload();
        self.uploads.push((target, vec![u64::MAX; target.len]));
        &mut self.uploads[0].1
    }

    fn run(&mut self, operation: Operation<'_>) -> Outcome {
        self.upload();
        self.operations.fetch_add(1, Ordering::Relaxed);
        self.usage.dispatches += 1;
        match operation {
            Operation::Transform { matrix, inputs, outputs, write } => {
                self.update_all(outputs, |w, y| Scalar.transform(matrix, &w.all(inputs), y, write))
            }
            Operation::XorTransform { matrix, inputs, outputs, write } => self
                .update_all(outputs, |w, y| Scalar.xor_transform(matrix, &w.all(inputs), y, write)),
            Operation::Convolve { geometry, input, filters, output } => {
                self.update(output, |w, y| Scalar.convolve(geometry, w.get(input), filters, y))
            }
            Operation::Matmul { shape: [m, k, n], left, right, output } => {
                self.update(output, |w, y| {
                    let left = Matrix { rows: m, columns: k, values: w.get(left) };
                    Scalar.matmul(left, Matrix { rows: k, columns: n, values: w.get(right) }, y)
                })
            }
            Operation::Combine { field, terms, output, write } => self.update(output, |w, y| {
                let term = |summand: &Summand| match *summand {
                    Summand::Constant(constant) => Term::Constant(constant),
                    Summand::Scaled(factor, row) => Term::Scaled(factor, w.get(row)),
                    Summand::Product(factor, a, b) => Term::Product(factor, w.get(a), w.get(b)),
                };
                let terms: Vec<_> = terms.iter().map(term).collect();
                match field {
                    Some(field) => Scalar.binary_combine(field, &terms, y, write),
                    None => Scalar.combine(&terms, y, write),
                }
            }),
            Operation::InverseSqrt(values) => self.update(values, |_, y| Scalar.inverse_sqrt(y)),
            Operation::WeighBits { weights, inputs, patterns, outputs } => self
                .update_all(outputs, |w, y| {
                    Scalar.weigh_bits(weights, &w.all(inputs), patterns, y)
                }),
            Operation::WeighPlanes { weights, planes, output } => {
                self.update(output, |w, y| Scalar.weigh_planes(weights, &w.all(planes), y))
            }
            Operation::SplitBits { values, bits: BitRange { shift, .. }, planes } => {
                let planes: Vec<Region> = planes.chunks(values.len.div_ceil(64)).collect();
                self.update_all(&planes, |w, y| Scalar.split_bits(w.get(values), shift, y))
            }
            Operation::HashElements { field, rows, keys, runs, output } => self
                .update(output, |w, y| {
                    Scalar.hash_elements(field, &w.all(rows), w.get(keys), runs, y)
                }),
            Operation::Copy { sources, targets } => (sources.iter().zip(targets))
                .try_for_each(|(&source, &target)| self.fill(target, |w, i| w.get(source)[i])),
            Operation::Select { source, table, output } => {
                let table: &[u32] = table;
                self.fill(output, |w, i| w.get(source).get(table[i] as usize).map_or(0, |&x| x))
            }
            Operation::ShiftRight { source, shift, output } => {
                self.fill(output, |w, i| w.get(source)[i] >> shift)
            }
            Operation::Pack { values, bits: BitRange { shift, width }, output } => {
                let (shift, width) = (shift as usize, width as usize);
                self.fill(output, |w, i| {
                    let value = |bit: usize| w.get(values).get(bit / width).map_or(0, |&x| x);
                    let bit = |bit: usize| value(bit) >> (shift + bit % width) & 1;
                    (0..64).map(|place| bit(64 * i + place) << place).sum()
                })
            }
            Operation::Unpack { packed, width, first, output } => self.fill(output, |w, i| {
                let bit = |bit: usize| w.get(packed)[bit / 64] >> (bit % 64) & 1;
                let start = (first + i) * width as usize;
                (0..width as usize).map(|place| bit(start + place) << place).sum()
            }),
            Operation::Require(region, condition) => {
                let holds = match condition {
                    Condition::Canonical => field::all_canonical(self.get(region)),
                    Condition::NonZero => !self.get(region).contains(&0),
                };
                self.broken = self.broken.into_iter().chain((!holds).then_some(condition)).min();
                Ok(())
            }
        }
    }

    fn run_product<'a>(&'a mut self, operation: Operation<'a>) -> Pending<'a, ()> {
        Box::pin(std::future::ready(self.run(operation)))
    }

    fn exchange<'a>(
        &'a mut self,
        outgoing: &'a [Region],
        incoming: &'a [Region],
    ) -> Pending<'a, Exchange<'a>> {
        Box::pin(async move {
            self.upload();
            self.usage.submissions += 1;
            self.downloads = outgoing.iter().map(|&region| self.get(region).to_vec()).collect();
            self.uploads = incoming.iter().map(|&to| (to, vec![u64::MAX; to.len])).collect();
            Ok(Exchange {
                outgoing: self.downloads.iter().map(Vec::as_slice).collect(),
                incoming: self.uploads.iter_mut().map(|(_, words)| &mut words[..]).collect(),
                broken: self.broken,
            })
        })
    }

    fn park(&mut self) -> Pending<'_, ()> {
        Box::pin(async { Ok(()) })
    }

    fn preferred_batch(&self) -> usize {
        1 << 12
    }

    fn take_usage(&mut self) -> DeviceUsage {
        std::mem::take(&mut self.usage)
    }
}

#[test]
fn a_backend_with_a_workspace_of_its_own() -> Result<()> {
    let region = Region { buffer: 1, start: 2, len: 5 };
    assert_eq!(region.split_at(2), (region.slice(0, 2), Region { buffer: 1, start: 4, len: 3 }));

    let own = Arc::new(Own::default());
    conformance::check(&*own).unwrap();
    let model = Model::from_onnx(&two_ports())?;
    let input = two_samples(&model.signature())?;
    for (protocol, parties) in [(Protocol::Fused, 3), (Protocol::Fused, 7), (Protocol::Paper, 5)] {
        let before = own.operations.load(Ordering::Relaxed);
        let settings = Settings::new().parties(parties).protocol(protocol).backend(own.clone());
        let inference = packshare::infer(&model, &input, &settings)?;
        assert_both_outputs(inference.output());
        assert!(own.operations.load(Ordering::Relaxed) > before);
        let report = inference.report();
        assert_eq!(report.placement.as_deref(), Some("all on the device"));
        assert!(report.online.device.unwrap().submissions > 0);
    }
    Ok(())
}

/// The first of four free ports in a row, below those that the system hands out.
fn free_ports() -> u16 {
    let free = |port: u16| TcpListener::bind(("127.0.0.1", port)).is_ok();
    let first = 8100 + (std::process::id() % 400 * 4) as u16;
    (first..).step_by(4).find(|&port| (port..port + 4).all(free)).unwrap()
}

fn sendable<F: Future + Send>(future: F) -> F {
    future
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cluster_with_limits_on_access() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let (path, base_port) = (|name: &str| folder.path().join(name), free_ports());
    let cluster = Cluster::create_trial(folder.path(), 3, 1, base_port)?;
    assert_eq!((cluster.spare(), cluster.replicas()), (0usize, 1usize));

    let (mut stops, mut servers, mut reloaders) = (Vec::new(), Vec::new(), Vec::<Reloader>::new());
    for party in 1..=3 {
        let mut options = ServerOptions::default();
        (options.replica, options.peer_timeout) = (1usize, Duration::from_secs(30));
        options.metrics = (party == 1).then(|| format!("127.0.0.1:{}", base_port + 3));
        let key = Key::read(path(&format!("party{party}.key")))?;
        let (store, backend) = (path(&format!("store{party}")), Arc::new(Own::default()));
        let server = Server::bind(&cluster, &key, store, backend, &options).await?;
        let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
        stops.push(stop);
        reloaders.push(server.reloader());
        servers.push(tokio::spawn(server.run(stopped)));
    }

    let sales = Key::generate()?;
    let entry = format!("[[client]]\nname = \"sales\"\nkey = \"{}\"\n", sales.public());
    let text = std::fs::read_to_string(path("cluster.toml")).unwrap();
    let cluster: Cluster = (text + &entry).parse()?;
    reloaders.iter().try_for_each(|reloader| reloader.reload(&cluster))?;

    let (timeout, start) = (Duration::from_secs(120), Instant::now());
    let mut client = Client::new(&cluster, &sales).timeout(timeout);
    while !client.status().await.iter().all(|party| party.as_ref().is_ok_and(|party| party.ready)) {
        assert!(start.elapsed() < timeout, "the parties did not find each other");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }

    let (model, precision) = (Model::from_onnx(&two_ports())?, Precision::new());
    let mut owner = Owner::new(&cluster, &Key::read(path("owner.key"))?).timeout(timeout);
    let access = Access::new().allow("sales").allow(Key::generate()?.public());
    let access = access.rate(3u64, Duration::from_secs(86_400));
    let published: PublishedModel =
        sendable(owner.publish_with_access("m", &model, &precision, &access)).await?;
    assert_eq!(published.missed(), &[] as &[(usize, usize)]);

    let signature: Signature = client.model("m").await?.signature();
    assert!(signature.inputs().eq(model.signature().inputs()));
    let input = two_samples(&signature)?;
    assert_both_outputs(&client.query("m", &input).await?);
    let spent = client.query("m", &input).await.unwrap_err();
    assert_eq!((spent.kind(), spent.is_retryable()), (ErrorKind::Busy, true));
    let mut other = Client::new(&cluster, &Key::read(path("client.key"))?);
    let refused = other.query("m", &input).await.unwrap_err();
    assert_eq!((refused.kind(), refused.is_retryable()), (ErrorKind::Refused, false));
    assert!(refused.party().is_some_and(|party| (1..=3).contains(&party)));

    let PartyStatus { running, leader, models, .. } = client.status().await.remove(0)?;
    let ModelStatus { owner: named, servable, .. } = models[0].clone();
    let _: (usize, Option<usize>, &Option<String>) = (running, leader, &named);
    assert!(leader.is_some() && named.is_some() && servable);

    owner.publish_with_access("m", &model, &precision, &Access::default()).await?;
    assert_both_outputs(&other.query("m", &input).await?);
    drop(stops);
    for server in servers {
        server.await.unwrap()?;
    }
    Ok(())
}
