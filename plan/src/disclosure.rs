//! The rule that a client receives the published outputs, and no more.
//!
//! The outputs must determine every element that is opened, up to a softmax's shift or a
//! normalisation's length. What cannot be shown to be determined counts as not determined.

use std::collections::HashSet;
use std::ops::Range;

use crate::{ClearFunction, NONE, Plan, RowFunction, Tail, end_to_end};

/// A name for what an element tells. Moving it, or applying a function that can be undone, keeps it.
type Fact = usize;

/// A number that is in the plan. It is the default, which an index map gives for its zeros.
const PUBLIC: Fact = 0;
/// Far positive padding, beside which a softmax gives 0 whatever it reads.
const HUGE: Fact = 1;
const FIRST_OPENED: Fact = 2;

/// A norm of `n` elements reads them, their sizes and partial sums: fewer than this many times `n`.
const READS_PER_TERM: usize = 4;

/// What a tail's result tells of the elements that were opened for it.
#[derive(Debug)]
pub struct Disclosure {
    /// For each opened element, whether the result depends on it.
    pub is_used: Vec<bool>,
    /// For each opened element, whether the result determines it.
    pub is_determined: Vec<bool>,
    /// The steps that make a part of the result from something that the result does not determine,
    /// and cannot be undone. There is one after each element that is used but not determined.
    pub lossy_steps: Vec<usize>,
}

impl Plan {
    /// How many values a client receives for a sample, the alarm and diagnostics aside.
    pub fn opened_values(&self) -> usize {
        let openings = self.openings.iter().take(self.tail.further_openings + 1);
        openings.map(|opening| opening.slots.len()).sum()
    }

    /// Whether the outputs determine all that a client receives, up to a softmax's shift or a
    /// normalisation's length.
    ///
    /// # Panics
    /// May panic unless the plan is [valid](Self::validate).
    pub fn opens_only_its_outputs(&self) -> bool {
        self.tail.is_empty() || {
            let slots = self.openings.iter().flat_map(|opening| opening.slots.iter());
            let Disclosure { is_determined, .. } = self.tail.disclosure(self.opened_values());
            slots.zip(is_determined).all(|(slot, is_determined)| is_determined || slot == NONE)
        }
    }
}

impl Tail {
    /// What the result tells of the `opened_len` elements that it is computed from.
    ///
    /// # Panics
    /// May panic unless [`validate`](Self::validate) accepts `opened_len`.
    pub fn disclosure(&self, opened_len: usize) -> Disclosure {
        let opened = FIRST_OPENED..FIRST_OPENED + opened_len;
        let (derivations, result) = self.follow(opened.clone());
        let mut used = vec![false; derivations.last().map_or(opened.end, |last| last.results.end)];
        result.into_iter().for_each(|fact| used[fact] = true);
        let mut known = used.clone();
        known[..FIRST_OPENED].fill(true);
        for derivation in derivations.iter().rev() {
            for (reads, results) in derivation.groups() {
                let is_used = used[results.clone()].contains(&true);
                let is_undone =
                    derivation.keeps_all_but_one_number(reads) && !known[results].contains(&false);
                for &fact in reads {
                    used[fact] |= is_used;
                    known[fact] |= is_undone;
                }
            }
            if *derivation.function == ClearFunction::Quotient {
                derivation.undo_normalisations(&derivations, &mut known);
            }
        }
        let mut lossy_steps = Vec::new();
        for derivation in &derivations {
            let mut is_lossy = false;
            for (reads, results) in derivation.groups() {
                if reads.iter().all(|&fact| known[fact]) {
                    known[results].fill(true);
                } else {
                    is_lossy |= used[results].contains(&true);
                }
            }
            lossy_steps.extend(is_lossy.then_some(derivation.step));
        }
        Disclosure {
            is_used: used[opened.clone()].to_vec(),
            is_determined: known[opened].to_vec(),
            lossy_steps,
        }
    }

