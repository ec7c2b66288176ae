//! The start-up check that a driver compiles and runs every shader rightly.
//!
//! Each question runs on the scalar backend, and twice on the device: with its operands in one page,
//! and spread over every page. All must give the same words and find the same broken conditions.

use std::sync::Arc;

use packshare_kernels::field::{self, P};
use packshare_kernels::workspace::{
    BitRange, Condition, Contents, HostWorkspace, Operation, Region, Summand, Workspace,
};
use packshare_kernels::{
    Backend, BackendError, BinaryField, BitMatrix, Convolution, IndexMap, Run, Scalar, Write,
};

use crate::GpuBackend;
use crate::limits::MAX_DEPTH;
use crate::workspace::GpuWorkspace;

type Outcome<T> = Result<T, BackendError>;

/// Queues some work, and gives the region that will hold its result.
type Question = fn(&dyn Backend, &mut dyn Workspace) -> Outcome<Region>;

const GF128: BinaryField = BinaryField::new(7).unwrap();

const QUESTIONS: [(&str, Question); 15] = [
    ("copies", copy),
    ("a tiled convolution", |backend, workspace| convolve(backend, workspace, &padded(49))),
    ("a thin convolution", |backend, workspace| convolve(backend, workspace, &padded(3))),
    ("the longest sum", |backend, workspace| {
        convolve(backend, workspace, &Convolution::dense(1, MAX_DEPTH, 5))
    }),
    ("a small matrix times rows", transform),
    ("element-wise products", |_, workspace| combine(workspace, None, [P - 1, P / 3])),
    ("inverse square roots", inverse_sqrt),
    ("weighing bits", weigh),
    ("a matrix of bits times rows", xor_transform),
    ("binary products", |_, workspace| combine(workspace, Some(GF128), [1, 93])),
    ("hashing", hash),
    ("moving bits", move_bits),
    ("finding a zero", |_, workspace| require(workspace, 0)),
    ("finding p", |_, workspace| require(workspace, P)),
    ("finding no bad word", |_, workspace| require(workspace, P - 1)),
];

/// The first kind of work in which `gpu` differs from the scalar reference.
pub fn first_wrong(gpu: &GpuBackend) -> Outcome<Option<&'static str>> {
    for (name, question) in QUESTIONS {
        let mut host = HostWorkspace::new(Arc::new(Scalar));
        let result = question(&Scalar, &mut host)?;
        let expected = answer(&mut host, result)?;
        for paged in [false, true] {
            let mut device = GpuWorkspace::new(gpu.device.clone());
            let result = question(gpu, &mut device)?;
            if paged {
                device.use_every_page();
            }
            if answer(&mut device, result)? != expected {
                return Ok(Some(name));
            }
        }
    }
    Ok(None)
}

fn answer(workspace: &mut dyn Workspace, result: Region) -> Outcome<(Vec<u64>, Option<Condition>)> {
    let wanted = [result];
    let exchange = pollster::block_on(workspace.exchange(&wanted, &[]))?;
    Ok((exchange.outgoing.concat(), exchange.broken))
}

/// A run of p−1, which fills every accumulator fastest, then the other edges, then scattered values.
fn elements(len: usize) -> Vec<u64> {
    let edges = std::iter::repeat_n(P - 1, len / 3).chain([0, 1, u32::MAX.into(), 1 << 32]);
    let powers = std::iter::successors(Some(1), |&x| Some(field::mul(x, 0x0123_4567_89ab_cdef)));
    edges.chain(powers).take(len).collect()
}

fn holding(workspace: &mut dyn Workspace, words: &[u64]) -> Outcome<Region> {
    let buffer = workspace.allocate(words.len(), Contents::Unspecified)?;
    workspace.write(buffer).copy_from_slice(words);
    Ok(buffer)
}

/// A new buffer of elements mod p.
fn of_elements(workspace: &mut dyn Workspace, len: usize) -> Outcome<Region> {
    holding(workspace, &elements(len))
}

/// A new buffer whose words use all 64 bits.
fn of_words(workspace: &mut dyn Workspace, len: usize) -> Outcome<Region> {
    let word = |index: u64| index.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(index as u32);
    holding(workspace, &(1..=len as u64).map(word).collect::<Vec<_>>())
}

fn rows(buffer: Region, count: usize) -> Vec<Region> {
    buffer.chunks(buffer.len / count).collect()
}

fn copy(_: &dyn Backend, workspace: &mut dyn Workspace) -> Outcome<Region> {
    let (source, output) = (of_words(workspace, 210)?, workspace.allocate(300, Contents::Zeros)?);
    let targets = &[200, 1, 90].map(|start| output.slice(start, 70));
    workspace.run(Operation::Copy { sources: &rows(source, 3), targets })?;
    Ok(output)
}

fn padded(output_channels: usize) -> Convolution {
    Convolution {
        input: [5, 4],
        output: [5, 4],
        kernel: [3, 3],
        padding: [1, 1],
        groups: 2,
        ..Convolution::dense(1, 19, output_channels)
    }
}

