//! Bringing a bit from the binary field back to the numbers mod p.

use packshare_kernels::field;
use packshare_plan::{Window, guard_bits};

use crate::blocks::{degree_trans, unreduced_random_bits};
use crate::circuit::node::Wire;
use crate::circuit::{Draw, KingTask};
use crate::shape::Slots;
use crate::{Bits, Circuit, Shares};

const LOWEST_BIT: Window = Window { shift: 0, width: 1 };

/// A secret bit β, as a public bit `e = β ⊕ ρ` and a random bit ρ that is shared in both fields.
pub(crate) struct ConvertedBit {
    /// The bits of `e` for each slot.
    planes: Vec<Wire>,
    /// Mod p, at degree `k − 1`.
    e: Shares,
    /// At degree `d`.
    rho: Shares,
    binary_rho: Bits,
}

impl ConvertedBit {
    /// Opens `e` for the first `packs` packs of `bit`, which may have any degree, in one round.
    pub(crate) fn open(c: &mut Circuit, bit: &Bits, packs: usize) -> Self {
        let (rho, binary_rho) = random_bits_in_both_fields(c, packs);
        let planes = c.trip(KingTask::OpenBits, &[bit + &binary_rho]);
        Self { e: c.encode_bits(&planes, packs), planes, rho, binary_rho }
    }

    /// β mod p, at degree `d + k − 1`.
    pub(crate) fn value(&self, c: &mut Circuit) -> Shares {
        &self.e + &self.rho - c.product(&self.e, &self.rho) * 2
    }

    /// β on binary shares, at degree `d`.
    pub(super) fn binary(&self, c: &mut Circuit) -> Bits {
        c.encode_bits(&self.planes, self.binary_rho.len) + &self.binary_rho
    }

    /// `β · x = ρ·x + e·(x − 2·ρ·x)`. The two rounds that this takes do not wait for `e`.
    pub(super) fn times(&self, c: &mut Circuit, x: &Shares) -> Shares {
        let x = degree_trans(c, x);
        let rho_x = c.product(&self.rho, &x);
        // It only has to leave room for the factor e. Unpacked, it needs no reduction at all.
        let rho_x = c.lower_degree(&rho_x, c.scheme().top_degree() - self.e.degree, Slots::All);
        c.product(&self.e, &(x - &rho_x * 2)) + rho_x
    }
}

/// Uniform bits mod p at degree up to `2d`, in the cheapest way for the threshold.
pub(super) fn cheap_random_bits(c: &mut Circuit, packs: usize) -> Shares {
    if c.scheme().threshold() == 1 {
        xor_of_two_dealers(c, packs, None).0
    } else {
        unreduced_random_bits(c, packs)
    }
}

/// The XOR of two dealers' bits mod p, and each one's bit in the binary field if asked for.
fn xor_of_two_dealers(
    c: &mut Circuit,
    packs: usize,
    places: Option<Window>,
) -> (Shares, Vec<Bits>) {
    let draw = Draw { random_bits: 1, degree: c.scheme().degree(), quotient: None, places };
    let drawn = c.draw(draw, packs);
    let [a, b] = &drawn.numbers[..] else { unreachable!("threshold 1 has two dealers") };
    (a + b - c.product(a, b) * 2, drawn.bits)
}

/// The same uniform bits mod p and in the binary field, both at degree `d`.
fn random_bits_in_both_fields(c: &mut Circuit, packs: usize) -> (Shares, Bits) {
    let (bit, binary_parts) = if c.scheme().threshold() == 1 {
        xor_of_two_dealers(c, packs, Some(LOWEST_BIT))
    } else {
        // A king opens the bit plus t + 1 numbers, and shares the lowest bit of that. The numbers
        // leave the guard bits free, so the sum stays below p and keeps its parity. An honest
        // dealer's number has 61 − g bits, and so hides the bit to within 2^(g − 61).
        let bit = unreduced_random_bits(c, packs);
        let bit = c.keep(&bit);
        let numbers = Draw::numbers(c.scheme(), field::P >> guard_bits(c.scheme().threshold()));
        let mut drawn = c.draw(Draw { places: Some(LOWEST_BIT), ..numbers }, packs);
        let masked = drawn.numbers.into_iter().sum::<Shares>() + &bit;
        let task = KingTask::Decompose { places: Some(LOWEST_BIT), quotient: None };
        let parity = c.trip(task, &[masked])[0];
        drawn.bits.push(c.shares(parity, c.scheme().degree()));
        (bit, drawn.bits)
    };
    (degree_trans(c, &bit), c.keep(&binary_parts.into_iter().sum()))
}
