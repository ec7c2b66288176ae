use packshare_readers::{Decimal, Options};

use crate::{assert_refused, values};

const SHAPE: &[usize] = &[1, 3];
const CLEAN: [[f64; 3]; 2] = [[1.5, -2.0, 1234.5], [0.001, 5.0, 6.0]];

#[test]
fn every_saved_form_gives_the_clean_numbers() {
    let forms: [&[u8]; 15] = [
        b"1.5,-2,1234.5\n0.001,5,6",
        b"a,b,c\r\n1.5,-2,1234.5\r\n\r\n,,\r\n0.001,5,6\r\n",
        b"a,b,c\r1.5,-2,1234.5\r0.001,5,6\r",
        b"\xef\xbb\xbf1.5,-2,1234.5\n0.001,5,6\n",
        b"Wine, harvest 2024\nYear,2024\n\na,b,c\n1.5, -2, 1234.5,\n1e-3, 5, 6,\n",
        b"sep=;\nS\xe4ure;b;c\n1,5;-2;1.234,5\n0,001;5;6\n",
        b"1,5;-2;1234,5\n0,001;5;6\n",
        b"1.5;-2;1234.5\n0.001;5;6\n",
        b"\"1,5\",\"-2\",\"1234,5\"\n\"0,001\",\"5\",\"6\"\n",
        b"1.5,-2,\"1,234.5\"\n0.001,5,6\n",
        b"first name\tb\tc\n1,5\t-2\t1 234,5\n0,001\t5\t6\n",
        b"# a b c\n  1.5  -2 1234.5\n0.001   5      6\n",
        b",a,b,c\n0,1.5,-2,1234.5\n1,0.001,5,6\n",
        b",0,1,2\n0,1.5,-2,1234.5\n1,0.001,5,6\n",
        b",,,\n,a,b,c\n,1.5,-2,1234.5\n,0.001,5,6\n",
    ];
    for form in forms {
        assert_eq!(values(form, SHAPE, &Options::default()), CLEAN, "{}", form.escape_ascii());
    }
}

#[test]
fn utf16_with_or_without_a_mark() {
    for mark in ["", "\u{feff}"] {
        let text = format!("{mark}ä\tb\tc\r\n1.5\t-2\t1234.5\r\n0.001\t5\t6\r\n");
        for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            let file: Vec<u8> = text.encode_utf16().flat_map(bytes).collect();
            assert_eq!(values(file, SHAPE, &Options::default()), CLEAN);
        }
    }
}

#[test]
fn one_sample_may_be_a_grid_or_a_column() {
    for file in ["1,2,3\n4,5,6", "1\n2\n3\n4\n5\n6", "1,2,3,4,5,6"] {
        let expected = [[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]];
        assert_eq!(values(file, &[1, 2, 3, 1], &Options::default()), expected);
    }
    assert_refused("1,2\n3,4\n5,6", &[1, 6], "has 2 columns");
}

#[test]
fn what_is_ambiguous_needs_an_option() {
    assert_refused("1,234;5;6", SHAPE, "--decimal");
    for (decimal, first) in [(Decimal::Point, 1234.0), (Decimal::Comma, 1.234)] {
        let options = Options { decimal: Some(decimal), ..Options::default() };
        assert_eq!(values("1,234;5;6", SHAPE, &options), [[first, 5.0, 6.0]]);
    }
    assert_refused("0,1,2\n4,5,6", SHAPE, "--numeric-header");
    assert_refused("2021,2022,2023\n4,0.5,6", SHAPE, "--numeric-header");
    for (is_header, samples) in [(true, 1), (false, 2)] {
        let options = Options { numeric_header: Some(is_header), ..Options::default() };
        assert_eq!(values("0,1,2\n4,5,6", SHAPE, &options).len(), samples);
    }
}

#[test]
fn columns_can_be_skipped_by_heading_or_number() {
    let file = "id,a,b,c,kind\nx,1.5,-2,1234.5,red\ny,0.001,5,6,white";
    assert_refused(file, SHAPE, "--skip-columns");
    let options = Options { skip_columns: vec!["1".into(), "kind".into()], ..Options::default() };
    assert_eq!(values(file, SHAPE, &options), CLEAN);
}

