//! What a model's outputs mean, as far as the operators that compute them tell.

use std::collections::{HashMap, HashSet};

use packshare_plan::{ElementType, Meaning, Port, printable};
use prost::bytes::Bytes;

use super::limits::Budget;
use super::proto::{GraphProto, NodeProto, TensorProto};
use super::stored;
use packshare_model::graph::Graph;

/// The most nodes that are followed back from an output.
const MAX_DEPTH: usize = 64;

pub struct Meanings<'m> {
    /// The node that makes each tensor, and which of its outputs that is.
    producers: HashMap<&'m str, (&'m NodeProto, usize)>,
    /// The tensors whose largest element the model looks for.
    ranked: HashSet<&'m str>,
    /// The stored tensors, whether they are initializers or `Constant` nodes.
    stored: HashMap<&'m str, &'m TensorProto>,
}

impl<'m> Meanings<'m> {
    pub fn new(graph: &'m GraphProto) -> Self {
        let outputs = |node: &'m NodeProto| {
            node.output.iter().enumerate().map(move |(index, name)| (&**name, (node, index)))
        };
        let ranking = graph.node.iter().filter(|node| node.op_type == "ArgMax");
        let constant = |node: &'m NodeProto| {
            let value = node.find_attribute("value").filter(|_| node.op_type == "Constant")?;
            Some((&**node.output.first()?, value.tensor.as_deref()?))
        };
        let initializers = graph.initializer.iter().map(|tensor| (&*tensor.name, tensor));
        Self {
            stored: initializers.chain(graph.node.iter().filter_map(constant)).collect(),
            producers: graph.node.iter().flat_map(outputs).collect(),
            ranked: ranking.filter_map(|node| Some(&**node.input.first()?)).collect(),
        }
    }

    /// The meaning of a tensor, whatever its shape turns out to be.
    pub fn of(&self, name: &str) -> Meaning {
        let (mut name, mut is_looked_up, mut is_compared) = (name, false, false);
        // A label stays one wherever it is moved, but scores need not stay in their rows.
        let mut is_moved = false;
        for _ in 0..MAX_DEPTH {
            let Some(&(node, index)) = self.producers.get(name) else { break };
            let input = |index: usize| node.input.get(index).map_or("", String::as_str);
            let meaning = match (&*node.op_type, index) {
                (
                    "Identity" | "Cast" | "Reshape" | "Squeeze" | "Unsqueeze" | "Flatten"
                    | "Normalizer",
                    _,
                ) if !self.ranked.contains(name) => {
                    name = input(0);
                    continue;
                }
                ("ArrayFeatureExtractor" | "Gather", _)
                    if !is_looked_up
                        && self.producers.contains_key(input(1))
                        && !self.stored.contains_key(input(1))
                        && self.stored.contains_key(input(0)) =>
                {
                    (name, is_looked_up) = (input(1), true);
                    continue;
                }
                ("Transpose" | "Gather" | "Slice" | "Split" | "Expand" | "Tile", _)
                    if !self.ranked.contains(name) =>
                {
                    (name, is_moved) = (input(0), true);
                    continue;
                }
                ("Binarizer" | "Greater" | "GreaterOrEqual", _) if !is_compared => {
                    (name, is_compared) = (input(0), true);
                    continue;
                }
                ("Sigmoid", _) if is_compared && !is_moved => return Meaning::Decisions,
                ("ArgMax" | "ArgMin", _) if is_looked_up => Meaning::Label,
                _ if is_looked_up => Meaning::Unknown,
                ("ArgMax" | "ArgMin", _) => Meaning::Class,
                _ if is_moved => Meaning::Unknown,
                ("LinearClassifier" | "SVMClassifier", 0) => Meaning::Label,
                ("LinearClassifier" | "Softmax" | "LogSoftmax" | "ZipMap", _) => Meaning::Scores,
                ("LinearRegressor" | "SVMRegressor" | "TopK", _) => Meaning::Values,
                _ if self.ranked.contains(name) => Meaning::Scores,
                _ => Meaning::Unknown,
            };
            return if is_compared { Meaning::Unknown } else { meaning };
        }
        Meaning::Unknown
    }
}

