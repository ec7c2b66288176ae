//! The paper's non-linear layers, which compare all 61 bits.

use packshare_kernels::field;

use crate::blocks::{compose, degree_trans, open, pdn, random_bits, tournament, xor};
use crate::{Circuit, Public, Shares};

fn not(bit: &Shares) -> Shares {
    (bit * -1).plus(1)
}

/// PreMult: result `i` is the product of `factors[..=i]`, in `⌈log2 factors.len()⌉` rounds.
///
/// No factor is hidden by multiplying it, so factors may be zero.
pub fn pre_mult(c: &mut Circuit, factors: &[Shares]) -> Vec<Shares> {
    if factors.len() <= 1 {
        return factors.to_vec();
    }
    let (first, second) = factors.split_at(factors.len() / 2);
    let mut prefixes = pre_mult(c, first);
    let whole_first = prefixes[first.len() - 1].clone();
    for prefix in pre_mult(c, second) {
        prefixes.push(pdn(c, &whole_first, &prefix));
    }
    prefixes
}

/// PreOR: result `i` is the or of `bits[..=i]`.
pub fn pre_or(c: &mut Circuit, bits: &[Shares]) -> Vec<Shares> {
    let clear: Vec<Shares> = bits.iter().map(not).collect();
    pre_mult(c, &clear).iter().map(not).collect()
}

/// Bitwise-LT: whether the public `a` is less than the number with the shared `bits`, lowest first.
pub fn bitwise_lt(c: &mut Circuit, a: &Public, bits: &[Shares]) -> Shares {
    let (mut a_bits, mut differs) = (Vec::new(), Vec::new());
    for (place, bit) in bits.iter().enumerate().rev() {
        let [a_bit] = c.has_bits(a, [1 << place]);
        differs.push(xor(c, &a_bit, bit));
        a_bits.push(a_bit);
    }
    // `a` is the lesser if it has a 0 at the highest place where the two differ.
    let mut less = Shares::constant(bits[0].len, 0);
    let mut differs_above = less.clone();
    for (a_bit, differs_so_far) in a_bits.iter().zip(pre_or(c, &differs)) {
        less = less + c.product(&not(a_bit), &(&differs_so_far - differs_above));
        differs_above = differs_so_far;
    }
    degree_trans(c, &less)
}

/// DReLU: 1 where `a ≥ 0` as a signed number, and 0 elsewhere. `a` may have any degree.
///
/// Since p is odd, `2a mod p` is odd exactly when `a` is negative.
pub fn drelu(c: &mut Circuit, a: &Shares) -> Shares {
    c.checkpoint();
    let bits = random_bits(c, field::BITS as usize, a.len);
    let mask = compose(c, &bits);
    let y = open(c, &(a * 2 + mask));
    let [y_lowest] = c.has_bits(&y, [1]);
    let unwrapped = xor(c, &y_lowest, &bits[0]);
    let wrapped = bitwise_lt(c, &y, &bits);
    not(&xor(c, &unwrapped, &wrapped))
}

/// ReLU: `max(a, 0)`.
pub fn relu(c: &mut Circuit, a: &Shares) -> Shares {
    let non_negative = drelu(c, a);
    pdn(c, a, &non_negative)
}

/// Maxpool: the slot-wise largest of any number of vectors.
pub fn maxpool(c: &mut Circuit, window: &[Shares]) -> Shares {
    tournament(c, window.to_vec(), |c, a, b| relu(c, &(a - b)) + b)
}
