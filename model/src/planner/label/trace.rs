//! Follows a tail element by element, to find which opened scores a class is the largest of.

use std::collections::HashMap;

use packshare_plan::end_to_end;

use crate::graph::{ClearFunction, NONE, RowFunction, Tail, TailStep};

/// An opened element or its negation. [`NONE`] stands for 0.
#[derive(Clone, Copy)]
pub(super) struct Signed {
    pub element: u32,
    pub negated: bool,
}

impl Signed {
    /// The element if it has this sign, and otherwise [`NONE`].
    pub(super) fn if_sign(self, negated: bool) -> u32 {
        if self.negated == negated { self.element } else { NONE }
    }
}

/// The scores among which a class is chosen. A single one is itself the class.
pub(super) struct Row {
    /// A tie goes to the first of these.
    pub scores: Vec<Signed>,
    /// Whether the model lets the last class win a tie, so that `scores` are in reverse.
    pub last_wins: bool,
}

/// What is known of an element of a value of the tail.
#[derive(Clone, Copy)]
pub(super) enum Element<'a> {
    /// A rising function of a score. Elements with the same `curve` have the same function.
    Rising {
        score: Signed,
        curve: usize,
        is_positive: bool,
    },
    /// Some positive number, the same wherever `curve` is.
    Positive {
        curve: usize,
    },
    /// The class of one of the tracer's rows, or its entry among `labels`.
    Choice {
        row: usize,
        labels: Option<&'a [i64]>,
    },
    Unknown,
}

/// The curve of a score as it is opened, and those of the functions of one number.
const IDENTITY: usize = 0;
const SIGMOID: usize = 1;
const TANH: usize = 2;
const EXP: usize = 3;

impl Element<'_> {
    fn opened(element: u32) -> Self {
        Self::Rising {
            score: Signed { element, negated: false },
            curve: IDENTITY,
            is_positive: false,
        }
    }

    /// The opened element that it is, if the client has only moved it.
    pub(super) fn as_opened(&self) -> Option<u32> {
        match self {
            Self::Rising { score, curve: IDENTITY, .. } => Some(score.element),
            _ => None,
        }
    }

    fn is_positive(&self) -> bool {
        matches!(self, Self::Rising { is_positive: true, .. } | Self::Positive { .. })
    }
}

/// An index map's zero.
impl Default for Element<'_> {
    fn default() -> Self {
        Self::opened(NONE)
    }
}

#[derive(Default)]
pub(super) struct Tracer {
    pub rows: Vec<Row>,
    /// The curves made so far, after those with names.
    curves: usize,
    /// A curve is a number that names a rising function. This has the curve of `f(g(x))` for each `[f,
    /// g]`.
    composed: HashMap<[usize; 2], usize>,
}

