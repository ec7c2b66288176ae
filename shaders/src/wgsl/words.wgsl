// The operations that move or test bits and do no arithmetic. An item is one word of the output.
//
// Parameters: the operation, the source, its length, the output, and up to two more.

const SELECT = 0u;
const SHIFT_RIGHT = 1u;
const PACK = 2u;
const UNPACK = 3u;
const SPLIT_BITS = 4u;
const REQUIRE = 5u;

const CANONICAL = 0u;

// The kinds of node in an index map, between a zero and a chain.
const SINGLE = 1u;
const TABLE = 2u;
const LOOP = 3u;

// Word `index` of the source, or zero past its end.
fn source(index: u32) -> Element {
    if index >= parameter(2u) {
        return ZERO;
    }
    return load(parameter(1u) + index);
}

// Number `index` of the index map, as `IndexMap::to_search_tree` lays it out.
fn tree(index: u32) -> u32 {
    let word = load(parameter(4u) + index / 2u);
    return select(word.x, word.y, index % 2u == 1u);
}

// The entry of the index map at `item`.
fn map_entry(item: u32) -> u32 {
    var position = item;
    var offset = tree(0u);
    var node = 1u;
    while tree(node) >= LOOP {
        if tree(node) == LOOP {
            let body = tree(node + 1u);
            offset += tree(node + 2u) + position / body * tree(node + 3u);
            position %= body;
            node += 4u;
        } else {
            // A binary search for the last part that starts no later than the position.
            var low = 0u;
            var high = tree(node + 1u) - 1u;
            while low < high {
                let middle = (low + high + 1u) / 2u;
                if tree(node + 2u + 3u * middle) <= position {
                    low = middle;
                } else {
                    high = middle - 1u;
                }
            }
            let part = node + 2u + 3u * low;
            position -= tree(part);
            offset += tree(part + 1u);
            node = tree(part + 2u);
        }
    }
    var entry = select(NONE, 0u, tree(node) == SINGLE);
    if tree(node) == TABLE {
        entry = tree(node + 1u + position);
    }
    return select(offset + entry, NONE, entry == NONE);
}

fn low_bits(word: Element, width: u32) -> Element {
    return word & shift_right(Element(NONE), 64u - width);
}

// 64 numbers of `width` bits fill `width` words exactly. Counting within such a block keeps every
// bit position small enough for 32 bits.
fn packed_word(index: u32, shift: u32, width: u32) -> Element {
    let first_number = index / width * 64u;
    let start = index % width * 64u;
    var word = ZERO;
    for (var number = start / width; number * width < start + 64u; number++) {
        let bits = low_bits(shift_right(source(first_number + number), shift), width);
        let place = number * width;
        word |= shift_left(shift_right(bits, max(place, start) - place), max(place, start) - start);
    }
    return word;
}

fn unpacked_number(index: u32, width: u32) -> Element {
    let place = index % 64u * width;
    let word = index / 64u * width + place / 64u;
    let upper = shift_left(shift_left(source(word + 1u), 1u), 63u - place % 64u);
    return low_bits(shift_right(source(word), place % 64u) | upper, width);
}

fn plane_word(item: u32, shift: u32) -> Element {
    let words = (parameter(2u) + 63u) / 64u;
    var word = ZERO;
    for (var i = 0u; i < 64u; i++) {
        word |= mask_of_bit(source(item % words * 64u + i), shift + item / words) & shift_left(ONE, i);
    }
    return word;
}

// A flag is set by storing the nonce, so that what an earlier submission left there never counts.
fn check(word: Element, condition: u32) {
    let canonical = word.y <= MODULUS.y && any(word != MODULUS);
    if !select(any(word != ZERO), canonical, condition == CANONICAL) {
        outbox[FIRST_FLAG + condition] = nonce();
    }
}

@compute @workgroup_size(LANES)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) grid: vec3<u32>) {
    let item = begin(id, grid);
    if item == NONE {
        return;
    }
    let operands = pair(4u);
    var word: Element;
    switch parameter(0u) {
        case SELECT: { word = source(map_entry(item)); }
        case SHIFT_RIGHT: { word = shift_right(source(item), operands.x); }
        case PACK: { word = packed_word(item, operands.x, operands.y); }
        case UNPACK: { word = unpacked_number(operands.x + item, operands.y); }
        case SPLIT_BITS: { word = plane_word(item, operands.x); }
        case REQUIRE, default: {
            check(source(item), operands.x);
            return;
        }
    }
    store(parameter(3u) + item, word);
}
