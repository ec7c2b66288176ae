//! Attention masks, which models write as a huge negative number that is added to some scores.
//!
//! No scale holds −3.4·10³⁸ beside real scores. So a softmax's input is taken apart into its finite
//! part and a bit that says whether an element is kept.

use std::collections::HashMap;

use super::single;
use crate::builder::Builder;
use crate::element::Element;
use crate::error::Lowered;
use crate::operand::Operand;
use packshare_model::graph::{IndexMap, NONE, Operation, Value};
use packshare_model::operators::{Choose, EmptyRow, Linear, Rearrange, ZeroOrOne};

/// The most operators between a huge number and the softmax.
const MAX_DEPTH: usize = 24;
/// A smaller factor could make a huge number an ordinary one.
const LEAST_FACTOR: f64 = 1e-3;
const SWALLOWS_ANY_SCORE: f64 = -1e18;

/// A vector that is `finite` where `keep` is 1, and hugely negative elsewhere.
#[derive(Clone)]
pub struct Masked {
    /// `None` stands for zeros.
    pub finite: Option<Operand>,
    pub keep: Operand,
    pub far: Far,
}

/// What the masked elements are.
#[derive(Clone, Copy, PartialEq)]
pub enum Far {
    /// All this number, which may be infinite.
    Same(f64),
    Various,
}

impl Far {
    pub fn empty_row(self) -> EmptyRow {
        match self {
            Self::Same(f64::NEG_INFINITY) => EmptyRow::Zeros,
            Self::Same(_) => EmptyRow::Even,
            Self::Various => EmptyRow::Undefined,
        }
    }

    /// For elements that come from one of two places.
    fn or(self, other: Self) -> Self {
        if self == other { self } else { Self::Various }
    }

    /// For elements to which scores are added. In float32, −10⁹ swallows only those within ±32.
    fn beside_scores(self) -> Self {
        match self {
            Self::Same(value) if value <= SWALLOWS_ANY_SCORE => self,
            _ => Self::Various,
        }
    }

    /// For elements that may be masked twice.
    fn plus(self, other: Self) -> Self {
        if self == Self::Same(f64::NEG_INFINITY) { self.or(other) } else { Self::Various }
    }
}

/// What is known of each node, and of its negation. Every layer of a model reads the same mask.
pub type KnownMasks = HashMap<(Value, bool), Option<Masked>>;

/// Takes nodes apart, whose elements all have the type of `like`.
struct Splitter<'b> {
    builder: &'b mut Builder,
    like: Operand,
}

impl Builder {
    /// The mask in `x`, if it has one.
    pub(crate) fn split_mask(&mut self, x: &Operand) -> Lowered<Option<Masked>> {
        let Some(value) = x.node() else { return Ok(None) };
        Splitter { builder: self, like: x.reshaped([x.len()]) }.split(value, false, MAX_DEPTH)
    }

    /// A mask's finite part, which is as long as `keep`.
    pub(crate) fn or_zeros(&mut self, finite: Option<Operand>, keep: &Operand) -> Lowered<Operand> {
        finite.map_or_else(|| self.broadcast(&Operand::scalar(0.0), &keep.shape), Ok)
    }
}

