// Raises elements, in place, to the power (p - 3) / 4 = 2^59 - 1. An item is one element, and the
// only parameter is their address.

const ONES = 59u;

fn multiply(a: Element, b: Element) -> Element {
    return reduce(multiply_add(Sum(), split(a), split(b)));
}

@compute @workgroup_size(LANES)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) grid: vec3<u32>) {
    let item = begin(id, grid);
    if item == NONE {
        return;
    }
    let address = parameter(0u) + item;
    let base = load(address);
    // `power` is base^(2^n - 1), where n is the leading bits of ONES: 1, 3, 7, 14, 29, 59.
    var power = base;
    for (var bit = firstLeadingBit(ONES); bit > 0u; bit--) {
        var shifted = power;
        for (var i = 0u; i < (ONES >> bit); i++) {
            shifted = multiply(shifted, shifted);
        }
        power = multiply(shifted, power);
        if ((ONES >> (bit - 1u)) & 1u) == 1u {
            power = multiply(multiply(power, power), base);
        }
    }
    store(address, power);
}
