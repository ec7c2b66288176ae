//! What a model declares about itself: its opset, input, output and class names.

use std::collections::HashSet;

use prost::bytes::Bytes;

use super::element::Element;
use super::error::{Lowered, OnnxError, require, shortened};
use super::limits::{Budget, check_rank, sizes};
use super::proto::{GraphProto, ModelProto, NodeProto, ValueInfoProto};
use super::stored;

/// The one input that is not a weight.
pub struct Input<'m> {
    pub name: &'m str,
    pub element: Element,
    /// The shape of one sample.
    pub shape: Vec<usize>,
    pub dynamic_batch: bool,
}

/// The model's version of the standard operators. None is too old as such: converters declare the
/// oldest that has their operators, and attributes that have since gone are refused by name.
pub fn opset(model: &ModelProto) -> Result<i64, OnnxError> {
    let imports = &model.opset_import;
    match imports.iter().find(|import| matches!(&*import.domain, "" | "ai.onnx")) {
        Some(import) => Ok(import.version),
        // Exporters list the opsets last, so this is how a file cut short can look.
        None if imports.is_empty() => Err(super::file::damaged()),
        // Converters leave it out when they use only the traditional machine-learning operators.
        None => Ok(i64::MAX),
    }
}

/// The name of the first floating-point output, or else of the first output.
pub fn output(graph: &GraphProto) -> Result<&str, OnnxError> {
    // ZipMap's list of maps from label to probability is not a tensor, and counts as floats.
    let is_float = |output: &&ValueInfoProto| {
        output.tensor().is_none_or(|tensor| {
            tensor.elem_type == 0
                || Element::from_code(tensor.elem_type.into()).is_ok_and(Element::is_float)
        })
    };
    let output = graph.output.iter().find(is_float).or(graph.output.first());
    let output =
        output.ok_or(OnnxError::Graph("the model has no output; export it again".into()))?;
    Ok(&output.name)
}

/// The input among the `needed` tensors that has no stored value.
pub fn input<'m>(graph: &'m GraphProto, needed: &HashSet<&str>) -> Result<Input<'m>, OnnxError> {
    let stored: HashSet<&str> = graph.initializer.iter().map(|x| x.name.as_str()).collect();
    let mut inputs: Vec<_> = graph.input.iter().filter(|x| !stored.contains(&*x.name)).collect();
    if inputs.len() > 1 {
        inputs.retain(|input| needed.contains(&*input.name));
    }
    match inputs[..] {
        [only] => describe(only).map_err(|reason| {
            OnnxError::Graph(format!("the model's input '{}': {reason}", shortened(&only.name)))
        }),
        [] => {
            Err(OnnxError::Graph("the model's output depends on no input; export it again".into()))
        }
        _ => Err(OnnxError::Graph(format!(
            "the model has {} inputs ('{}'), and packshare takes one; join them into one tensor, \
             and export any weights among them as initializers",
            inputs.len(),
            inputs.iter().map(|x| shortened(&x.name)).collect::<Vec<_>>().join("', '")
        ))),
    }
}

fn describe(input: &ValueInfoProto) -> Lowered<Input<'_>> {
    let tensor =
        input.tensor().ok_or("it is not a tensor; export the model with a tensor input")?;
    let element = Element::from_code(tensor.elem_type.into())?;
    let declared = tensor.shape.as_ref().ok_or("it has no shape; export the model with one")?;
    check_rank(declared.dim.len())?;
    for (axis, dimension) in declared.dim.iter().enumerate().skip(1) {
        require!(
            dimension.dim_value > 0,
            "axis {axis} has no fixed size; export the model with only the first axis dynamic"
        );
    }
    let dynamic_batch = declared.dim.first().is_some_and(|batch| batch.dim_value <= 0);
    let shape: Vec<i64> = declared.dim.iter().map(|size| size.dim_value.max(1)).collect();
    let shape = sizes(&shape, "its sizes")?;
    Budget::new(1).measure(&shape)?;
    Ok(Input { name: &input.name, element, shape, dynamic_batch })
}

/// The labels of a scikit-learn classifier with `count` classes, wherever its converter put them.
pub fn class_names(graph: &GraphProto, count: usize) -> Vec<String> {
    let from_strings = |labels: &[Bytes]| {
        let name = |label: &Bytes| shortened(&String::from_utf8_lossy(label));
        (labels.len() == count).then(|| labels.iter().map(name).collect())
    };
    let from_attribute = |node: &NodeProto| {
        let mut labels = node.attribute.iter().filter(|x| x.name.starts_with("classlabels_"));
        labels.find_map(|labels| match labels.ints.len() == count {
            true => Some(labels.ints.iter().map(i64::to_string).collect()),
            false => from_strings(&labels.strings),
        })
    };
    let from_lookup = || {
        let winner = graph.node.iter().rfind(|node| node.op_type == "ArgMax")?.output.first();
        let lookup = (graph.node.iter())
            .find(|node| node.op_type == "ArrayFeatureExtractor" && node.input.get(1) == winner)?;
        let labels = graph.initializer.iter().find(|x| Some(&x.name) == lookup.input.first())?;
        if labels.dims != [count as i64] {
            return None;
        }
        from_strings(&labels.string_data).or_else(|| {
            // Floats here could be trained numbers, and names are public.
            let labels = stored::load(labels, None, &mut Budget::new(1)).ok();
            let labels = labels.filter(|labels| !labels.element.is_float())?;
            Some(labels.values()?.iter().map(f64::to_string).collect())
        })
    };
    graph.node.iter().rev().find_map(from_attribute).or_else(from_lookup).unwrap_or_default()
}
