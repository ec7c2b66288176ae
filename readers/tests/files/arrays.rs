use packshare_readers::Tensor;
use packshare_readers::{self as input, Options};

use crate::{assert_refused, assert_says, values};

fn npy(element: &str, fortran_order: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header =
        format!("{{'descr': {element}, 'fortran_order': {fortran_order}, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\x00", &[header.len() as u8, 0][..], header.as_bytes(), data].concat()
}

pub fn file(shape: &[usize], values: &[f64]) -> Vec<u8> {
    input::write_npy(&Tensor::new(shape.to_vec(), values.to_vec()).unwrap())
}

/// A list of texts as NumPy stores it, with three characters for each.
pub fn texts(texts: &[&str]) -> Vec<u8> {
    let padded: String = texts.iter().map(|text| format!("{text:\0<3}")).collect();
    let data: Vec<u8> = padded.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
    npy("'<U3'", "False", &format!("({},)", texts.len()), &data)
}

pub fn zeros(shape: &[usize]) -> Vec<u8> {
    file(shape, &vec![0.0; shape.iter().product()])
}

#[test]
fn every_real_type_in_either_byte_order() {
    let cases: [(&str, &[u8], f64); 12] = [
        ("b1", &[1], 1.0),
        ("u1", &[200], 200.0),
        ("u2", &60_000u16.to_le_bytes(), 60_000.0),
        ("u4", &4_000_000_000u32.to_le_bytes(), 4e9),
        ("u8", &(1u64 << 63).to_le_bytes(), 2f64.powi(63)),
        ("i1", &(-3i8).to_le_bytes(), -3.0),
        ("i2", &(-3i16).to_le_bytes(), -3.0),
        ("i4", &(-3i32).to_le_bytes(), -3.0),
        ("i8", &(-3i64).to_le_bytes(), -3.0),
        ("f2", &[0x00, 0xc1], -2.5),
        ("f4", &(-2.5f32).to_le_bytes(), -2.5),
        ("f8", &0.1f64.to_le_bytes(), 0.1),
    ];
    for (kind, little, expected) in cases {
        let big: Vec<_> = little.iter().rev().copied().collect();
        for (order, data) in [('<', little), ('>', &big)] {
            let file = npy(&format!("'{order}{kind}'"), "False", "(1,)", data);
            assert_eq!(values(file, &[1, 1], &Options::default()), [[expected]], "{order}{kind}");
        }
    }
}

#[test]
fn fortran_order_gives_the_same_samples() {
    let file = npy("'|u1'", "True", "(2, 2, 3)", &[0, 6, 3, 9, 1, 7, 4, 10, 2, 8, 5, 11]);
    let expected: Vec<_> = (0..12).map(f64::from).collect();
    assert_eq!(values(file, &[1, 2, 3], &Options::default()).concat(), expected);
}

#[test]
fn batch_and_channel_axes_are_optional() {
    type Shape = &'static [usize];
    let cases: [(Shape, Shape, Shape, Shape); 12] = [
        // The array, the model's input and output, and all results together.
        (&[4, 5], &[1, 1, 4, 5], &[1, 10], &[1, 10]),
        (&[4, 5, 1], &[1, 1, 4, 5], &[1, 10], &[1, 10]),
        (&[4, 4, 5], &[1, 1, 4, 5], &[1, 10], &[4, 10]),
        (&[3, 1, 4, 5], &[1, 4, 5, 1], &[10], &[3, 10]),
        (&[3, 20], &[1, 1, 4, 5], &[1, 10], &[3, 10]),
        (&[6, 3], &[1, 3], &[2, 1], &[12, 1]),
        (&[5], &[1, 1], &[1], &[5]),
        (&[2, 3, 4], &[2, 3, 4], &[4, 3, 2], &[4, 3, 2]),
        (&[6, 3], &[2, 3], &[2, 7], &[6, 7]),
        (&[5, 2, 3], &[2, 3], &[2, 7], &[5, 2, 7]),
        (&[2, 3], &[3], &[3], &[2, 3]),
        (&[3], &[3], &[], &[]),
    ];
    for (array, sample, output, expected) in cases {
        let samples = input::from_bytes(&zeros(array), sample, &Options::default()).unwrap();
        assert_eq!(samples.result_shape(output), expected, "{array:?} for {sample:?}");
    }
}

#[test]
fn a_wrong_shape_gets_both_shapes_and_a_remedy() {
    assert_refused(zeros(&[1, 4, 4]), &[1, 1, 4, 5], "is 1×4×4, but the model takes 1×1×4×5");
    assert_refused(zeros(&[2, 4, 5, 3]), &[1, 3, 4, 5], "transpose");
    assert_refused(zeros(&[1, 60]), &[1, 3, 4, 5], "the model takes");
    assert_refused(zeros(&[3, 5]), &[4, 5], "fixes its batch at 4");
    assert_refused(zeros(&[0, 5]), &[1, 5], "no samples");
}

#[test]
fn bad_arrays_are_refused() {
    let whole = zeros(&[4]);
    assert_refused(&whole[..whole.len() - 1], &[4], "truncated");
    assert_refused(&whole[..20], &[4], "header is damaged");
    assert_refused(file(&[2, 2], &[0.0, 0.0, f64::NAN, 0.0]), &[1, 2], "0 of sample 1 is NaN");
    assert_refused(npy("'<c8'", "False", "(1,)", &[0; 8]), &[1], "real numbers");
    assert_refused(texts(&["1"]), &[1], "holds text");
    assert_refused(npy("'|O'", "False", "(1,)", &[0x80, 4]), &[1], "astype(str)");
    assert_refused(npy("[('a', '<f4')]", "False", "(1,)", &[0; 4]), &[1], "records");
    assert_refused(npy("'<f4'", "False", "(4294967296, 4294967296)", &[]), &[1], "over the limit");
}

#[test]
fn bytes_are_rescaled_only_on_request() {
    let bytes = npy("'|u1'", "False", "(2,)", &[51, 255]);
    let untouched = input::from_bytes(&bytes, &[1, 2], &Options::default()).unwrap();
    assert_eq!(untouched.values, [[51.0, 255.0]]);
    assert!(untouched.notes[0].contains("--pixel-range"));
    let options = Options { pixel_range: Some((0.0, 1.0)), ..Options::default() };
    assert_eq!(values(&bytes, &[1, 2], &options), [[0.2, 1.0]]);
    assert_says(input::from_bytes(&file(&[2], &[0.5, 1.0]), &[1, 2], &options), "already 0..1");
}

#[test]
fn output_is_aligned_float32() {
    let written = file(&[2], &[1.0, -2.0]);
    let header = format!("{:117}\n", "{'descr': '<f4', 'fortran_order': False, 'shape': (2, ), }");
    let data = [0, 0, 0x80, 0x3f, 0, 0, 0, 0xc0];
    assert_eq!(written, [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), &data].concat());
}
