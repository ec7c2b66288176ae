//! Each mistake gets one message with its cause, a non-zero exit and no output file.

use crate::Desk;
use crate::onnx::{external_weights, model, node, weights};

const INFER: &str = "infer --model model.onnx --input digit.png --output y.npy";

fn infer(model: &str, input: &str) -> String {
    format!("infer --model {model} --input {input} --output y.npy")
}

#[test]
fn impossible_settings_get_the_valid_range() {
    let desk = Desk::new();
    for command in ["demo", INFER, "inspect --model model.onnx", "bench op relu"] {
        desk.refuses(&format!("{command} --parties 2"), &["use 3 to"]);
        desk.refuses(&format!("{command} --threshold 0"), &["use 1 to 5"]);
        desk.refuses(&format!("{command} --parties 4 --threshold 2"), &["use 1 to 1"]);
    }
    desk.refuses(&format!("{INFER} --window-bits 60"), &["window bits must be from"]);
    desk.refuses(&format!("{INFER} --fraction-bits 30"), &["from 0 to 22"]);
    desk.refuses(&format!("{INFER} --link fast"), &["100mbit,40ms"]);
    desk.refuses(&format!("{INFER} --std 0"), &["--std"]);
    desk.refuses(&format!("{INFER} --memory 1MB"), &["need about", "--memory"]);
    desk.refuses("bench net resnet", &["minionn", "vgg16"]);
}

#[test]
fn the_memory_that_a_refusal_asks_for_is_enough() {
    let desk = Desk::new();
    let refusal = desk.command("demo --parties 3 --memory 100kB").output().unwrap().stderr;
    let refusal = String::from_utf8(refusal).unwrap();
    let asked = refusal.split("need about ").nth(1).unwrap().split(" together").next().unwrap();
    let (text, _) = desk.run(&format!("demo --parties 3 --memory {}", asked.replace(' ', "")));
    assert!(text.contains("class: 3"));
}

#[test]
fn a_backend_that_the_cpu_lacks() {
    let lacking = if cfg!(target_arch = "aarch64") { "avx2" } else { "neon" };
    for command in ["demo", INFER, "bench op relu"] {
        Desk::new().refuses(&format!("{command} --backend {lacking}"), &[lacking]);
    }
}

#[test]
fn missing_and_truncated_files() {
    let desk = Desk::new();
    desk.write_array("x.npy", &[28, 28], vec![0.0; 784]);
    for name in ["model.onnx", "digit.png", "x.npy"] {
        let whole = desk.read(name);
        desk.write(&format!("half-{name}"), &whole[..whole.len() / 2]);
    }
    desk.refuses(&infer("none.onnx", "x.npy"), &["none.onnx", "check the path"]);
    desk.refuses(&infer("model.onnx", "none.npy"), &["none.npy", "check the path"]);
    desk.refuses(&infer("half-model.onnx", "x.npy"), &["truncated"]);
    desk.refuses(&infer("model.onnx", "half-x.npy"), &["half-x.npy", "truncated"]);
    desk.refuses(&infer("model.onnx", "half-digit.png"), &["half-digit.png", "truncated"]);
}

#[test]
fn inputs_that_do_not_fit() {
    let desk = Desk::new();
    desk.write_array("wide.npy", &[1, 28, 30], vec![0.0; 840]);
    desk.refuses(&infer("model.onnx", "wide.npy"), &["1×28×30", "1×1×28×28"]);
    desk.write_array("nan.npy", &[28, 28], vec![f64::NAN; 784]);
    desk.refuses(&infer("model.onnx", "nan.npy"), &["is NaN"]);
    desk.refuses(&format!("{INFER} --calibrate nan.npy"), &["nan.npy", "is NaN"]);
    desk.write("two.txt", "3\n4\n");
    desk.refuses(&format!("{INFER} --labels two.txt"), &["2 labels"]);
    desk.refuses(&format!("{INFER} --classes two.txt"), &["2 names", "10 classes"]);
}

#[test]
fn files_of_another_kind() {
    let desk = Desk::new();
    desk.refuses(&infer("digit.png", "model.onnx"), &["swapped"]);
    desk.refuses(&infer("model.onnx", "model.onnx"), &["swapped"]);
    desk.write("model.pt", b"PK\x03\x04\0\0model/data.pkl");
    desk.refuses(&infer("model.pt", "digit.png"), &["PyTorch", "torch.onnx.export"]);
}

#[test]
fn broken_and_unsupported_models() {
    let product = || node("MatMul", &["x", "w"], "y");
    let unsupported = [
        node("Asinh", &["x"], "squash"),
        node("Atan", &["squash"], "bend"),
        node("Relu", &["bend"], "y"),
    ];
    let cases: [(Vec<u8>, &[&str]); 7] = [
        (model(2, &unsupported), &["Asinh", "squash", "Atan", "bend"]),
        (model(2, &[product(), weights([1.0, f32::NAN])]), &["NaN"]),
        (model(2, &[product(), weights([f32::INFINITY, 1.0])]), &["infinite"]),
        (model(2, &[product(), external_weights("gone.data")]), &["gone.data"]),
        (model(2, &[product(), external_weights("../w.data")]), &["folder"]),
        (model(2, &[node("Add", &["x", "y"], "a"), node("Relu", &["a"], "y")]), &["cycle"]),
        (model(1 << 40, &[node("Relu", &["x"], "y")]), &["limit"]),
    ];
    let desk = Desk::new();
    desk.write("x.csv", "1,2");
    for (file, phrases) in cases {
        desk.write("bad.onnx", file);
        desk.refuses(&infer("bad.onnx", "x.csv"), phrases);
    }
}

#[test]
fn files_past_the_size_limits() {
    let desk = Desk::new();
    desk.write("huge", [0x08]);
    let huge = std::fs::File::options().write(true).open(desk.0.path().join("huge"));
    huge.unwrap().set_len(3 << 30).unwrap();
    desk.refuses(&infer("huge", "digit.png"), &["limit"]);
    desk.refuses(&infer("model.onnx", "huge"), &["limit"]);
}

#[test]
fn overflow_is_an_error_and_keeps_the_old_output() {
    let desk = Desk::new();
    desk.write("y.npy", "earlier");
    // These bits leave a range of ±8, and the best score is 22.
    desk.refuses(&format!("{INFER} --parties 3 --fraction-bits 20"), &["overflow", "--calibrate"]);
    assert_eq!(desk.read("y.npy"), b"earlier");
}

#[test]
fn an_output_path_is_checked_before_the_run() {
    let desk = Desk::new();
    // The memory budget would fail the run, so these messages come before it.
    let infer = "infer --model model.onnx --input digit.png --memory 1MB --output";
    desk.refuses(&format!("{infer} none/y.npy"), &["cannot write none/y.npy"]);
    desk.refuses(&format!("{infer} ./digit.png"), &["overwritten"]);
    desk.refuses("bench op relu --memory 1kB --chart none/c.svg", &["cannot write none/c.svg"]);
    desk.refuses("bench op relu --memory 1kB --chart same --csv same", &["overwritten"]);
}
