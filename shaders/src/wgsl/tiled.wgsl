// A product or convolution. A workgroup makes 32 by 32 outputs of one channel group, an invocation
// 2 by 2 of them, from slabs of both operands that are loaded once into workgroup memory.

const TILE = 32u;
const HALF = 16u;
// At most PRODUCTS_PER_CARRY, and such that each invocation loads one element of each slab.
const SLAB = 8u;

var<workgroup> left_slab: array<Element, TILE * SLAB>;
var<workgroup> right_slab: array<Element, SLAB * TILE>;

fn store(row: u32, column: u32, end_column: u32, sum: Sum) {
    if row < piece.rows.y && column < end_column {
        accumulate(row, column, reduce(sum));
    }
}

@compute @workgroup_size(HALF * HALF)
fn main(@builtin(workgroup_id) tile: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let group = piece.columns.x / piece.output_channels + tile.z;
    let first_row = piece.rows.x + tile.y * TILE;
    let first_column = max(piece.columns.x, group * piece.output_channels) + tile.x * TILE;
    let end_column = min(piece.columns.y, (group + 1u) * piece.output_channels);

    // Neighbouring lanes load neighbouring channels on the left and columns on the right. Lanes past
    // an edge repeat the last row or column, and their results are not stored.
    let window = window_of(min(first_row + lane / SLAB, piece.rows.y - 1u));
    let loaded_column = min(first_column + lane % TILE, end_column - 1u);
    let y = lane / HALF;
    let x = lane % HALF;

    var upper_left = Sum();
    var upper_right = Sum();
    var lower_left = Sum();
    var lower_right = Sum();
    for (var k = piece.depth.x; k < piece.depth.y; k += SLAB) {
        let left_k = k + lane % SLAB;
        left_slab[lane] = left_at(select(NONE, address_of(window, group, left_k), left_k < piece.depth.y));
        right_slab[lane] = right_at(min(k + lane / TILE, piece.depth.y - 1u), loaded_column);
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
    store(first_row + y, first_column + x, end_column, upper_left);
    store(first_row + y, first_column + x + HALF, end_column, upper_right);
    store(first_row + y + HALF, first_column + x, end_column, lower_left);
    store(first_row + y + HALF, first_column + x + HALF, end_column, lower_right);
}