#[test]
fn a_bad_row_is_named_and_never_skipped() {
    assert_refused("1x,2,3\n4,5,6", SHAPE, "line 1, column 1 is \"1x\"");
    assert_refused("NA,NA,NA\n4,5,6", SHAPE, "line 1, column 1 is \"NA\"");
    assert_refused("a,b,c\n\n1,nan,3", SHAPE, "line 3, column 2 is \"nan\"");
    assert_refused("1,2,2\n4,,6", SHAPE, "line 2, column 2 is empty");
    assert_refused("1,2,2\n4,5", SHAPE, "line 2, column 3 is empty");
    assert_refused("a,b,c\n,2,3\n,5,6", SHAPE, "line 2, column 1 is empty");
    assert_refused("1.5;2,5;3", SHAPE, "mixes");
    assert_refused("a,b,c", SHAPE, "no row of numbers");
}

#[test]
fn a_row_of_units_leaves_the_headings_usable() {
    let options = Options { skip_columns: vec!["id".into()], ..Options::default() };
    for units in [",-,-,-", "-,g/l,%,m", ",,,mg", ",[a],,[c]"] {
        let file = format!("ID,a,b,c\n{units}\nx,1.5,-2,1234.5\ny,0.001,5,6");
        assert_eq!(values(file, SHAPE, &options), CLEAN, "{units}");
    }
}

#[test]
fn a_total_is_no_sample() {
    let rows = "id,a,b,c\nx,1,2,7\ny,3,4,5\nz,2,9,3\n";
    let read = |last: &str, total_row| {
        let options = Options { skip_columns: vec!["id".into()], total_row, ..Options::default() };
        packshare_readers::from_bytes(format!("{rows}{last}").as_bytes(), SHAPE, &options)
    };
    let totals = [
        "Total,6,15,15",
        "GRAND TOTAL:,,,15",
        "Summe,6,15,15\nMean,2,5,5",
        "avg,2,5,5\nsum,6,15,15",
    ];
    for last in totals {
        let samples = read(last, None).unwrap();
        assert_eq!(samples.values.len(), 3, "{last}");
        assert!(samples.notes.iter().any(|note| note.contains("left out line 5")), "{last}");
    }
    assert_eq!(read("Subtotal A,6,15,15\nw,1,1,1\nTotal,7,16,16", None).unwrap().values.len(), 4);
    for last in ["average,1,1,1", "Total Energies,1,1,1", "w,6,15,16"] {
        assert_eq!(read(last, None).unwrap().values.len(), 4, "{last}");
    }
    crate::assert_says(read("all,6,15,15", None), "line 5 is the sum of the rows above");
    assert_eq!(read("all,6,15,15", Some(true)).unwrap().values.len(), 3);
    assert_eq!(read("Total,6,15,15", Some(false)).unwrap().values.len(), 4);
}

#[test]
fn a_quoted_cell_may_hold_line_breaks() {
    let options = Options { skip_columns: vec!["note".into()], ..Options::default() };
    let files = [
        "a,b,c,note\n1.5,-2,1234.5,\"one\ntwo\"\n0.001,5,6,x\n",
        "note;\"a\r\n(m)\";b;c\r\n\"one; \"\"1\"\"\r\n\r\n# 2\r\n\";1,5;-2;1234,5\r\n\"\";0,001;5;6",
        // A stray quote swallows no row.
        "a,b,c,note\n1.5,-2,1234.5,\"one\n0.001,5,6,x\n",
        "a,b,c,note\n1.5,-2,1234.5,\"one\n0.001,5,6,\"two\nlines\"\n",
    ];
    for file in files {
        assert_eq!(values(file, SHAPE, &options), CLEAN, "{file}");
    }
    let read = |file: &str| packshare_readers::from_bytes(file.as_bytes(), SHAPE, &options);
    crate::assert_says(read("a,b,c,note\n1,2,3,\"x\ny\"\n4,z,6,"), "line 4, column 2");
    crate::assert_says(read("a,b,c,note\n1,2,3,\"\n4,5,6,\"\n"), "line 3 looks like a row");
}

#[test]
fn a_first_row_without_numbers_is_not_taken_for_units() {
    assert_refused("a,b,c\n#REF!,#REF!,#REF!\n4,5,6", SHAPE, "line 2, column 1 is the error");
    let options = Options { skip_columns: vec!["1".into()], ..Options::default() };
    for (row, cause) in [("x,NA,NA,NA", "is \"NA\""), ("x,#NUM!,#NUM!,#NUM!", "is the error")] {
        let file = format!("id,a,b,c\n{row}\ny,4,5,6");
        crate::assert_says(packshare_readers::from_bytes(file.as_bytes(), SHAPE, &options), cause);
    }
    assert_eq!(values("RI,Na,Mg\n4,5,6", SHAPE, &Options::default()), [[4.0, 5.0, 6.0]]);
}

#[test]
fn an_endless_line_is_refused() {
    assert_refused("1,".repeat((1 << 22) + 1), SHAPE, "line 1 is over the limit");
}
