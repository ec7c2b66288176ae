// The parameters of a product, and its left operand, which is read straight from a convolution's
// input. A row of that operand is an output position, and a column is a kernel tap and an input
// channel. A plain matrix is the 1 by 1 case.

// Pairs are (vertical, horizontal), except for `depth`.
struct Product {
    input: u32,
    // The address of filter row `depth.x`.
    filters: u32,
    output: u32,
    rows: u32,
    // The first filter row of this dispatch and its end. Any but the first adds to the output.
    depth: vec2<u32>,
    input_size: vec2<u32>,
    output_size: vec2<u32>,
    stride: vec2<u32>,
    dilation: vec2<u32>,
    padding: vec2<u32>,
    kernel_width: u32,
    groups: u32,
    input_channels: u32,
    output_channels: u32,
}

var<private> product: Product;

fn read_product() {
    product = Product(
        parameter(0u), parameter(1u), parameter(2u), parameter(3u),
        pair(4u), pair(6u), pair(8u), pair(10u), pair(12u), pair(14u),
        parameter(16u), parameter(17u), parameter(18u), parameter(19u),
    );
}

fn columns() -> u32 {
    return product.groups * product.output_channels;
}

struct Window {
    // The image's first row, counted over all images.
    image_row: u32,
    // The top left tap. In the padding it wraps to a number larger than any image.
    corner: vec2<u32>,
}

fn window_of(row: u32) -> Window {
    let strip = row / product.output_size.y;
    let position = vec2(strip % product.output_size.x, row % product.output_size.y);
    let image = strip / product.output_size.x;
    return Window(image * product.input_size.x, position * product.stride - product.padding);
}

// The address of column `k` of a window, or NONE in the padding.
fn address_of(window: Window, group: u32, k: u32) -> u32 {
    let tap = k / product.input_channels;
    let offset = vec2(tap / product.kernel_width, tap % product.kernel_width) * product.dilation;
    let at = window.corner + offset;
    let pixel = (window.image_row + at.x) * product.input_size.y + at.y;
    let index = (pixel * product.groups + group) * product.input_channels + k % product.input_channels;
    return select(NONE, product.input + index, all(at < product.input_size));
}

fn filter_at(k: u32, column: u32) -> Element {
    return load_matrix(product.filters + (k - product.depth.x) * columns() + column);
}

fn store_sum(row: u32, column: u32, sum: Sum) {
    let address = product.output + row * columns() + column;
    store(address, add(addend(address, product.depth.x), reduce(sum)));
}
