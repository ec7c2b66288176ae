// What every shader shares: the bindings, the address space, and the parameters of a dispatch.

// A 64-bit word, low half first. It is an element mod p = 2^61 - 1, or 64 bits of a plane.
alias Element = vec2<u32>;

const ZERO = Element(0u, 0u);
const ONE = Element(1u, 0u);
const MODULUS = Element(0xffffffffu, 0x1fffffffu);
const NONE = 0xffffffffu;

// The invocations in a workgroup of every shader but the tiled one.
const LANES = 64u;

// An address with this bit is in the bound matrix, and any other is in the pages.
const IN_MATRIX = 0x80000000u;

// The inbox holds all that the host sends with one submission. It begins with these entries.
const NONCE = 0u;
const PAGE_WORDS = 2u;
const PAYLOAD_START = 3u;
// From here on, where the table of each dispatch begins.
const DIRECTORY = 4u;

// The outbox holds all that goes back. It begins with the nonce, and then a flag for each condition.
const FIRST_FLAG = 1u;

// Only `x` is used: the number of this dispatch in its submission.
@group(0) @binding(0) var<uniform> dispatch: vec4<u32>;
@group(0) @binding(1) var<storage, read> inbox: array<u32>;
@group(0) @binding(2) var<storage, read> bound_matrix: array<Element>;
@group(0) @binding(3) var<storage, read_write> outbox: array<Element>;
// A workspace is one address space, which is cut into pages because a binding's size is limited.
@group(0) @binding(4) var<storage, read_write> page0: array<Element>;
@group(0) @binding(5) var<storage, read_write> page1: array<Element>;
@group(0) @binding(6) var<storage, read_write> page2: array<Element>;
@group(0) @binding(7) var<storage, read_write> page3: array<Element>;
@group(0) @binding(8) var<storage, read_write> page4: array<Element>;

// Nearly every workspace fits in one page, so each shader is also compiled without the others.
override PAGED: bool;

var<private> table: u32;
var<private> page_words: u32;

// Finds this dispatch's table, which is a range of items and then the shader's own parameters.
// Returns the item at `offset` in that range, or NONE past its end.
fn begin_at(offset: u32) -> u32 {
    let start = inbox[DIRECTORY + dispatch.x];
    table = start + 2u;
    page_words = inbox[PAGE_WORDS];
    let item = inbox[start] + offset;
    return select(NONE, item, item < inbox[start + 1u]);
}

// The item of an invocation. Neighbours get neighbouring items, so their loads and stores coalesce.
fn begin(invocation: vec3<u32>, workgroups: vec3<u32>) -> u32 {
    return begin_at(invocation.y * workgroups.x * LANES + invocation.x);
}

fn parameter(index: u32) -> u32 {
    return inbox[table + index];
}

fn pair(index: u32) -> vec2<u32> {
    return vec2(parameter(index), parameter(index + 1u));
}

fn nonce() -> Element {
    return Element(inbox[NONCE], inbox[NONCE + 1u]);
}

fn load(address: u32) -> Element {
    if !PAGED || address < page_words {
        return page0[address];
    }
    let offset = address % page_words;
    var word: Element;
    switch address / page_words {
        case 1u: { word = page1[offset]; }
        case 2u: { word = page2[offset]; }
        case 3u: { word = page3[offset]; }
        default: { word = page4[offset]; }
    }
    return word;
}

fn load_matrix(address: u32) -> Element {
    if address >= IN_MATRIX {
        return bound_matrix[address - IN_MATRIX];
    }
    return load(address);
}

fn store(address: u32, word: Element) {
    if !PAGED || address < page_words {
        page0[address] = word;
        return;
    }
    let offset = address % page_words;
    switch address / page_words {
        case 1u: { page1[offset] = word; }
        case 2u: { page2[offset] = word; }
        case 3u: { page3[offset] = word; }
        default: { page4[offset] = word; }
    }
}

// What a result is added to: the word at `address` if `adds` is not 0, and otherwise zero.
fn addend(address: u32, adds: u32) -> Element {
    if adds == 0u {
        return ZERO;
    }
    return load(address);
}

// Both shifts take a distance below 64. A 32-bit shift by 32 would do nothing, so the bits that
// cross between the halves are shifted in two steps.
fn shift_right(word: Element, distance: u32) -> Element {
    let d = distance % 32u;
    let near = Element((word.x >> d) | ((word.y << 1u) << (31u - d)), word.y >> d);
    return select(near, Element(near.y, 0u), distance >= 32u);
}

fn shift_left(word: Element, distance: u32) -> Element {
    let d = distance % 32u;
    let near = Element(word.x << d, (word.y << d) | ((word.x >> 1u) >> (31u - d)));
    return select(near, Element(0u, near.x), distance >= 32u);
}

// All ones if bit `index` of `word` is set, and otherwise zero.
fn mask_of_bit(word: Element, index: u32) -> Element {
    return Element(0u - ((select(word.x, word.y, index >= 32u) >> (index % 32u)) & 1u));
}
