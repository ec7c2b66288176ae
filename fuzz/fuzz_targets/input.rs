//! Any bytes, read as an input, are refused in a printable message or give samples that suit the model.

#![no_main]

use packshare_plan::{ElementType, Port, Signature};
use packshare_readers::{InputData, InputError, Options, Resize, assemble, dynamic_shapes};

fn signatures() -> [Signature; 4] {
    let one = |shape: &[usize]| Signature::unnamed(shape.to_vec(), vec![1]);
    let column = |name, element| Port { element, ..Port::new(name, vec![1, 1]) };
    let inputs = vec![
        column("a", ElementType::Real),
        column("b", ElementType::Text),
        column("missing", ElementType::Boolean),
    ];
    let columns = Signature { inputs, may_be_missing: vec![0], ..one(&[1]) };
    [one(&[1, 3]), one(&[1, 4]), one(&[1, 1, 4, 4]), columns]
}

fn read(bytes: &[u8]) -> Result<(), InputError> {
    let sources = [InputData::from_bytes(bytes)?];
    let options = Options { resize: Some(Resize::Crop), ..Options::default() };
    for signature in signatures() {
        let samples = assemble(&sources, &signature, &options).inspect_err(check_message);
        for sample in samples.iter().flat_map(|read| read.for_model(&signature).unwrap().to_vec()) {
            assert_eq!(sample.len(), signature.sample_len());
            assert!(sample.iter().all(|value| value.is_finite()));
        }
    }
    dynamic_shapes(&sources, &[("x", &[None, None])], &options).map(drop)
}

fn check_message(error: &InputError) {
    assert!(!error.to_string().contains(|c: char| c.is_control() && c != '\n'));
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    read(bytes).unwrap_or_else(|error| check_message(&error));
});
