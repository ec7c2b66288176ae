//! The binary kernels in plain loops: what a backend gets unless it has its own.
//!
//! They branch only on public values, which are the matrix, the coefficients and the lengths.

use crate::{BackendError, BinaryField, BitMatrix, Run, Term, Write, field, shapes};

pub fn xor_transform(
    matrix: &BitMatrix,
    inputs: &[&[u64]],
    outputs: &mut [&mut [u64]],
    write: Write,
) -> Result<(), BackendError> {
    shapes::xor_transform(matrix, inputs, outputs)?;
    let mut first_plane = 0;
    for (output, &planes) in outputs.iter_mut().zip(matrix.output_planes()) {
        write.begin(output);
        for plane in 0..planes {
            let sources = (inputs.iter().zip(matrix.input_planes()))
                .flat_map(|(row, &planes)| (0..planes).map(move |plane| (row, plane, planes)));
            for (index, (row, source_plane, source_planes)) in sources.enumerate() {
                if matrix.entry(first_plane + plane, index) {
                    let groups =
                        output.chunks_exact_mut(planes).zip(row.chunks_exact(source_planes));
                    groups.for_each(|(sum, source)| sum[plane] ^= source[source_plane]);
                }
            }
        }
        first_plane += planes;
    }
    Ok(())
}

type Group = [u64; BinaryField::MAX_BITS];

/// The group that holds `element` 64 times.
fn repeat(element: u64) -> Group {
    std::array::from_fn(|bit| (element >> bit & 1).wrapping_neg())
}

/// The 64 products of two groups: polynomial multiplication, then reduction from the top term down.
fn multiply(field: BinaryField, left: &[u64], right: &[u64]) -> Group {
    let bits = field.bits();
    let mut product = [0; 2 * BinaryField::MAX_BITS];
    for i in 0..bits {
        for j in 0..bits {
            product[i + j] ^= left[i] & right[j];
        }
    }
    for top in (bits..2 * bits - 1).rev() {
        for term in (0..bits).filter(|term| field.modulus() >> term & 1 == 1) {
            product[top - bits + term] ^= product[top];
        }
    }
    std::array::from_fn(|bit| product[bit])
}

pub fn binary_combine(
    field: BinaryField,
    terms: &[Term<'_>],
    output: &mut [u64],
    write: Write,
) -> Result<(), BackendError> {
    shapes::binary_combine(field, terms, output)?;
    write.begin(output);
    for (index, sum) in output.chunks_exact_mut(field.bits()).enumerate() {
        let start = index * field.bits();
        for term in terms {
            let value = match *term {
                Term::Constant(constant) => repeat(constant),
                Term::Scaled(factor, values) => multiply(field, &repeat(factor), &values[start..]),
                Term::Product(factor, left, right) => {
                    let product = multiply(field, &left[start..], &right[start..]);
                    multiply(field, &repeat(factor), &product)
                }
            };
            sum.iter_mut().zip(value).for_each(|(sum, word)| *sum ^= word);
        }
    }
    Ok(())
}

pub fn split_bits(
    values: &[u64],
    shift: u32,
    planes: &mut [&mut [u64]],
) -> Result<(), BackendError> {
    shapes::split_bits(values, shift, planes)?;
    for (plane, bit) in planes.iter_mut().zip(shift..=u32::MAX) {
        for (word, group) in plane.iter_mut().zip(values.chunks(64)) {
            *word = group.iter().rev().fold(0, |word, value| word << 1 | value >> bit & 1);
        }
    }
    Ok(())
}

pub fn weigh_planes(
    weights: &[u64],
    planes: &[&[u64]],
    output: &mut [u64],
) -> Result<(), BackendError> {
    shapes::weigh_planes(weights, planes, output)?;
    output.fill(0);
    for (&weight, plane) in weights.iter().zip(planes) {
        for (index, sum) in output.iter_mut().enumerate() {
            let mask = (plane[index / 64] >> (index % 64) & 1).wrapping_neg();
            *sum = field::add(*sum, weight & mask);
        }
    }
    Ok(())
}

pub fn hash_elements(
    field: BinaryField,
    rows: &[&[u64]],
    keys: &[u64],
    runs: &[Run],
    output: &mut [u64],
) -> Result<(), BackendError> {
    shapes::hash_elements(field, rows, keys, runs, output)?;
    output.fill(0);
    let bits = field.bits();
    let targets = runs.iter().flat_map(|run| std::iter::repeat_n(run.target, run.elements));
    for (index, (target, key)) in targets.zip(keys).enumerate() {
        let sums = &mut output[target * bits..][..bits];
        for (shift, row) in rows.iter().enumerate() {
            for (sum, word) in sums.iter_mut().zip(&row[index / 64 * bits..]) {
                *sum ^= (key >> shift) & (word >> (index % 64) & 1).wrapping_neg();
            }
        }
    }
    Ok(())
}
