//! Stores that servers of each release wrote: 0.1.0 in `golden`, and 0.2.0 in `golden-0.2` and
//! `golden-0.2-ops`. Every later release must serve them as they are, so they are never made anew.
//! Each folder's `make.py` shows what they hold.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use packshare::cluster::{Client, Cluster, Key};
use packshare::{ErrorKind, Input, InputReader};
use packshare_plan::{ClearFunction, Op, Plan};
use serde::Deserialize;
use serde_json::Value;

use crate::{BINARY, Trial, assert_fails, eventually};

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

/// The plan in a file of this store `format`, found by the layout in `docs/deployment.md`.
fn stored_plan(folder: &str, format: usize, name: &str) -> Plan {
    let file = fs::read(kept(&format!("{folder}/store1/model-{name}.shares"))).unwrap();
    let number = |index: usize| u64::from_le_bytes(file.as_chunks().0[index]) as usize;
    assert_eq!(number(1), format, "{name} must stay in its format");
    let header = if format == 1 { 80 } else { 136 + 32 * number(16) };
    Plan::decode(&file[header + number(5)..][..number(6)]).unwrap()
}

/// Each model's outputs for the samples in `input-NAME.json`, as onnxruntime gives them.
fn expected_of_0_2(folder: &str) -> BTreeMap<String, Vec<Vec<Value>>> {
    serde_json::from_slice(&fs::read(kept(folder).join("expected.json")).unwrap()).unwrap()
}

/// Starts the first replica of a copy of the kept cluster in `folder`, on free ports.
async fn start_copy(folder: &str) -> Trial {
    let kept = kept(folder);
    let cluster = Cluster::read(kept.join("cluster.toml")).unwrap();
    let (parties, replicas) = (cluster.parties(), cluster.replicas());
    let mut trial = Trial::with_spares(BINARY, parties, 1, cluster.spare(), replicas);
    let addresses = |text: &str| -> Vec<String> {
        text.split('"').filter(|part| part.starts_with("127.")).map(Into::into).collect()
    };
    let free = addresses(&fs::read_to_string(trial.path("cluster.toml")).unwrap());
    let mut text = fs::read_to_string(kept.join("cluster.toml")).unwrap();
    for (old, new) in addresses(&text).iter().zip(free) {
        text = text.replace(&format!("\"{old}\""), &format!("\"{new}\""));
    }
    for party in 1..=parties {
        let (key, store) = (format!("party{party}.key"), format!("store{party}"));
        fs::copy(kept.join(&key), trial.path(&key)).unwrap();
        fs::create_dir(trial.path(&store)).unwrap();
        for file in fs::read_dir(kept.join(&store)).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), trial.path(&store).join(file.file_name())).unwrap();
        }
    }
    fs::copy(kept.join("client.key"), trial.path("client.key")).unwrap();
    fs::write(trial.path("cluster.toml"), text).unwrap();
    (1..=parties).for_each(|party| trial.start(party, &["--pool", "1"]));
    trial.until_together().await;
    trial
}

