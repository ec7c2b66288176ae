use packshare_readers::{self as input, InputError};
use tempfile::NamedTempFile;

use crate::{arrays, assert_says, formats};

fn saved(bytes: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    file
}

fn labels(bytes: impl AsRef<[u8]>, names: [&str; 3]) -> Result<Vec<usize>, InputError> {
    input::Labels::read(saved(bytes).path(), 2)?.classes(2, Some(3), &names.map(String::from))
}

#[test]
fn labels_are_indices_names_or_one_hot_rows() {
    let forms = [
        arrays::file(&[2], &[2.0, 0.0]),
        arrays::file(&[2, 1], &[2.0, 0.0]),
        arrays::file(&[2, 3], &[0.0, 0.0, 1.0, 1.0, 0.0, 0.0]),
        b"label\r\n2\r\n0.0\r\n".to_vec(),
        b"owl\ncat".to_vec(),
        b"0\n2\n0\n".to_vec(),
        b",label\n0,owl\n1,cat\n".to_vec(),
        b";0\n17;2\n4;0\n".to_vec(),
        b",y,\n0,owl,\n,,\n,,\n1,cat,\n".to_vec(),
        b"0,owl\n1,cat\n".to_vec(),
        b"owl,,\ncat,,\n,,\n".to_vec(),
        b";y;\n;2;\n;0;\n".to_vec(),
        b"0,\n2,\n0,\n".to_vec(),
        b"Birds and others, 2024\n\nlabel\nowl\ncat\n".to_vec(),
        b"Test set,,\nYear,2024,\n,,\n,0,\n0,2,\n1,0,\n".to_vec(),
        b"Label,id\n2,0\n0,1\n".to_vec(),
        b"file;target;checked\na.png;owl;yes\nb.png;cat;\n".to_vec(),
        br#"["owl", "cat"]"#.to_vec(),
        arrays::texts(&["owl", "cat"]),
        formats::workbook(&[&[("B1", "y"), ("A2", "0"), ("B2", "owl"), ("A3", "1"), ("B3", "0")]]),
    ];
    for form in forms {
        assert_eq!(labels(form, ["cat", "dog", "owl"]).unwrap(), [2, 0]);
    }
}

#[test]
fn numbers_that_are_names_are_never_indices() {
    assert_eq!(labels(arrays::file(&[2], &[3.0, 1.0]), ["1", "2", "3"]).unwrap(), [2, 0]);
    assert_says(labels("0\n1", ["1", "2", "3"]), "none of the model's classes");
}

#[test]
fn a_name_may_hold_a_comma() {
    assert_eq!(labels("1, owl\n2, cat", ["2, cat", "cat", "1, owl"]).unwrap(), [2, 0]);
}

#[test]
fn a_name_matches_in_either_unicode_form() {
    assert_eq!(labels("Mo\u{308}we\né", ["e\u{301}", "cat", "Möwe"]).unwrap(), [2, 0]);
}

#[test]
fn wrong_labels_are_refused() {
    let names = ["cat", "dog", "owl"];
    assert_says(labels("7\n1\n2", names), "3 labels for 2 samples");
    assert_says(labels("0,1\n1,1\n2,1", names), "3 labels for 2 samples");
    assert_says(labels("0,0\n1,1\n2,1", names), "3 labels for 2 samples");
    assert_says(labels("y\n0\n1\n2", names), "4 labels for 2 samples");
    assert_says(labels("dog\ntitle\nowl\ncat", names), "4 labels for 2 samples");
    assert_says(labels(",y\n0,\n1,", names), "is no class");
    assert_says(labels("1\n3", names), "\"3\" is no class");
    assert_says(labels(arrays::file(&[2], &[0.5, 1.0]), names), "\"0.5\" is no class");
    assert_says(labels(arrays::zeros(&[2, 3]), names), "one 1 among zeros");
}

#[test]
fn class_names_are_lines_or_json() {
    let names = |bytes: &[u8]| input::read_class_names(saved(bytes).path(), Some(2));
    let expected = ["tench, Tinca", "Möwe"];
    assert_eq!(names("\u{feff}\"tench, Tinca\"\r\n\r\n Möwe \r\n".as_bytes()).unwrap(), expected);
    for json in [
        "[\"tench, Tinca\",\n \"M\\u00f6we\"]",
        r#"{"1": "Möwe", "0": "tench, Tinca"}"#,
        r#"{"layers": 2, "id2label": {"0": "tench, Tinca", "1": "Möwe"}}"#,
    ] {
        assert_eq!(names(json.as_bytes()).unwrap(), expected);
    }
    assert_eq!(names(b"[PAD]\n[UNK]").unwrap(), ["[PAD]", "[UNK]"]);
    assert_says(names(br#"{"1": "a", "2": "b"}"#), "no class 0");
    assert_says(names(b"['a',\n'b']"), "not valid JSON");
    assert_says(names(b"```\n```"), "Markdown");
    assert_says(names(b"cat\nM\xf6we"), "line 2 is not UTF-8");
    assert_says(names(b"name\ncat\ndog"), "3 names, but the model has 2 classes");
}
