//! A model whose answers tell its version. The tests of the cluster crate use it too.

/// The ONNX file of `y = max(factor · x, 0)` on `width` numbers, as a MatMul and a Relu.
pub fn scaler_onnx(width: usize, factor: u32) -> Vec<u8> {
    fn varint(value: usize) -> Vec<u8> {
        match value {
            ..0x80 => vec![value as u8],
            _ => [vec![value as u8 | 0x80], varint(value >> 7)].concat(),
        }
    }
    let number = |field: usize, value| [varint(field << 3), varint(value)].concat();
    let bytes =
        |field: usize, body: &[u8]| [&varint(field << 3 | 2), &varint(body.len()), body].concat();
    let shape = [bytes(1, &number(1, 1)), bytes(1, &number(1, width))].concat();
    let floats = bytes(2, &bytes(1, &[number(1, 1), bytes(2, &shape)].concat()));
    let entry = |index: usize| if index.is_multiple_of(width + 1) { factor as f32 } else { 0.0 };
    let matrix: Vec<u8> = (0..width * width).map(entry).flat_map(f32::to_le_bytes).collect();
    let weights =
        [number(1, width), number(1, width), number(2, 1), bytes(8, b"w"), bytes(9, &matrix)];
    let graph = [
        bytes(1, &[bytes(1, b"x"), bytes(1, b"w"), bytes(2, b"z"), bytes(4, b"MatMul")].concat()),
        bytes(1, &[bytes(1, b"z"), bytes(2, b"y"), bytes(4, b"Relu")].concat()),
        bytes(5, &weights.concat()),
        bytes(11, &[bytes(1, b"x"), floats.clone()].concat()),
        bytes(12, &[bytes(1, b"y"), floats].concat()),
    ];
    [number(1, 8), bytes(7, &graph.concat()), bytes(8, &number(2, 13))].concat()
}
