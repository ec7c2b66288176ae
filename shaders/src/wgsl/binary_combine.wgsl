// The element-wise sum of terms over GF(2^m). An item is one word: one plane of one group.
//
// Parameters: whether to add, the output, the number of terms, m, the modulus, and for each term its
// coefficient and the addresses of its two factors, with NONE for a factor that it lacks.
//
// Plane i of the left factor times plane j of the right one stands for x^(i + j). So it is part of
// this item's plane exactly if that plane's bit is set in the public element coefficient · x^(i + j).

fn times_x(element: u32, bits: u32, modulus: u32) -> u32 {
    return (element << 1u) ^ ((element >> (bits - 1u)) * modulus);
}

// Plane `plane` of `coefficient` times the group at `address`.
fn scaled_plane(coefficient: u32, address: u32, plane: u32, bits: u32, modulus: u32) -> Element {
    var sum = ZERO;
    var power = coefficient;
    for (var j = 0u; j < bits; j++) {
        if ((power >> plane) & 1u) == 1u {
            sum ^= load(address + j);
        }
        power = times_x(power, bits, modulus);
    }
    return sum;
}

@compute @workgroup_size(LANES)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) grid: vec3<u32>) {
    let item = begin(id, grid);
    if item == NONE {
        return;
    }
    let terms = parameter(2u);
    let bits = parameter(3u);
    let modulus = parameter(4u);
    let plane = item % bits;
    let group = item - plane;
    let address = parameter(1u) + item;
    var sum = addend(address, parameter(0u));
    for (var term = 0u; term < terms; term++) {
        var coefficient = parameter(5u + 3u * term);
        let factors = pair(6u + 3u * term);
        if factors.x == NONE {
            sum ^= mask_of_bit(Element(coefficient, 0u), plane);
        } else if factors.y == NONE {
            sum ^= scaled_plane(coefficient, factors.x + group, plane, bits, modulus);
        } else {
            for (var i = 0u; i < bits; i++) {
                let right = scaled_plane(coefficient, factors.y + group, plane, bits, modulus);
                sum ^= load(factors.x + group + i) & right;
                coefficient = times_x(coefficient, bits, modulus);
            }
        }
    }
    store(address, sum);
}
