//! NumPy's `.npy` format.
//!
//! The header is read by key, without a parser for Python literals: an array of numbers needs none,
//! and nested brackets can make one take exponential time.

use half::f16;

use super::error::quote;
use super::{InputError, Result, check_size, refuse, shape_text};
use crate::Tensor;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy's own limit.
const MAX_AXES: usize = 64;

struct Header<'a> {
    element: &'a str,
    fortran_order: bool,
    shape: Vec<usize>,
}

/// The array in a file, and whether its elements are unsigned bytes.
pub(super) fn parse(bytes: &[u8]) -> Result<(Tensor, bool)> {
    if !bytes.starts_with(MAGIC) {
        refuse!("it is not a .npy file; write it with numpy.save");
    }
    let damaged = || {
        InputError::Invalid(
            "its header is damaged or cut short; save it again with numpy.save".into(),
        )
    };
    let (text, data) = split(bytes).ok_or_else(damaged)?;
    if value_of(text, "descr").is_some_and(|element| element.starts_with('[')) {
        refuse!("it holds records; save a plain array of numbers");
    }
    let Header { element, fortran_order, shape } = header(text).ok_or_else(damaged)?;
    let kind = element.trim_start_matches(['<', '>', '|', '=']);
    let Some((size, decode)) = decoder(kind) else {
        refuse!(
            "its elements have the type {}; save real numbers, such as array.astype(\"float32\")",
            quote(element)
        );
    };

    let count = shape.iter().fold(1usize, |count, &size| count.saturating_mul(size));
    check_size(1, count)?;
    if count == 0 {
        refuse!("it holds no samples: the array is {}", shape_text(&shape));
    }
    if data.len() != count * size {
        let fault = if data.len() < count * size { "is truncated" } else { "has trailing data" };
        refuse!(
            "it {fault}: an array of {} needs {} bytes, and {} are there; save or copy it again",
            shape_text(&shape),
            count * size,
            data.len()
        );
    }
    let big_endian = element.starts_with('>');
    let element_at = |index: usize| {
        let bytes = data[index * size..][..size].iter();
        let push = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        decode(if big_endian { bytes.fold(0, push) } else { bytes.rfold(0, push) })
    };
    let values = if fortran_order {
        let axes: Vec<_> = shape.iter().copied().filter(|&size| size > 1).collect();
        (0..count).map(|index| element_at(column_major(index, &axes))).collect()
    } else {
        (0..count).map(element_at).collect()
    };
    Ok((Tensor::new(shape, values).ok_or_else(damaged)?, kind == "u1"))
}

/// The header's text, and the data after it.
fn split(bytes: &[u8]) -> Option<(&str, &[u8])> {
    let (len, rest) = match &bytes[MAGIC.len()..] {
        [1, _, a, b, rest @ ..] => (u32::from_le_bytes([*a, *b, 0, 0]), rest),
        [2 | 3, _, a, b, c, d, rest @ ..] => (u32::from_le_bytes([*a, *b, *c, *d]), rest),
        _ => return None,
    };
    let (text, data) = rest.split_at_checked(len as usize)?;
    Some((str::from_utf8(text).ok()?, data))
}

/// The header's text from the value of `key` on.
fn value_of<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    let after = text.split_once(key)?.1.strip_prefix(['\'', '"'])?;
    Some(after.trim_start().strip_prefix(':')?.trim_start())
}

fn header(text: &str) -> Option<Header<'_>> {
    let element = value_of(text, "descr")?.strip_prefix(['\'', '"'])?.split_once(['\'', '"'])?.0;
    let order = value_of(text, "fortran_order")?;
    let fortran_order = order.starts_with("True");
    let sizes = value_of(text, "shape")?.strip_prefix('(')?.split_once(')')?.0;
    let sizes = sizes.trim().split_terminator(',').take(MAX_AXES + 1);
    // Python 2 wrote long integers with an L.
    let shape: Vec<usize> =
        sizes.map(|size| size.trim().trim_end_matches('L').parse().ok()).collect::<Option<_>>()?;
    let valid = (fortran_order || order.starts_with("False")) && shape.len() <= MAX_AXES;
    valid.then_some(Header { element, fortran_order, shape })
}

type Decode = fn(u64) -> f64;

/// The size of an element, and its value given its bits.
fn decoder(kind: &str) -> Option<(usize, Decode)> {
    let decode: Decode = match kind {
        "b1" | "u1" | "u2" | "u4" | "u8" => |bits| bits as f64,
        "i1" => |bits| f64::from(bits as i8),
        "i2" => |bits| f64::from(bits as i16),
        "i4" => |bits| f64::from(bits as i32),
        "i8" => |bits| bits as i64 as f64,
        "f2" => |bits| f16::from_bits(bits as u16).to_f64(),
        "f4" => |bits| f64::from(f32::from_bits(bits as u32)),
        "f8" => f64::from_bits,
        _ => return None,
    };
    Some((kind[1..].parse().ok()?, decode))
}

/// Where Fortran order keeps the element that C order keeps at `index`.
fn column_major(mut index: usize, shape: &[usize]) -> usize {
    shape.iter().rev().fold(0, |position, &size| {
        let coordinate = index % size;
        index /= size;
        position * size + coordinate
    })
}

/// A `.npy` file of `tensor`, as little-endian float32 in C order.
pub fn write_npy(tensor: &Tensor) -> Vec<u8> {
    let sizes: String = tensor.shape().iter().map(|size| format!("{size}, ")).collect();
    let header = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': ({sizes}), }}");
    // The data starts at a multiple of 64, after ten bytes of preamble and a line break.
    let width = (header.len() + 11).next_multiple_of(64) - 11;
    let header = format!("{header:width$}\n");
    let mut file =
        [MAGIC, &[1, 0], &(header.len() as u16).to_le_bytes(), header.as_bytes()].concat();
    file.extend(tensor.values().iter().flat_map(|&value| (value as f32).to_le_bytes()));
    file
}
