//! The images and workbooks that `make_saved.py` writes with Pillow, openpyxl and XlsxWriter.

use std::collections::BTreeMap;
use std::io::{Cursor, Read};
use std::sync::LazyLock;

use packshare_plan::{ElementType, Port, Signature};
use packshare_readers::{self as input, Decimal, InputData, InputError, Options, Samples};

use crate::{assert_refused, assert_says, values};

static FILES: LazyLock<BTreeMap<String, Vec<u8>>> = LazyLock::new(|| {
    let mut archive = zip::ZipArchive::new(Cursor::new(include_bytes!("saved.zip"))).unwrap();
    let count = archive.len();
    let entry = |index| {
        let (mut entry, mut bytes) = (archive.by_index(index).unwrap(), Vec::new());
        entry.read_to_end(&mut bytes).unwrap();
        (String::from_utf8(entry.name_raw().to_vec()).unwrap(), bytes)
    };
    (0..count).map(entry).collect()
});

pub fn file(name: &str) -> &'static [u8] {
    &FILES[name]
}

fn read(name: &str, signature: &Signature, options: &Options) -> Result<Samples, InputError> {
    input::assemble(&[InputData::from_bytes(file(name))?], signature, options)
}

#[test]
fn every_image_has_the_pixels_that_pillow_reads() {
    let names = Vec::from_iter(FILES.keys().filter_map(|name| name.strip_prefix("images/")));
    assert!(names.len() > 40);
    let fault = |name: &&str| {
        let image = file(&format!("images/{name}"));
        let samples = match input::from_bytes(image, &[1, 6, 6, 4], &Options::default()) {
            Ok(samples) => samples,
            Err(error) => return Some(format!("{name}: {error}")),
        };
        // JPEG decoders round in their own ways.
        let tolerance = if name.starts_with("lossy") { 3.1 } else { 1e-9 };
        let mut pairs = samples.values[0].iter().zip(file(&format!("pixels/{name}")));
        let differs =
            pairs.find(|&(own, &level)| (own * 255.0 - f64::from(level)).abs() > tolerance);
        differs.map(|(own, level)| format!("{name}: {} for {level}", own * 255.0))
    };
    assert_eq!(Vec::from_iter(names.iter().filter_map(fault)), [""; 0]);
}

#[test]
fn a_formula_without_a_result_is_neither_skipped_nor_missing() {
    let plain = Signature::unnamed(vec![1, 3], Vec::new());
    let mut imputer = Signature { may_be_missing: vec![0, 1, 2], ..plain.clone() };
    imputer.inputs.push(Port { element: ElementType::Boolean, ..Port::new("missing", vec![3]) });
    let by_heading = ["a", "b", "c"].map(|name| Port::new(name, vec![1, 1])).into();
    let by_heading = Signature { inputs: by_heading, ..plain.clone() };
    for signature in [&plain, &imputer, &by_heading] {
        for (name, cause) in [
            ("formula-row.xlsx", "cell A3 at line 3, column 1 is a formula with no saved result"),
            ("formula-first.xlsx", "cell A2 at line 2, column 1 is a formula"),
            ("formula-column.xlsx", "cell B2 at line 2, column 2 is a formula"),
            ("errors-first.xlsx", "cell A2 at line 2, column 1 is the error \"#DIV/0!\""),
        ] {
            assert_says(read(name, signature, &Options::default()), cause);
        }
    }
    let samples = read("not-available.xlsx", &imputer, &Options::default()).unwrap();
    assert!(samples.values[0][1].is_nan());
    let samples = read("formula-total.xlsx", &plain, &Options::default()).unwrap();
    assert_eq!(samples.values, [[1.0, 5.0, 3.0], [2.0, 9.0, 4.0]]);
}

#[test]
fn a_zero_that_only_holds_the_place_of_a_result_is_refused() {
    assert_refused(file("placeholder.xlsx"), &[1, 3], "cell B1 at line 1, column 2 is a formula");
    assert_eq!(values(file("given-result.xlsx"), &[1, 3], &Options::default()), [[1.0, 4.0, 3.0]]);
}

#[test]
fn the_decimal_mark_concerns_only_numbers_that_are_text() {
    for decimal in [None, Some(Decimal::Comma)] {
        let options = Options { decimal, ..Options::default() };
        let expected = [[1.234, 5.0, 3.0], [2.125, 0.5, 4.0]];
        assert_eq!(values(file("comma-text.xlsx"), &[1, 3], &options), expected);
    }
    assert_refused(file("doubtful-text.xlsx"), &[1, 3], "--decimal");
}

#[test]
fn a_date_is_no_category() {
    let mut signature = Signature::unnamed(vec![1, 3], Vec::new());
    signature.inputs[0].element = ElementType::Text;
    let options = Options { numeric_header: Some(true), ..Options::default() };
    assert_says(read("date.xlsx", &signature, &options), "cell A2 at line 2, column 1 is a date");
}
