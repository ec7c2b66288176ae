//! The models that `make_cases.py` writes.

use packshare_model::graph::Graph;
use packshare_model::onnx;
use prost::Message;

#[derive(Message)]
struct Cases {
    #[prost(message, repeated, tag = "1")]
    cases: Vec<Case>,
}

#[derive(Message)]
pub struct Case {
    #[prost(string, tag = "1")]
    pub name: String,
    #[prost(bytes, tag = "2")]
    pub model: Vec<u8>,
    /// The same model with other random weights.
    #[prost(bytes, tag = "3")]
    pub retrained: Vec<u8>,
    #[prost(float, repeated, tag = "4")]
    input: Vec<f32>,
    /// What onnxruntime makes of the input.
    #[prost(float, repeated, tag = "5")]
    pub expected: Vec<f32>,
    #[prost(fixed32, repeated, tag = "6")]
    pub expected_shape: Vec<u32>,
    /// What the error must say, if the model is to be refused.
    #[prost(string, repeated, tag = "7")]
    pub refusal: Vec<String>,
}

impl Case {
    pub fn graph(&self) -> Graph {
        onnx::from_bytes(&self.model).unwrap_or_else(|error| panic!("{}: {error}", self.name))
    }

    pub fn samples(&self, graph: &Graph) -> Vec<Vec<f64>> {
        let sample = |values: &[f32]| values.iter().map(|&value| value.into()).collect();
        self.input.chunks(graph.input_len()).map(sample).collect()
    }
}

fn all() -> impl Iterator<Item = Case> {
    Cases::decode(&include_bytes!("cases.pb")[..]).unwrap().cases.into_iter()
}

pub fn runnable() -> Vec<Case> {
    nonempty(all().filter(|case| case.refusal.is_empty()).collect())
}

pub fn refused() -> Vec<Case> {
    nonempty(all().filter(|case| !case.refusal.is_empty()).collect())
}

pub fn named(name: &str) -> Case {
    all().find(|case| case.name == name).unwrap()
}

fn nonempty(cases: Vec<Case>) -> Vec<Case> {
    assert!(!cases.is_empty());
    cases
}
