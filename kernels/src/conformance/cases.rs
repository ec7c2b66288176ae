//! The calls whose results are compared with the reference.

use fastrand::Rng;

use super::operands::{DEEP_PAIRS, EVERY_PAIR, Fill, RANDOM_PAIR, borrow, split, stale};
use super::{Failure, Subject};
use crate::{Convolution, Matrix, Term, Write, field};

type Outcome = Result<(), Failure>;
type Pairs = &'static [(Fill, Fill)];

/// More products than a 16-bit counter, or a 64-bit sum of 48-bit products, can take.
const DEEP: usize = 66_001;
/// More rows or terms than a 64-bit sum of 52-bit halves can take.
const MANY: usize = 4_201;
const WRITES: [Write; 2] = [Write::Replace, Write::Add];

/// Every shape with every pair of operand kinds of its group.
fn each<S: Copy>(
    groups: &[(&[S], Pairs)],
    mut run: impl FnMut(S, (Fill, Fill), &mut Rng) -> Outcome,
) -> Outcome {
    let mut rng = Rng::with_seed(field::P);
    for (shapes, pairs) in groups {
        for &shape in *shapes {
            pairs.iter().try_for_each(|&fills| run(shape, fills, &mut rng))?;
        }
    }
    Ok(())
}

/// Products `[m, k, n]` with a zero in every combination of places.
const EMPTY: &[[usize; 3]] =
    &[[0, 0, 0], [0, 0, 3], [0, 3, 0], [3, 0, 0], [0, 3, 5], [3, 0, 5], [3, 5, 0]];

/// Products with each side a little over and under the usual sizes of vectors and tiles.
fn ragged() -> Vec<[usize; 3]> {
    (1..=40).map(|side| [1 + side * 7 % 19, 1 + side * 11 % 37, side]).collect()
}

const SMALL_PRODUCTS: &[[usize; 3]] =
    &[[1, 1, 1], [2, 2, 2], [3, 11, 16], [7, 4, 33], [8, 64, 8], [17, 130, 3], [33, 67, 35]];
const DEEP_PRODUCTS: &[[usize; 3]] = &[[1, DEEP, 1], [2, DEEP, 9], [17, 16_500, 17]];
const LARGE_PRODUCTS: &[[usize; 3]] = &[
    [1, 700, 1_031],
    [3, 515, 700],
    [8, 11, 40_003],
    [43, 63, 1_001],
    [131, 259, 133],
    [300, 150, 22],
    [1_100, 75, 5],
    [37, 70, 1_100],
];

fn each_product(run: impl FnMut([usize; 3], (Fill, Fill), &mut Rng) -> Outcome) -> Outcome {
    let groups = [
        (EMPTY, RANDOM_PAIR),
        (SMALL_PRODUCTS, EVERY_PAIR),
        (&ragged(), RANDOM_PAIR),
        (DEEP_PRODUCTS, DEEP_PAIRS),
        (LARGE_PRODUCTS, RANDOM_PAIR),
    ];
    each(&groups, run)
}

pub fn matmul(subject: Subject<'_>) -> Outcome {
    each_product(|[m, k, n], fills, rng| {
        let (left, right) = (fills.0.elements(rng, m * k), fills.1.elements(rng, k * n));
        subject.compare("matmul", &format!("{m}×{k} by {k}×{n}, {fills:?}"), |backend| {
            let mut output = stale(m * n);
            let left = Matrix { rows: m, columns: k, values: &left };
            backend.matmul(left, Matrix { rows: k, columns: n, values: &right }, &mut output)?;
            Ok(output)
        })
    })
}

pub fn transform(subject: Subject<'_>) -> Outcome {
    let groups: [(&[[usize; 3]], Pairs); 5] = [
        (EMPTY, RANDOM_PAIR),
        (SMALL_PRODUCTS, EVERY_PAIR),
        (&ragged(), RANDOM_PAIR),
        (&[[12, 63, 77], [5, 127, 41], [127, 64, 19], [2, MANY, 19], [9, 16_500, 9]], DEEP_PAIRS),
        (&[[3, 11, 70_001], [42, 21, 2_503], [12, 63, 1_025]], RANDOM_PAIR),
    ];
    each(&groups, |[rows, columns, length], fills, rng| {
        let matrix = fills.0.elements(rng, rows * columns);
        let inputs = fills.1.rows(rng, columns, length);
        WRITES.into_iter().try_for_each(|write| {
            let before = fills.1.output(rng, rows * length, write);
            let case = format!("{rows}×{columns} by rows of {length}, {fills:?}, {write:?}");
            subject.compare("transform", &case, |backend| {
                let mut output = before.clone();
                let matrix = backend.prepare(rows, columns, matrix.clone())?;
                let mut outputs = split(&mut output, rows);
                backend.transform(&matrix, &borrow(&inputs), &mut outputs, write)?;
                Ok(output)
            })
        })
    })
}