impl Splitter<'_> {
    fn vector(&self, value: Value) -> Operand {
        self.builder.operand(value, &self.like)
    }

    /// The parts of a node's result. If `negated`, it is the hugely positive elements that are masked.
    fn split(&mut self, value: Value, negated: bool, depth: usize) -> Lowered<Option<Masked>> {
        if let Some(known) = self.builder.known_masks.get(&(value, negated)) {
            return Ok(known.clone());
        }
        let (Some(depth), true) = (depth.checked_sub(1), self.builder.may_be_far[value]) else {
            return Ok(None);
        };
        let sign = if negated { -1.0 } else { 1.0 };
        let masked = match self.builder.nodes[value].operation.clone() {
            Operation::Constant(constant) => self.of_numbers(&constant.values, sign),
            Operation::Offset(offset) => {
                let own = self.of_numbers(&offset.offsets.spread(), sign);
                let offsets = Operand::vector(self.like.element, offset.offsets.spread());
                let terms = [
                    (self.vector(offset.input), 1.0, self.split(offset.input, negated, depth)?),
                    (offsets, 1.0, own),
                ];
                self.of_sum(terms.into())?
            }
            Operation::FarPadding(padding) => {
                let numbers = padding
                    .is_padding
                    .iter()
                    .map(|&is_padding| if is_padding { padding.value } else { 0.0 });
                let own = self.of_numbers(&Vec::from_iter(numbers), sign);
                let input =
                    (self.vector(padding.input), 1.0, self.split(padding.input, negated, depth)?);
                own.map(|own| self.of_sum(vec![input, (own.keep.clone(), 1.0, Some(own))]))
                    .transpose()?
                    .flatten()
            }
            Operation::FarBound(bound) => self
                .split(bound.input, negated, depth)?
                .map(|masked| Masked { far: Far::Various, ..masked }),
            Operation::Linear(Linear { terms }) => {
                let mut parts = Vec::new();
                for (term, gain) in terms {
                    parts.push((
                        self.vector(term),
                        gain,
                        self.split(term, negated != (gain < 0.0), depth)?,
                    ));
                }
                self.of_sum(parts)?
            }
            Operation::Scale(scale) => match single(&scale.factors) {
                Some(factor) => self.of_multiple(scale.input, factor, sign, depth)?,
                None => None,
            },
            Operation::Rearrange(rearrange) => self.of_rearrangement(rearrange, negated, depth)?,
            Operation::Choose(choose) => self.of_choice(&choose, negated, depth)?,
            _ => None,
        };
        self.builder.known_masks.insert((value, negated), masked.clone());
        Ok(masked)
    }

    fn of_numbers(&self, numbers: &[f64], sign: f64) -> Option<Masked> {
        let is_masked = |x: f64| sign * x < 0.0 && self.like.element.is_far(x);
        let far = numbers
            .iter()
            .filter(|&&x| is_masked(x))
            .map(|&x| Far::Same(sign * x))
            .reduce(Far::or)?;
        let finite = || numbers.iter().map(|&x| if is_masked(x) { 0.0 } else { x });
        Some(Masked {
            finite: finite()
                .any(|x| x != 0.0)
                .then(|| Operand::vector(self.like.element, finite())),
            keep: Operand::vector(Element::Bool, numbers.iter().map(|&x| f64::from(!is_masked(x)))),
            far,
        })
    }

    /// Each term is a whole value, its coefficient, and its parts if it has a mask.
    fn of_sum(&mut self, terms: Vec<(Operand, f64, Option<Masked>)>) -> Lowered<Option<Masked>> {
        let mut gains =
            terms.iter().filter(|term| term.2.is_some()).map(|term| term.1.abs()).peekable();
        if gains.peek().is_none() || gains.any(|gain| gain < LEAST_FACTOR) {
            return Ok(None);
        }
        let adds_scores = terms.len() > 1;
        let (mut sum, mut mask): (Option<Operand>, Option<(Operand, Far)>) = (None, None);
        for (whole, gain, masked) in terms {
            let finite = masked.as_ref().map_or(Some(whole), |masked| masked.finite.clone());
            if let Some(finite) = finite {
                let term = self.builder.times(&finite, gain)?;
                sum = Some(sum.map_or(Ok(term.clone()), |sum| self.builder.add(&sum, &term))?);
            }
            if let Some(Masked { keep, far, .. }) = masked {
                mask = Some(match mask {
                    Some((earlier, earlier_far)) => {
                        (self.builder.and(&earlier, &keep)?, earlier_far.plus(far))
                    }
                    None => (keep, far),
                });
            }
        }
        Ok(mask.map(|(keep, far)| Masked {
            finite: sum,
            keep,
            far: if adds_scores { far.beside_scores() } else { far },
        }))
    }

    fn of_multiple(
        &mut self,
        input: Value,
        factor: f64,
        sign: f64,
        depth: usize,
    ) -> Lowered<Option<Masked>> {
        let x = self.vector(input);
        if self.like.element.is_far(factor) {
            // Both (1 − m) · −10⁹ and (m − 1) · 10⁹ occur.
            let masks = self.builder.times(&x, -sign * factor.signum())?;
            let masks = self
                .builder
                .emit(&[&masks], x.shape, ZeroOrOne { input: 0 })?
                .with_element(Element::Bool);
            return Ok(Some(Masked {
                finite: None,
                keep: self.builder.not(&masks)?,
                far: Far::Same(-factor.abs()),
            }));
        }
        let masked =
            self.split(input, sign * factor < 0.0, depth)?.filter(|_| factor.abs() >= LEAST_FACTOR);
        let Some(masked) = masked else { return Ok(None) };
        let finite = masked
            .finite
            .map(|finite| self.builder.multiply(&finite, &Operand::scalar(factor)))
            .transpose()?;
        Ok(Some(Masked { finite, ..masked }))
    }

    /// The parts of each of `values`, if any has a mask. Those without one keep everything.
    fn split_each(
        &mut self,
        values: &[Value],
        negated: bool,
        depth: usize,
    ) -> Lowered<Option<(Vec<Masked>, Far)>> {
        let parts = values
            .iter()
            .map(|&value| self.split(value, negated, depth))
            .collect::<Lowered<Vec<_>>>()?;
        let Some(far) = parts.iter().flatten().map(|part| part.far).reduce(Far::or) else {
            return Ok(None);
        };
        let whole = |value: Value| {
            let x = self.vector(value);
            let is_zero = matches!(&self.builder.nodes[value].operation, Operation::Constant(zeros) if zeros.values.iter().all(|&x| x == 0.0));
            Masked {
                keep: Operand::vector(Element::Bool, vec![1.0; x.len()]),
                finite: (!is_zero).then_some(x),
                far,
            }
        };
        let parts = parts
            .into_iter()
            .zip(values)
            .map(|(part, &value)| part.unwrap_or_else(|| whole(value)));
        Ok(Some((parts.collect(), far)))
    }

    /// The finite parts, unless they are all zeros.
    fn finite_parts(&mut self, parts: &[Masked]) -> Lowered<Option<Vec<Operand>>> {
        if parts.iter().all(|part| part.finite.is_none()) {
            return Ok(None);
        }
        parts
            .iter()
            .map(|part| self.builder.or_zeros(part.finite.clone(), &part.keep).map(Some))
            .collect()
    }

    fn of_rearrangement(
        &mut self,
        Rearrange { inputs, elements }: Rearrange,
        negated: bool,
        depth: usize,
    ) -> Lowered<Option<Masked>> {
        let Some((parts, far)) = self.split_each(&inputs, negated, depth)? else { return Ok(None) };
        let finite = self.finite_parts(&parts)?;
        let mut keeps: Vec<Operand> = parts.into_iter().map(|part| part.keep).collect();
        // The zeros that the table adds are kept.
        let end = keeps.iter().map(Operand::len).sum::<usize>() as u32;
        if elements.has_zeros() {
            keeps.push(Operand::vector(Element::Bool, [1.0]));
        }
        let kept =
            elements.iter().map(|element| if element == NONE { end } else { element }).collect();
        let mut rearrange = |parts: &[Operand], elements: IndexMap| {
            self.builder.emit(
                &Vec::from_iter(parts),
                vec![elements.len()],
                Rearrange { inputs: (0..parts.len()).collect(), elements },
            )
        };
        let keep = rearrange(&keeps, kept)?;
        Ok(Some(Masked {
            finite: finite.map(|parts| rearrange(&parts, elements)).transpose()?,
            keep,
            far,
        }))
    }

    fn of_choice(
        &mut self,
        choose: &Choose,
        negated: bool,
        depth: usize,
    ) -> Lowered<Option<Masked>> {
        let Some((sides, far)) =
            self.split_each(&[choose.then, choose.otherwise], negated, depth)?
        else {
            return Ok(None);
        };
        let condition = self.vector(choose.condition).with_element(Element::Bool);
        let is_all = |side: usize, bit: f64| {
            sides[side].keep.values().is_some_and(|keep| keep.iter().all(|&x| x == bit))
        };
        // What a side holds does not matter if all of it is masked.
        let (finite, keep) = if is_all(1, 0.0) {
            let keep = if is_all(0, 1.0) {
                condition
            } else {
                self.builder.and(&condition, &sides[0].keep)?
            };
            (sides[0].finite.clone(), keep)
        } else {
            let keep = self.builder.choose(&condition, &sides[0].keep, &sides[1].keep)?;
            if is_all(0, 0.0) {
                (sides[1].finite.clone(), keep)
            } else {
                let parts = self.finite_parts(&sides)?;
                (
                    parts
                        .map(|parts| self.builder.choose(&condition, &parts[0], &parts[1]))
                        .transpose()?,
                    keep,
                )
            }
        };
        Ok(Some(Masked { finite, keep, far }))
    }
}

/// Whether an operation's result may hold a number that some type takes for a mask, given that for
/// the earlier nodes. It spares every other softmax the search.
pub fn may_be_far(operation: &Operation, earlier: &[bool]) -> bool {
    let has_far = |numbers: &[f64]| numbers.iter().any(|&x| Element::Float16.is_far(x));
    let own = match operation {
        Operation::Constant(constant) => has_far(&constant.values),
        Operation::Offset(offset) => has_far(&offset.offsets.values),
        Operation::Scale(scale) => has_far(&scale.factors.values),
        Operation::FarPadding(_) => true,
        Operation::FarBound(_)
        | Operation::Linear(_)
        | Operation::Rearrange(_)
        | Operation::Choose(_) => false,
        _ => return false,
    };
    own || operation.inputs().into_iter().any(|input| earlier[input])
}
