// A product or convolution with a side too short to fill a tile, such as a vector times a matrix or
// a depthwise convolution. An item is one output, and invocations share nothing.

@compute @workgroup_size(LANES)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) grid: vec3<u32>) {
    let item = begin(id, grid);
    if item == NONE {
        return;
    }
    read_product();
    let row = item / columns();
    let column = item % columns();
    let window = window_of(row);
    let group = column / product.output_channels;
    var sum = Sum();
    var k = product.depth.x;
    while k < product.depth.y {
        // One tap's channels are contiguous.
        let rest_of_tap = product.input_channels - k % product.input_channels;
        let run = min(min(rest_of_tap, product.depth.y - k), PRODUCTS_PER_CARRY);
        let address = address_of(window, group, k);
        if address != NONE {
            for (var i = 0u; i < run; i++) {
                sum = multiply_add(sum, split(load(address + i)), split(filter_at(k + i, column)));
            }
            sum = carry(sum);
        }
        k += run;
    }
    store_sum(row, column, sum);
}