#[test]
fn the_golden_stores_use_all_of_plan_format_1() {
    let (mut ops, mut functions) = (BTreeSet::new(), BTreeSet::new());
    for (name, expected) in expected() {
        let plan = stored_plan("golden", 1, &name);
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
    let scales =
        stored_plan("golden", 1, "calibrated").steps.into_iter().filter_map(|step| match step.op {
            Op::Input { fraction_bits, .. } => Some(fraction_bits),
            _ => None,
        });
    assert!(scales.collect::<BTreeSet<_>>().len() > 1);
}

#[tokio::test]
async fn the_golden_stores_answer_as_onnxruntime_does() {
    let mut trial = start_copy("golden").await;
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
    let log = trial.log(1);
    assert!(
        log.contains(r#""labels" opens 3 values to a client for each sample, but outputs only 2"#)
    );
    assert!(log.contains(r#"loaded "calibrated""#) && !log.contains(r#""calibrated" opens"#));
    trial.kill(1);
    for file in fs::read_dir(kept("golden/store1")).unwrap().map(Result::unwrap) {
        let served = fs::read(trial.path("store1").join(file.file_name())).unwrap();
        assert!(served == fs::read(file.path()).unwrap(), "a stored file was rewritten");
    }
}

#[tokio::test]
async fn a_store_without_packing_still_serves() {
    assert_eq!(start_copy("format-1").await.factor("m").await.unwrap(), 2);
}

#[test]
fn the_stores_of_0_2_use_every_operation_gadget_and_rounding() {
    let (mut ops, mut ways) = (BTreeSet::new(), BTreeSet::new());
    for name in expected_of_0_2("golden-0.2-ops").keys() {
        let plan = stored_plan("golden-0.2-ops", 2, name);
        ops.extend(plan.steps.iter().map(|step| step.op.name()));
        let gadgets = plan.steps.iter().filter_map(|step| step.op.gadget());
        ways.extend(gadgets.map(|gadget| format!("{} {:?}", gadget.name(), plan.rounding)));
    }
    assert_eq!(
        Vec::from_iter(ops).join(", "),
        "at least, convolve, input, interleave, linear, matrix product, max, multiply, \
         non-negative, ones, relu, replicate, rescale, select, sum, sum slots, truncate, weights"
    );
    assert_eq!(Vec::from_iter(ways), ["binary Exact", "binary Random", "prime Random"]);
}

#[tokio::test]
async fn the_stores_of_0_2_serve_several_inputs_and_outputs() {
    serve_stores_of_0_2("golden-0.2").await;
}

#[tokio::test]
async fn the_stores_of_0_2_serve_every_operation_to_the_clients_that_they_admit() {
    let mut trial = serve_stores_of_0_2("golden-0.2-ops").await;
    let key = Key::read(kept("golden-0.2-ops/other.key")).unwrap();
    let mut other = Client::new(&trial.cluster(), &key);
    let input = Input::from_values([0.0; 4], &[1, 4]).unwrap();
    assert_eq!(other.query("limited", &input).await.unwrap_err().kind(), ErrorKind::Refused);
    assert_eq!(other.model("removed").await.unwrap_err().kind(), ErrorKind::Model);
    // The spare's shares must fit the others'.
    trial.kill(1);
    check_answer(&mut other, "golden-0.2-ops", "wide").await;
}

/// Queries the model `name` on its kept input, and returns that.
async fn check_answer(client: &mut Client, folder: &str, name: &str) -> Input {
    let expected = &expected_of_0_2(folder)[name];
    let signature = client.model(name).await.unwrap().signature();
    let file = kept(&format!("{folder}/input-{name}.json"));
    let input = InputReader::new().file(file).read(&signature).unwrap();
    let output = client.query(name, &input).await.unwrap();
    assert_eq!(output.arrays().len(), expected.len(), "{name}");
    for (position, expected) in
        packshare_clear::parts::ports(&signature).declared_order().zip(expected)
    {
        let actual = output.arrays()[position].values();
        assert_eq!(actual.len(), expected.len(), "{name}");
        for (&actual, expected) in actual.iter().zip(expected) {
            match expected.as_f64() {
                Some(y) => assert!((actual - y).abs() < 0.01, "{name}: {actual} for {y}"),
                None => assert_eq!(*expected, signature.class_names()[actual as usize]),
            }
        }
    }
    input
}

/// Checks the answers, the rate, the owner and the removal that the last party missed.
async fn serve_stores_of_0_2(folder: &str) -> Trial {
    let trial = start_copy(folder).await;
    let mut client = trial.client();
    let expected = expected_of_0_2(folder);
    for name in expected.keys() {
        let input = check_answer(&mut client, folder, name).await;
        if name == "limited" {
            assert_fails(
                client.query(name, &input).await,
                ErrorKind::Busy,
                "5 sample(s) in 86400 s",
            );
        }
    }
    let first = client.status().await.swap_remove(0).unwrap();
    assert_eq!(first.models.len(), expected.len());
    assert!(first.models.iter().all(|model| model.owner.as_deref() == Some("lab")));

    // Only the others' `decisions` say that the model was removed while this party was away.
    let stale = "store6/model-removed.shares";
    assert!(kept(folder).join(stale).exists());
    eventually(async || !trial.path(stale).exists()).await;
    trial
}
