//! Support vector machines with a linear kernel.
//!
//! The support vectors are summed into one vector of weights for each decision, so neither they nor
//! their number show in the plan.

use super::pooling::sum_along;
use super::prelude::*;
use super::products::product;
use super::sklearn::{label, table};
use super::top_k::top_of_rows;
use crate::call::missing;
use crate::element::Element;
use crate::limits::sizes;
use packshare_model::graph::{ClearFunction, NONE};
use packshare_model::operators::Relation;

fn floats(call: &Call, name: &str) -> Lowered<Operand> {
    call.floats(name)?.filter(|values| values.len() > 0).ok_or(missing(name))
}

/// The decision values, given a row of `shares` for each decision and a column for each support vector.
fn decisions(builder: &mut Builder, call: &Call, shares: &Operand) -> Lowered<Operand> {
    let (x, vectors, rho) = (table(call)?, floats(call, "support_vectors")?, floats(call, "rho")?);
    let shape = [shares.shape[1], x.shape[1]];
    require!(
        vectors.len() == shape[0] * shape[1] && rho.len() == shares.shape[0],
        "its support vectors and rho do not fit its coefficients and {} columns",
        shape[1]
    );
    let weights = product(builder, shares, &vectors.reshaped(shape))?;
    let weights = builder.transpose_matrices(&weights)?;
    let products = product(builder, &x, &weights)?;
    builder.add(&products, &rho)
}

pub fn svm_regressor(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let coefficients = floats(call, "coefficients")?.with_rank(2);
    if call.int("n_supports")?.unwrap_or(0) > 0 {
        return decisions(builder, call, &coefficients);
    }
    let (weights, rho) = (builder.transpose_matrices(&coefficients)?, floats(call, "rho")?);
    require!(rho.len() == 1, "its rho must have one element");
    let products = product(builder, &table(call)?, &weights)?;
    builder.add(&products, &rho)
}

/// The label, which each pair of classes votes on, and the scores.
pub fn svm_classifier(builder: &mut Builder, call: &Call) -> Lowered<Vec<Operand>> {
    let counts = sizes(call.ints("vectors_per_class")?.unwrap_or_default(), "vectors_per_class")?;
    let (classes, total) = (counts.len(), counts.iter().sum::<usize>());
    require!(classes > 1, "it has no support vectors; convert a LinearSVC with a current skl2onnx");
    let coefficients = floats(call, "coefficients")?;
    require!(
        coefficients.len() == total.saturating_mul(classes - 1),
        "its coefficients do not fit its support vectors"
    );
    builder.budget.allocate(&[classes, classes, total])?;

    // Against class `other`, a support vector of class `own` has its coefficient in the row that
    // `other` has among the classes but `own`.
    let pairs: Vec<[usize; 2]> =
        (0..classes).flat_map(|i| (i + 1..classes).map(move |j| [i, j])).collect();
    let class_of: Vec<usize> = counts
        .iter()
        .enumerate()
        .flat_map(|(class, &count)| std::iter::repeat_n(class, count))
        .collect();
    let share = |[i, j]: [usize; 2], vector: usize| match class_of[vector] {
        own if own == i => ((j - 1) * total + vector) as u32,
        own if own == j => (i * total + vector) as u32,
        _ => NONE,
    };
    let elements =
        pairs.iter().flat_map(|&pair| (0..total).map(move |vector| share(pair, vector))).collect();
    let shares = builder.rearrange(&coefficients, vec![pairs.len(), total], elements)?;
    let decisions = decisions(builder, call, &shares)?;

    let second_wins = builder.compare(&decisions, Relation::LessOrEqual, &Operand::scalar(0.0))?;
    let winner = if classes == 2 {
        second_wins
    } else {
        most_votes(builder, &second_wins, &pairs, classes)?
    };
    let label = label(builder, call, winner.reshaped([decisions.shape[0]]), classes)?;
    let scores = match (classes, call.floats("prob_a")?.filter(|slope| slope.len() > 0)) {
        (2, None) => {
            let negated = builder.times(&decisions, -1.0)?;
            builder.concatenate(&[&negated, &decisions], 1)?
        }
        (_, None) => decisions,
        (2, Some(slope)) => platt_probabilities(builder, call, &decisions, &slope)?,
        // Coupling the pairs' probabilities takes an iteration, so only the label is computed.
        _ => return Ok(vec![label]),
    };
    Ok(vec![label, scores])
}

/// The class that wins the most of its `pairs`, and the lowest such at a tie.
fn most_votes(
    builder: &mut Builder,
    second_wins: &Operand,
    pairs: &[[usize; 2]],
    classes: usize,
) -> Lowered<Operand> {
    require!(!second_wins.is_constant(), "its input must depend on the model's input");
    let first_wins = builder.not(second_wins)?;
    let wins = builder.concatenate(&[&first_wins, second_wins], 1)?;
    let mut columns = Vec::from_iter(0..2 * pairs.len());
    columns.sort_by_key(|column| pairs[column % pairs.len()][column / pairs.len()]);
    let by_class = builder.pick_along(&wins, 1, columns.len(), |i| columns[i])?;
    let rows = wins.shape[0];
    let votes =
        sum_along(builder, &by_class.reshaped([rows, classes, classes - 1]), |axis| axis == 2)?;
    let [_, winner] = top_of_rows(builder, &votes.reshaped([rows, classes]), 1)?;
    Ok(winner.with_element(Element::INT64))
}

/// The probabilities of two classes, from a sigmoid that was fitted to the decision value.
fn platt_probabilities(
    builder: &mut Builder,
    call: &Call,
    decisions: &Operand,
    slope: &Operand,
) -> Lowered<Operand> {
    let intercept = floats(call, "prob_b")?;
    require!(
        slope.len() == 1 && intercept.len() == 1,
        "its prob_a and prob_b must have one element"
    );
    let sloped = builder.multiply(decisions, slope)?;
    let logits = builder.add(&sloped, &intercept)?;
    let second = builder.in_the_clear(&[&logits], logits.shape.clone(), ClearFunction::Sigmoid)?;
    let first =
        builder.in_the_clear(&[&second], logits.shape.clone(), ClearFunction::Complement)?;
    builder.concatenate(&[&first, &second], 1)
}
