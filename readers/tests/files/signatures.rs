//! Several inputs, element types, missing values and dynamic axes.

use packshare_plan::{ElementType, Port, Signature, text_code};
use packshare_readers::{self as input, InputData, InputError, Options, Samples};

use crate::{arrays, assert_says, formats, pictures};

fn signature(inputs: &[(&str, &[usize], ElementType)]) -> Signature {
    let port = |&(name, shape, element): &(&str, &[usize], _)| Port {
        element,
        ..Port::new(name, shape.to_vec())
    };
    Signature { inputs: inputs.iter().map(port).collect(), ..Signature::unnamed(vec![], vec![]) }
}

fn source(file: impl AsRef<[u8]>) -> InputData {
    InputData::from_bytes(file.as_ref()).unwrap()
}

fn read(file: impl AsRef<[u8]>, signature: &Signature) -> Result<Samples, InputError> {
    input::assemble(&[source(file)], signature, &Options::default())
}

fn data_frame() -> Signature {
    signature(&[
        ("width__cm_", &[1, 1], ElementType::Real),
        ("town", &[1, 1], ElementType::Text),
        ("rooms", &[1, 1], ElementType::Integer),
        ("sold", &[1], ElementType::Boolean),
    ])
}

#[test]
fn columns_are_found_by_heading_in_any_order_and_case() {
    let expected =
        [[1.5, text_code("Köln, Süd".as_bytes()), 3.0, 1.0], [2.0, text_code(b"Total"), 4.0, 0.0]];
    let cells = [
        ("A1", "sold"),
        ("B1", "rooms"),
        ("C1", "town"),
        ("D1", "Width (cm)"),
        ("A2", "1"),
        ("B2", "3"),
        ("C2", "Köln, Süd"),
        ("D2", "1.5"),
        ("A3", "0"),
        ("B3", "4"),
        ("C3", "Total"),
        ("D3", "2"),
    ];
    let forms: [Vec<u8>; 5] = [
        "width__cm_,town,rooms,sold\n1.5,\"Köln, Süd\",3,1\n2,Total,4,0".into(),
        "Sales 2024\n\n;SOLD;Rooms;price;Town;Width (cm)\n0;True;3;?;Köln, Süd;1,5\n1;False;4;;Total;2"
            .into(),
        "id\ttown\trooms\tsold\twidth (cm)\n\t\t-\t-\tcm\na\tKöln, Süd\t3\t1\t1.5\n\
         b\t Total \t4\t0\t2\nSum\t\t7\t1\t3.5"
            .into(),
        r#"{"sold": [true, false], "ROOMS": [3, 4], "town": ["Köln, Süd", "Total"],
            "width (cm)": [[1.5], [2]]}"#
            .into(),
        formats::workbook(&[&cells]),
    ];
    for (index, form) in forms.into_iter().enumerate() {
        assert_eq!(read(form, &data_frame()).unwrap().values, expected, "form {index}");
    }
}

