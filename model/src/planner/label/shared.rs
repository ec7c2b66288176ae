//! Follows scores back through the parties' last operations, which may have rounded their order away.

use std::collections::{BTreeSet, HashMap};

use crate::graph::{NONE, Node, Operation, Value};
use crate::operators::{
    AveragePool, Curve, Divide, Linear, MaxPool, Normalize, Rearrange, Softmax, SoftmaxForm,
    locate, starts,
};

/// A value and one of its elements.
pub(super) type Origin = (Value, u32);

/// Where an element is before it is moved.
fn unmoved(nodes: &[Node], (mut value, mut element): Origin) -> Origin {
    while let Operation::Rearrange(Rearrange { inputs, elements }) = &nodes[value].operation
        && element != NONE
    {
        (value, element) = locate(inputs, &starts(nodes, inputs), elements.at(element as usize));
    }
    (value, element)
}

/// The elements that `sums` are sums, means or maxima of, or else are themselves.
fn terms(nodes: &[Node], sums: &[Origin]) -> Vec<Origin> {
    let (mut pending, mut terms) = (BTreeSet::from_iter(sums.iter().copied()), Vec::new());
    // A node reads only earlier ones, so no element comes up twice.
    while let Some((value, element)) = pending.pop_last() {
        match &nodes[value].operation {
            _ if element == NONE => {}
            Operation::Rearrange(_) => _ = pending.insert(unmoved(nodes, (value, element))),
            Operation::AveragePool(AveragePool { input, windows, .. })
            | Operation::MaxPool(MaxPool { input, windows }) => {
                let entries = element as usize * windows.size..;
                pending
                    .extend(entries.take(windows.size).map(|i| (*input, windows.elements.at(i))));
            }
            Operation::Linear(Linear { terms }) if terms.iter().all(|term| term.1 > 0.0) => {
                pending.extend(terms.iter().map(|term| (term.0, element)));
            }
            _ => terms.push((value, element)),
        }
    }
    terms
}

fn is_curve(operation: &Operation, curve: Curve) -> bool {
    matches!(operation, Operation::Activation(activation) if activation.curve.name == curve.name)
}

fn is_never_negative(nodes: &[Node], value: Value) -> bool {
    match &nodes[value].operation {
        Operation::Softmax(softmax) => !matches!(softmax.form, SoftmaxForm::Log),
        Operation::Exp(_) => true,
        // An absolute value.
        Operation::Linear(Linear { terms }) => matches!(terms[..], [(x, -1.0), (relu, 2.0)]
            if matches!(&nodes[relu].operation, Operation::Relu(relu) if relu.input == x)),
        operation => is_curve(operation, Curve::SIGMOID),
    }
}

/// Replaces `row` by what it is before any rising functions that all its elements have in common.
pub(super) fn undo_rising_functions(nodes: &[Node], row: &mut [Origin]) {
    loop {
        let sources = Vec::from_iter(row.iter().map(|&origin| unmoved(nodes, origin)));
        let Some(inputs) = before_a_rising_function(nodes, &sources) else { return };
        row.copy_from_slice(&inputs);
    }
}

fn before_a_rising_function(nodes: &[Node], row: &[Origin]) -> Option<Vec<Origin>> {
    let (first, first_element) = row[0];
    let before = |&(value, element): &Origin| {
        let is_in_the_row =
            |size| value == first && element as usize / size == first_element as usize / size;
        let operation = &nodes[value].operation;
        let input = match operation {
            _ if element == NONE => return None,
            Operation::Softmax(Softmax { form: SoftmaxForm::Masked { .. }, .. }) => return None,
            Operation::Softmax(Softmax { input, row, .. })
            | Operation::Normalize(Normalize { input, row, .. }) => {
                is_in_the_row(*row).then_some(*input)?
            }
            Operation::Divide(Divide { numerator, divisor, picks }) if value == first => {
                let of = |element: u32| unmoved(nodes, (*divisor, picks.at(element as usize)));
                (of(element) == of(first_element)).then_some(*numerator)?
            }
            Operation::Linear(Linear { terms }) if value == first => match terms[..] {
                [(input, factor)] if factor > 0.0 => input,
                _ => return None,
            },
            Operation::Exp(exp) if matches!(nodes[first].operation, Operation::Exp(_)) => exp.input,
            Operation::Activation(activation) => {
                let is_common =
                    |curve| is_curve(operation, curve) && is_curve(&nodes[first].operation, curve);
                (is_common(Curve::SIGMOID) || is_common(Curve::TANH)).then_some(activation.input)?
            }
            _ => return None,
        };
        Some((input, element))
    };
    let inputs = row.iter().map(before).collect::<Option<_>>()?;
    if let Operation::Divide(Divide { divisor, picks, .. }) = &nodes[first].operation {
        let terms = terms(nodes, &[(*divisor, picks.at(first_element as usize))]);
        return terms.iter().all(|term| is_never_negative(nodes, term.0)).then_some(inputs);
    }
    Some(inputs)
}

/// Whether `score` is a probability, a share of a total or a sum of those, so that its sign is no class.
pub(super) fn is_share_of_a_total(nodes: &[Node], score: Origin) -> bool {
    let is_share = |&(value, _): &Origin| match &nodes[value].operation {
        Operation::Softmax(_) | Operation::Divide(_) | Operation::Exp(_) => true,
        Operation::Normalize(norm) => !norm.centred && norm.epsilon == 0.0,
        operation => is_curve(operation, Curve::SIGMOID),
    };
    let terms = terms(nodes, &[score]);
    !terms.is_empty() && terms.iter().all(is_share)
}

/// Whether `row` is made of probabilities that may all be smaller than their rounding error. Those of
/// a softmax's whole row cannot be.
pub(super) fn may_be_rounded_away(nodes: &[Node], row: &[Origin]) -> bool {
    let is_sum = |&origin: &Origin| {
        matches!(&nodes[unmoved(nodes, origin).0].operation,
            Operation::AveragePool(pool) if pool.divisors.iter().all(|&divisor| divisor == 1))
    };
    let (are_sums, mut counts) = (row.iter().all(is_sum), HashMap::new());
    let terms = terms(nodes, row);
    let may_be_tiny = |&(value, element): &Origin| match &nodes[value].operation {
        Operation::Softmax(softmax) if !matches!(softmax.form, SoftmaxForm::Log) => {
            let count = counts.entry((value, element as usize / softmax.row)).or_insert(0);
            *count += 1;
            *count < softmax.row
        }
        operation => are_sums && is_curve(operation, Curve::SIGMOID),
    };
    !terms.is_empty() && terms.iter().all(may_be_tiny)
}
