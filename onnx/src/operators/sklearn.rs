//! The operators that scikit-learn's converter uses, from the `ai.onnx.ml` domain.

use super::clear::along;
use super::prelude::*;
use super::products::product;
use super::selecting::take;
use crate::call::missing;
use crate::element::Element;
use packshare_model::graph::{ClearFunction, RowFunction};
use packshare_model::operators::Relation;

/// The input as floats. These operators take integers too, and always compute in floating point.
fn features(call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    require!(x.rank() > 0, "its input must have at least one axis");
    Ok(Operand { element: Element::Float32, ..x.clone() })
}

/// The input with one row for each sample.
pub fn table(call: &Call) -> Lowered<Operand> {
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
    Ok(vec![label(builder, call, winner, scores.shape[1])?, post_transform(builder, call, scores)?])
}

/// The label of the class at position `winner`, among this many `classes`.
pub fn label(
    builder: &mut Builder,
    call: &Call,
    winner: Operand,
    classes: usize,
) -> Lowered<Operand> {
    let (numbers, texts) =
        (call.ints("classlabels_ints")?.unwrap_or_default(), call.texts("classlabels_strings")?);
    let count = numbers.len().max(texts.as_ref().map_or(0, Operand::len));
    require!(count == classes, "it has {count} class labels for {classes} classes");
    if numbers.is_empty() {
        let codes = texts.as_ref().and_then(Operand::values).unwrap_or_default();
        return Ok(builder.text_label(&winner, codes));
    }
    require!(numbers.len() == classes, "it has both numbers and texts for class labels");
    let label = builder.in_the_clear(
        &[&winner],
        winner.shape.clone(),
        ClearFunction::Label(numbers.to_vec()),
    )?;
    Ok(label.with_element(Element::INT64))
}

pub fn binarizer(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (x, threshold) = (call.input(0)?, Operand::scalar(call.float("threshold")?.unwrap_or(0.0)));
    Ok(builder.compare(x, Relation::Greater, &threshold)?.with_element(x.element))
}

pub fn imputer(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    // The fitted numbers are taken for floats whatever their type, so that they stay secret.
    let (values, replaced) =
        match call.ints("imputed_value_int64s")?.filter(|values| !values.is_empty()) {
            Some(values) => {
                let values =
                    Operand::vector(Element::Float64, values.iter().map(|&value| value as f64));
                (values, call.int("replaced_value_int64")?.unwrap_or(0) as f64)
            }
            None => (
                call.floats("imputed_value_floats")?.ok_or(missing("imputed values"))?,
                call.node
                    .find_attribute("replaced_value_float")
                    .map_or(0.0, |value| value.float.into()),
            ),
        };
    require!(
        values.len() == 1 || x.shape.last() == Some(&values.len()),
        "its {} values do not fit shape {:?}",
        values.len(),
        x.shape
    );
    if !replaced.is_nan() {
        let is_replaced = builder.equal(x, &Operand::scalar(replaced))?;
        return builder.choose(&is_replaced, &values, x);
    }
    let is_missing = builder.is_missing(x)?;
    let imputed = builder.multiply(&is_missing, &values)?;
    builder.add(x, &imputed)
}

pub fn one_hot_encoder(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    let x = x.with_axis(x.rank());
    let numbers = call
        .ints("cats_int64s")?
        .map(|numbers| Operand::vector(Element::INT64, numbers.iter().map(|&x| x as f64)));
    let categories = if x.element == Element::Text { call.texts("cats_strings")? } else { numbers };
    let categories =
        categories.filter(|categories| categories.len() > 0).ok_or(missing("categories"))?;
    if builder.whole_bound(&x).is_some()
        || !(x.element.is_float() || x.element == Element::Truncated)
    {
        return Ok(builder.equal(&x, &categories)?.with_element(Element::Float32));
    }
    // Real data is cut towards 0, so which end of a category's interval is open depends on its sign.
    // That sign is secret, so both kinds of end are tested, and one of them is infinitely far.
    type End = fn(f64) -> f64;
    let ends: [(Relation, End); 4] = [
        (Relation::GreaterOrEqual, |c| if c > 0.0 { c } else { f64::NEG_INFINITY }),
        (Relation::Greater, |c| if c > 0.0 { f64::NEG_INFINITY } else { c - 1.0 }),
        (Relation::LessOrEqual, |c| if c < 0.0 { c } else { f64::INFINITY }),
        (Relation::Less, |c| if c < 0.0 { f64::INFINITY } else { c + 1.0 }),
    ];
    let mut within = Vec::new();
    for (relation, end) in ends {
        let end = builder.fold(&categories, end)?;
        within.push(builder.compare(&x, relation, &end)?);
    }
    let (above, below) =
        (builder.and(&within[0], &within[1])?, builder.and(&within[2], &within[3])?);
    Ok(builder.and(&above, &below)?.with_element(Element::Float32))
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
