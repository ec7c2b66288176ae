//! Models with labels, several outputs, several inputs and dynamic axes, against onnxruntime.

use packshare::{InputReader, Model, ModelOptions, Settings};
use packshare_plan::{Port, Signature};
use packshare_readers::{self as input, InputData, Options};
use serde_json::{Value, json};

use crate::infer::{assert_near, outputs};
use crate::{Desk, assert_has};

const INFER: &str = "infer --model model.onnx --parties 3 --input";

impl Desk {
    /// The values of the array `name` in an `.npz` file, whose rows are `width` long.
    fn entry(&self, file: &str, name: &str, width: usize) -> Vec<f64> {
        let inputs = vec![Port::new(name, vec![1, width])];
        let signature = Signature { inputs, ..Signature::unnamed(Vec::new(), Vec::new()) };
        let source = InputData::from_bytes(&self.read(file)).unwrap();
        input::assemble(&[source], &signature, &Options::default()).unwrap().values.concat()
    }

    fn expected(&self) -> Vec<f64> {
        input::read_npy(&self.0.path().join("expected.npy")).unwrap().into_values()
    }
}

fn classes(report: &Value) -> Vec<f64> {
    report["results"].as_array().unwrap().iter().map(|row| row["class"].as_f64().unwrap()).collect()
}

#[test]
fn the_class_is_the_models_own_label() {
    for (case, label) in [("features-then-label", "ArgMax_8_0"), ("sk-linearsvc-binary", "label")] {
        let desk = Desk::with_case(case);
        let report = desk.json(&format!("{INFER} input.npy --output y.npz"));
        let expected = desk.entry("expected.npz", label, 1);
        assert_eq!(classes(&report), expected, "{case}");
        assert_eq!(desk.entry("y.npz", label, 1), expected, "{case}");
        assert_eq!(report["reference"]["same_class"], expected.len());
        assert!(desk.read("y.npz").windows(5).any(|kind| kind == b"'<i8'"));
    }
}

#[test]
fn a_multi_label_model_gives_all_that_it_chose() {
    let desk = Desk::with_case("sk-mlp-multilabel");
    let first = &desk.json(&format!("{INFER} input.npy"))["results"][0];
    assert!(first["class"].is_null());
    assert_eq!([0, 1].map(|index| &first["classes"][index]["class"]), [0, 2]);
    assert_eq!(first["outputs"]["output_label"], json!([1, 0, 1]));
    desk.refuses(&format!("{INFER} input.npy --labels input.npy"), &["several labels"]);
}

#[test]
fn every_output_is_given_unless_some_are_chosen() {
    let desk = Desk::with_case("two-outputs");
    let text = desk.run(&format!("{INFER} input.npy --output all.NPZ")).0;
    assert_has(&text, &["Gemm_7_0 3×4, Softmax_11_0 3×3"]);
    for (name, width) in [("Gemm_7_0", 4), ("Softmax_11_0", 3)] {
        assert_near(&desk.entry("all.NPZ", name, width), &desk.entry("expected.npz", name, width));
    }
    assert_has(&desk.run(&format!("{INFER} input.npy --output y.npy")).0, &["all 2 outputs"]);
    assert_near(&desk.entry("y.npy", "y", 4), &desk.entry("expected.npz", "Gemm_7_0", 4));

    let report = desk.json(&format!("{INFER} input.npy --select-outputs Softmax_11_0"));
    assert_eq!(report["outputs"], json!([{ "name": "Softmax_11_0", "shape": [3, 3] }]));
    assert_near(&outputs(&report), &desk.entry("expected.npz", "Softmax_11_0", 3));
    desk.refuses(&format!("{INFER} input.npy --select-outputs z"), &["Gemm_7_0"]);
}

#[test]
fn a_regression_has_a_class_only_if_the_user_says_so() {
    let desk = Desk::with_case("sk-linreg-2-targets");
    let report = desk.json(&format!("{INFER} input.npy"));
    assert!(report["results"][0]["class"].is_null() && report["reference"]["same_class"].is_null());
    assert_has(&desk.run(&format!("{INFER} input.npy")).0, &["sample  output"]);
    desk.write("names.txt", "left\nright");
    let report = desk.json(&format!("{INFER} input.npy --classes names.txt"));
    let larger =
        desk.expected().chunks(2).map(|row| f64::from(row[1] > row[0])).collect::<Vec<_>>();
    assert_eq!(classes(&report), larger);
}

