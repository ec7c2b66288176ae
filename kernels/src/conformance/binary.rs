//! The calls of the binary methods.
//!
//! [`Scalar`](crate::Scalar) shares their default code with every backend that has none of its own,
//! so it cannot be the reference. The right results are worked out here, one element at a time.

use fastrand::Rng;

use super::operands::{Fill, borrow, split, stale};
use super::{Failure, Subject};
use crate::field::P;
use crate::{BinaryField, BitMatrix, Run, Term, Write};

type Outcome = Result<(), Failure>;

const WRITES: [Write; 2] = [Write::Replace, Write::Add];

fn words(rng: &mut Rng, count: usize) -> Vec<u64> {
    (0..count).map(|_| rng.u64(..)).collect()
}

/// The elements of a row that has `bits` words in a group.
fn elements(row: &[u64], bits: usize) -> Vec<u64> {
    let element = |i: usize| (0..bits).map(|b| (row[i / 64 * bits + b] >> (i % 64) & 1) << b).sum();
    (0..row.len() / bits * 64).map(element).collect()
}

/// The row that holds `elements`, with zeros to fill its last group.
fn row_of(elements: &[u64], bits: usize) -> Vec<u64> {
    let mut row = vec![0; elements.len().div_ceil(64) * bits];
    for (i, element) in elements.iter().enumerate() {
        (0..bits).for_each(|b| row[i / 64 * bits + b] |= (element >> b & 1) << (i % 64));
    }
    row
}

/// What an output that held `before` must hold after `result` is written to it.
fn written(result: &[u64], before: &[u64], write: Write) -> Vec<u64> {
    let kept = if write == Write::Add { u64::MAX } else { 0 };
    result.iter().zip(before).map(|(new, old)| new ^ (old & kept)).collect()
}

/// Which entries of a matrix are set. Sparse matrices have planes that are the sum of nothing.
#[derive(Debug, Clone, Copy)]
enum Entries {
    Half,
    Few,
    All,
}

fn xor_transform_one(
    subject: Subject<'_>,
    [input_planes, output_planes]: [Vec<usize>; 2],
    groups: usize,
    kind: Entries,
    rng: &mut Rng,
) -> Outcome {
    let [columns, rows] = [&input_planes, &output_planes].map(|planes| planes.iter().sum());
    let one_in = match kind {
        Entries::Half => 2,
        Entries::Few => columns + 1,
        Entries::All => 1,
    };
    let entries: Vec<_> = (0..rows * columns).map(|_| rng.usize(..one_in) == 0).collect();
    let entry = |output: usize, input: usize| entries[output * columns + input];
    let inputs: Vec<_> = input_planes.iter().map(|planes| words(rng, planes * groups)).collect();

    let mut result = vec![];
    for (index, &planes) in output_planes.iter().enumerate() {
        let first: usize = output_planes[..index].iter().sum();
        for group in 0..groups {
            let sources: Vec<_> = (inputs.iter().zip(&input_planes))
                .flat_map(|(row, planes)| &row[group * planes..][..*planes])
                .collect();
            result.extend((first..first + planes).map(|output| {
                (0..columns).fold(0, |sum, i| sum ^ (sources[i] * u64::from(entry(output, i))))
            }));
        }
    }

    let matrix = BitMatrix::new(input_planes, output_planes.clone(), entry);
    WRITES.into_iter().try_for_each(|write| {
        let mut output = words(rng, result.len());
        let case = format!("{rows}×{columns} planes of {groups} groups, {kind:?}, {write:?}");
        subject.expect("xor_transform", &case, &written(&result, &output, write), |backend| {
            let mut rest = &mut output[..];
            let cut = |planes: &usize| rest.split_off_mut(..planes * groups);
            let mut outputs: Vec<_> = output_planes.iter().filter_map(cut).collect();
            backend.xor_transform(&matrix, &borrow(&inputs), &mut outputs, write)?;
            Ok(output)
        })
    })
}

