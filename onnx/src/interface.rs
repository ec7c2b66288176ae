//! What a model declares about itself: its opset, inputs and outputs.

use std::collections::{HashMap, HashSet};

use packshare_plan::{ElementType, Meaning};

use super::element::Element;
use super::error::{Lowered, OnnxError, name_list, require, shortened};
use super::limits::check_rank;
use super::meaning::Meanings;
use super::proto::{GraphProto, ModelProto, ValueInfoProto};

/// An input as the model declares it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeclaredInput {
    /// The model's own name for it.
    pub name: String,
    /// What kind of thing each element is.
    pub element: ElementType,
    /// The size of each axis, or `None` for a dynamic one.
    pub shape: Vec<Option<usize>>,
}

/// An input that is not a weight.
pub struct Input<'m> {
    pub name: &'m str,
    pub dynamic_batch: bool,
    /// Its type and the size of each axis, or why it cannot be taken. A size that was given for a
    /// dynamic axis is filled in, except for the batch.
    pub tensor: Lowered<(Element, Vec<Option<usize>>)>,
}

impl Input<'_> {
    /// Its type and its shape for this many samples, if they are known.
    pub fn for_samples(&self, samples: usize) -> Option<(Element, Vec<usize>)> {
        let (element, sizes) = self.tensor.as_ref().ok()?;
        let size = |(axis, size): (usize, &Option<usize>)| size.or((axis == 0).then_some(samples));
        Some((*element, sizes.iter().enumerate().map(size).collect::<Option<_>>()?))
    }

    pub fn declared(&self) -> Option<DeclaredInput> {
        let (element, shape) = self.tensor.clone().ok()?;
        Some(DeclaredInput { name: self.name.into(), element: element.in_signature(), shape })
    }
}

/// An output that is to be computed.
pub struct Output<'m> {
    pub name: &'m str,
    pub meaning: Meaning,
    pub is_float: bool,
    /// Whether it is a label, and not declared to be one for each token or pixel.
    pub may_label_the_sample: bool,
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

/// The `chosen` outputs, or all if there are none. The first floating-point one comes first.
pub fn outputs<'m>(graph: &'m GraphProto, chosen: &[String]) -> Result<Vec<Output<'m>>, OnnxError> {
    if let Some(unknown) =
        chosen.iter().find(|name| graph.output.iter().all(|output| output.name != **name))
    {
        return Err(unknown_name("output", unknown, &Vec::from_iter(&graph.output)));
    }
    let mut seen = HashSet::new();
    let mut outputs: Vec<_> =
        graph.output.iter().filter(|output| seen.insert(&output.name)).collect();
    outputs.retain(|output| chosen.is_empty() || chosen.contains(&output.name));
    if outputs.is_empty() {
        return Err(OnnxError::Graph("the model has no output; export it again".into()));
    }
    // ZipMap's list of maps from label to probability is not a tensor, and counts as floats.
    let is_float = |output: &&ValueInfoProto| {
        output.tensor().is_none_or(|tensor| {
            tensor.elem_type == 0
                || Element::from_code(tensor.elem_type.into()).is_ok_and(Element::is_float)
        })
    };
    let main = outputs.iter().position(is_float).unwrap_or(0);
    outputs[..=main].rotate_right(1);
    let meanings = Meanings::new(graph);
    // The labels that are chosen count once their shapes are known.
    let has_label = graph.output.iter().any(|output| {
        let is_chosen = chosen.is_empty() || chosen.contains(&output.name);
        !is_chosen && may_label_the_sample(output, meanings.of(&output.name))
    });
    let describe = |output: &&'m ValueInfoProto| {
        let meaning = match meanings.of(&output.name) {
            // Beside the model's own label, chosen or not, anything else is a feature or the like.
            Meaning::Unknown if has_label => Meaning::Values,
            meaning => meaning,
        };
        let may_label_the_sample = may_label_the_sample(output, meaning);
        Output { name: &output.name, meaning, is_float: is_float(output), may_label_the_sample }
    };
    Ok(outputs.iter().map(describe).collect())
}

/// Whether `output` is a label, and not declared to be one for each token or pixel.
fn may_label_the_sample(output: &ValueInfoProto, meaning: Meaning) -> bool {
    let shape = output.tensor().and_then(|tensor| tensor.shape.as_ref());
    // A symbolic axis has the size 0. It may turn out to be 1, so it rules nothing out.
    let is_per_position =
        shape.is_some_and(|shape| shape.dim.iter().skip(1).any(|axis| axis.dim_value > 1));
    meaning == Meaning::Decisions || (meaning.is_label() && !is_per_position)
}

