// The element-wise sum of terms. `left` holds two entries a term: its coefficient, then the rows of
// `right` that are its two factors, with NONE for a factor that it lacks.

fn factor(row: u32, column: u32) -> Element {
    if row == NONE {
        return ONE;
    }
    return right_at(row, column);
}

@compute @workgroup_size(LANES)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) grid: vec3<u32>) {
    let at = cell(id, grid);
    if at.x >= piece.rows.y {
        return;
    }
    var sum = Sum();
    for (var term = piece.depth.x; term < piece.depth.y; term++) {
        let rows = left[2u * term + 1u];
        var scale = left[2u * term];
        if rows.y != NONE {
            scale = reduce(multiply_add(Sum(), split(scale), split(right_at(rows.y, at.y))));
        }
        sum = carry(multiply_add(sum, split(scale), split(factor(rows.x, at.y))));
    }
    accumulate(at.x, at.y, reduce(sum));
}