pub fn xor_transform(subject: Subject<'_>) -> Outcome {
    let mut rng = Rng::with_seed(2);
    // Each is the bits of the field, the input rows, the output rows and the groups.
    let empty = [[4, 0, 0, 0], [4, 0, 3, 5], [4, 3, 0, 5], [4, 3, 3, 0]];
    let ragged = (1..=72).map(|n| [1 + n % 9, 1 + n * 5 % 13, 1 + n * 3 % 7, n]);
    let large = [[2, 3, 2, 9_001], [4, 11, 8, 2_003], [7, 63, 43, 37], [9, 255, 90, 3]];
    let wide = (1..=9).map(|groups| [7, 40, 3 + 4 * groups, groups]);
    for [bits, inputs, outputs, groups] in empty.into_iter().chain(ragged).chain(large).chain(wide)
    {
        let planes = [vec![bits; inputs], vec![bits; outputs]];
        xor_transform_one(subject, planes, groups, Entries::Half, &mut rng)?;
    }
    for bits in 2..=BinaryField::MAX_BITS {
        for kind in [Entries::Half, Entries::Few, Entries::All] {
            let planes = [(); 2].map(|()| {
                (0..rng.usize(1..30)).map(|_| if rng.bool() { 1 } else { bits }).collect()
            });
            xor_transform_one(subject, planes, rng.usize(1..50), kind, &mut rng)?;
        }
    }
    Ok(())
}

/// A product by shifting and adding.
fn times(field: BinaryField, a: u64, b: u64) -> u64 {
    (0..field.bits()).rev().fold(0, |sum, bit| {
        let doubled = (sum << 1) ^ ((sum >> (field.bits() - 1)) * field.modulus());
        doubled ^ (a * (b >> bit & 1))
    })
}

fn binary_combine_one(
    subject: Subject<'_>,
    field: BinaryField,
    [count, groups]: [usize; 2],
    rng: &mut Rng,
) -> Outcome {
    let bits = field.bits();
    let rows: Vec<_> = (0..5).map(|_| words(rng, groups * bits)).collect();
    let values: Vec<_> = rows.iter().map(|row| elements(row, bits)).collect();
    let mut sums = vec![0; groups * 64];
    let mut terms = vec![];
    for _ in 0..count {
        let factor = if rng.bool() { 1 } else { rng.u64(..1 << bits) };
        let (kind, left, right) = (rng.usize(..5), rng.usize(..5), rng.usize(..5));
        let (term, operands) = match kind {
            0 => (Term::Constant(factor), &[][..]),
            1 | 2 => (Term::Scaled(factor, &rows[left]), &[left][..]),
            _ => (Term::Product(factor, &rows[left], &rows[right]), &[left, right][..]),
        };
        for (i, sum) in sums.iter_mut().enumerate() {
            *sum ^= operands.iter().fold(factor, |value, &row| times(field, value, values[row][i]));
        }
        terms.push(term);
    }
    let result = row_of(&sums, bits);
    WRITES.into_iter().try_for_each(|write| {
        let mut output = words(rng, result.len());
        let case = format!("{count} terms of {groups} groups of {bits} bits, {write:?}");
        subject.expect("binary_combine", &case, &written(&result, &output, write), |backend| {
            backend.binary_combine(field, &terms, &mut output, write)?;
            Ok(output)
        })
    })
}

pub fn binary_combine(subject: Subject<'_>) -> Outcome {
    let mut rng = Rng::with_seed(3);
    for field in (0..=BinaryField::MAX_BITS as u32).filter_map(BinaryField::new) {
        let ragged = (1..=35).map(|groups| [1 + groups % 6, groups]);
        for shape in [[0, 0], [0, 9], [3, 0], [70, 11], [8, 301]].into_iter().chain(ragged) {
            binary_combine_one(subject, field, shape, &mut rng)?;
        }
    }
    Ok(())
}

/// Lengths on both sides of a word, and of every number of words that a vector has.
fn lengths() -> impl Iterator<Item = usize> {
    (0..20).map(|n| n * 61).chain([1, 2, 31, 32, 33, 63, 64, 65, 256, 512, 1_024, 20_011])
}

