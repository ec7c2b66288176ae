//! The pass that moves the choice of class from the client to the parties.
//!
//! A last function that keeps the scores' order, such as a softmax, is skipped.

mod shared;
mod trace;

use packshare_plan::{ElementType, Meaning, Port};

use shared::{Origin, is_share_of_a_total, may_be_rounded_away, undo_rising_functions};
use trace::{Element, Row, Tracer};

use super::PlanError;

use crate::graph::{
    ClearFunction, Graph, IndexMap, NONE, Node, Operation, Signature, Tail, TailStep, Value,
};
use crate::operators::{Linear, Rearrange, Top, locate, starts};

const UNORDERED: PlanError =
    PlanError::NoLabel("the client's last operations do not keep the order of the scores");

/// The graph that opens nothing but the class.
///
/// A model whose only output is a label keeps that output. Any other gives one output, the class's
/// position: that of the model's own label if it has one, and otherwise that of the largest score.
pub fn label_only(graph: &Graph) -> Result<Graph, PlanError> {
    let signature = &graph.signature;
    let index = signature.label_output().unwrap_or(0);
    let (output, span) =
        (&signature.outputs[index], signature.output_spans().nth(index).unwrap_or_default());
    let mut tracer = Tracer::default();
    let result =
        tracer.follow(&graph.tail, graph.opened.iter().map(|&value| graph.nodes[value].len).sum());
    let elements = &result[span];

    let is_choice = |element: &Element<'_>| matches!(element, Element::Choice { .. });
    let starts = starts(&graph.nodes, &graph.opened);
    let origin = |element| locate(&graph.opened, &starts, element);
    let is_models_own = output.meaning.is_label() || elements.iter().all(is_choice);
    let (choices, mut port) = if is_models_own {
        (elements.iter().map(|&element| tracer.looked_up(element, None)).collect(), output.clone())
    } else {
        let (rows, classes) = rows_of_scores(signature, output)?;
        let mut opened = elements.iter().filter_map(Element::as_opened).map(origin);
        if classes == 1 && opened.any(|score| is_share_of_a_total(&graph.nodes, score)) {
            return Err(PlanError::NoLabel(
                "one share of a total does not tell which is the largest",
            ));
        }
        let choices: Vec<_> =
            elements.chunks(classes).map(|scores| tracer.choose(scores)).collect();
        (
            choices,
            Port {
                element: ElementType::Integer,
                meaning: Meaning::Class,
                ..Port::new("label", vec![rows])
            },
        )
    };
    let (mut rows, mut lookups) = (Vec::new(), Vec::new());
    for element in choices {
        let Element::Choice { row, labels } = element else { return Err(UNORDERED) };
        rows.push(&tracer.rows[row]);
        lookups.push(labels);
    }
    let alike =
        |row: &&Row| (row.scores.len(), row.last_wins) == (rows[0].scores.len(), rows[0].last_wins);
    if !rows.iter().all(alike) || lookups.iter().any(|labels| *labels != lookups[0]) {
        return Err(UNORDERED);
    }

    let mut scores = Vec::new();
    for row in &rows {
        let mut origins = Vec::from_iter(row.scores.iter().map(|score| origin(score.element)));
        let has_one_sign = row.scores.iter().all(|score| score.negated == row.scores[0].negated);
        if origins.len() > 1 && has_one_sign {
            undo_rising_functions(&graph.nodes, &mut origins);
        }
        if !is_models_own && may_be_rounded_away(&graph.nodes, &origins) {
            return Err(PlanError::NoLabel(
                "the scores are probabilities that may all be too small to rank under sharing",
            ));
        }
        scores.extend(origins.into_iter().zip(row.scores.iter().map(|score| score.negated)));
    }

    let mut new = Graph {
        tail: Tail { class_names: graph.tail.class_names.clone(), ..Tail::default() },
        ..graph.clone()
    };
    new.opened = vec![add_choice(&mut new, graph, &scores, rows[0].scores.len())];
    let mut functions = Vec::new();
    if rows[0].last_wins {
        functions.push(ClearFunction::Label((0..rows[0].scores.len() as i64).rev().collect()));
    }
    let is_looked_up_by_the_parties = port.meaning == Meaning::Label && lookups[0].is_none();
    if signature.outputs.len() == 1 {
        functions.extend(lookups[0].map(|labels| ClearFunction::Label(labels.to_vec())));
    } else if port.meaning != Meaning::Decisions && !is_looked_up_by_the_parties {
        (port.element, port.meaning) = (ElementType::Integer, Meaning::Class);
    }
    let step = |(input, function)| TailStep { inputs: vec![input], function };
    new.tail.steps = functions.into_iter().enumerate().map(step).collect();
    (new.signature.outputs, new.signature.main_position) = (vec![port], 0);
    new.remove_unused();
    Ok(new)
}

/// Opened elements that have the same order as each row of `size` in the result of `tail`, if there
/// are any. Each is the element that the first map names, less the one that the second names.
pub fn same_order(tail: &Tail, opened_len: usize, size: usize) -> Option<[IndexMap; 2]> {
    let mut tracer = Tracer::default();
    let mut scores = Vec::new();
    for row in tracer.follow(tail, opened_len).chunks(size) {
        let Element::Choice { row, .. } = tracer.largest(row, false) else { return None };
        scores.append(&mut tracer.rows[row].scores);
    }
    Some([false, true].map(|negated| scores.iter().map(|score| score.if_sign(negated)).collect()))
}

/// The number of items in `output`, and of the scores of each.
fn rows_of_scores(signature: &Signature, output: &Port) -> Result<(usize, usize), PlanError> {
    let input = &signature.inputs[0].shape;
    let (rows, item) = match &output.shape[..] {
        [rows, item @ ..] if input.len() > 1 && *rows == input[0] => (*rows, item),
        whole => (1, whole),
    };
    let classes = item.iter().product();
    if output.meaning == Meaning::Values || (classes > 1 && !item.contains(&classes)) {
        return Err(PlanError::NoLabel("the model's output is not a row of class scores"));
    }
    Ok((rows, classes))
}

/// Adds the nodes that find the winner of each row, or that gather what the parties have decided.
/// Each score comes with whether it is negated.
fn add_choice(new: &mut Graph, old: &Graph, scores: &[(Origin, bool)], row: usize) -> Value {
    let mut add = |operation: Operation| Node::push(&mut new.nodes, "label", operation);
    let mut with_sign = |sign: bool| {
        let kept = |&((value, element), negated): &(Origin, bool)| {
            (value, if negated == sign { element } else { NONE })
        };
        add(gather(old, scores.iter().map(kept).collect()).into())
    };
    let mut input = with_sign(false);
    if scores.iter().any(|&(_, negated)| negated) {
        let terms = vec![(input, 1.0), (with_sign(true), -1.0)];
        input = add(Linear { terms }.into());
    }
    match row {
        1 => input,
        row => add(Top { input, row, count: 1 }.into()),
    }
}

/// The given elements, reading only the values that hold one.
fn gather(graph: &Graph, mut origins: Vec<Origin>) -> Rearrange {
    let used = origins.iter().find(|origin| origin.1 != NONE).unwrap_or(&origins[0]).0;
    origins.iter_mut().filter(|origin| origin.1 == NONE).for_each(|origin| origin.0 = used);
    Rearrange::gathering(&graph.nodes, &origins)
}
