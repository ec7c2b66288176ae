//! ONNX's tensor files, such as the `input_0.pb` that comes with a published model.

use prost::Message;
use prost::encoding::decode_varint;

use super::array::{Array, Elements, element_count};
use super::{InputError, Result, npy, refuse, shape_text};

/// A byte of the file can become eight in memory, or more as text, before any size can be checked.
const MAX_BYTES: usize = 1 << 26;

/// The keys of the first two fields: an axis, all axes packed together, and the element type.
const AXIS: u8 = 0x08;
const PACKED_AXES: u8 = 0x0a;
const ELEMENT_TYPE: u8 = 0x10;

const STRING: i32 = 8;

#[derive(Message)]
#[prost(skip_debug)]
struct TensorProto {
    #[prost(uint64, repeated, tag = "1")]
    dims: Vec<u64>,
    #[prost(int32, tag = "2")]
    data_type: i32,
    #[prost(float, repeated, tag = "4")]
    float_data: Vec<f32>,
    #[prost(int32, repeated, tag = "5")]
    int32_data: Vec<i32>,
    #[prost(string, repeated, tag = "6")]
    string_data: Vec<String>,
    #[prost(int64, repeated, tag = "7")]
    int64_data: Vec<i64>,
    #[prost(bytes = "vec", tag = "9")]
    raw_data: Vec<u8>,
    #[prost(double, repeated, tag = "10")]
    double_data: Vec<f64>,
    #[prost(uint64, repeated, tag = "11")]
    uint64_data: Vec<u64>,
}

/// Whether `bytes` start with axes and then an element type. A model starts much alike, but its
/// second field is text.
pub(super) fn starts(mut bytes: &[u8]) -> bool {
    while let [key @ (AXIS | PACKED_AXES), rest @ ..] = bytes {
        bytes = rest;
        let Ok(number) = decode_varint(&mut bytes) else { return false };
        if *key == PACKED_AXES {
            bytes = bytes.get(number as usize..).unwrap_or_default();
        }
    }
    matches!(bytes, [ELEMENT_TYPE, 1..0x20, ..])
}

pub(super) fn parse(bytes: &[u8]) -> Result<Array> {
    if bytes.len() > MAX_BYTES {
        refuse!("it is over the limit of {} MiB for a tensor file; use .npy", MAX_BYTES >> 20);
    }
    let damaged = "the tensor is damaged or truncated; save or copy it again";
    let tensor = TensorProto::decode(bytes).map_err(|_| InputError::Invalid(damaged.to_owned()))?;
    let shape: Vec<_> = tensor.dims.iter().map(|&size| size as usize).collect();
    let count = element_count(&shape, tensor.data_type == STRING)?;
    // NumPy's name for each of ONNX's element types.
    let kind = match tensor.data_type {
        1 => "f4",
        2 => "u1",
        3 => "i1",
        4 => "u2",
        5 => "i2",
        6 => "i4",
        7 => "i8",
        STRING => return Array::new(shape, Elements::Texts(tensor.string_data)),
        9 => "b1",
        10 => "f2",
        11 => "f8",
        12 => "u4",
        13 => "u8",
        other => refuse!("its elements have ONNX's type {other}; save them as float32"),
    };
    let (size, decode) = npy::decoder(kind).expect("each of these types has one");
    let values: Vec<f64> = match kind {
        _ if !tensor.raw_data.is_empty() => {
            if tensor.raw_data.len() != count * size {
                refuse!("its data does not fill its shape {} exactly", shape_text(&shape));
            }
            tensor.raw_data.chunks_exact(size).map(|word| decode(npy::bits(word, false))).collect()
        }
        "f4" => tensor.float_data.into_iter().map(f64::from).collect(),
        "f8" => tensor.double_data,
        "i8" => tensor.int64_data.into_iter().map(|value| value as f64).collect(),
        "u4" | "u8" => tensor.uint64_data.into_iter().map(|value| value as f64).collect(),
        _ => tensor.int32_data.into_iter().map(|bits| decode(bits as u64)).collect(),
    };
    Array::new(shape, npy::numbers(kind, values))
}