/// Corrects the meanings for the shapes and types that the outputs have, and names the classes.
pub fn settle(model: &GraphProto, graph: &mut Graph) {
    let input = graph.signature.inputs[0].shape.clone();
    // The shape of an output for one item of a fixed batch.
    let item = |output: &Port| match &output.shape[..] {
        [batch, item @ ..] if input.len() > 1 && *batch == input[0] => item.to_vec(),
        whole => whole.to_vec(),
    };
    let has_texts = !graph.tail.class_names.is_empty();
    let names =
        if has_texts { std::mem::take(&mut graph.tail.class_names) } else { class_names(model) };
    let len = |output: &Port| item(output).iter().product::<usize>();
    let is_row = |output: &Port| len(output) == 1 || item(output).contains(&len(output));
    let outputs = &mut graph.signature.outputs;
    let has_label = outputs.iter().any(|output| match output.meaning {
        Meaning::Decisions => is_row(output),
        meaning => meaning.is_label() && len(output) == 1,
    });
    let has_scores = outputs.iter().enumerate().any(|(index, output)| {
        let may_be_scores = index == 0 && output.meaning == Meaning::Unknown;
        (may_be_scores || output.meaning == Meaning::Scores)
            && output.element == ElementType::Real
            && is_row(output)
    });
    let has_any_label = outputs.iter().any(|output| output.meaning.is_label());
    for output in outputs {
        let (len, is_row) = (len(output), is_row(output));
        output.meaning = match output.meaning {
            // Beside the model's own label, anything else is a feature or the like.
            Meaning::Unknown if has_label || (has_any_label && !has_scores) => Meaning::Values,
            // A label for each token or pixel does not displace the sample's class.
            Meaning::Label | Meaning::Class if len > 1 && (has_label || has_scores) => {
                Meaning::Values
            }
            // Entries of a table that holds no labels, such as a palette or a codebook.
            Meaning::Label
                if names.is_empty() && (len > 1 || output.element == ElementType::Real) =>
            {
                Meaning::Values
            }
            Meaning::Scores | Meaning::Decisions if !is_row => Meaning::Values,
            Meaning::Label if output.element == ElementType::Text => Meaning::Class,
            // The names are those of a text output, and so not these numbers.
            Meaning::Label if has_texts => Meaning::Values,
            Meaning::Decisions if len == 1 => Meaning::Class,
            meaning => meaning,
        };
    }
    let is_named = |output: &Port| output.element == ElementType::Text || output.meaning.is_label();
    let outputs = &graph.signature.outputs;
    if outputs.iter().any(is_named)
        || (names.len() > 1 && outputs[0].shape.last() == Some(&names.len()))
    {
        graph.tail.class_names = names;
    }
}

/// The labels of a classifier, wherever its converter put them.
fn class_names(graph: &GraphProto) -> Vec<String> {
    let from_strings = |labels: &[Bytes]| {
        let name = |label: &Bytes| printable(&String::from_utf8_lossy(label));
        (!labels.is_empty()).then(|| labels.iter().map(name).collect())
    };
    let from_attribute = |node: &NodeProto| {
        let mut labels = node.attribute.iter().filter(|x| x.name.starts_with("classlabels_"));
        labels.find_map(|labels| match !labels.ints.is_empty() {
            true => Some(labels.ints.iter().map(i64::to_string).collect()),
            false => from_strings(&labels.strings),
        })
    };
    let from_lookup = || {
        let meanings = Meanings::new(graph);
        let labels =
            graph.node.iter().rev().find_map(|node| match (&*node.op_type, &node.input[..]) {
                ("ArrayFeatureExtractor" | "Gather", [table, index])
                    if meanings.of(index) == Meaning::Class =>
                {
                    meanings.stored.get(&**table).copied()
                }
                _ => None,
            })?;
        if labels.dims.len() != 1 {
            return None;
        }
        from_strings(&labels.string_data).or_else(|| {
            // Floats here could be trained numbers, and names are public.
            let labels =
                stored::load(labels, None, &mut Budget::new(1, None), &mut Default::default()).ok();
            let labels = labels.filter(|labels| !labels.element.is_float())?;
            Some(labels.values()?.iter().map(f64::to_string).collect())
        })
    };
    // The classifiers within an ensemble have labels of their own, which the lookup overrides.
    from_lookup().or_else(|| graph.node.iter().rev().find_map(from_attribute)).unwrap_or_default()
}