fn convolve(
    backend: &dyn Backend,
    workspace: &mut dyn Workspace,
    geometry: &Convolution,
) -> Outcome<Region> {
    let (rows, columns) = (geometry.filter_rows(), geometry.filter_columns());
    let filters = &backend.prepare(rows, columns, elements(rows * columns))?;
    let input = of_elements(workspace, geometry.input_len())?;
    let output = of_words(workspace, geometry.output_len())?;
    workspace.run(Operation::Convolve { geometry, input, filters, output })?;
    Ok(output)
}

fn transform(backend: &dyn Backend, workspace: &mut dyn Workspace) -> Outcome<Region> {
    let matrix = &backend.prepare(3, 40, elements(120))?;
    let (input, output) = (of_elements(workspace, 40 * 30)?, of_elements(workspace, 3 * 30)?);
    let (inputs, outputs) = (&rows(input, 40), &rows(output, 3));
    workspace.run(Operation::Transform { matrix, inputs, outputs, write: Write::Add })?;
    Ok(output)
}

fn combine(
    workspace: &mut dyn Workspace,
    field: Option<BinaryField>,
    [a, b]: [u64; 2],
) -> Outcome<Region> {
    let fill = if field.is_some() { of_words } else { of_elements };
    let (input, output) = (fill(workspace, 140)?, fill(workspace, 98)?);
    let (left, right) = (input.slice(0, 98), input.slice(42, 98));
    let terms = &[Summand::Constant(b), Summand::Scaled(a, left), Summand::Product(b, left, right)];
    workspace.run(Operation::Combine { field, terms, output, write: Write::Add })?;
    Ok(output)
}

fn inverse_sqrt(_: &dyn Backend, workspace: &mut dyn Workspace) -> Outcome<Region> {
    let values = of_elements(workspace, 100)?;
    workspace.run(Operation::InverseSqrt(values))?;
    Ok(values)
}

fn weigh(_: &dyn Backend, workspace: &mut dyn Workspace) -> Outcome<Region> {
    let (input, all) = (of_elements(workspace, 300)?, of_words(workspace, 400)?);
    let (weights, patterns) = (&[P - 1, 1, P / 3], &[0, 6, 1 << 40 | 1]);
    let (inputs, outputs) = (&rows(input, 3), &rows(all.slice(0, 300), 3));
    workspace.run(Operation::WeighBits { weights, inputs, patterns, outputs })?;
    let (planes, output) = (&rows(input.slice(200, 6), 3), all.slice(300, 100));
    workspace.run(Operation::WeighPlanes { weights, planes, output })?;
    Ok(all)
}

fn xor_transform(_: &dyn Backend, workspace: &mut dyn Workspace) -> Outcome<Region> {
    let matrix =
        &BitMatrix::new(vec![7; 11], vec![7, 1], |row, column| (row + column * column) % 3 == 1);
    let (input, output) = (of_words(workspace, 11 * 70)?, of_words(workspace, 80)?);
    let (inputs, outputs) = (&rows(input, 11), &<[_; 2]>::from(output.split_at(70)));
    workspace.run(Operation::XorTransform { matrix, inputs, outputs, write: Write::Add })?;
    Ok(output)
}

fn hash(_: &dyn Backend, workspace: &mut dyn Workspace) -> Outcome<Region> {
    let (input, keys) = (of_words(workspace, 64 * 21)?, of_words(workspace, 150)?);
    let (rows, output) = (&rows(input, 64), of_words(workspace, 21)?);
    let runs = &[(70, 2), (3, 0), (77, 2)].map(|(elements, target)| Run { elements, target });
    workspace.run(Operation::HashElements { field: GF128, rows, keys, runs, output })?;
    Ok(output)
}

fn move_bits(_: &dyn Backend, workspace: &mut dyn Workspace) -> Outcome<Region> {
    let (source, all) = (of_words(workspace, 100)?, of_words(workspace, 5 * 100)?);
    let [a, b, c, d, e] = [0, 1, 2, 3, 4].map(|index| all.slice(100 * index, 100));
    let (bits, table) = (BitRange { shift: 19, width: 37 }, &[99, 0, 100, u32::MAX, 7]);
    let operations = [
        Operation::Select { source, table, output: a.slice(0, 5) },
        Operation::ShiftRight { source, shift: 33, output: b },
        Operation::Pack { values: source, bits, output: c.slice(0, 58) },
        Operation::Unpack { packed: source, width: 37, first: 60, output: d },
        Operation::SplitBits { values: source, bits, planes: e.slice(0, 74) },
    ];
    operations.into_iter().try_for_each(|operation| workspace.run(operation))?;
    let loops = IndexMap::strided(90, &[(5, -20), (6, 1)]);
    let chain = IndexMap::concat([loops, IndexMap::zeros(10), IndexMap::identity(20)]);
    workspace.gather(source, &chain, a.slice(5, 60))?;
    Ok(all)
}

fn require(workspace: &mut dyn Workspace, word: u64) -> Outcome<Region> {
    let words = holding(workspace, &[1, 1 << 32, u32::MAX.into(), word, P >> 32 << 32])?;
    workspace.run(Operation::Require(words, Condition::Canonical))?;
    workspace.run(Operation::Require(words, Condition::NonZero))?;
    Ok(words)
}