#[test]
fn scores_that_nothing_declares_are_shown_both_ways() {
    let desk = Desk::new();
    assert_has(&desk.run(&format!("{INFER} digit.png")).0, &["class: 3", "output: -13.1"]);
    desk.write("labels.txt", "3");
    assert!(!desk.run(&format!("{INFER} digit.png --labels labels.txt")).0.contains("output: "));
}

#[test]
fn several_inputs_come_from_an_archive_by_name_or_from_the_library() {
    let desk = Desk::with_case("two-inputs");
    let (a, b) = (desk.entry("input.npz", "a", 4), desk.entry("input.npz", "b", 2));
    desk.write_array("b.npy", &[3, 2], b.clone());
    desk.write("a.json", json!(a.chunks(4).collect::<Vec<_>>()).to_string());
    let by_name = "b=b.npy --input A=a.json --calibrate a=a.json --calibrate b=b.npy";
    for given in ["input.npz", by_name] {
        assert_near(&outputs(&desk.json(&format!("{INFER} {given}"))), &desk.expected());
    }
    desk.refuses(&format!("{INFER} b=b.npy"), &["nothing is given for \"a\""]);
    desk.refuses(&format!("{INFER} input.npz --input b=b.npy --output b.npy"), &["named twice"]);
    assert_has(&desk.run("inspect --model model.onnx").0, &["input a: 1×4", "input b: 1×2"]);

    let model = Model::open(desk.0.path().join("model.onnx")).unwrap();
    let reader = InputReader::new().values("b", &[3, 2], b).file(desk.0.path().join("a.json"));
    let input = reader.read(&model.signature()).unwrap();
    let inference = packshare::infer(&model, &input, &Settings::new().parties(3)).unwrap();
    assert_near(inference.output().array("Gemm_8_0").unwrap().values(), &desk.expected());
}

#[test]
fn a_pipeline_finds_its_columns_in_a_table() {
    let desk = Desk::with_case("sk-dataframe-pipeline");
    let columns = ["d", "b", "a", "c"].map(|name| desk.entry("input.npz", name, 1));
    let row = |row: usize| columns.each_ref().map(|column| column[row].to_string()).join(";");
    let rows: Vec<_> = (0..25).map(|index| format!("row {index};{}", row(index))).collect();
    desk.write("table.csv", format!("Name;D;B;A;C\n{}", rows.join("\n")));
    let report = desk.json(&format!("{INFER} table.csv"));
    assert_eq!(classes(&report), desk.entry("expected.npz", "output_label", 1));
    assert_near(&outputs(&report), &desk.entry("expected.npz", "output_probability", 3));
}

#[test]
fn an_imputer_fills_in_empty_cells() {
    let desk = Desk::with_case("sk-imputer-logreg");
    desk.write("x.csv", "a,b,c,d\n5.1,,1.4,0.2\n6.3,2.9,NA,\n");
    assert_near(&outputs(&desk.json(&format!("{INFER} x.csv"))), &IMPUTED);
}

/// What onnxruntime gives for those two rows.
const IMPUTED: [f64; 6] = [0.9317, 0.0683, 0.0, 0.0224, 0.9571, 0.0205];

#[test]
fn dynamic_axes_come_from_the_input_or_from_an_option() {
    let desk = Desk::with_case("dynamic-height-width");
    assert_near(&outputs(&desk.json(&format!("{INFER} input.npy"))), &desk.expected());
    desk.refuses("inspect --model model.onnx", &["--input-shape"]);
    for shape in ["1x3x8x10", "x=N,3,8,10", "2×3×8×10"] {
        let report = desk.json(&format!("inspect --model model.onnx --input-shape {shape}"));
        assert_eq!(report["input_shape"], json!([1, 3, 8, 10]));
    }
    desk.refuses("inspect --model model.onnx --input-shape 1x3x0x4", &["such as 1x3x224x224"]);

    let options = ModelOptions::new().input_shape("x", &[1, 3, 8, 10]);
    let model = Model::open_with(desk.0.path().join("model.onnx"), &options).unwrap();
    assert_eq!(model.input_shape(), [1, 3, 8, 10]);
}
