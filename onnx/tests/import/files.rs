//! Files that are not models, are damaged or too large, or keep their weights in other files.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use packshare_model::planner::{PlanOptions, label_only, plan};
use packshare_onnx as onnx;
use packshare_plan::Suite;

use crate::cases;

#[track_caller]
fn assert_refused<T>(result: Result<T, onnx::OnnxError>, words: &str) {
    let error = result.err().expect("the model was accepted").to_string();
    assert!(error.contains(words), "no {words:?} in {error}");
}

/// A length-delimited protobuf field.
fn field(tag: u8, contents: &[u8]) -> Vec<u8> {
    let mut bytes = vec![tag << 3 | 2];
    prost::encode_length_delimiter(contents.len(), &mut bytes).unwrap();
    [&bytes, contents].concat()
}

fn model_with_graph(graph: &[u8]) -> Vec<u8> {
    [&[0x08, 8][..], &field(7, graph)].concat()
}

#[test]
fn other_formats_get_their_remedy() {
    let formats: [(&[u8], &str); 11] = [
        (b"", "empty"),
        (b"\x93NUMPY\x01\x00", "swapped"),
        (b"\x89PNG\r\n\x1a\n", "swapped"),
        (b"\xff\xd8\xff\xe0", "swapped"),
        (b"height;width\r\n1,5;2\r\n", "swapped"),
        (b"PK\x03\x04\0\0archive/data.pkl", "torch.onnx.export"),
        (b"\x80\x02\x8a\x0a", "torch.onnx.export"),
        (b"\x08\x01\0\0\0\0\0\0{\"weight\":", "safetensors"),
        (b"PK\x03\x04\0\0metadata.json", "model.export"),
        (b"\x89HDF\r\n", "model.export"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ];
    for (bytes, remedy) in formats {
        assert_refused(onnx::from_bytes(bytes), remedy);
    }
}

#[test]
fn a_path_that_is_no_file_is_named() {
    let folder = tempfile::tempdir().unwrap();
    assert_refused(onnx::read(&folder.path().join("absent.onnx")), "absent.onnx");
    assert_refused(onnx::read(folder.path()), "is a folder");
}

#[test]
fn a_truncated_model_is_refused_or_means_the_same() {
    let case = cases::named("residual");
    let whole = format!("{:?}", case.graph());
    for len in 1..case.model.len() {
        match onnx::from_bytes(&case.model[..len]) {
            // The cut took off only the declaration of an unused opset.
            Ok(graph) => assert_eq!(format!("{graph:?}"), whole),
            error => assert_refused(error, "truncated"),
        }
    }
}

#[test]
fn a_damaged_model_never_panics() {
    let mut random = fastrand::Rng::with_seed(5);
    let mut evaluated = 0;
    // The least budget, since a damaged size can be vast.
    let options = onnx::Options { memory: Some(0), ..onnx::Options::default() };
    for case in cases::runnable() {
        for _ in 0..200 {
            let mut model = case.model.clone();
            let position = random.usize(..model.len());
            model[position] = if random.bool() { random.u8(..8) } else { model[position] ^ 1 };
            if let Ok(onnx::Imported { graph, .. }) = onnx::from_bytes_with(&model, &options)
                && graph.nodes.iter().all(|node| node.len < 10_000)
            {
                // It may refuse the weights.
                let _ = plan(&graph, &PlanOptions::new(Suite::Fused, 2, 1), None);
                let _ = label_only(&graph);
                let result = graph.evaluate(&vec![0.5; graph.input_len()]);
                assert_eq!(result.len(), graph.signature.result_len(), "{}", case.name);
                evaluated += 1;
            }
        }
    }
    assert!(evaluated > 1000);
}

#[test]
fn limits_on_the_file_are_checked_before_decoding() {
    let nodes = model_with_graph(&field(1, &[]).repeat(100_001));
    assert_refused(onnx::from_bytes(&nodes), "100000 nodes");
    let attributes = model_with_graph(&field(1, &field(5, &[]).repeat(1 << 21)));
    assert_refused(onnx::from_bytes(&attributes), "names, attributes and tensors");
    let nested = (0..1000).fold(Vec::new(), |graph, _| field(1, &field(5, &field(6, &graph))));
    assert_refused(onnx::from_bytes(&model_with_graph(&nested)), "nesting");

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sparse.onnx");
    fs::write(&path, [0x08, 8]).unwrap();
    File::options().write(true).open(&path).unwrap().set_len(3 << 30).unwrap();
    assert_refused(onnx::read(&path), "2 GiB");
}

/// Writes a case to `root/model/`, which has an empty `data/`, and its weights to `root/w.bin`.
fn lay_out(root: &Path, case: &str) -> PathBuf {
    fs::create_dir_all(root.join("model/data")).unwrap();
    fs::write(root.join("w.bin"), [9f32, 1.5, -2.0].map(f32::to_le_bytes).concat()).unwrap();
    let path = root.join("model/model.onnx");
    fs::write(&path, cases::named(case).model).unwrap();
    path
}

#[test]
fn external_data_is_read_from_the_models_folder() {
    let root = tempfile::tempdir().unwrap();
    let model = lay_out(root.path(), "external");
    assert_refused(onnx::read(&model), "cannot read the external data file 'data/w.bin'");
    let data = root.path().join("model/data/w.bin");
    fs::copy(root.path().join("w.bin"), &data).unwrap();
    assert_eq!(onnx::read(&model).unwrap().evaluate(&[1.0, 1.0]), [2.5, -1.0]);
    fs::write(&data, [0; 11]).unwrap();
    assert_refused(onnx::read(&model), "truncated");
}

#[test]
fn external_data_cannot_name_another_folder() {
    let root = tempfile::tempdir().unwrap();
    let path = lay_out(root.path(), "external_parent");
    assert_refused(onnx::read(&path), "outside the model's folder");

    let mut model = cases::named("external_absolute").model;
    let absolute = format!("{:/>256}", root.path().join("w.bin").to_str().unwrap());
    let start = model.windows(256).position(|bytes| bytes == [b'?'; 256]).unwrap();
    model[start..][..256].copy_from_slice(absolute.as_bytes());
    fs::write(&path, model).unwrap();
    assert_refused(onnx::read(&path), "outside the model's folder");
}

#[cfg(unix)]
#[test]
fn links_to_external_data_must_stay_in_the_folder() {
    use std::os::unix::fs::symlink;

    let root = tempfile::tempdir().unwrap();
    let model = lay_out(root.path(), "external");
    let (data, link) = (root.path().join("model/data"), root.path().join("model/data/w.bin"));
    symlink("../../w.bin", &link).unwrap();
    assert_refused(onnx::read(&model), "outside the model's folder");
    fs::remove_dir_all(&data).unwrap();
    symlink("..", &data).unwrap();
    assert_refused(onnx::read(&model), "outside the model's folder");

    fs::remove_file(&data).unwrap();
    symlink(".", &data).unwrap();
    fs::copy(root.path().join("w.bin"), root.path().join("model/w.bin")).unwrap();
    assert_eq!(onnx::read(&model).unwrap().evaluate(&[0.0, 0.0]), [1.5, -2.0]);
}
