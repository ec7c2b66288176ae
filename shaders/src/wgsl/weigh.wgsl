// Sums mod p of the weights that bits select. An item is one element of one output row.
//
// Parameters: whether to add, the length of a row, the number of inputs, whether they are planes,
// then the weight and address of each input, and the pattern and address of each output. A plane
// selects by the bit at the element's index, and any other input by having every bit of the pattern.

@compute @workgroup_size(LANES)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) grid: vec3<u32>) {
    let item = begin(id, grid);
    if item == NONE {
        return;
    }
    let column = item % parameter(1u);
    let inputs = parameter(2u);
    let output = 4u + 3u * (inputs + item / parameter(1u));
    let planes = parameter(3u) != 0u;
    let pattern = select(pair(output), shift_left(ONE, column % 64u), planes);
    let offset = select(column, column / 64u, planes);
    let address = parameter(output + 2u) + column;
    var total = addend(address, parameter(0u));
    for (var i = 0u; i < inputs; i++) {
        let word = load(parameter(6u + 3u * i) + offset);
        total = add(total, select(ZERO, pair(4u + 3u * i), all((word & pattern) == pattern)));
    }
    store(address, total);
}
