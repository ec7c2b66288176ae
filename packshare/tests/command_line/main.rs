//! The real binary, as people and scripts use it.

mod answers;
mod backends;
mod bad_input;
mod bench;
mod files;
mod infer;
mod onnx;
mod privacy_options;
mod process;

use std::fs;
use std::process::{Command, Output};

use packshare_readers::{self as input, Tensor};
use serde_json::Value;
use tempfile::TempDir;

const BINARY: &str = env!("CARGO_BIN_EXE_packshare");

/// A folder to run commands in. It starts with `model.onnx` and `digit.png`, which is a 3.
struct Desk(TempDir);

impl Desk {
    fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.write("model.onnx", include_bytes!("../../assets/minionn-mnist.onnx"));
        desk.write("digit.png", include_bytes!("../../assets/digit.png"));
        desk
    }

    /// A desk that also has the files of a folder of `tests/cases`.
    fn with_case(name: &str) -> Self {
        let desk = Self::new();
        let folder = format!("{}/tests/cases/{name}", env!("CARGO_MANIFEST_DIR"));
        for file in fs::read_dir(folder).unwrap().map(Result::unwrap) {
            desk.write(file.file_name().to_str().unwrap(), fs::read(file.path()).unwrap());
        }
        desk
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    fn write_array(&self, name: &str, shape: &[usize], values: Vec<f64>) {
        self.write(name, input::write_npy(&Tensor::new(shape.to_vec(), values).unwrap()));
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(BINARY);
        command.args(arguments.split_whitespace()).current_dir(&self.0);
        command
    }

    /// The standard output and standard error of a command that must succeed.
    #[track_caller]
    fn run(&self, arguments: &str) -> (String, String) {
        succeed(&mut self.command(arguments))
    }

    #[track_caller]
    fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{arguments} --json")).0).unwrap()
    }

    /// Checks that a command fails with one message that has all `phrases`, and leaves no file.
    #[track_caller]
    fn refuses(&self, arguments: &str, phrases: &[&str]) {
        let files = || fs::read_dir(&self.0).unwrap().count();
        let before = files();
        let Output { status, stdout, stderr } = self.command(arguments).output().unwrap();
        let message = String::from_utf8(stderr).unwrap();
        assert!(matches!(status.code(), Some(1 | 2)), "{arguments}: {status}: {message}");
        assert_eq!(
            message.lines().filter(|line| line.starts_with("error: ")).count(),
            1,
            "{message}"
        );
        assert_has(&message, phrases);
        assert_eq!((stdout, files()), (Vec::new(), before));
    }
}

#[track_caller]
fn succeed(command: &mut Command) -> (String, String) {
    let Output { status, stdout, stderr } = command.output().unwrap();
    let notes = String::from_utf8(stderr).unwrap();
    assert!(status.success(), "{command:?}: {notes}");
    (String::from_utf8(stdout).unwrap(), notes)
}

#[track_caller]
fn assert_has(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "{phrase:?} is not in:\n{text}");
    }
}

/// Checks the fields that every run reports, and that scripts rely on.
#[track_caller]
fn assert_run(
    report: &Value,
    [parties, threshold, packing]: [u64; 3],
    protocol: &str,
    samples: u64,
) {
    let counts = ["parties", "threshold", "packing", "samples"].map(|name| report[name].as_u64());
    assert_eq!(counts, [parties, threshold, packing, samples].map(Some));
    assert_eq!(report["protocol"], protocol);
    assert!(report["backend"].as_str().is_some_and(|name| name != "auto"));
    for phase in ["setup", "offline", "online"].map(|name| &report[name]) {
        let count = |name: &str| phase[name].as_u64().unwrap();
        assert!(phase["seconds"].as_f64().unwrap() > 0.0 && count("rounds") > 0, "{phase}");
        assert!((1..=count("sent_bytes_max")).contains(&count("sent_bytes_mean")), "{phase}");
    }
}
