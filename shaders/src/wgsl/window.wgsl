// The left operand of a product, read straight from a convolution's input: a row is an output
// position and a column is a kernel tap and an input channel. A plain matrix is the 1 by 1 case.

struct Window {
    // The image's first row, counted over all images.
    image_row: u32,
    // The top left tap. In the padding it wraps to a number larger than any image.
    corner: vec2<u32>,
}

fn window_of(row: u32) -> Window {
    let strip = row / piece.output_size.y;
    let position = vec2(strip % piece.output_size.x, row % piece.output_size.y);
    let image = strip / piece.output_size.x;
    return Window(image * piece.input_size.x, position * piece.stride - piece.padding);
}

// Where column `k` of a window lies in the whole input, or NONE in the padding.
fn address_of(window: Window, group: u32, k: u32) -> u32 {
    let tap = k / piece.input_channels;
    let at = window.corner + vec2(tap / piece.kernel_width, tap % piece.kernel_width) * piece.dilation;
    let pixel = (window.image_row + at.x) * piece.input_size.y + at.y;
    let address = (pixel * piece.groups + group) * piece.input_channels + k % piece.input_channels;
    return select(NONE, address, all(at < piece.input_size));
}

// An element outside the bound tile reads as zero: the dispatch for its own tile adds its products.
fn left_at(address: u32) -> Element {
    let bound = address >= piece.left_span.x && address < piece.left_span.y;
    return select(ZERO, left[select(0u, address - piece.left_span.x, bound)], bound);
}
