//! Several inputs and outputs, dynamic axes and label-only output, through `publish` and `query`.

use std::process::Command;

use serde_json::{Value, json};

use crate::{BINARY, Trial};

/// Publishes the model in a folder of `tests/cases`, and queries it with the file `input` there.
fn publish_and_query(trial: &Trial, case: &str, options: &str, input: &str) -> [Value; 2] {
    let folder = format!("{}/tests/cases/{case}", env!("CARGO_MANIFEST_DIR"));
    let calls = [
        (format!("publish --key owner.key {options} --model"), "model.onnx"),
        ("query --key client.key --input".to_owned(), input),
    ];
    calls.map(|(line, file)| {
        let mut command = Command::new(BINARY);
        command.args(line.split_whitespace()).arg(format!("{folder}/{file}"));
        command.args(["--cluster", "cluster.toml", "--name", "m", "--json"]);
        let output = command.current_dir(&trial.folder).output().unwrap();
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    })
}

#[track_caller]
fn assert_near(values: &Value, expected: &[f64]) {
    let values: Vec<_> = values.as_array().unwrap().iter().flat_map(Value::as_f64).collect();
    let are_near = values.iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.01);
    assert!(values.len() == expected.len() && are_near, "{values:?}");
}

/// The expected values are onnxruntime's, for the first sample.
#[tokio::test]
async fn a_cluster_gives_the_answers_that_the_models_give() {
    let mut trial = Trial::new(BINARY, 3, 1);
    trial.start_all(&["--pool", "0"]).await;
    let run = |case, options, input| publish_and_query(&trial, case, options, input);

    let [published, answer] = run("sk-text-columns", "", "input.csv");
    assert_eq!(published["inputs"][1], json!({ "name": "town", "shape": [1, 1], "type": "text" }));
    assert_near(&answer["results"][0]["outputs"]["output_probability"], &[0.242, 0.758]);
    assert_eq!(answer["results"][0]["outputs"]["output_label"], json!(["sold"]));

    for options in ["--reveal label --rounding exact", "--select-outputs output_label"] {
        let [published, answer] = run("sk-text-columns", options, "input.csv");
        assert_eq!(published["opened_values"], 1, "{options}");
        let rows = answer["results"].as_array().unwrap();
        let classes: Vec<_> = rows.iter().map(|row| row["class_name"].as_str().unwrap()).collect();
        assert_eq!(classes, ["sold", "kept", "sold", "kept"], "{options}");
        assert!(answer["outputs"][1].is_null() && rows[0]["top"].is_null(), "{options}");
    }

    let answer = &run("dynamic-height-width", "--input-shape 1x3x8x10", "input.npy")[1];
    assert_near(&answer["results"][0]["output"], &[-0.265, -0.294, -0.247]);
    assert_near(&run("two-inputs", "", "input.npz")[1]["results"][0]["output"], &[-0.028, -0.486]);
}
