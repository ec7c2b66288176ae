//! Checking that values lie in their ranges, when they may be any elements mod p at all.
//!
//! A *rough* check sees all 61 bits, and shows that the values are at most a few bits too large.
//! An *exact* check then needs to look at those few bits only.

use std::ops::RangeInclusive;

use packshare_kernels::field;

use super::mask::{Mask, wrap_bits};
use crate::circuit::node::CoinValues;
use crate::fused::OverflowCheck;
use crate::fused::overflow::{SUMS, sample_runs};
use crate::{Bits, Circuit, Error, Shares};

/// The packs of a sample from which checking random sums of them is cheaper than checking each.
const LEAST_PACKS_TO_SUM: usize = 3 * SUMS;

/// Raises the alarm of each sample in which a value is outside its limits, and of no other.
///
/// `values` has each sample in turn, and `limits` has an entry for each slot of each of its packs.
pub(crate) fn check_ranges(
    c: &mut Circuit,
    check: &mut OverflowCheck,
    values: &Shares,
    limits: &[RangeInclusive<i64>],
) -> Result<(), Error> {
    let packs = limits.len() / c.scheme().packing();
    let samples = values.len / packs;
    let widest =
        limits.iter().map(|limits| limits.end() - limits.start()).max().unwrap_or(0).max(1);
    let extra = wrap_bits(c);
    let width = widest.ilog2() + 1;

    // From here on a value is right if it lies from 0 to its own maximum, which is below 2^width.
    let above_lowest = values - public(c, limits.iter().map(|limits| *limits.start()), samples);
    let above_lowest = c.keep(&above_lowest);
    let maxima = public(c, limits.iter().map(|limits| limits.end() - limits.start()), samples);

    // The exact check sees a value mod 2^visible. So the rough one must rule out 2^visible and
    // above, and 2^visible less than any right value.
    let bits_for = |bound: u128| bound.next_power_of_two().ilog2().max(extra);
    let sum_bits = bits_for(widest as u128 * packs as u128);
    let visible = if packs >= LEAST_PACKS_TO_SUM && sum_bits + 2 + extra <= field::BITS {
        // Each value is in half of the sums. If its magnitude is 3·2^sum_bits or more, a sum cannot
        // pass both with it and without it. So each sum misses it at most half the time.
        let choices = check.coins.numbers(c, CoinValues::Bit, packs * SUMS);
        let sums = c.times_matrix(&above_lowest, choices, SUMS);
        each_chunk(c, check, &sums, SUMS, |c, sums, _| rough_faults(c, sums, sum_bits));
        sum_bits + 2
    } else {
        let bits = bits_for(widest as u128);
        let visible = bits.max(width) + 1;
        if visible + extra > field::BITS {
            return Err(Error::Plan(format!(
                "an input's range takes {width} bits, which is too many for the parties to \
                 check; use fewer fraction bits or a narrower range"
            )));
        }
        each_chunk(c, check, &above_lowest, packs, |c, values, _| rough_faults(c, values, bits));
        visible
    };
    each_chunk(c, check, &above_lowest, packs, |c, values, start| {
        exact_faults(c, values, &maxima.slice(start, values.len), width, visible)
    });
    Ok(())
}

/// No fault for a value from 0 to `2^bits`, and some fault unless it lies strictly between
/// `−2^bits` and `2^(bits + 1)`.
///
/// The places below `first` are left out, which rounds the value up by at most `t + 1` units of
/// `2^first`. That is less than `2^bits`.
fn rough_faults(c: &mut Circuit, values: &Shares, bits: u32) -> Vec<Bits> {
    let first = bits - wrap_bits(c);
    let mask = Mask::uniform(c, values.len, first..field::BITS, bits + 1);
    mask.open(c, values, field::BITS).nonzero_from(c, bits + 1)
}

/// No fault exactly if the value mod `2^visible` lies from 0 to its maximum.
fn exact_faults(
    c: &mut Circuit,
    values: &Shares,
    maxima: &Shares,
    width: u32,
    visible: u32,
) -> Vec<Bits> {
    // Extra low bits take up the count of how often a masked value passes p.
    let extra = wrap_bits(c);
    let mask = Mask::uniform(c, values.len, 0..extra + visible, extra + width);
    let mut faults =
        mask.open(c, &(values * (1 << extra)), extra + visible).nonzero_from(c, extra + width);
    // If the value is below 2^width, then this reaches 2^width exactly if it is above its maximum.
    let beyond = (values - maxima).plus((1 << width) - 1) * (1 << extra);
    faults.push(mask.open(c, &beyond, extra + width + 1).bit(c, extra + width));
    faults
}

/// Hands `check` the faults of each chunk of `values`, which has `packs` packs for each sample.
/// `faults` also gets the place where the chunk starts.
fn each_chunk(
    c: &mut Circuit,
    check: &mut OverflowCheck,
    values: &Shares,
    packs: usize,
    faults: impl Fn(&mut Circuit, &Shares, usize) -> Vec<Bits>,
) {
    for (chunk, start) in values.split(c.chunk()).iter().zip((0..).step_by(c.chunk())) {
        if c.is_too_large() {
            return;
        }
        let faults = faults(c, chunk, start);
        check.add_faults(c, &faults, &sample_runs(start..start + chunk.len, packs));
    }
}

/// One sample's `slots`, pack by pack, repeated for every sample.
fn public(c: &mut Circuit, slots: impl Iterator<Item = i64>, samples: usize) -> Shares {
    let (k, slots) = (c.scheme().packing(), slots.collect::<Vec<_>>());
    if slots.iter().all(|&value| value == slots[0]) {
        return Shares::constant(slots.len() / k * samples, slots[0]);
    }
    let row = |slot: usize| {
        let values = slots[slot..].iter().step_by(k).map(|&value| field::from_signed(value));
        values.collect()
    };
    let public = c.repeated_public((0..k).map(row).collect(), samples);
    c.encode(&public)
}