#[test]
fn a_column_that_does_not_suit_its_input_is_named() {
    let row = |cells: &[u8]| {
        read([b"width (cm),town,rooms,sold\n1,a,1,1\n", cells].concat(), &data_frame())
    };
    assert_says(row(b"1,a,2.5,1"), "line 3, column 3 is \"2.5\"; the model takes whole numbers");
    assert_says(row(b"1,a,2,2"), "takes 0 or 1");
    assert_says(row(b"1,,2,1"), "column 2 is empty");
    assert_says(row(b"1,K\xf6ln,2,1"), "not UTF-8");
    assert_says(row(b"1,a,1,1,0"), "more cells than the header");
    assert_says(read("town,sold\na,1", &data_frame()), r#"headed "width__cm_", "rooms""#);
    assert_says(read("width cm,town,Rooms,ROOMS,sold\n1,a,1,1,1", &data_frame()), "more than one");
    let alike = signature(&[("a", &[1], ElementType::Real), ("A", &[1], ElementType::Real)]);
    assert_eq!(read("A,a\n1,2", &alike).unwrap().values, [[2.0, 1.0]]);
    for file in ["a,b\n1,2", r#"{"a": [1], "b": [2]}"#] {
        assert_says(read(file, &alike), "matches both");
    }
}

#[test]
fn inputs_come_by_name_from_files_or_from_an_archive() {
    let both = signature(&[
        ("image", &[1, 1, 2, 2], ElementType::Real),
        ("age", &[1, 1], ElementType::Real),
    ]);
    let options = Options { pixel_range: Some((0.0, 5.0)), ..Options::default() };
    let image = || source(pictures::grey_png()).for_input("IMAGE");
    let age = |file: &str| source(file).for_input("age");
    let assemble = |sources: &[InputData]| input::assemble(sources, &both, &options);
    for sources in [[age("40"), image()], [image(), source("id,Age\n7,40")]] {
        assert_eq!(assemble(&sources).unwrap().values, [[0.0, 1.0, 2.0, 5.0, 40.0]]);
    }
    assert_says(assemble(&[image()]), "nothing is given for \"age\"");
    assert_says(assemble(&[image(), age("1"), age("1")]), "given twice");
    assert_says(assemble(&[image(), age("1"), source("1")]), "left over");
    assert_says(assemble(&[image(), age("1\n5")]), "have 1 and 2 samples");
    assert_says(assemble(&[image(), source("1").for_input("x")]), "no input \"x\"");

    let arrays = [("age", arrays::file(&[2], &[8.0, 9.0])), ("image", arrays::zeros(&[2, 2, 2]))];
    let archive = input::write_npz(&arrays).unwrap();
    let samples = read(&archive, &both).unwrap();
    assert_eq!(samples.values, [[0.0, 0.0, 0.0, 0.0, 8.0], [0.0, 0.0, 0.0, 0.0, 9.0]]);
    assert_says(assemble(&[source(archive)]), "apply only to images");
    assert_says(read(arrays::zeros(&[5]), &both), "it holds one input");
    assert_says(read("image,age\n1,2", &both), "\"image\" is 1×1×2×2");

    let swapped = Signature { inputs: both.inputs.iter().rev().cloned().collect(), ..both.clone() };
    assert_says(samples.for_model(&swapped), "not made for this model");
}

#[test]
fn a_model_that_takes_bytes_gets_images_as_0_to_255() {
    let bytes = signature(&[("x", &[1, 1, 2, 2], ElementType::Byte)]);
    let by_shape = input::from_bytes(&pictures::grey_png(), &[1, 1, 2, 2], &Options::default());
    for samples in [read(pictures::grey_png(), &bytes), by_shape] {
        assert_eq!(*samples.unwrap().for_model(&bytes).unwrap(), [[0.0, 51.0, 102.0, 255.0]]);
    }
    assert_says(read("0,0.5,1,1", &bytes), "from 0 to 255");
    let by_shape = input::from_bytes(b"0,256,1,1", &[1, 4], &Options::default()).unwrap();
    assert_says(by_shape.for_model(&bytes), "element 1 of sample 0 is 256");
}

#[test]
fn one_input_of_text() {
    let texts = signature(&[("x", &[1, 2], ElementType::Text)]);
    let expected = [[text_code("é".as_bytes()), text_code(b"b c")]];
    assert_eq!(read(arrays::texts(&["é", "b c"]), &texts).unwrap().values, expected);
    assert_says(read("p,q\né,b c", &texts), "--header");
    assert_says(read("[1, 2]", &texts), "the model takes text");
    let options = Options { numeric_header: Some(true), ..Options::default() };
    assert_eq!(
        input::assemble(&[source("p,q\né,b c")], &texts, &options).unwrap().values,
        expected
    );
}

#[test]
fn only_what_the_model_fills_in_may_be_missing() {
    let flagged = |may_be_missing: Vec<u32>| {
        let flags = [may_be_missing.len()];
        let inputs = [("x", &[1, 2][..], ElementType::Real), ("m", &flags, ElementType::Boolean)];
        Signature { may_be_missing, ..signature(&inputs) }
    };
    let second = flagged(vec![1]);
    for file in ["a,b\n5,7\n6,", "5,7\n6,NA", "5;7\n6;nan", "[[5, 7], [6, null]]"] {
        let samples = read(file, &second).unwrap();
        assert_eq!(*samples.for_model(&second).unwrap(), [[5.0, 7.0, 0.0], [6.0, 0.0, 1.0]]);
    }
    assert_says(read("a,b\n5,7\n,8", &second), "line 3, column 1 is empty");
    assert_says(read("a,b\n5,7\n6", &second), "line 3, column 2 is empty");
    assert_says(read("a,b\n5,inf", &second), "infinite");
    assert_says(read("a,b\n5,7\n,\n6,8", &flagged(vec![0, 1])), "line 3 is empty");
}

#[test]
fn dynamic_axes_come_from_the_input() {
    let shape = |file: Vec<u8>, declared: &[usize]| {
        let declared: Vec<_> = declared.iter().map(|&size| (size > 0).then_some(size)).collect();
        let shapes =
            input::dynamic_shapes(&[source(file)], &[("x", &declared)], &Options::default());
        shapes.map(|mut shapes| shapes.remove(0).1)
    };
    let wide = || pictures::png(image::RgbImage::new(7, 5));
    let cases: [(Vec<u8>, &[usize], &[usize]); 9] = [
        (arrays::zeros(&[2, 3, 5, 7]), &[0, 3, 0, 0], &[1, 3, 5, 7]),
        (arrays::zeros(&[3, 5, 7]), &[0, 3, 0, 0], &[1, 3, 5, 7]),
        (arrays::zeros(&[2, 5, 7]), &[0, 1, 0, 0], &[1, 1, 5, 7]),
        (arrays::zeros(&[5, 7]), &[1, 1, 0, 0], &[1, 1, 5, 7]),
        (wide(), &[0, 3, 0, 0], &[1, 3, 5, 7]),
        (wide(), &[0, 0, 0, 3], &[1, 5, 7, 3]),
        (formats::npz(), &[0, 0], &[1, 3]),
        ("a,b\n1,5\n3,4\n9,2".into(), &[0, 0], &[1, 2]),
        ("a,b\n1,5\n3,4\n9,2".into(), &[0, 0, 2], &[1, 3, 2]),
    ];
    for (file, declared, expected) in cases {
        assert_eq!(shape(file, declared).unwrap(), expected);
    }
    assert_says(shape(arrays::zeros(&[2, 5, 7, 4]), &[0, 3, 0, 0]), "the shape ?×3×?×?");
}

#[test]
fn decomposed_text_keeps_its_code_and_gets_a_warning() {
    let towns = signature(&[("città", &[1, 1], ElementType::Text)]);
    for (town, warnings) in [("Köln", 0), ("Ko\u{308}ln", 1)] {
        for file in [format!("citta\u{300}\nBonn\n{town}"), format!("[[\"Bonn\"], [\"{town}\"]]")] {
            let samples = read(file, &towns).unwrap();
            assert_eq!(samples.values[1], [text_code(town.as_bytes())]);
            let notes = samples.notes.iter().filter(|note| note.contains("decomposed Unicode"));
            assert_eq!(notes.count(), warnings);
        }
    }
}
