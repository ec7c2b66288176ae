// Adds up the weights of the rows of `right` whose word has every bit of the output row's pattern.
// `left` holds the piece's weights and then its patterns.

@compute @workgroup_size(LANES)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) grid: vec3<u32>) {
    let at = cell(id, grid);
    if at.x >= piece.rows.y {
        return;
    }
    let weights = piece.depth.y - piece.depth.x;
    let pattern = left[weights + at.x - piece.rows.x];
    var total = ZERO;
    for (var i = 0u; i < weights; i++) {
        let word = right_at(piece.depth.x + i, at.y);
        total = add(total, select(ZERO, left[i], all((word & pattern) == pattern)));
    }
    accumulate(at.x, at.y, total);
}