    /// The steps that give new facts, and the facts of the result.
    fn follow(&self, opened: Range<Fact>) -> (Vec<Derivation<'_>>, Vec<Fact>) {
        use ClearFunction::{
            Abs, Complement, Constant, Exp, Label, Quotient, Rearrange, Round, Rows, Sigmoid, Tanh,
        };
        let (mut derivations, mut next) = (Vec::new(), opened.end);
        let mut values = vec![Vec::from_iter(opened)];
        for (index, step) in self.steps.iter().enumerate() {
            let (x, function) = (end_to_end(&step.inputs, |input| &values[input]), &step.function);
            let mut derive = |reads: Vec<Fact>, group: [usize; 2]| {
                let results = next..next + reads.len() / group[0] * group[1];
                next = results.end;
                let facts = Vec::from_iter(results.clone());
                derivations.push(Derivation { step: index, function, reads, results, group });
                facts
            };
            values.push(match function {
                Rearrange(elements) => elements.gather(&x),
                Constant(value) => vec![if *value < 0.0 { PUBLIC } else { HUGE }],
                // Only whole numbers are rounded, to rid them of noise.
                Sigmoid | Tanh | Exp | Complement | Round => x,
                Label(labels) if HashSet::<&i64>::from_iter(labels).len() == labels.len() => x,
                Label(_) | Abs => derive(x, [1, 1]),
                Quotient => {
                    let pairs = x.iter().zip(&x[x.len() / 2..]);
                    derive(pairs.flat_map(|(&a, &b)| [a, b]).collect(), [2, 1])
                }
                &Rows(size, function) => derive(x, [size, function.result_len(size)]),
            });
        }
        (derivations, values.swap_remove(self.steps.len()))
    }
}

/// A step whose results may tell less than what it reads.
struct Derivation<'a> {
    step: usize,
    function: &'a ClearFunction,
    /// One group after another.
    reads: Vec<Fact>,
    results: Range<Fact>,
    /// How many facts a group reads, and how many it gives.
    group: [usize; 2],
}

impl Derivation<'_> {
    fn groups(&self) -> impl Iterator<Item = (&[Fact], Range<Fact>)> {
        let [reads, results] = self.group;
        let starts = self.results.clone().step_by(results);
        self.reads.chunks(reads).zip(starts.map(move |start| start..start + results))
    }

    /// Whether all the results of `row` give it back, up to a shift or a length. That would be all
    /// of a row of one.
    fn keeps_all_but_one_number(&self, row: &[Fact]) -> bool {
        use RowFunction::{LogSoftmax, OverL1Norm, OverL2Norm, OverLargest, Softmax};
        matches!(
            self.function,
            ClearFunction::Rows(2.., Softmax | LogSoftmax | OverL1Norm | OverL2Norm | OverLargest)
        ) && !row.contains(&HUGE)
    }

    /// Marks as known the numerators of known quotients whose divisor is a norm of just those.
    fn undo_normalisations(&self, all: &[Self], known: &mut [bool]) {
        let quotients = self.groups().filter(|(_, quotient)| known[quotient.start]);
        let mut pairs = Vec::from_iter(quotients.map(|(pair, _)| (pair[1], pair[0])));
        pairs.sort_unstable();
        pairs.dedup();
        for row in pairs.chunk_by(|a, b| a.0 == b.0).filter(|row| row.len() > 1) {
            let numerators = Vec::from_iter(row.iter().map(|pair| pair.1));
            if is_norm_of(row[0].0, &numerators, all) {
                numerators.into_iter().for_each(|fact| known[fact] = true);
            }
        }
    }

    /// The terms of the result `fact`, if that is a sum or a size.
    fn terms(&self, fact: Fact) -> Option<&[Fact]> {
        let adds =
            matches!(self.function, ClearFunction::Abs | ClearFunction::Rows(_, RowFunction::Sum));
        self.reads.chunks(self.group[0]).nth(fact.checked_sub(self.results.start)?).filter(|_| adds)
    }
}

