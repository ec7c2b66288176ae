//! Classifies a handwritten digit among seven parties, of whom two may collude.

use packshare::{Input, Model, Settings};

fn main() -> packshare::Result<()> {
    let model = Model::open(concat!(env!("CARGO_MANIFEST_DIR"), "/assets/minionn-mnist.onnx"))?;
    let digit = concat!(env!("CARGO_MANIFEST_DIR"), "/assets/digit.png");
    let input = Input::read(digit, model.input_shape())?;

    let settings = Settings::new().parties(7).threshold(2);
    let inference = packshare::infer(&model, &input, &settings)?;

    let classes = inference.output().classes();
    assert_eq!(classes, model.evaluate(&input)?.classes());
    let online = inference.report().online;
    println!("the digit is a {}", classes[0]);
    println!("each party sent {} bytes in {} online rounds", online.sent_bytes_mean, online.rounds);
    Ok(())
}
