//! Matrix products.

use packshare_kernels::Convolution;

use super::pooling::sum_along;
use super::prelude::*;
use crate::layout::common_shape;
use packshare_model::operators::{Convolve, MatMul};

/// From this opset on, Gemm's first input may have any number of axes, which its result keeps.
const GEMM_OF_ANY_RANK: i64 = 29;
/// The multiply-adds from which a product of two computed matrices is worth a step of its own.
const LEAST_MATRIX_PRODUCT: usize = 64;

pub fn convolve(
    builder: &mut Builder,
    x: &Operand,
    weights: &Operand,
    geometry: Convolution,
    shape: Vec<usize>,
) -> Lowered<Operand> {
    let filters = weights.filters().cloned().ok_or("its weights depend on the model's input")?;
    builder.emit(&[x], shape, Convolve { input: 0, geometry, filters })
}

pub fn gemm(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (mut a, mut b) = (call.real(0)?.clone(), call.real(1)?.clone());
    require!(b.rank() == 2, "its second input has shape {:?}, which is no matrix", b.shape);
    if call.flag("transA", false)? {
        a = builder.transpose_matrices(&a)?;
    }
    if call.flag("transB", false)? {
        b = builder.transpose_matrices(&b)?;
    }
    if call.opset < GEMM_OF_ANY_RANK {
        a = a.with_rank(2);
    }
    let weights = if b.is_constant() { &mut b } else { &mut a };
    *weights = builder.times(weights, call.float("alpha")?.unwrap_or(1.0))?;
    let product = product(builder, &a, &b)?;

    let beta = call.float("beta")?.unwrap_or(1.0);
    let Some(bias) = call.optional(2).filter(|_| beta != 0.0) else { return Ok(product) };
    let bias = builder.times(bias, beta)?;
    builder.add(&product, &bias)
}

pub fn matmul(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    product(builder, call.real(0)?, call.real(1)?)
}

/// NumPy's `matmul`.
pub fn product(builder: &mut Builder, a: &Operand, b: &Operand) -> Lowered<Operand> {
    let mismatch = || format!("shapes {:?} and {:?} do not multiply", a.shape, b.shape);
    require!(a.rank() > 0 && b.rank() > 0, "{}", mismatch());
    let rank = a.rank().max(b.rank()).max(2);
    let left = a.with_rank(rank);
    let right = if b.rank() == 1 { b.with_axis(1) } else { b.clone() }.with_rank(rank);
    require!(left.shape[rank - 1] == right.shape[rank - 2], "{}", mismatch());
    let stack = common_shape(&left.shape[..rank - 2], &right.shape[..rank - 2]);
    let stack = stack.map_err(|_| mismatch())?;
    let (rows, columns) = (left.shape[rank - 2], right.shape[rank - 1]);

    let y = if right.is_constant() {
        times_weights(builder, &left, &right, &stack)?
    } else if left.is_constant() {
        let (left, right) =
            (builder.transpose_matrices(&left)?, builder.transpose_matrices(&right)?);
        let transposed = times_weights(builder, &right, &left, &stack)?;
        builder.transpose_matrices(&transposed)?
    } else if rows * left.shape[rank - 1] * columns >= LEAST_MATRIX_PRODUCT {
        of_two_stacks(builder, [&left, &right], &stack)?
    } else {
        let right = builder.transpose_matrices(&right)?;
        let terms = builder.multiply(&left.with_axis(rank - 1), &right.with_axis(rank - 2))?;
        sum_along(builder, &terms, |axis| axis == rank)?
    };
    let mut shape = stack;
    shape.extend((a.rank() > 1).then_some(rows));
    shape.extend((b.rank() > 1).then_some(columns));
    Ok(y.reshaped(shape))
}

/// The products of two stacks of computed matrices.
fn of_two_stacks(
    builder: &mut Builder,
    factors: [&Operand; 2],
    stack: &[usize],
) -> Lowered<Operand> {
    let matrix = |x: &Operand| [x.shape[stack.len()], x.shape[stack.len() + 1]];
    let [[rows, inner], [_, columns]] = factors.map(matrix);
    let (factors, scale) = builder.without_attention_scale(factors, inner);
    let [left, right] = factors.map(|x| builder.broadcast(&x, &[stack, &matrix(&x)].concat()));
    let product =
        MatMul { left: 0, right: 1, count: stack.iter().product(), shape: [rows, inner, columns] };
    let y = builder.emit(&[&left?, &right?], [stack, &[rows, columns]].concat(), product)?;
    builder.times(&y, scale)
}

/// The products of two stacks of matrices of equal rank, the second constant. A stack's axis becomes
/// rows where the weights are the same along it, and a convolution's groups where they differ.
fn times_weights(
    builder: &mut Builder,
    x: &Operand,
    weights: &Operand,
    stack: &[usize],
) -> Lowered<Operand> {
    let (row_axis, column_axis) = (stack.len(), stack.len() + 1);
    let (inputs, outputs) = (weights.shape[row_axis], weights.shape[column_axis]);
    let (mut row_axes, group_axes): (Vec<usize>, Vec<usize>) =
        (0..stack.len()).partition(|&axis| weights.shape[axis] == 1);
    row_axes.push(row_axis);
    let order = [&row_axes[..], &group_axes, &[column_axis]].concat();

    let x = builder.broadcast(x, &[stack, &x.shape[row_axis..]].concat())?;
    let size = |axes: &[usize]| axes.iter().map(|&axis| x.shape[axis]).product();
    let dense = Convolution::dense(size(&row_axes), inputs, outputs);
    let geometry = Convolution { groups: size(&group_axes), ..dense };
    let (x, weights) = (builder.transpose(&x, &order)?, builder.transpose(weights, &order)?);
    let shape = [&x.shape[..column_axis], &[outputs]].concat();
    let y = convolve(builder, &x, &weights, geometry, shape)?;
    builder.transpose_back(&y, &order)
}