pub fn split_bits(subject: Subject<'_>) -> Outcome {
    let mut rng = Rng::with_seed(4);
    for length in lengths() {
        let values = words(&mut rng, length);
        let some = rng.usize(..64);
        for (shift, count) in [(0, 64), (64, 0), (63, 1), (some, rng.usize(1..=64 - some))] {
            let plane = |bit| row_of(&values.iter().map(|v| v >> bit & 1).collect::<Vec<_>>(), 1);
            let expected: Vec<_> = (shift..shift + count).flat_map(plane).collect();
            let case = format!("{count} planes from bit {shift} of {length} values");
            subject.expect("split_bits", &case, &expected, |backend| {
                let mut output = stale(expected.len());
                backend.split_bits(&values, shift as u32, &mut split(&mut output, count))?;
                Ok(output)
            })?;
        }
    }
    Ok(())
}

pub fn weigh_planes(subject: Subject<'_>) -> Outcome {
    let mut rng = Rng::with_seed(5);
    let ragged = lengths().enumerate().map(|(count, length)| (count, length, Fill::Random));
    let edges = (1..=17)
        .chain([70, 300])
        .flat_map(|count| [Fill::Largest, Fill::Edges].map(|fill| (count, 130, fill)));
    for (count, length, fill) in ragged.chain(edges).chain([(0, 70, Fill::Random)]) {
        let weights = fill.elements(&mut rng, count);
        let mut planes: Vec<_> = (0..count).map(|_| words(&mut rng, length.div_ceil(64))).collect();
        // The first outputs take every weight, which makes the largest sum.
        planes.iter_mut().filter_map(|plane| plane.first_mut()).for_each(|word| *word |= 0xf);
        let bits: Vec<_> = planes.iter().map(|plane| elements(plane, 1)).collect();
        let sum = |i: usize| (0..count).map(|l| u128::from(weights[l] * bits[l][i])).sum::<u128>();
        let expected: Vec<_> = (0..length).map(|i| (sum(i) % u128::from(P)) as u64).collect();
        let case = format!("{count} planes of {length} bits, {fill:?}");
        subject.expect("weigh_planes", &case, &expected, |backend| {
            let mut output = stale(length);
            backend.weigh_planes(&weights, &borrow(&planes), &mut output)?;
            Ok(output)
        })?;
    }
    Ok(())
}

pub fn hash_elements(subject: Subject<'_>) -> Outcome {
    let mut rng = Rng::with_seed(6);
    for (index, length) in lengths().map(|length| length.min(3_001)).enumerate() {
        let Some(field) = BinaryField::new(2 + index as u32 % 8) else { continue };
        let (bits, count, targets) = (field.bits(), [13, 1, 64, 0, 24][index % 5], 1 + index % 7);
        let rows: Vec<_> =
            (0..count).map(|_| words(&mut rng, length.div_ceil(64) * bits)).collect();
        let values: Vec<_> = rows.iter().map(|row| elements(row, bits)).collect();
        let keys = words(&mut rng, length);
        let (mut runs, mut sums, mut start) = (vec![], vec![0; targets * 64], 0);
        while start < length {
            let elements = rng.usize(..[4, 90, 4_000][index % 3]).min(length - start);
            let target = rng.usize(..targets);
            for i in start..start + elements {
                for (l, row) in values.iter().enumerate() {
                    (l..64).for_each(|bit| {
                        sums[target * 64 + bit - l] ^= row[i] * (keys[i] >> bit & 1)
                    });
                }
            }
            runs.push(Run { elements, target });
            start += elements;
        }
        let case =
            format!("{count} rows of {length} elements of {bits} bits in {} runs", runs.len());
        subject.expect("hash_elements", &case, &row_of(&sums, bits), |backend| {
            let mut output = stale(targets * bits);
            backend.hash_elements(field, &borrow(&rows), &keys, &runs, &mut output)?;
            Ok(output)
        })?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tables_of_every_field_agree_with_shifting_and_adding() {
        let fields: Vec<_> = (0..20).filter_map(BinaryField::new).collect();
        assert!(fields.iter().map(|field| field.bits()).eq(2..=9));
        for field in fields {
            for a in 0..1 << field.bits() {
                assert_eq!(times(field, a, field.inverse(a)), u64::from(a != 0));
                (0..1 << field.bits())
                    .for_each(|b| assert_eq!(field.mul(a, b), times(field, a, b)));
            }
        }
    }
}
