//! The shape check of each [`Backend`](crate::Backend) method, so that all backends refuse alike.

use crate::{BackendError, BinaryField, BitMatrix, Convolution, Matrix, Prepared, Run, Term};

fn expect(
    operation: &'static str,
    what: &str,
    expected: usize,
    actual: usize,
) -> Result<(), BackendError> {
    if expected == actual {
        return Ok(());
    }
    Err(BackendError::Shape {
        operation,
        detail: format!("expected {expected} {what}, got {actual}"),
    })
}

/// The length that all rows share.
fn row_length(
    operation: &'static str,
    inputs: &[&[u64]],
    outputs: &[&mut [u64]],
) -> Result<usize, BackendError> {
    let mut lengths = inputs.iter().map(|row| row.len()).chain(outputs.iter().map(|row| row.len()));
    let first = lengths.next().unwrap_or(0);
    lengths.try_for_each(|length| expect(operation, "elements in every row", first, length))?;
    Ok(first)
}

/// Checks the operands of [`Backend::prepare`](crate::Backend::prepare).
pub fn prepare(rows: usize, columns: usize, values: &[u64]) -> Result<(), BackendError> {
    expect("prepare", "elements", rows.saturating_mul(columns), values.len())
}

/// Checks the operands of [`Backend::matmul`](crate::Backend::matmul).
pub fn matmul(left: Matrix<'_>, right: Matrix<'_>, output: &[u64]) -> Result<(), BackendError> {
    if left.columns != right.rows {
        let detail = format!(
            "cannot multiply {}×{} by {}×{}",
            left.rows, left.columns, right.rows, right.columns
        );
        return Err(BackendError::Shape { operation: "matmul", detail });
    }
    expect(
        "matmul",
        "elements on the left",
        left.rows.saturating_mul(left.columns),
        left.values.len(),
    )?;
    expect(
        "matmul",
        "elements on the right",
        right.rows.saturating_mul(right.columns),
        right.values.len(),
    )?;
    expect("matmul", "output elements", left.rows.saturating_mul(right.columns), output.len())
}

/// Checks the operands of [`Backend::transform`](crate::Backend::transform), and gives the rows' length.
pub fn transform(
    matrix: &Prepared,
    inputs: &[&[u64]],
    outputs: &[&mut [u64]],
) -> Result<usize, BackendError> {
    expect("transform", "input rows", matrix.columns(), inputs.len())?;
    expect("transform", "output rows", matrix.rows(), outputs.len())?;
    row_length("transform", inputs, outputs)
}

/// Checks the operands of [`Backend::convolve`](crate::Backend::convolve).
pub fn convolve(
    geometry: &Convolution,
    input: &[u64],
    filters: &Prepared,
    output: &[u64],
) -> Result<(), BackendError> {
    if geometry.reach() > isize::MAX as usize {
        let detail = "the strides, dilations or padding are too large to address".to_owned();
        return Err(BackendError::Shape { operation: "convolve", detail });
    }
    expect("convolve", "input elements", geometry.input_len(), input.len())?;
    expect("convolve", "filter rows", geometry.filter_rows(), filters.rows())?;
    expect("convolve", "filter columns", geometry.filter_columns(), filters.columns())?;
    expect("convolve", "output elements", geometry.output_len(), output.len())
}

