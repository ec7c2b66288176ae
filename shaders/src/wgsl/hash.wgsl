// The Toeplitz hash, in two stages. A span is a word that holds a start and a length.
//
// Parameters: the stage, m, the spans and the output.
// - HASH adds the keys, the number of rows and the address of each row. A span is some elements of
//   one group, and an item is one plane of their hash.
// - ADD_UP adds the address of those partial hashes, and a range of places to take from each span.
//   A span is the partial hashes of one target, and an item is one plane of their sum.

const HASH = 0u;

@compute @workgroup_size(LANES)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) grid: vec3<u32>) {
    let item = begin(id, grid);
    if item == NONE {
        return;
    }
    let bits = parameter(1u);
    let plane = item % bits;
    let span = load(parameter(2u) + item / bits);
    let address = parameter(3u) + item;
    var sum = ZERO;
    if parameter(0u) == HASH {
        for (var row = 0u; row < parameter(5u); row++) {
            let word = load(parameter(6u + row) + span.x / 64u * bits + plane);
            var keys = ZERO;
            for (var i = span.x; i < span.x + span.y; i++) {
                keys ^= load(parameter(4u) + i) & mask_of_bit(word, i % 64u);
            }
            sum ^= shift_right(keys, row);
        }
    } else {
        let places = pair(5u);
        sum = addend(address, places.x);
        for (var i = places.x; i < min(places.y, span.y); i++) {
            sum ^= load(parameter(4u) + (span.x + i) * bits + plane);
        }
    }
    store(address, sum);
}
