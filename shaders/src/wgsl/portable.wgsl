// Arithmetic in 32-bit words, for every adapter.
//
// An element is five limbs at bits 0, 13, 25, 37 and 49. Limb 0 has 13 bits, and the others 12.
// Since 2^61 is 1 mod p, the product of limbs i and j belongs to column (i + j) mod 5. It lies one bit
// above that column's place, and so is doubled, when neither is limb 0 and i + j <= 5.
//
// Column 0 grows fastest. It takes the square of limb 0, which is below 4 * 2^24, and four doubled
// products, each below 2 * 2^24. One product of elements therefore adds less than 12 * 2^24 to any
// column. Sixteen add less than 3 * 2^30, so they fit in 32 bits on top of the 2^21 that `carry` leaves.

const PRODUCTS_PER_CARRY = 16u;

struct Limbs {
    low: u32,
    high: vec4<u32>,
}

alias Sum = Limbs;

// Takes any 61-bit number, p included.
fn split(a: Element) -> Limbs {
    let high = vec4(a.x >> 13u, (a.x >> 25u) | (a.y << 7u), a.y >> 5u, a.y >> 17u);
    return Limbs(a.x & 0x1fffu, high & vec4(0xfffu));
}

fn multiply_add(sum: Sum, a: Limbs, b: Limbs) -> Sum {
    let h = b.high;
    let twice = h + h;
    let corner = a.high * twice.wzyx;
    return Sum(
        sum.low + a.low * b.low + corner.x + corner.y + corner.z + corner.w,
        sum.high + a.low * h
            + a.high.x * vec4(b.low, twice.x, twice.y, twice.z)
            + a.high.y * vec4(h.w, b.low, twice.x, twice.y)
            + a.high.z * vec4(h.z, h.w, b.low, twice.x)
            + a.high.w * vec4(h.y, h.z, h.w, b.low),
    );
}

// The same value with every column below 2^21.
fn carry(sum: Sum) -> Sum {
    let over = sum.high >> vec4(12u);
    return Sum(
        (sum.low & 0x1fffu) + over.w,
        (sum.high & vec4(0xfffu)) + vec4(sum.low >> 13u, over.x, over.y, over.z),
    );
}

// The canonical form of a + b, for a + b < 2p.
fn add(a: Element, b: Element) -> Element {
    let low = a.x + b.x;
    let high = a.y + b.y + u32(low < a.x);
    // The sum reaches p exactly when its successor reaches 2^61.
    let next = Element(low + 1u, high + u32(low == 0xffffffffu));
    return select(Element(low, high), next & MODULUS, next.y > MODULUS.y);
}

fn reduce(sum: Sum) -> Element {
    let c1 = sum.high.x + (sum.low >> 13u);
    let c2 = sum.high.y + (c1 >> 12u);
    let c3 = sum.high.z + (c2 >> 12u);
    let c4 = sum.high.w + (c3 >> 12u);
    let limbs = vec4(c1, c2, c3, c4) & vec4(0xfffu);
    let packed = Element(
        (sum.low & 0x1fffu) | (limbs.x << 13u) | (limbs.y << 25u),
        (limbs.y >> 7u) | (limbs.z << 5u) | (limbs.w << 17u),
    );
    return add(packed, Element(c4 >> 12u, 0u));
}
