// Arithmetic in 64-bit words, for adapters that have them.
//
// An element is three limbs at bits 0, 21 and 41. Limb 0 has 21 bits, and the others 20. Since 2^61
// is 1 mod p, the product of limbs i and j belongs to column (i + j) mod 3. It lies one bit above
// that column's place, and so is doubled, when neither is limb 0 and i + j <= 3.
//
// Column 0 grows fastest. It takes the square of limb 0, which is below 2^42, and two doubled
// products, each below 2^41. One product of elements therefore adds less than 2^43 to any column.
// So 2^20 of them stay below 2^63, and no dispatch sums that many: `carry` has nothing to do.

const PRODUCTS_PER_CARRY = 1u << 20u;
const P = 0x1ffffffffffffffflu;

alias Limbs = vec3<u32>;
alias Sum = vec3<u64>;

// Takes any 61-bit number, p included.
fn split(a: Element) -> Limbs {
    return Limbs(a.x & 0x1fffffu, ((a.x >> 21u) | (a.y << 11u)) & 0xfffffu, a.y >> 9u);
}

fn multiply_add(sum: Sum, a: Limbs, b: Limbs) -> Sum {
    // Widening last lets the compiler use its 32 by 32 to 64-bit multiply.
    let twice = b + b;
    return sum + u64(a.x) * Sum(b)
        + u64(a.y) * Sum(Limbs(twice.z, b.x, twice.y))
        + u64(a.z) * Sum(Limbs(twice.y, b.z, b.x));
}

fn carry(sum: Sum) -> Sum {
    return sum;
}

fn widen(a: Element) -> u64 {
    return u64(a.x) | (u64(a.y) << 32u);
}

// The canonical form of a value below 2p.
fn narrow(value: u64) -> Element {
    let canonical = select(value, value - P, value >= P);
    return Element(u32(canonical & 0xfffffffflu), u32(canonical >> 32u));
}

fn add(a: Element, b: Element) -> Element {
    return narrow(widen(a) + widen(b));
}

fn reduce(sum: Sum) -> Element {
    let c1 = sum.y + (sum.x >> 21u);
    let c2 = sum.z + (c1 >> 20u);
    let packed = (sum.x & 0x1ffffflu) | ((c1 & 0xffffflu) << 21u) | ((c2 & 0xffffflu) << 41u);
    return narrow(packed + (c2 >> 20u));
}
