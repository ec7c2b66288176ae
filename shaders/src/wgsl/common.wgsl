// What every kernel shares: the element type, the bindings and the piece of work of one dispatch.

// An element mod p = 2^61 - 1, low word first.
alias Element = vec2<u32>;

const ZERO = Element(0u, 0u);
const ONE = Element(1u, 0u);
const MODULUS = Element(0xffffffffu, 0x1fffffffu);
const NONE = 0xffffffffu;

// The invocations in a workgroup of every kernel but the tiled one.
const LANES = 64u;

// Positions count from the start of the whole operand, of which a binding may hold only a tile.
// A span is (first, end), a corner is (row, column) and every other pair is (vertical, horizontal).
struct Piece {
    rows: vec2<u32>,
    columns: vec2<u32>,
    depth: vec2<u32>,
    left_span: vec2<u32>,
    right_corner: vec2<u32>,
    output_corner: vec2<u32>,
    input_size: vec2<u32>,
    output_size: vec2<u32>,
    stride: vec2<u32>,
    dilation: vec2<u32>,
    padding: vec2<u32>,
    kernel_width: u32,
    groups: u32,
    input_channels: u32,
    output_channels: u32,
    // The elements in a row of both the right tile and the output tile.
    pitch: u32,
}

@group(0) @binding(0) var<uniform> piece: Piece;
@group(0) @binding(1) var<storage, read> left: array<Element>;
@group(0) @binding(2) var<storage, read> right: array<Element>;
@group(0) @binding(3) var<storage, read_write> output: array<Element>;

// The (row, column) of an invocation, or a row past the piece. Neighbours get neighbouring columns,
// so their loads and stores coalesce.
fn cell(invocation: vec3<u32>, workgroups: vec3<u32>) -> vec2<u32> {
    let index = invocation.y * workgroups.x * LANES + invocation.x;
    let width = piece.columns.y - piece.columns.x;
    return vec2(piece.rows.x + index / width, piece.columns.x + index % width);
}

fn right_at(row: u32, column: u32) -> Element {
    return right[(row - piece.right_corner.x) * piece.pitch + column - piece.right_corner.y];
}

fn output_index(row: u32, column: u32) -> u32 {
    return (row - piece.output_corner.x) * piece.pitch + column - piece.output_corner.y;
}

// Kernels add to their output, so that several dispatches can share one long sum.
fn accumulate(row: u32, column: u32, value: Element) {
    let index = output_index(row, column);
    output[index] = add(output[index], value);
}
