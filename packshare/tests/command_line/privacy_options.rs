//! `--reveal` and `--rounding`.

use packshare::{Input, Model, ModelOptions, Precision, Reveal, Rounding, Settings};
use packshare_readers as input;
use serde_json::{Value, json};

use crate::infer::{SCORES, assert_near, outputs};
use crate::onnx::{model, node, weights};
use crate::{Desk, assert_has};

const INFER: &str = "infer --model model.onnx --input";

fn assert_inspect_predicts(desk: &Desk, options: &str) -> Value {
    // Fixed bits keep `infer` from calibrating on the input, which `inspect` never sees.
    let options = format!("{options} --fraction-bits 13");
    let predicted = desk.json(&format!("inspect --model model.onnx {options}"));
    let measured = desk.json(&format!("{INFER} digit.png {options}"));
    for field in ["/offline/payload_bytes_mean", "/online/payload_bytes_mean", "/rounding"] {
        assert_eq!(predicted.pointer(field).unwrap(), measured.pointer(field).unwrap());
    }
    measured
}

#[test]
fn revealing_the_label_gives_the_class_and_no_score() {
    let desk = Desk::new();
    let report = assert_inspect_predicts(&desk, "--parties 5 --reveal label");
    assert_eq!(report["results"], json!([{ "class": 3, "output": [3.0] }]));
    assert_eq!(report["reference"]["same_class"], 1);

    desk.write("names.txt", "a\nb\nc\nd\ne\nf\ng\nh\ni\nj");
    let options = "--parties 3 --reveal label --classes names.txt --output y.npy";
    let text = desk.run(&format!("{INFER} digit.png {options}")).0;
    assert!(text.contains("class: d") && !text.contains("score"), "{text}");
    assert_eq!(input::read_npy(&desk.0.path().join("y.npy")).unwrap().values(), [3.0]);
    desk.refuses(&format!("{INFER} digit.png --reveal label --per-layer"), &["--per-layer"]);
}

#[test]
fn a_label_for_each_token_is_all_that_is_opened_and_can_be_named() {
    let desk = Desk::with_case("label-for-each-token");
    assert_eq!(desk.json("inspect --model model.onnx")["opened_values"], 6);
    assert_has(&desk.run("inspect --model model.onnx").0, &["a client receives: 6 values"]);
    desk.write("names.txt", (0..32).map(|class| format!("tag{class}\n")).collect::<String>());
    let expected = input::read_npy(&desk.0.path().join("expected.npy")).unwrap().into_values();
    for reveal in ["scores", "label"] {
        let options = format!("--parties 3 --reveal {reveal} --classes names.txt");
        let report = desk.json(&format!("{INFER} input.npy {options}"));
        let named =
            |&class: &f64| json!({ "class": class as u64, "class_name": format!("tag{class}") });
        assert_eq!(report["results"][0]["classes"], Value::from_iter(expected.iter().map(named)));
    }
}

#[test]
fn one_score_gives_one_of_two_classes() {
    let desk = Desk::new();
    desk.write("x.csv", "1.5,1\n0,2\n1,1.9\n");
    let product = [node("MatMul", &["x", "w"], "z"), weights([2.0, -1.0])].concat();
    desk.write("model.onnx", model(2, &[product, node("Sigmoid", &["z"], "y")]));
    let report = desk.json(&format!("{INFER} x.csv --parties 3 --reveal label"));
    assert_eq!(outputs(&report), [1.0, 0.0, 1.0]);
}

#[test]
fn exact_rounding_gives_the_same_bits_with_any_parties() {
    let desk = Desk::new();
    let run = |options: &str| outputs(&assert_inspect_predicts(&desk, options));
    let exact = run("--parties 3 --rounding exact");
    assert_near(&exact, &SCORES);
    assert_eq!(run("--parties 7 --rounding exact"), exact);
    assert_ne!(run("--parties 3"), exact);
    desk.refuses(&format!("{INFER} digit.png --rounding exact --protocol paper"), &["rounding"]);
}

#[test]
fn inspect_names_each_layers_gadget() {
    let desk = Desk::new();
    assert_has(&desk.run("inspect --model model.onnx").0, &["gadget", "binary"]);
    let gadgets = |protocol: &str| -> Vec<Value> {
        let report = desk.json(&format!("inspect --model model.onnx --protocol {protocol}"));
        let layers = report["layers"].as_array().unwrap().iter();
        layers.flat_map(|layer| layer["gadgets"].as_array().unwrap().clone()).collect()
    };
    assert!(gadgets("fused").contains(&json!("binary")) && gadgets("paper").is_empty());
}

#[test]
fn the_library_has_both_options() {
    let desk = Desk::new();
    let options = ModelOptions::new().reveal(Reveal::Label);
    let model = Model::from_onnx_with(&desk.read("model.onnx"), &options).unwrap();
    let input = Input::read(desk.0.path().join("digit.png"), model.input_shape()).unwrap();
    let settings = Settings::new().parties(3).precision(Precision::new().rounding(Rounding::Exact));
    let inference = packshare::infer(&model, &input, &settings).unwrap();
    for output in [inference.output(), &model.evaluate(&input).unwrap()] {
        assert_eq!((output.values(), output.classes()), (&[3.0][..], vec![3]));
    }
}