/// Whether `fact` is made of nothing but the sorted `elements`, by sums and sizes.
fn is_norm_of(fact: Fact, elements: &[Fact], derivations: &[Derivation<'_>]) -> bool {
    let (mut pending, mut reads) = (vec![fact], 0);
    while let Some(fact) = pending.pop() {
        if elements.binary_search(&fact).is_ok() {
            continue;
        }
        let source = derivations.get(derivations.partition_point(|it| it.results.end <= fact));
        let Some(terms) = source.and_then(|source| source.terms(fact)) else { return false };
        reads += terms.len();
        if reads > READS_PER_TERM * elements.len() {
            return false;
        }
        pending.extend(terms);
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::TailStep;
    use ClearFunction::{Abs, Constant, Label, Quotient, Rows, Sigmoid};
    use RowFunction::{FirstLargest, Softmax, Sum};

    fn pick(elements: &[u32]) -> ClearFunction {
        ClearFunction::Rearrange(elements.to_vec().into())
    }

    /// For four opened elements, `d` if it is determined, `u` if only used, or `-`; and the lossy steps.
    fn judged(steps: &[(&[usize], ClearFunction)]) -> (String, Vec<usize>) {
        let steps = steps.iter().cloned();
        let steps = steps.map(|(inputs, function)| TailStep { inputs: inputs.into(), function });
        let found = Tail { steps: steps.collect(), ..Tail::default() }.disclosure(4);
        let letter = |(&is_used, &is_determined)| match (is_used, is_determined) {
            (_, true) => 'd',
            (true, _) => 'u',
            _ => '-',
        };
        (found.is_used.iter().zip(&found.is_determined).map(letter).collect(), found.lossy_steps)
    }

    #[test]
    fn only_whole_rows_of_a_softmax_determine_their_logits() {
        let part = |size, kept| judged(&[(&[0], Rows(size, Softmax)), (&[1], pick(kept))]);
        assert_eq!(part(2, &[3, 2]), ("--dd".into(), vec![]));
        assert_eq!(part(2, &[0, 2, 3]), ("uudd".into(), vec![0]));
        assert_eq!(part(1, &[0, 1]), ("uu--".into(), vec![0]));
        let padded = |far| judged(&[(&[], Constant(far)), (&[0, 1], Rows(5, Softmax))]).0;
        assert_eq!([padded(-1e9), padded(1e9)], ["dddd", "uuuu"]);
    }

    #[test]
    fn a_label_determines_no_score_but_may_stand_beside_them() {
        let (scores, label) = ((&[0][..], Rows(4, Softmax)), (&[1][..], Rows(4, FirstLargest)));
        assert_eq!(judged(&[scores.clone(), label.clone()]), ("uuuu".into(), vec![0, 1]));
        let beside_logits = (&[0, 2][..], pick(&[0, 1, 2, 3, 4]));
        assert_eq!(judged(&[scores, label, beside_logits]), ("dddd".into(), vec![]));
        assert_eq!(judged(&[(&[0], Label(vec![7, 3]))]).0, "dddd");
        assert_eq!(judged(&[(&[0], Label(vec![7, 3, 7]))]).0, "uuuu");
    }

    #[test]
    fn a_quotient_determines_its_numerators_only_as_a_normalisation() {
        let over = |sums: &[u32]| {
            judged(&[
                (&[0], Sigmoid),
                (&[1], Abs),
                (&[2], Rows(2, Sum)),
                (&[3], pick(sums)),
                (&[1, 4], Quotient),
            ])
        };
        assert_eq!(over(&[0, 0, 1, 1]), ("dddd".into(), vec![]));
        assert_eq!(over(&[1, 1, 0, 0]).0, "uuuu");
        assert_eq!(judged(&[(&[0], Quotient)]), ("uuuu".into(), vec![0]));
    }
}
