//! Files as users save them.

use serde_json::{Value, json};

use crate::infer::{SCORES, assert_near, outputs};
use crate::{Desk, assert_has};

const WINE: &str = "infer --model wine.onnx --parties 3 --input";
/// What onnxruntime makes of the eight wines.
const KINDS: &str = "barolo barolo barolo grignolino grignolino grignolino barbera barbera";

fn class_names(report: &Value) -> String {
    let rows = report["results"].as_array().unwrap().iter();
    rows.map(|row| row["class_name"].as_str().unwrap()).collect::<Vec<_>>().join(" ")
}

#[test]
fn every_table_gives_the_same_eight_wines() {
    let desk = Desk::with_case("files");
    for table in ["total-row.csv", "units-row.csv", "header-case.csv"] {
        assert_eq!(class_names(&desk.json(&format!("{WINE} {table} --skip-columns name"))), KINDS);
    }
    assert_eq!(class_names(&desk.json(&format!("{WINE} rows.xlsx"))), KINDS);
    let notes = desk.run(&format!("{WINE} total-row.csv --skip-columns name")).1;
    assert_has(&notes, &["total-row.csv: left out line 10, which is marked \"Total\""]);
}

#[test]
fn labels_and_class_names_as_python_writes_them() {
    let desk = Desk::with_case("files");
    for labels in ["labels-with-index.csv", "labels-headed-0.csv", "labels-strings.npy"] {
        let report =
            desk.json(&format!("{WINE} rows.xlsx --labels {labels} --classes classes.json"));
        assert_eq!(report["accuracy"], json!({ "correct": 8, "total": 8 }), "{labels}");
        assert_eq!(class_names(&report), "b b b c c c a a");
    }
}

#[test]
fn the_digit_as_json_as_a_tensor_and_under_an_odd_path() {
    let desk = Desk::with_case("files");
    desk.write("a=b.png", desk.read("digit.png"));
    for digit in ["rows.json", "tensor.pb", "a=b.png"] {
        let report = desk.json(&format!("infer --model model.onnx --parties 3 --input {digit}"));
        assert_near(&outputs(&report), &SCORES);
    }
}

#[test]
fn a_model_that_takes_bytes_gets_raw_pixels() {
    let command = "infer --model uint8-model.onnx --parties 3 --input uint8-image.png";
    assert_near(&outputs(&Desk::with_case("files").json(command)), &[0.0, 0.25, 0.5, 1.0]);
}

#[test]
fn exif_after_the_pixels_turns_the_image() {
    let command = "infer --model identity32.onnx --parties 3 --input late-exif.png";
    // In Pillow, red then grows downwards.
    let red: Vec<_> = (0..32 * 32).map(|index| f64::from(index / 32 * 8) / 255.0).collect();
    assert_near(&outputs(&Desk::with_case("files").json(command))[..red.len()], &red);
}

#[cfg(target_os = "linux")]
#[test]
fn a_tiny_model_that_asks_for_gigabytes_is_refused_within_a_memory_limit() {
    let desk = Desk::with_case("files");
    for command in ["infer --input tile-input.npy --memory 500MB --backend scalar", "inspect"] {
        let line = format!("ulimit -v 4000000; exec \"$0\" {command} --model tile-at-limit.onnx");
        let mut shell = std::process::Command::new("sh");
        let run = shell.args(["-c", &line, crate::BINARY]).current_dir(&desk.0).output().unwrap();
        let message = String::from_utf8_lossy(&run.stderr);
        assert!(run.status.code() == Some(1) && message.starts_with("error: "), "{message}");
    }
}
