// A small matrix times rows. An item is one element of one output row.
//
// Parameters: whether to add, the length of a row, the number of inputs, the matrix, the length of
// its rows, the address of each input, and the address of each output.

@compute @workgroup_size(LANES)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) grid: vec3<u32>) {
    let item = begin(id, grid);
    if item == NONE {
        return;
    }
    let row = item / parameter(1u);
    let column = item % parameter(1u);
    let inputs = parameter(2u);
    let coefficients = parameter(3u) + row * parameter(4u);
    var sum = Sum();
    for (var i = 0u; i < inputs; i++) {
        let value = load(parameter(5u + i) + column);
        sum = carry(multiply_add(sum, split(load_matrix(coefficients + i)), split(value)));
    }
    let address = parameter(5u + inputs + row) + column;
    store(address, add(addend(address, parameter(0u)), reduce(sum)));
}