impl Tracer {
    pub(super) fn follow<'a>(&mut self, tail: &'a Tail, opened: usize) -> Vec<Element<'a>> {
        let mut values = vec![Vec::from_iter((0..opened as u32).map(Element::opened))];
        for TailStep { inputs, function } in &tail.steps {
            let result = self.apply(function, end_to_end(inputs, |input| &values[input]));
            values.push(result);
        }
        values.swap_remove(tail.steps.len())
    }

    fn apply<'a>(&mut self, function: &'a ClearFunction, x: Vec<Element<'a>>) -> Vec<Element<'a>> {
        let each = x.iter().copied();
        match function {
            ClearFunction::Rearrange(elements) => elements.gather(&x),
            ClearFunction::Sigmoid => each.map(|x| self.through(SIGMOID, x, true)).collect(),
            ClearFunction::Tanh => each.map(|x| self.through(TANH, x, false)).collect(),
            ClearFunction::Exp => each.map(|x| self.through(EXP, x, true)).collect(),
            ClearFunction::Complement => each.map(complement).collect(),
            ClearFunction::Abs => {
                each.map(|x| if x.is_positive() { x } else { Element::Unknown }).collect()
            }
            ClearFunction::Label(labels) => each.map(|x| self.looked_up(x, Some(labels))).collect(),
            ClearFunction::Round => each.map(|x| self.looked_up(x, None)).collect(),
            ClearFunction::Constant(_) => vec![Element::Unknown],
            ClearFunction::Quotient => {
                let quotient = |(x, divisor): (Element<'a>, &Element<'a>)| match *divisor {
                    Element::Positive { curve } => self.through(curve, x, x.is_positive()),
                    _ => Element::Unknown,
                };
                each.zip(&x[x.len() / 2..]).map(quotient).collect()
            }
            ClearFunction::Rows(size, function) => {
                x.chunks(*size).flat_map(|row| self.apply_to_row(*function, row)).collect()
            }
        }
    }

    fn apply_to_row<'a>(&mut self, function: RowFunction, row: &[Element<'a>]) -> Vec<Element<'a>> {
        // Each of these applies one rising function to a whole row, but another to the next row.
        let (curve, is_positive) = (self.new_curve(), row.iter().all(Element::is_positive));
        let mut rising =
            |is_positive| row.iter().map(|&x| self.through(curve, x, is_positive)).collect();
        let mut unknown = vec![Element::Unknown; function.result_len(row.len())];
        match function {
            RowFunction::Softmax => return rising(true),
            RowFunction::LogSoftmax => return rising(false),
            RowFunction::OverL1Norm | RowFunction::OverL2Norm => return rising(is_positive),
            RowFunction::OverLargest if is_positive => return rising(true),
            RowFunction::Sum if is_positive => unknown[0] = Element::Positive { curve },
            RowFunction::FirstLargest | RowFunction::FallingOrder => {
                unknown[0] = self.largest(row, false)
            }
            RowFunction::LastLargest => unknown[0] = self.largest(row, true),
            RowFunction::RisingOrder => {
                unknown[0] = self.largest(row, false);
                if let Element::Choice { row, .. } = unknown[0] {
                    self.rows[row].scores.iter_mut().for_each(|score| score.negated ^= true);
                }
            }
            RowFunction::OverLargest
            | RowFunction::Sum
            | RowFunction::Falling
            | RowFunction::Rising => {}
        }
        unknown
    }

    fn new_curve(&mut self) -> usize {
        self.curves += 1;
        EXP + self.curves
    }

    /// `x` after the rising function that `function` names.
    fn through<'a>(&mut self, function: usize, x: Element<'a>, is_positive: bool) -> Element<'a> {
        let Element::Rising { score, curve, .. } = x else { return Element::Unknown };
        let fresh = if curve == IDENTITY { function } else { self.new_curve() };
        Element::Rising {
            score,
            curve: *self.composed.entry([function, curve]).or_insert(fresh),
            is_positive,
        }
    }

    fn add_row<'a>(&mut self, scores: Vec<Signed>, last_wins: bool) -> Element<'a> {
        self.rows.push(Row { scores, last_wins });
        Element::Choice { row: self.rows.len() - 1, labels: None }
    }

    pub(super) fn largest<'a>(&mut self, row: &[Element<'a>], last_wins: bool) -> Element<'a> {
        let Element::Rising { curve: common, .. } = row[0] else { return Element::Unknown };
        let score = |element: &Element<'a>| match *element {
            Element::Rising { score, curve, .. } if curve == common => Some(score),
            _ => None,
        };
        let Some(mut scores) = row.iter().map(score).collect::<Option<Vec<_>>>() else {
            return Element::Unknown;
        };
        if last_wins {
            scores.reverse();
        }
        // A single class always wins, and its score must not be taken for the class.
        if let [only] = &mut scores[..] {
            only.element = NONE;
        }
        self.add_row(scores, last_wins)
    }

    /// The class for a row of scores. A single one picks the second class if its logit is positive.
    pub(super) fn choose<'a>(&mut self, scores: &[Element<'a>]) -> Element<'a> {
        match *scores {
            [Element::Rising { score, curve: IDENTITY | SIGMOID, .. }] => {
                self.add_row(vec![Signed { element: NONE, negated: false }, score], false)
            }
            [_] => Element::Unknown,
            _ => self.largest(scores, false),
        }
    }

    /// `x` taken as a class, which the parties may have found already, and looked up in `labels`.
    pub(super) fn looked_up<'a>(
        &mut self,
        x: Element<'a>,
        labels: Option<&'a [i64]>,
    ) -> Element<'a> {
        match x {
            Element::Rising { score, curve: IDENTITY, .. } => {
                let decided = self.add_row(vec![score], false);
                self.looked_up(decided, labels)
            }
            Element::Choice { row, labels: None } => Element::Choice { row, labels },
            Element::Choice { .. } if labels.is_none() => x,
            _ => Element::Unknown,
        }
    }
}

/// One less a sigmoid is the sigmoid of the negated score.
fn complement(x: Element<'_>) -> Element<'_> {
    match x {
        Element::Rising { score, curve: SIGMOID, .. } => Element::Rising {
            score: Signed { negated: !score.negated, ..score },
            curve: SIGMOID,
            is_positive: true,
        },
        _ => Element::Unknown,
    }
}
