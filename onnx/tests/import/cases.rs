//! The models that `make_cases.py` writes.

use packshare_model::graph::Graph;
use packshare_onnx as onnx;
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
    #[prost(double, repeated, tag = "4")]
    input: Vec<f64>,
    /// What onnxruntime makes of each sample: the `compared` outputs, end to end.
    #[prost(float, repeated, tag = "5")]
    pub expected: Vec<f32>,
    #[prost(fixed32, repeated, tag = "6")]
    pub expected_shape: Vec<u32>,
    /// What the error must say, if the model is to be refused.
    #[prost(string, repeated, tag = "7")]
    pub refusal: Vec<String>,
    /// The names of the outputs that are recorded.
    #[prost(string, repeated, tag = "8")]
    pub compared: Vec<String>,
}

impl Case {
    pub fn graph(&self) -> Graph {
        onnx::from_bytes(&self.model).unwrap_or_else(|error| panic!("{}: {error}", self.name))
    }

    pub fn samples(&self, graph: &Graph) -> Vec<Vec<f64>> {
        let given = graph.signature.given_inputs().iter().map(|input| input.elements()).sum();
        self.input.chunks(given).map(|values| graph.signature.sample(values.to_vec())).collect()
    }

    /// The recorded outputs within a `result`.
    pub fn compared_part(&self, graph: &Graph, result: &[f64]) -> Vec<f64> {
        let span = |name: &String| {
            let mut outputs = graph.signature.outputs.iter().zip(graph.signature.output_spans());
            outputs
                .find(|(output, _)| output.name == *name)
                .unwrap_or_else(|| panic!("{}: no {name}", self.name))
                .1
        };
        self.compared.iter().flat_map(|name| result[span(name)].to_vec()).collect()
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
