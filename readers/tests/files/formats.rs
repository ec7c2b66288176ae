//! Archives, JSON, ONNX tensors and workbooks.

use std::io::{Cursor, Write};

use packshare_readers::{self as input, Options};
use zip::write::SimpleFileOptions;

use crate::{arrays, assert_refused, assert_says, values};

const SHAPE: &[usize] = &[1, 3];
const CLEAN: [[f64; 3]; 2] = [[1.5, -2.0, 7.0], [0.25, 1.0, 6.0]];

fn zip(entries: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in entries {
        archive.start_file(*name, SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

pub fn npz() -> Vec<u8> {
    zip(&[("arr_0.npy", arrays::file(&[2, 3], &CLEAN.concat()))])
}

/// A workbook with these sheets, each given as its filled cells.
pub fn workbook(sheets: &[&[(&str, &str)]]) -> Vec<u8> {
    const SCHEMA: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let link = |id: usize, kind: &str, target: &str| {
        format!(r#"<Relationship Id="r{id}" Type="{SCHEMA}/{kind}" Target="{target}"/>"#)
    };
    let links = |links: String| format!("<Relationships>{links}</Relationships>").into_bytes();
    let cell = |(place, text): &(&str, &str)| match text.parse::<f64>() {
        Ok(_) => format!(r#"<c r="{place}"><v>{text}</v></c>"#),
        Err(_) => format!(r#"<c r="{place}" t="inlineStr"><is><t>{text}</t></is></c>"#),
    };
    let paths: Vec<_> = (0..sheets.len()).map(|id| format!("xl/worksheets/s{id}.xml")).collect();
    let (mut entries, mut listed, mut linked) = (Vec::new(), String::new(), String::new());
    for (id, (cells, path)) in sheets.iter().zip(&paths).enumerate() {
        let cells: String = cells.iter().map(cell).collect();
        let sheet = format!("<worksheet><sheetData><row>{cells}</row></sheetData></worksheet>");
        entries.push((path.as_str(), sheet.into_bytes()));
        listed += &format!(r#"<sheet name="Sheet{id}" sheetId="{id}" r:id="r{id}"/>"#);
        linked += &link(id, "worksheet", &path[3..]);
    }
    let book = format!(r#"<workbook xmlns:r="{SCHEMA}"><sheets>{listed}</sheets></workbook>"#);
    entries.push(("xl/workbook.xml", book.into_bytes()));
    entries.push(("xl/_rels/workbook.xml.rels", links(linked)));
    entries.push(("_rels/.rels", links(link(0, "officeDocument", "xl/workbook.xml"))));
    zip(&entries)
}

pub fn tensor(element_type: u8, data_key: u8, data: &[u8]) -> Vec<u8> {
    [&[0x08, 2, 0x08, 3, 0x10, element_type, data_key, data.len() as u8], data].concat()
}

#[test]
fn every_format_gives_the_clean_numbers() {
    let floats: Vec<u8> = CLEAN.concat().iter().flat_map(|&x| (x as f32).to_le_bytes()).collect();
    let doubles: Vec<u8> = CLEAN.concat().iter().flat_map(|x| x.to_le_bytes()).collect();
    let cells = [
        ("A1", "A title"),
        ("B3", "a"),
        ("C3", "b"),
        ("D3", "c"),
        ("B4", "1.5"),
        ("C4", "-2"),
        ("D4", "7"),
        ("B6", "0.25"),
        ("C6", "1"),
        ("D6", "6"),
    ];
    let forms = [
        npz(),
        zip(&[("y.npy", b"junk".to_vec()), ("Input.npy", arrays::file(&[2, 3], &CLEAN.concat()))]),
        b"[[1.5, -2, 7],\n [25e-2, true, 6]]".to_vec(),
        "\u{feff}{\"data\": [[1.5, -2, 7], [0.25, 1, 6]]}\r\n".into(),
        br#"{"about": {"a": 1}, "input": [[[1.5, -2, 7]], [[0.25, 1, 6]]]}"#.to_vec(),
        b"[mg/l],[g],[m]\n1.5,-2,7\n0.25,1,6".to_vec(),
        tensor(1, 0x4a, &floats),
        tensor(1, 0x22, &floats),
        tensor(11, 0x52, &doubles),
        [&[0x0a, 2, 2, 3], &tensor(1, 0x4a, &floats)[4..]].concat(),
        workbook(&[&[], &cells]),
    ];
    for (index, form) in forms.into_iter().enumerate() {
        assert_eq!(values(form, SHAPE, &Options::default()), CLEAN, "form {index}");
    }
    let bytes = tensor(3, 0x4a, &[1, 2, 3, 4, 5, 0xff]);
    assert_eq!(values(bytes, SHAPE, &Options::default())[1], [4.0, 5.0, -1.0]);
}

#[test]
fn bad_json_is_refused() {
    for ragged in ["[[1,2,3],[4,5]]", "[[1,2,3],4]", "[1,[2],3]", "[[],[1,2,3]]", "[[[]],[1]]"] {
        assert_refused(ragged, SHAPE, "equally long");
    }
    assert_refused("[\n1,\n2,\n3", SHAPE, "not valid JSON");
    assert_refused("[1, NaN, 3]", SHAPE, "null for NaN");
    assert_refused("[1, null, 3]", SHAPE, "element 1 of sample 0 is NaN");
    assert_refused(r#"[1, "2", 3]"#, SHAPE, "mixes text");
    assert_refused(r#"[{"a": 1}]"#, SHAPE, "a list of numbers");
    assert_refused(r#"{"a": [1,2,3], "b": [1,2,3]}"#, SHAPE, r#"only "a", "b""#);
    assert_refused(r#"{"input": [1,2,3], "input": [1,2,4]}"#, SHAPE, "more than one name");
    assert_refused("[".repeat(100_000) + &"]".repeat(100_000), SHAPE, "64 axes");
}

#[test]
fn bad_archives_and_tensors_are_refused() {
    let whole = npz();
    assert_refused(&whole[..whole.len() - 30], SHAPE, "truncated");
    assert_refused(zip(&[("data.pkl", vec![0x80, 2])]), SHAPE, "other than .npz");
    assert_refused(tensor(1, 0x4a, &[0; 20]), SHAPE, "does not fill its shape 2×3");
    assert_refused(tensor(1, 0x22, &[0; 20]), SHAPE, "has 6 elements, not 5");
    assert_refused(tensor(14, 0x4a, &[0; 48]), SHAPE, "type 14");

    let directory = whole.windows(4).position(|magic| magic == b"PK\x01\x02").unwrap();
    for (size, cause) in [(u32::MAX - 1, "over the limit"), (3, "damaged")] {
        let mut lying = whole.clone();
        lying[directory + 24..][..4].copy_from_slice(&size.to_le_bytes());
        assert_refused(lying, SHAPE, cause);
    }
}

#[test]
fn a_workbook_with_several_sheets_needs_one_named() {
    let file = workbook(&[&[("A1", "4")], &[("XFD1048576", "5")]]);
    assert_refused(&file, &[1, 1], r#""Sheet0", "Sheet1"; choose one with --sheet"#);
    let named = |name: &str| Options { sheet: Some(name.into()), ..Options::default() };
    assert_eq!(values(&file, &[1, 1], &named("sheet1")), [[5.0]]);
    assert_says(input::from_bytes(&file, &[1, 1], &named("x")), "no sheet \"x\"");
}

#[test]
fn a_written_archive_keeps_names_inside_its_folder() {
    let arrays = ["/fc/Gemm", "../up", "/fc/Gemm"].map(|name| (name, arrays::zeros(&[1])));
    let mut archive =
        zip::ZipArchive::new(Cursor::new(input::write_npz(&arrays).unwrap())).unwrap();
    assert_eq!(archive.len(), 2);
    assert!(archive.by_name("/fc/Gemm.npy").is_ok() && archive.by_name("..%2fup.npy").is_ok());
}

#[test]
fn a_workbook_with_endless_texts_or_styles_is_refused() {
    let parts = [
        ("xl/sharedStrings.xml", "<".repeat((1 << 24) + 1)),
        ("xl/styles.xml", "<xf/>".repeat((1 << 20) + 1)),
        ("xl/worksheets/sheet1.xml", "x".repeat(1 << 23)),
    ];
    for (name, content) in parts {
        let file = zip(&[("xl/workbook.xml", Vec::new()), (name, content.into_bytes())]);
        assert_refused(file, SHAPE, "over the limit on texts or styles");
    }
}
