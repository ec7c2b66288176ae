//! Tiny ONNX files, written field by field.

fn varint(mut value: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    [bytes, vec![value as u8]].concat()
}

fn number(tag: usize, value: usize) -> Vec<u8> {
    [varint(tag << 3), varint(value)].concat()
}

fn field(tag: usize, content: impl AsRef<[u8]>) -> Vec<u8> {
    [&varint(tag << 3 | 2), &varint(content.as_ref().len()), content.as_ref()].concat()
}

/// A node, which is named after its output.
pub fn node(operator: &str, inputs: &[&str], output: &str) -> Vec<u8> {
    let inputs = inputs.iter().flat_map(|name| field(1, name)).collect();
    field(1, [inputs, field(2, output), field(3, output), field(4, operator)].concat())
}

fn column(data: Vec<u8>) -> Vec<u8> {
    field(5, [number(1, 2), number(1, 1), number(2, 1), field(8, "w"), data].concat())
}

/// The 2×1 matrix `w`.
pub fn weights(values: [f32; 2]) -> Vec<u8> {
    column(field(9, values.map(f32::to_le_bytes).concat()))
}

/// The 2×1 matrix `w`, kept in another file.
pub fn external_weights(file: &str) -> Vec<u8> {
    column([field(13, [field(1, "location"), field(2, file)].concat()), number(14, 1)].concat())
}

/// A model from the 1×`width` input `x` to the output `y`.
pub fn model(width: usize, parts: &[Vec<u8>]) -> Vec<u8> {
    let shape = field(2, [field(1, number(1, 1)), field(1, number(1, width))].concat());
    let floats = |shape: Vec<u8>| field(2, field(1, [number(1, 1), shape].concat()));
    let input = field(11, [field(1, "x"), floats(shape)].concat());
    let output = field(12, [field(1, "y"), floats(Vec::new())].concat());
    let graph = field(7, [parts.concat(), input, output].concat());
    [number(1, 8), graph, field(8, number(2, 17))].concat()
}
