//! The commands, as an operator, an owner and a client type them.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Output};

use packshare::cluster::Cluster;
use serde_json::{Value, json};

use crate::{BINARY, Trial};

pub fn run(folder: impl AsRef<Path>, line: &str) -> Output {
    Command::new(BINARY).args(line.split(' ')).current_dir(folder).output().unwrap()
}

#[track_caller]
pub fn stdout(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
pub fn assert_error(output: Output, text: &str) {
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(1) && stderr.contains(text), "{stderr}");
}

#[test]
fn the_entries_that_keygen_prints_make_a_cluster_file() {
    let folder = tempfile::tempdir().unwrap();
    let options = [
        "a --address h:1",
        "b --address 192.0.2.1:1",
        "c --address [::1]:1",
        "d --role owner --name lab",
        "e",
    ];
    let entries = options.map(|options| stdout(run(&folder, &format!("keygen --out {options}"))));
    let cluster: Cluster = format!("threshold = 1\n{}", entries.concat()).parse().unwrap();
    assert_eq!(cluster.parties(), 3);
    assert!(entries[3].starts_with("[[owner]]") && entries[4].starts_with("[[client]]"));

    assert_eq!(folder.path().join("e").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_error(run(&folder, "keygen --out e"), "cannot write e");
    assert_eq!(stdout(run(&folder, "keygen --show e")), entries[4]);
    assert_error(run(&folder, "status --cluster e --key e"), "this is a secret key");
}

#[test]
fn cluster_init_replaces_nothing_and_leaves_no_part() {
    let folder = tempfile::tempdir().unwrap();
    stdout(run(&folder, "cluster init --parties 7 --dir a"));
    assert_eq!(Cluster::read(folder.path().join("a/cluster.toml")).unwrap().threshold(), 2);
    stdout(run(&folder, "cluster init --parties 7 --spare 2 --replicas 3 --dir a/b"));
    let cluster = Cluster::read(folder.path().join("a/b/cluster.toml")).unwrap();
    assert_eq!((cluster.threshold(), cluster.spare(), cluster.replicas()), (1, 2, 3));
    assert_error(run(&folder, "cluster init --dir b --parties 6 --spare 3"), "spare");
    fs::write(folder.path().join("owner.key"), "mine").unwrap();
    assert_error(run(&folder, "cluster init --dir ."), "owner.key");
    assert_error(run(&folder, "cluster init --dir b --parties 4 --threshold 2"), "use 1 to 1");
    assert_error(run(&folder, "cluster init --dir b --base-port 65530"), "from 1 to 65525");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
}

#[tokio::test]
async fn a_digit_is_classified_by_parties_on_different_backends() {
    let mut trial = Trial::new(BINARY, 5, 1);
    for (party, backend) in [(3, "scalar"), (1, "auto"), (5, "auto"), (2, "auto"), (4, "auto")] {
        trial.start(party, &["--backend", backend, "--pool", "1"]);
    }
    for asset in ["digit.png", "minionn-mnist.onnx"] {
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("assets").join(asset);
        fs::copy(source, trial.path(asset)).unwrap();
    }
    trial.until_pooled(0).await;
    let folder = trial.folder.path().to_owned();
    let call = |key, line| run(&folder, &format!("{line} --cluster cluster.toml --key {key}.key"));
    let document = |output| serde_json::from_str::<Value>(&stdout(output)).unwrap();

    stdout(call("owner", "publish --name digits --model minionn-mnist.onnx"));
    trial.until_pooled(1).await;
    let third = &document(call("party2", "status --json"))["parties"][2];
    assert_eq!([&third["state"], &third["backend"]], ["ready", "scalar"]);
    assert_eq!(
        [&third["models"][0]["name"], &third["models"][0]["pooled"]],
        [&json!("digits"), &json!(1)]
    );
    let answer =
        document(call("client", "query --name digits --input digit.png --output y.npy --json"));
    assert_eq!(answer["results"][0]["class"], 3);
    assert!(fs::read(trial.path("y.npy")).unwrap().starts_with(b"\x93NUMPY"));

    assert_error(
        call("client", "query --name digits --input digit.png --output client.key"),
        "client.key",
    );
    assert_error(call("client", "serve --store other"), "no [[party]] in the cluster file");
    assert_error(call("party1", "serve --store store1"), "the store of a running server");
    assert_error(call("party1", "serve --store other"), "cannot listen on");
    let unknown = call("client", "query --name other --input digit.png --json");
    let error = &serde_json::from_slice::<Value>(&unknown.stdout).unwrap()["error"];
    assert_eq!(
        [&error["kind"], &error["party"], &error["retryable"]],
        [&json!("model"), &json!(1), &json!(false)]
    );
    assert_error(unknown, error["message"].as_str().unwrap());
    stdout(call("client", "status --require-models"));
    stdout(call("owner", "remove --name digits"));
    assert!(stdout(call("owner", "status")).contains("no models"));

    trial.signal(4, "TERM");
    assert!(trial.servers[3].take().unwrap().wait().unwrap().success());
    assert!(trial.log(4).trim_end().ends_with("stopped"));
    let status = call("client", "status --deadline 2");
    assert!(String::from_utf8_lossy(&status.stdout).contains("not answering"));
    assert_error(status, "party 4 is not answering");
}
