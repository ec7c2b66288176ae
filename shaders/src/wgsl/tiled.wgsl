// A product or convolution. An item is a tile of 32 by 32 outputs of one channel group, which a
// workgroup makes from slabs of both operands that it loads once into workgroup memory. Each
// invocation makes 2 by 2 of the outputs.

const TILE = 32u;
const HALF = 16u;
// At most PRODUCTS_PER_CARRY, and such that each invocation loads one element of each slab.
const SLAB = 8u;

var<workgroup> left_slab: array<Element, TILE * SLAB>;
var<workgroup> right_slab: array<Element, SLAB * TILE>;

fn store_inside(row: u32, column: u32, end_column: u32, sum: Sum) {
    if row < product.rows && column < end_column {
        store_sum(row, column, sum);
    }
}

@compute @workgroup_size(HALF * HALF)
fn main(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) grid: vec3<u32>,
    @builtin(local_invocation_index) lane: u32,
) {
    // The whole workgroup has one item, so either all of it reaches the barriers or none does.
    let item = begin_at(id.y * grid.x + id.x);
    if item == NONE {
        return;
    }
    read_product();
    let across = (product.output_channels + TILE - 1u) / TILE;
    let group = item / across % product.groups;
    let first_row = item / across / product.groups * TILE;
    let first_column = group * product.output_channels + item % across * TILE;
    let end_column = (group + 1u) * product.output_channels;

    // Neighbouring lanes load neighbouring channels on the left and columns on the right. Lanes past
    // an edge repeat the last row or column, and their results are not stored.
    let window = window_of(min(first_row + lane / SLAB, product.rows - 1u));
    let loaded_column = min(first_column + lane % TILE, end_column - 1u);
    let y = lane / HALF;
    let x = lane % HALF;

    var upper_left = Sum();
    var upper_right = Sum();
    var lower_left = Sum();
    var lower_right = Sum();
    for (var k = product.depth.x; k < product.depth.y; k += SLAB) {
        let left_k = k + lane % SLAB;
        let address = address_of(window, group, left_k);
        var left = ZERO;
        if left_k < product.depth.y && address != NONE {
            left = load(address);
        }
        left_slab[lane] = left;
        right_slab[lane] = filter_at(min(k + lane / TILE, product.depth.y - 1u), loaded_column);
        workgroupBarrier();
        for (var i = 0u; i < SLAB; i++) {
            let upper = split(left_slab[y * SLAB + i]);
            let lower = split(left_slab[(y + HALF) * SLAB + i]);
            let near = split(right_slab[i * TILE + x]);
            let far = split(right_slab[i * TILE + x + HALF]);
            upper_left = multiply_add(upper_left, upper, near);
            upper_right = multiply_add(upper_right, upper, far);
            lower_left = multiply_add(lower_left, lower, near);
            lower_right = multiply_add(lower_right, lower, far);
        }
        upper_left = carry(upper_left);
        upper_right = carry(upper_right);
        lower_left = carry(lower_left);
        lower_right = carry(lower_right);
        workgroupBarrier();
    }
    store_inside(first_row + y, first_column + x, end_column, upper_left);
    store_inside(first_row + y, first_column + x + HALF, end_column, upper_right);
    store_inside(first_row + y + HALF, first_column + x, end_column, lower_left);
    store_inside(first_row + y + HALF, first_column + x + HALF, end_column, lower_right);
}
