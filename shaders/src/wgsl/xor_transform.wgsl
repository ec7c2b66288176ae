// A matrix over GF(2) times bit-sliced rows. An item is one word of one output row, where every row
// counts as having the most planes of any.
//
// Parameters: whether to add, the groups in a row, the most planes, the number of inputs, the
// matrix, the words in one of its rows, and the column of the first input. Then come the address and
// planes of each input, and the address, planes and first matrix row of each output.

@compute @workgroup_size(LANES)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) grid: vec3<u32>) {
    let item = begin(id, grid);
    if item == NONE {
        return;
    }
    let plane = item % parameter(2u);
    let group = item / parameter(2u) % parameter(1u);
    let inputs = parameter(3u);
    let output = 7u + 2u * inputs + 3u * (item / parameter(2u) / parameter(1u));
    if plane >= parameter(output + 1u) {
        return;
    }
    let entries = parameter(4u) + (parameter(output + 2u) + plane) * parameter(5u);
    let address = parameter(output) + group * parameter(output + 1u) + plane;
    var sum = addend(address, parameter(0u));
    var column = parameter(6u);
    for (var i = 0u; i < inputs; i++) {
        let input = pair(7u + 2u * i);
        for (var b = 0u; b < input.y; b++) {
            let chosen = mask_of_bit(load(entries + column / 64u), column % 64u);
            sum ^= chosen & load(input.x + group * input.y + b);
            column++;
        }
    }
    store(address, sum);
}
