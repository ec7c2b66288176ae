//! The operators that scikit-learn's converter uses, from the `ai.onnx.ml` domain.

use super::clear::along;
use super::prelude::*;
use super::products::product;
use super::selecting::take;
use crate::graph::{ClearFunction, RowFunction};
use crate::onnx::call::missing;
use crate::onnx::element::Element;

/// The input as floats. These operators take integers too, and always compute in floating point.
fn features(call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    require!(x.rank() > 0, "its input must have at least one axis");
    Ok(Operand { element: Element::Float32, ..x.clone() })
}

/// The input with one row for each sample.
fn table(call: &Call) -> Lowered<Operand> {
    let x = features(call)?.with_rank(2);
    require!(x.rank() == 2 && x.len() > 0, "its input has shape {:?}, which is no table", x.shape);
    Ok(x)
}

pub fn scaler(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let mut x = features(call)?;
    if let Some(offsets) = call.floats("offset")? {
        x = builder.subtract(&x, &offsets)?;
    }
    if let Some(factors) = call.floats("scale")? {
        x = builder.multiply(&x, &factors)?;
    }
    Ok(x)
}

/// One score for each row of coefficients.
fn scores(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = table(call)?;
    let coefficients = call.floats("coefficients")?.ok_or(missing("coefficients"))?;
    let (count, columns) = (coefficients.len(), x.shape[1]);
    require!(
        count > 0 && count % columns == 0,
        "its {count} coefficients do not fit {columns} columns"
    );
    let rows = count / columns;
    let weights = builder.transpose_matrices(&coefficients.reshaped([rows, columns]))?;
    let scores = product(builder, &x, &weights)?;
    let Some(intercepts) = call.floats("intercepts")?.filter(|x| x.len() > 0) else {
        return Ok(scores);
    };
    require!(intercepts.len() == rows, "it has {} intercepts for {rows} scores", intercepts.len());
    builder.add(&scores, &intercepts)
}

fn post_transform(builder: &mut Builder, call: &Call, scores: Operand) -> Lowered<Operand> {
    match call.text("post_transform")? {
        b"SOFTMAX" => along(builder, &scores, 1, RowFunction::Softmax),
        b"LOGISTIC" => {
            builder.in_the_clear(&[&scores], scores.shape.clone(), ClearFunction::Sigmoid)
        }
        _ => Ok(scores),
    }
}

pub fn linear_regressor(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let scores = scores(builder, call)?;
    let targets = call.int("targets")?.unwrap_or(1);
    require!(scores.shape[1] as i64 == targets, "its coefficients do not fit {targets} targets");
    require!(
        targets > 1 || matches!(call.text("post_transform")?, b"" | b"NONE"),
        "runtimes disagree on a post_transform of one target; end the model with a Sigmoid node"
    );
    post_transform(builder, call, scores)
}

/// The label and the scores.
pub fn linear_classifier(builder: &mut Builder, call: &Call) -> Lowered<Vec<Operand>> {
    let scores = scores(builder, call)?;
    require!(
        scores.shape[1] > 1,
        "runtimes disagree on what one row of coefficients means; convert the model with a \
         current skl2onnx, which writes one for each class"
    );
    let winner = along(builder, &scores, 1, RowFunction::FirstLargest)?.reshaped([scores.shape[0]]);
    // An output holds numbers, so a text label is given by its position.
    let label = match call.ints("classlabels_ints")?.filter(|labels| !labels.is_empty()) {
        Some(labels) => {
            let lookup = ClearFunction::Label(labels.to_vec());
            builder.in_the_clear(&[&winner], winner.shape.clone(), lookup)?
        }
        None => winner,
    };
    Ok(vec![Operand { element: Element::INT64, ..label }, post_transform(builder, call, scores)?])
}

pub fn array_feature_extractor(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = features(call)?;
    let last = x.rank() - 1;
    let taken = take(builder, call, last)?;
    Ok(taken.reshaped([&x.shape[..last], &[call.input(1)?.len()]].concat()).with_rank(2))
}

pub fn normalizer(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let function = match call.text("norm")? {
        b"L1" => RowFunction::OverL1Norm,
        b"L2" => RowFunction::OverL2Norm,
        _ => RowFunction::OverLargest,
    };
    Ok(along(builder, &table(call)?, 1, function)?.reshaped(&call.input(0)?.shape[..]))
}
