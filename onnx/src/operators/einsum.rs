//! `Einsum`, as diagonals, sums and one matrix product for each operand after the first.

use std::collections::BTreeMap;

use super::pooling::sum_along;
use super::prelude::*;
use super::products::product;
use crate::limits::check_rank;

/// The most operands, which bounds the work of looking ahead at the later ones.
const MAX_OPERANDS: usize = 32;

/// A letter, or for an axis under an ellipsis its distance from the ellipsis's end, below any letter.
type Label = u8;

/// A tensor with a distinct label for each axis.
struct Labelled {
    x: Operand,
    labels: Vec<Label>,
}

pub fn einsum(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let equation: String = String::from_utf8_lossy(call.text("equation")?).split(' ').collect();
    let (terms, result) = equation
        .split_once("->")
        .map_or((&*equation, None), |(terms, result)| (terms, Some(result)));
    let terms: Vec<&str> = terms.split(',').collect();
    require!(
        terms.len() == call.inputs.len(),
        "its equation has {} terms for {} inputs",
        terms.len(),
        call.inputs.len()
    );
    require!(terms.len() <= MAX_OPERANDS, "it has more than {MAX_OPERANDS} inputs");

    // The size of each label, and how many axes have it.
    let mut seen: BTreeMap<Label, (usize, usize)> = BTreeMap::new();
    let mut operands = Vec::new();
    for (index, term) in terms.into_iter().enumerate() {
        let x = call.real(index)?;
        let labels = labels(term, x.rank().saturating_sub(term.replace("...", "").len()))?;
        require!(
            labels.len() == x.rank(),
            "its equation does not fit an input of shape {:?}",
            x.shape
        );
        for (&label, &size) in labels.iter().zip(&x.shape) {
            let (known, count) = seen.entry(label).or_insert((size, 0));
            require!(
                size == *known || size == 1 || *known == 1,
                "its inputs' axes of sizes {known} and {size} do not match"
            );
            (*known, *count) = (if size == 1 { *known } else { size }, *count + 1);
        }
        operands.push((x, labels));
    }
    check_rank(seen.len())?;
    let ellipsis = seen.keys().filter(|label| !label.is_ascii_alphabetic()).count();
    let result = match result {
        Some(term) => labels(term, ellipsis)?,
        None => {
            let single = seen
                .iter()
                .filter(|(label, (_, count))| label.is_ascii_alphabetic() && *count == 1);
            (0..ellipsis as u8).rev().chain(single.map(|(&label, _)| label)).collect()
        }
    };
    let is_valid = |(index, label): (usize, &Label)| {
        seen.contains_key(label) && !result[..index].contains(label)
    };
    require!(
        result.iter().enumerate().all(is_valid),
        "its result has a label twice, or one that no input has"
    );

    let mut y = diagonal(builder, operands[0].0, &operands[0].1)?;
    for (index, (x, labels)) in operands.iter().enumerate().skip(1) {
        let later = operands[index + 1..].iter().flat_map(|(_, labels)| labels);
        let next = diagonal(builder, x, labels)?;
        y = contract(builder, y, next, &Vec::from_iter(later.chain(&result).copied()))?;
    }
    let y = y.keeping(builder, &result)?.grouped(builder, &[&result])?;
    Ok(y.reshaped(Vec::from_iter(result.iter().map(|label| seen[label].0))))
}

/// The labels of a term, whose ellipsis stands for this many axes.
fn labels(term: &str, ellipsis: usize) -> Lowered<Vec<Label>> {
    let (before, hidden, after) =
        term.split_once("...").map_or((term, 0, ""), |(before, after)| (before, ellipsis, after));
    require!(
        before.bytes().chain(after.bytes()).all(|label| label.is_ascii_alphabetic()),
        "its equation must have only letters, and at most one ellipsis in a term"
    );
    Ok(before.bytes().chain((0..hidden as u8).rev()).chain(after.bytes()).collect())
}

/// `x` with one axis for each distinct label, and none of size 1: those only broadcast.
fn diagonal(builder: &mut Builder, x: &Operand, all: &[Label]) -> Lowered<Labelled> {
    let (mut labels, mut shape, mut strides) = (Vec::new(), Vec::new(), Vec::new());
    for ((label, &size), stride) in
        all.iter().zip(&x.shape).zip(x.strides()).filter(|((_, size), _)| **size != 1)
    {
        if let Some(axis) = labels.iter().position(|known| known == label) {
            strides[axis] += stride;
        } else {
            labels.push(*label);
            shape.push(size);
            strides.push(stride);
        }
    }
    let elements = builder.table(&shape, |axis, i| Some(i * strides[axis]))?;
    Ok(Labelled { x: builder.rearrange(x, shape, elements)?, labels })
}

/// The product of two tensors, summed over the labels that are not `needed` later.
fn contract(
    builder: &mut Builder,
    a: Labelled,
    b: Labelled,
    needed: &[Label],
) -> Lowered<Labelled> {
    let a = a.keeping(builder, &[needed, &b.labels].concat())?;
    let b = b.keeping(builder, &[needed, &a.labels].concat())?;
    let (common, rows): (Vec<Label>, Vec<Label>) =
        a.labels.iter().partition(|label| b.labels.contains(label));
    let (stack, summed): (Vec<Label>, Vec<Label>) =
        common.iter().partition(|label| needed.contains(label));
    let columns: Vec<Label> =
        b.labels.iter().copied().filter(|label| !common.contains(label)).collect();
    let (left, right) = (
        a.grouped(builder, &[&stack, &rows, &summed])?,
        b.grouped(builder, &[&stack, &summed, &columns])?,
    );
    let labels = [stack, rows, columns].concat();
    let shape: Vec<usize> = labels.iter().map(|label| a.size(label).max(b.size(label))).collect();
    let y = product(builder, &left, &right)?;
    require!(y.len() > 0, "it computes from an empty tensor");
    Ok(Labelled { x: y.reshaped(shape), labels })
}

impl Labelled {
    fn axis(&self, label: &Label) -> Option<usize> {
        self.labels.iter().position(|own| own == label)
    }

    fn size(&self, label: &Label) -> usize {
        self.axis(label).map_or(1, |axis| self.x.shape[axis])
    }

    /// The sums over all other labels.
    fn keeping(self, builder: &mut Builder, kept: &[Label]) -> Lowered<Self> {
        let labels: Vec<Label> =
            self.labels.iter().copied().filter(|label| kept.contains(label)).collect();
        if labels.len() == self.labels.len() {
            return Ok(self);
        }
        let sums = sum_along(builder, &self.x, |axis| !kept.contains(&self.labels[axis]))?;
        Ok(Self {
            x: sums.reshaped(Vec::from_iter(labels.iter().map(|label| self.size(label)))),
            labels,
        })
    }

    /// The tensor with one axis for each group of labels. The groups hold all of its labels.
    fn grouped(&self, builder: &mut Builder, groups: &[&[Label]]) -> Lowered<Operand> {
        let order: Vec<usize> =
            groups.concat().iter().filter_map(|label| self.axis(label)).collect();
        let size = |group: &&[Label]| group.iter().map(|label| self.size(label)).product();
        Ok(builder
            .transpose(&self.x, &order)?
            .reshaped(groups.iter().map(size).collect::<Vec<usize>>()))
    }
}