/// A square convolution of one image with stride 1, padded to keep its size.
const fn square(side: usize, kernel: usize, channels: [usize; 3]) -> Convolution {
    Convolution {
        input: [side; 2],
        output: [side; 2],
        kernel: [kernel; 2],
        padding: [kernel / 2; 2],
        groups: channels[0],
        ..Convolution::dense(1, channels[1], channels[2])
    }
}

/// A geometry whose axes differ in everything. The output's size is free, so the padding below and
/// to the right is too, and some windows hold nothing else.
fn random_geometry(rng: &mut Rng) -> Convolution {
    let mut pair = |low, high| [rng.usize(low..=high), rng.usize(low..=high)];
    Convolution {
        input: pair(1, 9),
        output: pair(1, 7),
        kernel: pair(1, 4),
        stride: pair(1, 3),
        dilation: pair(1, 3),
        padding: pair(0, 4),
        images: rng.usize(1..=3),
        groups: [1, 1, 2, 3, 9][rng.usize(..5)],
        input_channels: [1, 1, 2, 3, 8, 13][rng.usize(..6)],
        output_channels: [1, 1, 2, 3, 6, 17][rng.usize(..6)],
    }
}

fn convolve_one(
    subject: Subject<'_>,
    geometry: Convolution,
    fills: (Fill, Fill),
    rng: &mut Rng,
) -> Outcome {
    let (rows, columns) = (geometry.filter_rows(), geometry.filter_columns());
    let input = fills.0.elements(rng, geometry.input_len());
    let filters = fills.1.elements(rng, rows * columns);
    subject.compare("convolve", &format!("{geometry:?}, {fills:?}"), |backend| {
        let mut output = stale(geometry.output_len());
        let filters = backend.prepare(rows, columns, filters.clone())?;
        backend.convolve(&geometry, &input, &filters, &mut output)?;
        Ok(output)
    })
}

pub fn convolve(subject: Subject<'_>) -> Outcome {
    each_product(|[m, k, n], fills, rng| {
        convolve_one(subject, Convolution::dense(m, k, n), fills, rng)
    })?;
    let plain = square(5, 3, [2, 3, 4]);
    let empty = [
        Convolution { images: 0, ..plain },
        Convolution { input: [0, 5], ..plain },
        Convolution { input: [5, 0], ..plain },
        Convolution { output: [0, 5], ..plain },
        Convolution { output: [5, 0], ..plain },
        Convolution { kernel: [0, 3], ..plain },
        Convolution { kernel: [3, 0], ..plain },
        Convolution { stride: [0, 0], ..plain },
        Convolution { dilation: [0, 0], ..plain },
        Convolution { groups: 0, ..plain },
        Convolution { input_channels: 0, ..plain },
        Convolution { output_channels: 0, ..plain },
    ];
    let small = [plain, square(6, 5, [1, 1, 6]), square(4, 3, [19, 1, 1])];
    let mut rng = Rng::with_seed(1);
    let random: Vec<_> = (0..120).map(|_| random_geometry(&mut rng)).collect();
    let deep = [
        Convolution { output: [1, 2], padding: [0, 0], ..square(3, 3, [1, DEEP / 9 + 1, 3]) },
        Convolution { output: [1, 1], padding: [0, 0], ..square(65, 65, [9, 1, 1]) },
    ];
    let large = [
        Convolution { images: 3, ..square(28, 5, [1, 1, 6]) },
        Convolution { stride: [2, 2], output: [9, 9], ..square(17, 3, [2, 35, 43]) },
        Convolution { dilation: [2, 1], ..square(13, 3, [1, 64, 22]) },
        Convolution { images: 2, ..square(30, 3, [70, 1, 1]) },
        square(9, 3, [21, 1, 2]),
        square(2, 3, [1, 150, 171]),
        square(16, 3, [1, 48, 2]),
    ];
    // A backend may have a method of its own for 3×3 kernels at stride 1.
    let three_by_three = [
        Convolution { images: 3, ..square(11, 3, [1, 70, 37]) },
        Convolution { output: [7, 10], padding: [0, 3], ..square(9, 3, [1, 17, 19]) },
        square(4, 3, [1, 131, 123]),
    ];
    let groups: [(&[Convolution], Pairs); 7] = [
        (&three_by_three, RANDOM_PAIR),
        (&[square(6, 3, [1, 16, 17])], EVERY_PAIR),
        (&empty, RANDOM_PAIR),
        (&small, EVERY_PAIR),
        (&random, RANDOM_PAIR),
        (&deep, DEEP_PAIRS),
        (&large, RANDOM_PAIR),
    ];
    each(&groups, |geometry, fills, rng| convolve_one(subject, geometry, fills, rng))
}

/// Which terms a sum holds. A sum of one kind grows one accumulator fastest.
#[derive(Debug, Clone, Copy)]
enum Terms {
    Constants,
    Scaled,
    Products,
    Mixed,
}