/// How many of the `outputs` the model declares before the main one, which is their first.
pub fn main_position(graph: &GraphProto, outputs: &[Output<'_>]) -> usize {
    let earlier = graph.output.iter().map(|output| &*output.name);
    let earlier: HashSet<_> = earlier.take_while(|&name| name != outputs[0].name).collect();
    outputs.iter().filter(|output| earlier.contains(output.name)).count()
}

fn unknown_name(kind: &str, name: &str, known: &[&ValueInfoProto]) -> OnnxError {
    let known = name_list(known.iter().map(|known| shortened(&known.name)));
    OnnxError::Graph(format!("the model has no {kind} '{}', only {known}", shortened(name)))
}

/// The inputs among the `needed` tensors that have no stored value, with any `shapes` filled in.
pub fn inputs<'m>(
    graph: &'m GraphProto,
    needed: &HashSet<&str>,
    shapes: &[(String, Vec<usize>)],
) -> Result<Vec<Input<'m>>, OnnxError> {
    let mut taken: HashSet<&str> = graph.initializer.iter().map(|x| x.name.as_str()).collect();
    let all: Vec<_> = graph.input.iter().filter(|x| taken.insert(&x.name)).collect();
    let inputs: Vec<_> =
        all.iter().filter(|x| all.len() == 1 || needed.contains(&*x.name)).collect();
    if inputs.is_empty() {
        return Err(OnnxError::Graph(
            "the model's output depends on no input; export it again".into(),
        ));
    }
    let mut given = HashMap::new();
    for (name, shape) in shapes {
        let is_open = |input: &&&ValueInfoProto| {
            inputs.len() == 1 || describe(input, None).for_samples(1).is_none()
        };
        let input = if name.is_empty() {
            let [only] = inputs.iter().copied().filter(is_open).collect::<Vec<_>>()[..] else {
                return Err(OnnxError::Graph("the model has several inputs; say which one the shape is for, as --input-shape NAME=SHAPE".into()));
            };
            only
        } else {
            all.iter()
                .find(|input| input.name == *name)
                .ok_or_else(|| unknown_name("input", name, &all))?
        };
        if given.insert(&input.name, &shape[..]).is_some() {
            return Err(OnnxError::Graph(format!(
                "the input '{}' is given two shapes",
                shortened(&input.name)
            )));
        }
    }
    Ok(inputs.into_iter().map(|input| describe(input, given.get(&input.name).copied())).collect())
}

fn describe<'m>(input: &'m ValueInfoProto, given: Option<&[usize]>) -> Input<'m> {
    let tensor = tensor(input, given);
    let dynamic_batch = tensor.as_ref().is_ok_and(|(_, sizes)| sizes.first() == Some(&None));
    Input { name: &input.name, dynamic_batch, tensor }
}

fn tensor(
    input: &ValueInfoProto,
    given: Option<&[usize]>,
) -> Lowered<(Element, Vec<Option<usize>>)> {
    let tensor =
        input.tensor().ok_or("it is not a tensor; export the model with a tensor input")?;
    let element = Element::from_code(tensor.elem_type.into())?;
    let mut sizes: Vec<Option<usize>> = match (&tensor.shape, given) {
        (Some(declared), _) => declared
            .dim
            .iter()
            .map(|axis| axis.dim_value.try_into().ok().filter(|&size| size > 0))
            .collect(),
        (None, Some(given)) => given.iter().copied().map(Some).collect(),
        (None, None) => return Err("it has no shape; give one with --input-shape".into()),
    };
    check_rank(sizes.len())?;
    if let Some(given) = given {
        require!(
            given.len() == sizes.len(),
            "it has {} axes, but is given {}",
            sizes.len(),
            given.len()
        );
        require!(!given.contains(&0), "it is given an axis of size 0");
        for (axis, (size, &given)) in sizes.iter_mut().zip(given).enumerate() {
            match *size {
                Some(fixed) => require!(
                    fixed == given,
                    "its axis {axis} has the fixed size {fixed}, but is given {given}"
                ),
                None => *size = (axis > 0).then_some(given),
            }
        }
    }
    Ok((element, sizes))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::proto::{DimensionProto, ShapeProto, TensorTypeProto, TypeProto};

    #[test]
    fn a_label_with_a_symbolic_axis_may_be_the_samples() {
        for (size, expected) in [(0, true), (1, true), (7, false)] {
            let axis = |dim_value| DimensionProto { dim_value, ..Default::default() };
            let shape = Some(ShapeProto { dim: vec![axis(0), axis(size)] });
            let tensor = Some(TensorTypeProto { elem_type: 7, shape });
            let output = ValueInfoProto { name: "label".into(), kind: Some(TypeProto { tensor }) };
            assert_eq!(may_label_the_sample(&output, Meaning::Class), expected, "{size}");
        }
    }
}
