//! Stores that servers of release 0.1.0 wrote. Every later release must serve them as they are, so
//! they are never made anew. `golden/make.py` shows what they hold.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use packshare::Input;
use packshare_plan::{ClearFunction, Op, Plan};
use serde::Deserialize;

use crate::{BINARY, Trial};

/// Samples, and what onnxruntime makes of them.
#[derive(Deserialize)]
struct Expected {
    input: Vec<f64>,
    output: Vec<f64>,
    class_names: Vec<String>,
}

fn kept(folder: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cluster").join(folder)
}

fn expected() -> BTreeMap<String, Expected> {
    serde_json::from_slice(&fs::read(kept("golden/expected.json")).unwrap()).unwrap()
}

/// The plan in a file of store format 1, found by the layout in `docs/deployment.md`.
fn stored_plan(name: &str) -> Plan {
    let file = fs::read(kept(&format!("golden/store1/model-{name}.shares"))).unwrap();
    let number = |index: usize| u64::from_le_bytes(file.as_chunks().0[index]) as usize;
    assert_eq!(number(1), 1, "{name} must stay in format 1");
    Plan::decode(&file[80 + number(5)..][..number(6)]).unwrap()
}

/// Starts a copy of the kept cluster in `folder`, on free ports.
async fn start_copy(folder: &str, parties: usize) -> Trial {
    let (mut trial, kept) = (Trial::new(BINARY, parties, 1), kept(folder));
    let addresses = |text: &str| -> Vec<String> {
        text.split('"').filter(|part| part.starts_with("127.")).map(Into::into).collect()
    };
    let free = addresses(&fs::read_to_string(trial.path("cluster.toml")).unwrap());
    let mut text = fs::read_to_string(kept.join("cluster.toml")).unwrap();
    for (party, (old, new)) in (1..).zip(addresses(&text).iter().zip(free)) {
        text = text.replace(&format!("\"{old}\""), &format!("\"{new}\""));
        let (key, store) = (format!("party{party}.key"), format!("store{party}"));
        fs::copy(kept.join(&key), trial.path(&key)).unwrap();
        fs::create_dir(trial.path(&store)).unwrap();
        for file in fs::read_dir(kept.join(&store)).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), trial.path(&store).join(file.file_name())).unwrap();
        }
    }
    fs::copy(kept.join("client.key"), trial.path("client.key")).unwrap();
    fs::write(trial.path("cluster.toml"), text).unwrap();
    trial.start_all(&["--pool", "1"]).await;
    trial
}

#[test]
fn the_golden_stores_use_all_of_plan_format_1() {
    let (mut ops, mut functions) = (BTreeSet::new(), BTreeSet::new());
    for (name, expected) in expected() {
        let plan = stored_plan(&name);
        assert_eq!((plan.packing, plan.tail.class_names()), (2, &expected.class_names[..]));
        ops.extend(plan.steps.iter().map(|step| step.op.name()));
        functions.extend(plan.tail.steps.iter().map(|step| match &step.function {
            ClearFunction::Rows(_, function) => format!("{function:?}"),
            other => format!("{other:?}").split('(').next().unwrap().to_owned(),
        }));
    }
    assert_eq!(
        Vec::from_iter(ops).join(", "),
        "convolve, input, interleave, linear, max, multiply, relu, replicate, select, sum, \
         sum slots, truncate, weights"
    );
    assert_eq!(
        Vec::from_iter(functions).join(", "),
        "Abs, Complement, FirstLargest, Label, LastLargest, LogSoftmax, OverL1Norm, OverL2Norm, \
         OverLargest, Quotient, Rearrange, Sigmoid, Softmax, Sum"
    );
    let scales = stored_plan("calibrated").steps.into_iter().filter_map(|step| match step.op {
        Op::Input { fraction_bits, .. } => Some(fraction_bits),
        _ => None,
    });
    assert!(scales.collect::<BTreeSet<_>>().len() > 1);
}

#[tokio::test]
async fn the_golden_stores_answer_as_onnxruntime_does() {
    let mut trial = start_copy("golden", 5).await;
    let mut client = trial.client();
    for (name, expected) in expected() {
        let model = client.model(&name).await.unwrap();
        let input = Input::from_values(expected.input, model.input_shape()).unwrap();
        let output = client.query(&name, &input).await.unwrap();
        assert_eq!(output.values().len(), expected.output.len(), "{name}");
        let scale = expected.output.iter().fold(1.0, |largest, y| y.abs().max(largest));
        for (actual, expected) in output.values().iter().zip(&expected.output) {
            assert!((actual - expected).abs() < 0.002 * scale, "{name}: {actual} for {expected}");
        }
    }
    trial.kill(1);
    for file in fs::read_dir(kept("golden/store1")).unwrap().map(Result::unwrap) {
        let served = fs::read(trial.path("store1").join(file.file_name())).unwrap();
        assert!(served == fs::read(file.path()).unwrap(), "a stored file was rewritten");
    }
}

#[tokio::test]
async fn a_store_without_packing_still_serves() {
    assert_eq!(start_copy("format-1", 3).await.factor("m").await.unwrap(), 2);
}