fn combine_one(
    subject: Subject<'_>,
    (kind, count, length): (Terms, usize, usize),
    fills: (Fill, Fill),
    rng: &mut Rng,
) -> Outcome {
    let operands = fills.1.rows(rng, count.min(16) + 1, length);
    let terms: Vec<_> = (0..count)
        .map(|index| {
            let operand = |offset: usize| &operands[(index + offset) % operands.len()][..];
            let coefficient = match kind {
                Terms::Mixed => [fills.0, Fill::One, Fill::Largest, Fill::Edges][rng.usize(..4)],
                _ => fills.0,
            }
            .element(rng);
            match (kind, rng.usize(..5)) {
                (Terms::Constants, _) | (Terms::Mixed, 0) => Term::Constant(coefficient),
                (Terms::Scaled, _) | (Terms::Mixed, 1..4) => Term::Scaled(coefficient, operand(0)),
                _ => Term::Product(coefficient, operand(0), operand(1)),
            }
        })
        .collect();
    WRITES.into_iter().try_for_each(|write| {
        let before = fills.1.output(rng, length, write);
        let case = format!("{count} {kind:?} terms of {length} elements, {fills:?}, {write:?}");
        subject.compare("combine", &case, |backend| {
            let mut output = before.clone();
            backend.combine(&terms, &mut output, write)?;
            Ok(output)
        })
    })
}

pub fn combine(subject: Subject<'_>) -> Outcome {
    let kinds = [Terms::Constants, Terms::Scaled, Terms::Products, Terms::Mixed];
    let of_every_kind = |sizes: &[(usize, usize)]| -> Vec<_> {
        sizes.iter().flat_map(|&(count, length)| kinds.map(|kind| (kind, count, length))).collect()
    };
    let ragged: Vec<_> = (1..=70).map(|length| (Terms::Mixed, 1 + length % 31, length)).collect();
    let groups: [(&[_], Pairs); 5] = [
        (&of_every_kind(&[(0, 0), (0, 9), (3, 0)]), RANDOM_PAIR),
        (&of_every_kind(&[(1, 67), (2, 1), (9, 35), (70, 37)]), EVERY_PAIR),
        (&ragged, RANDOM_PAIR),
        (&of_every_kind(&[(MANY, 11)]), EVERY_PAIR),
        (&[(Terms::Mixed, 30, 4_099), (Terms::Mixed, 12, 150_001)], RANDOM_PAIR),
    ];
    each(&groups, |shape, fills, rng| combine_one(subject, shape, fills, rng))
}

pub fn inverse_sqrt(subject: Subject<'_>) -> Outcome {
    let ragged: Vec<_> = (0..=70).collect();
    let groups: [(&[usize], Pairs); 3] =
        [(&ragged, RANDOM_PAIR), (&[1, 333], EVERY_PAIR), (&[20_011], RANDOM_PAIR)];
    each(&groups, |length, (fill, _), rng| {
        let values = fill.elements(rng, length);
        subject.compare("inverse_sqrt", &format!("{length} elements, {fill:?}"), |backend| {
            let mut output = values.clone();
            backend.inverse_sqrt(&mut output)?;
            Ok(output)
        })
    })
}

pub fn weigh_bits(subject: Subject<'_>) -> Outcome {
    let groups: [(&[[usize; 3]], Pairs); 5] = [
        (EMPTY, RANDOM_PAIR),
        (&[[1, 1, 1], [36, 3, 50], [9, 8, 17], [70, 30, 35], [5, 70, 9]], EVERY_PAIR),
        (&ragged(), RANDOM_PAIR),
        (&[[5, MANY, 11]], DEEP_PAIRS),
        (&[[36, 12, 9_001]], RANDOM_PAIR),
    ];
    each(&groups, |[count, rows, length], fills, rng| {
        let weights = fills.0.elements(rng, rows);
        let inputs = fills.1.rows(rng, rows, length);
        let patterns: Vec<u64> = (0..count)
            .map(|index| {
                let bits = [1, 2, 0, 2, 1, 3][index % 6];
                (0..bits).fold(0, |pattern, _| pattern | 1 << rng.u32(..field::BITS))
            })
            .collect();
        let case = format!("{count} patterns on {rows} rows of {length}, {fills:?}");
        subject.compare("weigh_bits", &case, |backend| {
            let mut output = stale(count * length);
            let mut outputs = split(&mut output, count);
            backend.weigh_bits(&weights, &borrow(&inputs), &patterns, &mut outputs)?;
            Ok(output)
        })
    })
}

/// Local parties share one backend, so no call may see another's scratch space.
pub fn shared_by_threads(subject: Subject<'_>) -> Outcome {
    let work = move |seed| {
        let mut rng = Rng::with_seed(seed);
        (0..8).try_for_each(|_| {
            convolve_one(subject, random_geometry(&mut rng), RANDOM_PAIR[0], &mut rng)?;
            combine_one(subject, (Terms::Mixed, 9, 1_000), RANDOM_PAIR[0], &mut rng)
        })
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..4).map(|seed| scope.spawn(move || work(seed))).collect();
        threads.into_iter().try_for_each(|thread| {
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    })
    .map_err(|failure| Failure { case: format!("{}, from four threads", failure.case), ..failure })
}
