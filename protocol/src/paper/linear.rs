//! The paper's linear layers and their truncation.

use packshare_kernels::{Convolution, field};

use crate::blocks::{compose, degree_trans, random, random_bits, zero};
use crate::circuit::KingTask;
use crate::field::{FieldKind, Prime};
use crate::shape::{Shape, Slots};
use crate::{Circuit, Shares, lagrange};

/// The masks for summing the slots of `k` packs into one.
#[derive(Debug, Clone)]
pub struct SlotSumMask {
    /// `k` uniform sharings at the top degree.
    pub parts: Vec<Shares>,
    /// At degree `d`: slot `j` is the sum of the slots of `parts[j]`, less any truncated bits.
    pub sums: Shares,
}

/// VM-RandTuple: random sharings, and their slot sums.
pub fn vm_rand_tuple(c: &mut Circuit, packs: usize) -> SlotSumMask {
    let k = c.scheme().packing();
    let sums = random(c, packs);
    let part = |slot| {
        let part = c.isolate(&sums, slot) + c.extract::<Prime>(Shape::ZeroSum, packs);
        c.keep(&part)
    };
    SlotSumMask { parts: (0..k).map(part).collect(), sums }
}

/// ShConvert: slot `from` of `x`, as a plain Shamir sharing of degree `n − 1` in slot `to`.
///
/// It needs no communication. The other slots of the result are meaningless.
pub fn sh_convert(c: &mut Circuit, x: &Shares, from: usize, to: usize) -> Shares {
    let scheme = c.scheme();
    let slots = scheme.slot_points(FieldKind::Prime);
    let rows = lagrange::opening(scheme, FieldKind::Prime, &[slots[from], slots[to]]);
    let ratio = |(&from, &to)| field::mul(from, field::inverse(to));
    let weights = rows[0].iter().zip(&rows[1]).map(ratio).collect();
    c.weigh(x, weights)
}

/// A uniform number, and the same without its `shift` lowest bits.
fn truncation_pair(c: &mut Circuit, packs: usize, shift: u32) -> (Shares, Shares) {
    c.checkpoint();
    let bits = random_bits(c, field::BITS as usize, packs);
    (compose(c, &bits), compose(c, &bits[shift as usize..]))
}

/// TruncTriple: random sharings, and their slot sums without the `shift` lowest bits.
pub fn trunc_triple(c: &mut Circuit, packs: usize, shift: u32) -> SlotSumMask {
    let (k, top) = (c.scheme().packing(), c.scheme().top_degree());
    let (whole, sums) = truncation_pair(c, packs, shift);
    let mut summands: Vec<Shares> = (1..k).map(|_| random(c, packs)).collect();
    let first = summands.iter().fold(whole, |rest, summand| rest - summand);
    summands.insert(0, c.keep(&first));

    // Transposes the summands: slot i of part j is slot j of summand i.
    let mut parts = Vec::new();
    for j in 0..k {
        let mut moved = Vec::new();
        for (i, summand) in summands.iter().enumerate() {
            let converted = sh_convert(c, summand, j, i);
            moved.push(c.lower_degree(&converted, top - (k - 1), Slots::One(i)));
        }
        let part = c.interleave(&moved) + zero(c, packs);
        parts.push(c.keep(&part));
    }
    SlotSumMask { parts, sums }
}

/// Slot `j` of the result is the sum of the slots of `parts[j]`, over `2^shift`.
pub(crate) fn sum_slots(c: &mut Circuit, parts: &[Shares], shift: u32) -> Shares {
    let packs = parts[0].len;
    let mask = if shift == 0 { vm_rand_tuple(c, packs) } else { trunc_triple(c, packs, shift) };
    let masked: Vec<Shares> = parts.iter().zip(&mask.parts).map(|(x, r)| x + r).collect();
    let sums = c.trip(KingTask::SumSlots(shift), &masked)[0];
    c.keep(&(c.shares(sums, c.scheme().degree()) - mask.sums))
}

/// VecMatMult: a packed vector times a weight matrix that is packed along its rows.
///
/// The matrix has `columns` columns, a multiple of `k`, and the result packs `k` of them at a time.
pub fn vec_mat_mult(c: &mut Circuit, vector: &Shares, weights: usize, columns: usize) -> Shares {
    vec_mat_mult_fixed(c, vector, weights, columns, 0)
}

/// Fixed-point VecMatMult: [`vec_mat_mult`] over `2^shift`, in the same single round.
pub fn vec_mat_mult_fixed(
    c: &mut Circuit,
    vector: &Shares,
    weights: usize,
    columns: usize,
    shift: u32,
) -> Shares {
    let k = c.scheme().packing();
    assert!(columns.is_multiple_of(k));
    let vector = degree_trans(c, vector);
    let partial = c.convolve(&vector, weights, Convolution::dense(1, vector.len, columns));
    let column = |j| c.select_every(&partial, j, k);
    let parts: Vec<Shares> = (0..k).map(column).collect();
    sum_slots(c, &parts, shift)
}

/// `z / 2^shift` at degree `d`, rounded up or down at random. This is the round of PMatMult.
pub fn truncate(c: &mut Circuit, z: &Shares, shift: u32) -> Shares {
    let (mask, shifted_mask) = truncation_pair(c, z.len, shift);
    let masked = z + mask + zero(c, z.len);
    let shifted = c.trip(KingTask::Shift(shift), &[masked])[0];
    c.keep(&(c.shares(shifted, c.scheme().degree()) - shifted_mask))
}

/// PMatMult: `k` fixed-point convolutions or matrix products at once, one in each slot.
///
/// With the same input in every slot and different filters in each, this is filter packing.
pub fn p_mat_mult(
    c: &mut Circuit,
    input: &Shares,
    weights: usize,
    geometry: Convolution,
    shift: u32,
) -> Shares {
    let input = degree_trans(c, input);
    let product = c.convolve(&input, weights, geometry);
    truncate(c, &product, shift)
}
