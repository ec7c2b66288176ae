//! The protocols that both suites are built from. Each acts on whole vectors of packs.

use packshare_kernels::field;
use packshare_plan::Window;

use crate::circuit::KingTask;
use crate::field::Field;
use crate::shape::{Shape, Slots};
use crate::{Circuit, Public, Shares};

/// Random: uniform slots at degree `d`, which no `t` parties know.
pub fn random(c: &mut Circuit, packs: usize) -> Shares {
    c.extract(Shape::Random { degree: c.scheme().degree() }, packs)
}

/// A uniform sharing of zeros at the top degree. Added to a product, it hides all but the slots.
pub fn zero(c: &mut Circuit, packs: usize) -> Shares {
    c.extract(Shape::Zero(Slots::All), packs)
}

/// RandomBits: `count` vectors of uniform bits, at degree `d`.
pub fn random_bits(c: &mut Circuit, count: usize, packs: usize) -> Vec<Shares> {
    let bits = unreduced_random_bits(c, count * packs);
    degree_trans(c, &bits).split(packs)
}

/// Uniform bits, at up to degree `2d`.
///
/// A king opens the square of a random `a` and shares its inverse root. That times `a` is ±1.
pub(crate) fn unreduced_random_bits(c: &mut Circuit, packs: usize) -> Shares {
    const HALF: i64 = 1 << (field::BITS - 1);
    let a = random(c, packs);
    let square = c.product(&a, &a);
    // Unpacked, a public root keeps the product at degree d, which saves its reduction.
    let degree = if c.scheme().packing() == 1 { 0 } else { c.scheme().degree() };
    let root = c.trip(KingTask::InverseSqrt { degree }, &[square])[0];
    c.product(&c.shares(root, degree), &a).plus(1) * HALF
}

/// DegreeTrans: the same slots at degree at most `d`. It is free if the degree is already that low.
pub fn degree_trans<F: Field>(c: &mut Circuit, x: &Shares<F>) -> Shares<F> {
    c.lower_degree(x, c.scheme().degree(), Slots::All)
}

/// PDN: the slot-wise product, at degree `d`.
pub fn pdn<F: Field>(c: &mut Circuit, a: &Shares<F>, b: &Shares<F>) -> Shares<F> {
    let product = multiply(c, a, b);
    degree_trans(c, &product)
}

/// Xor: the exclusive or of shared bits, at degree `d`.
pub fn xor(c: &mut Circuit, a: &Shares, b: &Shares) -> Shares {
    let both = multiply(c, a, b);
    degree_trans(c, &(a + b - both * 2))
}

/// PackTrans: result `j` has slot `j` of `x` in every slot, at degree `d`.
///
/// `x` may have any degree, so the same round also ends a product.
pub fn pack_trans(c: &mut Circuit, x: &Shares) -> Vec<Shares> {
    if c.scheme().packing() == 1 {
        return vec![degree_trans(c, x)];
    }
    let degree = c.scheme().degree();
    let slots = c.trip(KingTask::Replicate, std::slice::from_ref(x));
    slots.into_iter().map(|slot| c.shares(slot, degree)).collect()
}

/// The slot-wise product, left unreduced. Operands are reduced only if their degrees require it.
pub(crate) fn multiply<F: Field>(c: &mut Circuit, a: &Shares<F>, b: &Shares<F>) -> Shares<F> {
    if a.degree + b.degree <= c.scheme().top_degree() {
        return c.product(a, b);
    }
    let (a, b) = (degree_trans(c, a), degree_trans(c, b));
    c.product(&a, &b)
}

/// Tells every party the slots of `masked`, which the caller has made uniform.
pub(crate) fn open(c: &mut Circuit, masked: &Shares) -> Public {
    let fresh = masked + zero(c, masked.len);
    let all_bits = Window { shift: 0, width: field::BITS };
    Public { slots: c.trip(KingTask::Open(all_bits), &[fresh]) }
}

/// The number whose bits, lowest first, are `bits`.
pub(crate) fn compose(c: &mut Circuit, bits: &[Shares]) -> Shares {
    let zero = Shares::constant(bits[0].len, 0);
    let number = bits.iter().zip(0..).fold(zero, |sum, (bit, place)| sum + bit * (1 << place));
    c.keep(&number)
}

/// Merges one or more vectors pairwise, in `⌈log2 vectors.len()⌉` levels.
///
/// Short vectors of one level go to `merge` together, end to end.
pub(crate) fn tournament(
    c: &mut Circuit,
    mut vectors: Vec<Shares>,
    mut merge: impl FnMut(&mut Circuit, &Shares, &Shares) -> Shares,
) -> Shares {
    let packs = vectors[0].len;
    while vectors.len() > 1 {
        let (pairs, bye) = vectors.as_chunks::<2>();
        let mut winners = Vec::new();
        for group in pairs.chunks((c.chunk() / packs).max(1)) {
            if c.is_too_large() {
                return group[0][0].clone();
            }
            let mut side =
                |i: usize| c.join(&group.iter().map(|pair| pair[i].clone()).collect::<Vec<_>>());
            let (first, second) = (side(0), side(1));
            let merged = merge(c, &first, &second);
            winners.extend(c.keep(&merged).split(packs));
        }
        winners.extend_from_slice(bye);
        vectors = winners;
    }
    vectors.swap_remove(0)
}
