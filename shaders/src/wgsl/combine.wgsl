// The element-wise sum of terms mod p. An item is one element.
//
// Parameters: whether to add, the output, the number of terms, and for each term its coefficient
// and the addresses of its two factors, with NONE for a factor that it lacks.

fn factor(address: u32, item: u32) -> Element {
    if address == NONE {
        return ONE;
    }
    return load(address + item);
}

@compute @workgroup_size(LANES)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) grid: vec3<u32>) {
    let item = begin(id, grid);
    if item == NONE {
        return;
    }
    let terms = parameter(2u);
    var sum = Sum();
    for (var term = 0u; term < terms; term++) {
        let factors = pair(5u + 4u * term);
        var scale = pair(3u + 4u * term);
        if factors.y != NONE {
            scale = reduce(multiply_add(Sum(), split(scale), split(load(factors.y + item))));
        }
        sum = carry(multiply_add(sum, split(scale), split(factor(factors.x, item))));
    }
    let address = parameter(1u) + item;
    store(address, add(addend(address, parameter(0u)), reduce(sum)));
}
