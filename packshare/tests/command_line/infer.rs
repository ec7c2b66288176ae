//! `demo`, `infer` and `inspect`.

use packshare_readers as input;
use serde_json::{Value, json};

use crate::onnx::{model, node, weights};
use crate::{Desk, assert_has, assert_run};

const INFER: &str = "infer --model model.onnx --parties 3 --input";
/// What onnxruntime gives for the digit.
pub const SCORES: [f64; 10] =
    [-13.142, 3.201, -0.256, 22.327, -14.116, 1.081, -18.951, -5.211, -6.848, -2.549];

#[track_caller]
pub fn assert_near(values: &[f64], expected: &[f64]) {
    assert_eq!(values.len(), expected.len());
    assert!(values.iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.03), "{values:?}");
}

pub fn outputs(report: &Value) -> Vec<f64> {
    let rows = report["results"].as_array().unwrap().iter();
    rows.flat_map(|row| row["output"].as_array().unwrap()).flat_map(Value::as_f64).collect()
}

#[test]
fn the_demo_explains_itself() {
    let (text, notes) = Desk::new().run("demo");
    let phrases =
        ["class: 3", "up to 3 parties may collude", "backend: ", "offline", "online", "LeCun"];
    assert_has(&text, &phrases);
    assert!(!notes.contains(['\r', '\u{1b}']), "{notes:?}");
}

#[test]
fn both_protocols_match_onnxruntime() {
    for (options, scheme, protocol) in [
        ("", [11, 3, 3], "fused"),
        ("--parties 4 --tls --link lan", [4, 1, 1], "fused"),
        ("--parties 5 --protocol paper", [5, 1, 2], "paper"),
    ] {
        let report = Desk::new().json(&format!("demo {options}"));
        assert_run(&report, scheme, protocol, 1);
        assert_near(&outputs(&report), &SCORES);
        assert_eq!(report["overflow_check"], protocol == "fused");
        assert_eq!(report["results"][0]["class"], 3);
        assert_eq!(report["reference"]["same_class"], 1);
    }
}

#[test]
fn a_folder_gets_names_accuracy_and_an_output_file() {
    let desk = Desk::new();
    desk.write("digits/a.png", desk.read("digit.png"));
    desk.write("digits/b.png", desk.read("digit.png"));
    desk.write("names.txt", "zero one two three four five six seven eight nine".replace(' ', "\n"));
    desk.write("labels.txt", "3\nfour\n");
    let command = format!("{INFER} digits --classes names.txt --labels labels.txt --output y.npy");
    assert_has(&desk.run(&command).0, &["b.png", "three", "four (differs)", "accuracy: 1 of 2"]);
    let written = input::read_npy(&desk.0.path().join("y.npy")).unwrap();
    assert_eq!(written.shape(), [2, 10]);
    assert_near(written.values(), &SCORES.repeat(2));
    assert_eq!(desk.json(&command)["accuracy"], json!({ "correct": 1, "total": 2 }));
}

#[test]
fn labels_follow_classes_that_are_numbered_from_one() {
    let desk = Desk::new();
    desk.write("names.txt", (1..=10).map(|number| format!("{number}\n")).collect::<String>());
    desk.write("labels.txt", "4");
    let report = desk.json(&format!("{INFER} digit.png --classes names.txt --labels labels.txt"));
    assert_eq!(report["accuracy"]["correct"], 1);
}

#[test]
fn raw_pixels_are_calibrated_for_with_a_note() {
    let desk = Desk::new();
    let raw = format!("{INFER} digit.png --pixel-range 0..255");
    let (text, notes) = desk.run(&raw);
    assert_has(&text, &["class: 3", "same class"]);
    assert_has(&notes, &["calibrated on the input"]);
    let report = desk.json(&format!("{raw} --calibrate digit.png"));
    assert!(report["calibration_note"].is_null() && report["results"][0]["class"] == 3);
}

#[test]
fn a_coarse_precision_shows_in_each_layer() {
    let desk = Desk::new();
    let differences = |options: &str| -> Vec<f64> {
        let report = desk.json(&format!("{INFER} digit.png --per-layer {options}"));
        let layers = report["reference"]["layers"].as_array().unwrap();
        layers.iter().map(|layer| layer["largest_difference"].as_f64().unwrap()).collect()
    };
    let (fine, coarse) = (differences(""), differences("--fraction-bits 4"));
    assert!(fine.len() >= 4 && fine.iter().all(|&difference| difference < 0.01), "{fine:?}");
    assert!(coarse.iter().all(|&difference| difference > 0.01), "{coarse:?}");
    let notes = desk.run(&format!("{INFER} digit.png --fraction-bits 4")).1;
    assert_has(&notes, &["differs from the float reference"]);
}

#[test]
fn one_output_is_a_class_only_after_a_sigmoid() {
    let desk = Desk::new();
    desk.write("x.csv", "a;b\n1,5;1\n0;2\n");
    desk.write("labels.txt", "1\n0\n");
    let product = |output| [node("MatMul", &["x", "w"], output), weights([2.0, -1.0])].concat();
    desk.write("model.onnx", model(2, &[product("y")]));
    let report = desk.json(&format!("{INFER} x.csv"));
    assert_near(&outputs(&report), &[2.0, -2.0]);
    assert!(report["results"][0]["class"].is_null());
    desk.refuses(&format!("{INFER} x.csv --labels labels.txt"), &["not a score for each class"]);

    desk.write("model.onnx", model(2, &[product("z"), node("Sigmoid", &["z"], "y")]));
    assert_eq!(desk.json(&format!("{INFER} x.csv --labels labels.txt"))["accuracy"]["correct"], 2);
}

#[test]
fn names_from_files_cannot_steer_the_terminal() {
    let desk = Desk::new();
    desk.write("names.txt", "\u{9b}2J\u{202e}\n".repeat(10));
    let text = desk.run(&format!("{INFER} digit.png --classes names.txt")).0;
    assert_has(&text, &["class: \\u009b2J\\u202e"]);
}

#[test]
fn inspect_predicts_what_infer_measures() {
    let desk = Desk::new();
    desk.write_array("x.npy", &[12, 28, 28], vec![0.25; 12 * 784]);
    for (options, several_batches) in [("--parties 5", false), ("--parties 5 --memory 14MB", true)]
    {
        // Fixed bits keep `infer` from calibrating on the input, which `inspect` never sees.
        let options = format!("{options} --fraction-bits 13");
        let predicted = desk.json(&format!("inspect --model model.onnx --samples 12 {options}"));
        let measured = desk.json(&format!("infer --model model.onnx --input x.npy {options}"));
        assert_eq!(measured["batches"] != 1, several_batches);
        for phase in ["offline", "online"] {
            assert_eq!(predicted[phase]["rounds"], measured[phase]["rounds"]);
            assert_eq!(
                predicted[phase]["payload_bytes_mean"],
                measured[phase]["payload_bytes_mean"]
            );
        }
    }
    assert_has(&desk.run("inspect --model model.onnx").0, &["/1/MaxPool", "1×1×28×28", "in all"]);
}
