//! A model whose answers tell its version. The tests of the cluster crate use it too.

fn varint(value: usize) -> Vec<u8> {
    match value {
        ..0x80 => vec![value as u8],
        _ => [vec![value as u8 | 0x80], varint(value >> 7)].concat(),
    }
}

fn number(field: usize, value: usize) -> Vec<u8> {
    [varint(field << 3), varint(value)].concat()
}

fn bytes(field: usize, body: &[u8]) -> Vec<u8> {
    [&varint(field << 3 | 2), &varint(body.len()), body].concat()
}

/// The ONNX file of `y = max(factor · x, 0)` on `width` numbers, as a MatMul and a Relu.
pub fn scaler_onnx(width: usize, factor: u32) -> Vec<u8> {
    const FLOAT: usize = 1;
    let entry = |index: usize| if index.is_multiple_of(width + 1) { factor as f32 } else { 0.0 };
    let matrix: Vec<u8> = (0..width * width).map(entry).flat_map(f32::to_le_bytes).collect();
    rectified_onnx("MatMul", (FLOAT, &[width, width], &matrix), [width, width])
}

/// The ONNX file of `y = max(operator(x, w), 0)`, for rows `x` and `y` of these widths. The constant
/// `w` is given by its ONNX data type, its shape and its raw data.
pub fn rectified_onnx(
    operator: &str,
    (data_type, shape, data): (usize, &[usize], &[u8]),
    [x_width, y_width]: [usize; 2],
) -> Vec<u8> {
    let floats = |width| {
        let shape = [bytes(1, &number(1, 1)), bytes(1, &number(1, width))].concat();
        bytes(2, &bytes(1, &[number(1, 1), bytes(2, &shape)].concat()))
    };
    let shape = shape.iter().flat_map(|&size| number(1, size)).collect();
    let first = [bytes(1, b"x"), bytes(1, b"w"), bytes(2, b"z"), bytes(4, operator.as_bytes())];
    let graph = [
        bytes(1, &first.concat()),
        bytes(1, &[bytes(1, b"z"), bytes(2, b"y"), bytes(4, b"Relu")].concat()),
        bytes(5, &[shape, number(2, data_type), bytes(8, b"w"), bytes(9, data)].concat()),
        bytes(11, &[bytes(1, b"x"), floats(x_width)].concat()),
        bytes(12, &[bytes(1, b"y"), floats(y_width)].concat()),
    ];
    [number(1, 8), bytes(7, &graph.concat()), bytes(8, &number(2, 13))].concat()
}
