// Copies segments of words. An item is up to RUN words of one segment, counted over all segments.
//
// Parameters: the route, the number of segments, and for each segment the item at which it ends, its
// source, its target and its length.

// Finding a segment costs more than copying a word, so an invocation takes a whole cache line.
const RUN = 8u;

const UPLOAD = 0u;
const DOWNLOAD = 1u;
const COPY = 2u;
const CLEAR = 3u;
// The last dispatch of a submission echoes its nonce, which proves to the host that it ran.
const ECHO = 4u;

@compute @workgroup_size(LANES)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) grid: vec3<u32>) {
    let item = begin(id, grid);
    if item == NONE {
        return;
    }
    let route = parameter(0u);
    if route == ECHO {
        outbox[0] = nonce();
        return;
    }
    // A binary search for the first segment that ends after the item.
    var low = 0u;
    var high = parameter(1u) - 1u;
    var start = 0u;
    while low < high {
        let middle = (low + high) / 2u;
        let end = parameter(2u + 4u * middle);
        if item < end {
            high = middle;
        } else {
            low = middle + 1u;
            start = end;
        }
    }
    let offset = (item - start) * RUN;
    let addresses = pair(3u + 4u * low) + vec2(offset);
    let count = min(parameter(5u + 4u * low) - offset, RUN);
    let payload = inbox[PAYLOAD_START] + 2u * addresses.x;
    for (var i = 0u; i < count; i++) {
        var word = ZERO;
        if route == UPLOAD {
            word = Element(inbox[payload + 2u * i], inbox[payload + 2u * i + 1u]);
        } else if route != CLEAR {
            word = load(addresses.x + i);
        }
        if route == DOWNLOAD {
            outbox[addresses.y + i] = word;
        } else {
            store(addresses.y + i, word);
        }
    }
}