/// Checks the operands of [`Backend::combine`](crate::Backend::combine).
pub fn combine(terms: &[Term<'_>], output: &[u64]) -> Result<(), BackendError> {
    let fits = |operand: &[u64]| {
        expect("combine", "elements in every operand", output.len(), operand.len())
    };
    terms.iter().try_for_each(|term| match *term {
        Term::Constant(_) => Ok(()),
        Term::Scaled(_, values) => fits(values),
        Term::Product(_, left, right) => fits(left).and(fits(right)),
    })
}

/// Checks the operands of [`Backend::weigh_bits`](crate::Backend::weigh_bits), and gives the rows' length.
pub fn weigh_bits(
    weights: &[u64],
    inputs: &[&[u64]],
    patterns: &[u64],
    outputs: &[&mut [u64]],
) -> Result<usize, BackendError> {
    expect("weigh_bits", "input rows", weights.len(), inputs.len())?;
    expect("weigh_bits", "output rows", patterns.len(), outputs.len())?;
    row_length("weigh_bits", inputs, outputs)
}

/// Checks the operands of [`Backend::xor_transform`](crate::Backend::xor_transform), and gives the
/// number of groups in a row.
pub fn xor_transform(
    matrix: &BitMatrix,
    inputs: &[&[u64]],
    outputs: &[&mut [u64]],
) -> Result<usize, BackendError> {
    expect("xor_transform", "input rows", matrix.input_planes().len(), inputs.len())?;
    expect("xor_transform", "output rows", matrix.output_planes().len(), outputs.len())?;
    let inputs = inputs.iter().map(|row| row.len()).zip(matrix.input_planes());
    let outputs = outputs.iter().map(|row| row.len()).zip(matrix.output_planes());
    let mut rows = inputs.chain(outputs).peekable();
    let groups = rows.peek().map_or(0, |&(words, planes)| words / planes);
    rows.try_for_each(|(words, planes)| {
        expect("xor_transform", "words in a row", groups * planes, words)
    })?;
    Ok(groups)
}

/// Checks the operands of [`Backend::binary_combine`](crate::Backend::binary_combine).
pub fn binary_combine(
    field: BinaryField,
    terms: &[Term<'_>],
    output: &[u64],
) -> Result<(), BackendError> {
    let (operation, bits) = ("binary_combine", field.bits());
    expect(operation, "words for whole groups", output.len().next_multiple_of(bits), output.len())?;
    let fits =
        |operand: &[u64]| expect(operation, "words in every operand", output.len(), operand.len());
    for term in terms {
        let coefficient = match *term {
            Term::Constant(constant) => constant,
            Term::Scaled(coefficient, values) => fits(values).map(|()| coefficient)?,
            Term::Product(coefficient, left, right) => {
                fits(left).and(fits(right)).map(|()| coefficient)?
            }
        };
        if coefficient >> bits != 0 {
            let detail = format!("a coefficient has more than the field's {bits} bits");
            return Err(BackendError::Shape { operation, detail });
        }
    }
    Ok(())
}

/// Checks the operands of [`Backend::split_bits`](crate::Backend::split_bits).
pub fn split_bits(values: &[u64], shift: u32, planes: &[&mut [u64]]) -> Result<(), BackendError> {
    if u64::from(shift) + planes.len() as u64 > 64 {
        let detail = format!("{} planes from bit {shift} do not fit in a word", planes.len());
        return Err(BackendError::Shape { operation: "split_bits", detail });
    }
    planes.iter().try_for_each(|plane| {
        expect("split_bits", "words in every plane", values.len().div_ceil(64), plane.len())
    })
}

/// Checks the operands of [`Backend::weigh_planes`](crate::Backend::weigh_planes).
pub fn weigh_planes(
    weights: &[u64],
    planes: &[&[u64]],
    output: &[u64],
) -> Result<(), BackendError> {
    expect("weigh_planes", "planes", weights.len(), planes.len())?;
    planes.iter().try_for_each(|plane| {
        expect("weigh_planes", "words in every plane", output.len().div_ceil(64), plane.len())
    })
}

/// Checks the operands of [`Backend::hash_elements`](crate::Backend::hash_elements).
pub fn hash_elements(
    field: BinaryField,
    rows: &[&[u64]],
    keys: &[u64],
    runs: &[Run],
    output: &[u64],
) -> Result<(), BackendError> {
    let (operation, bits) = ("hash_elements", field.bits());
    expect(operation, "rows at most", rows.len().min(64), rows.len())?;
    expect(operation, "words for whole groups", output.len().next_multiple_of(bits), output.len())?;
    let elements = runs.iter().fold(0, |sum: usize, run| sum.saturating_add(run.elements));
    expect(operation, "elements in the runs", keys.len(), elements)?;
    let groups = output.len() / bits;
    if let Some(run) = runs.iter().find(|run| run.target >= groups) {
        let detail = format!("target {} is past the output's {groups} groups", run.target);
        return Err(BackendError::Shape { operation, detail });
    }
    rows.iter().try_for_each(|row| {
        expect(operation, "words in every row", keys.len().div_ceil(64) * bits, row.len())
    })
}
