//! NumPy's `.npy` format.
//!
//! The header is read by key, without a parser for Python literals: an array of numbers needs none,
//! and nested brackets can make one take exponential time.

use half::f16;
use packshare_plan::ElementType;

use super::array::{Array, Elements, MAX_AXES, element_count};
use super::error::quote;
use super::{InputError, Result, refuse, shape_text};
use crate::Tensor;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

struct Header<'a> {
    element: &'a str,
    fortran_order: bool,
    shape: Vec<usize>,
}

pub(super) fn parse(bytes: &[u8]) -> Result<Array> {
    if !bytes.starts_with(MAGIC) {
        refuse!("it is not a .npy file; write it with numpy.save");
    }
    let damaged = || {
        InputError::Invalid(
            "its header is damaged or cut short; save it again with numpy.save".into(),
        )
    };
    let (header_text, data) = split(bytes).ok_or_else(damaged)?;
    if value_of(header_text, "descr").is_some_and(|element| element.starts_with('[')) {
        refuse!("it holds records; save a plain array of numbers");
    }
    let Header { element, fortran_order, shape } = header(header_text).ok_or_else(damaged)?;
    let kind = element.trim_start_matches(['<', '>', '|', '=']);
    if kind == "O" {
        refuse!("it holds pickled objects; save array.astype(str) or array.astype(\"float32\")");
    }
    let Some(size) = decoder(kind).map(|(size, _)| size).or_else(|| text_size(kind)) else {
        refuse!(
            "its elements have the type {}; save real numbers, such as array.astype(\"float32\")",
            quote(element)
        );
    };

    let count = element_count(&shape, decoder(kind).is_none())?;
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
    let axes: Vec<_> = shape.iter().copied().filter(|&size| size > 1).collect();
    let stored = (0..count).map(|index| {
        let position = if fortran_order { column_major(index, &axes) } else { index };
        &data[position * size..][..size]
    });
    let elements = if let Some((_, decode)) = decoder(kind) {
        numbers(kind, stored.map(|element| decode(bits(element, big_endian))).collect())
    } else {
        let texts = stored.map(|element| text(element, kind, big_endian)).collect::<Option<_>>();
        let not_unicode = "its text is not Unicode; save array.astype(str)";
        Elements::Texts(texts.ok_or_else(|| InputError::Invalid(not_unicode.to_owned()))?)
    };
    Array::new(shape, elements)
}

/// `values` that were stored with the type `kind`.
pub(super) fn numbers(kind: &str, values: Vec<f64>) -> Elements {
    if kind == "u1" { Elements::Bytes(values) } else { Elements::Numbers(values) }
}

/// The number that up to eight bytes spell.
pub(super) fn bits(bytes: &[u8], big_endian: bool) -> u64 {
    let push = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
    if big_endian { bytes.iter().fold(0, push) } else { bytes.iter().rfold(0, push) }
}

/// The size of an element of text: `U` counts UTF-32 characters, and `S` bytes.
fn text_size(kind: &str) -> Option<usize> {
    let (unit, length) = match kind.split_at_checked(1)? {
        ("U", length) => (4, length),
        ("S", length) => (1, length),
        _ => return None,
    };
    length.parse::<std::num::NonZeroU16>().ok().map(|length| unit * usize::from(length.get()))
}

/// An element of text, without the zeros that pad it.
fn text(element: &[u8], kind: &str, big_endian: bool) -> Option<String> {
    let padded = if kind.starts_with('S') {
        str::from_utf8(element).ok()?.to_owned()
    } else {
        let character = |bytes: &[u8]| char::from_u32(bits(bytes, big_endian) as u32);
        element.chunks(4).map(character).collect::<Option<String>>()?
    };
    Some(padded.trim_end_matches('\0').to_owned())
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

pub(super) type Decode = fn(u64) -> f64;

/// The size of an element, and its value given its bits.
pub(super) fn decoder(kind: &str) -> Option<(usize, Decode)> {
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
    write_typed_npy(tensor, ElementType::Real, &[])
}

/// A `.npy` file of `tensor` with the NumPy type that suits `element`. The values of a tensor of
/// text are positions among `names`.
pub fn write_typed_npy(tensor: &Tensor, element: ElementType, names: &[String]) -> Vec<u8> {
    let values = tensor.values().iter().copied();
    let (kind, data): (String, Vec<u8>) = match element {
        ElementType::Real => {
            ("<f4".into(), values.flat_map(|x| (x as f32).to_le_bytes()).collect())
        }
        ElementType::Byte => ("|u1".into(), values.map(|x| x as u8).collect()),
        ElementType::Boolean => ("|b1".into(), values.map(|x| u8::from(x != 0.0)).collect()),
        ElementType::Integer => {
            ("<i8".into(), values.flat_map(|x| (x as i64).to_le_bytes()).collect())
        }
        ElementType::Text => {
            let texts = values.map(|x| names.get(x as usize).map_or("", String::as_str));
            let width = texts.clone().map(|text| text.chars().count()).fold(1, usize::max);
            let padded =
                texts.flat_map(|text| text.chars().chain(std::iter::repeat('\0')).take(width));
            (format!("<U{width}"), padded.flat_map(|c| u32::from(c).to_le_bytes()).collect())
        }
    };
    let sizes: String = tensor.shape().iter().map(|size| format!("{size}, ")).collect();
    let header = format!("{{'descr': '{kind}', 'fortran_order': False, 'shape': ({sizes}), }}");
    // The data starts at a multiple of 64, after ten bytes of preamble and a line break.
    let width = (header.len() + 11).next_multiple_of(64) - 11;
    let header = format!("{header:width$}\n");
    [MAGIC, &[1, 0], &(header.len() as u16).to_le_bytes(), header.as_bytes(), &data].concat()
}
