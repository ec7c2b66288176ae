// A product or convolution with a side too short to fill a tile: Vandermonde batching, a vector
// times a matrix, a depthwise convolution. An invocation makes one output and shares nothing.

@compute @workgroup_size(LANES)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) grid: vec3<u32>) {
    let at = cell(id, grid);
    if at.x >= piece.rows.y {
        return;
    }
    let window = window_of(at.x);
    let group = at.y / piece.output_channels;
    var sum = Sum();
    var k = piece.depth.x;
    while k < piece.depth.y {
        // One tap's channels are contiguous.
        let rest_of_tap = piece.input_channels - k % piece.input_channels;
        let run = min(min(rest_of_tap, piece.depth.y - k), PRODUCTS_PER_CARRY);
        let address = address_of(window, group, k);
        if address != NONE {
            for (var i = 0u; i < run; i++) {
                sum = multiply_add(sum, split(left_at(address + i)), split(right_at(k + i, at.y)));
            }
            sum = carry(sum);
        }
        k += run;
    }
    accumulate(at.x, at.y, reduce(sum));
}
