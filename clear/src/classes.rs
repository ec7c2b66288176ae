//! Which class, if any, a model's outputs give.
//!
//! An *item* is what gets one class. It is a sample, or one row of it if the model fixes its batch
//! at more than 1.

use std::collections::HashMap;

use packshare_plan::{ElementType, Meaning, Port};

use crate::{Output, Signature};

/// How to read classes off the outputs of one model.
#[derive(Debug)]
pub struct ClassRule {
    items_per_sample: usize,
    /// The position of the output that is the model's own choice, and its form.
    label: Option<(usize, Label)>,
    /// The position of the output that scores the classes, and its form.
    scores: Option<(usize, Scores)>,
    /// Whether nothing says that the scores are scores, but their shape allows it.
    is_guess: bool,
    class_count: Option<usize>,
    /// Whether the label has a class for each token or pixel.
    is_per_position: bool,
}

#[derive(Debug)]
enum Label {
    Index,
    /// The model's own number for the class. This holds the index of each.
    Number(HashMap<i64, usize>),
    /// 0 or 1 for each of this many labels.
    Decisions(usize),
}

#[derive(Debug, Clone, Copy)]
enum Scores {
    /// One for each of this many classes.
    Each(usize),
    /// The probability of the second of two classes.
    Probability,
    /// A number that is positive for the second of two classes.
    Margin,
}

impl ClassRule {
    /// `are_scores` says that the user takes the main output for class scores, whatever the model says.
    pub fn new(signature: &Signature, are_scores: bool) -> Self {
        let (ports, names) = (&signature.ports, signature.class_names());
        let leads_every_output =
            |batch| ports.outputs.iter().all(|output| output.shape.first() == Some(&batch));
        let items_per_sample = match ports.inputs[0].shape[..] {
            [batch, _, ..] if batch > 1 && leads_every_output(batch) => batch,
            _ => 1,
        };
        let item_len = |port: &Port| port.elements() / items_per_sample;
        let has_one_axis =
            |port: &Port| port.shape[usize::from(items_per_sample > 1)..].contains(&item_len(port));

        let label_form = |port: &Port, len: usize| match (port.meaning, len) {
            (Meaning::Label, 1) if !names.is_empty() && port.element != ElementType::Text => {
                let numbers = names.iter().zip(0..);
                let numbers = numbers.filter_map(|(name, index)| Some((name.parse().ok()?, index)));
                Some(Label::Number(numbers.collect()))
            }
            (Meaning::Class | Meaning::Label | Meaning::Decisions, 1) => Some(Label::Index),
            (Meaning::Decisions, len) if has_one_axis(port) => Some(Label::Decisions(len)),
            _ => None,
        };
        let score_form = |port: &Port| match (port.meaning, item_len(port)) {
            _ if port.element != ElementType::Real => None,
            (Meaning::Scores, 1) if signature.has_sigmoid => Some(Scores::Probability),
            (Meaning::Scores, 1) => Some(Scores::Margin),
            (_, 1) if signature.ends_in_sigmoid && ports.outputs.len() == 1 => {
                Some(Scores::Probability)
            }
            (_, len @ 2..) if has_one_axis(port) => Some(Scores::Each(len)),
            _ => None,
        };
        let outputs = || ports.outputs.iter().enumerate();
        let label =
            outputs().find_map(|(index, port)| Some((index, label_form(port, item_len(port))?)));
        let declared = outputs()
            .filter(|(_, port)| port.meaning == Meaning::Scores)
            .find_map(|(index, port)| Some((index, score_form(port)?)));
        // Beside a label, an output that is not declared to be scores may be anything.
        let main = &ports.outputs[0];
        let may_guess =
            ports.label_output().is_none() && (main.meaning == Meaning::Unknown || are_scores);
        let guessed = score_form(main).filter(|_| may_guess).map(|form| (0, form));
        let scores = declared.or(guessed);

        // Such classes only repeat the output, so they are given only to be named.
        let per_position = outputs()
            .filter(|_| are_scores && label.is_none() && scores.is_none())
            .filter(|(_, port)| matches!(port.meaning, Meaning::Class | Meaning::Label))
            .find_map(|(index, port)| Some((index, label_form(port, 1)?)));
        let (is_per_position, label) = (per_position.is_some(), label.or(per_position));

        let scored_classes = scores.map(|(_, form)| match form {
            Scores::Each(count) => count,
            Scores::Probability | Scores::Margin => 2,
        });
        let class_count = match label {
            Some((_, Label::Decisions(count))) => Some(count),
            Some(_) if !names.is_empty() => Some(names.len()),
            _ => scored_classes,
        };
        Self {
            items_per_sample,
            label,
            // Scores of something else, such as each pair of classes, cannot rank the classes.
            scores: scores.filter(|_| scored_classes == class_count),
            is_guess: declared.is_none() && guessed.is_some() && !are_scores && names.is_empty(),
            class_count,
            is_per_position,
        }
    }

    /// The number of items in this many samples.
    pub fn item_count(&self, samples: usize) -> usize {
        samples * self.items_per_sample
    }

    /// The number of items in `output`.
    pub fn items_in(&self, output: &Output) -> usize {
        self.item_count(output.samples)
    }

    /// Whether items get a class at all.
    pub fn classifies(&self) -> bool {
        self.label.is_some() || self.scores.is_some()
    }

    /// Whether an item may get several classes: any number, or one for each token or pixel.
    pub fn is_multi_label(&self) -> bool {
        self.is_per_position || matches!(self.label, Some((_, Label::Decisions(_))))
    }

    /// The number of classes. A label alone does not always tell.
    pub fn class_count(&self) -> Option<usize> {
        self.class_count
    }

    /// Whether an item's class and ranking say all that the output numbered `output` has to say.
    pub fn covers(&self, output: usize) -> bool {
        let scores = self.scores.filter(|_| !self.is_guess && !self.is_multi_label());
        self.is_label(output) || scores.is_some_and(|(position, _)| position == output)
    }

    /// Whether the output numbered `output` is the model's own choice of class.
    pub fn is_label(&self, output: usize) -> bool {
        self.label.as_ref().is_some_and(|(position, _)| *position == output)
    }

    /// An item's part of the output numbered `position`.
    pub fn values<'a>(&self, output: &'a Output, position: usize, item: usize) -> &'a [f64] {
        let values = output.arrays()[position].values();
        let len = values.len() / self.items_in(output);
        &values[item * len..][..len]
    }

    /// An item's class, or all its classes if the model [chooses several](Self::is_multi_label).
    pub fn chosen(&self, output: &Output, item: usize) -> Vec<usize> {
        let Some((position, form)) = &self.label else {
            return self
                .ranking(output, item)
                .first()
                .map(|&(class, _)| class)
                .into_iter()
                .collect();
        };
        let values = self.values(output, *position, item);
        match form {
            Label::Index => values.iter().map(|&value| value as usize).collect(),
            Label::Number(indices) => {
                values.iter().filter_map(|&value| indices.get(&(value as i64)).copied()).collect()
            }
            Label::Decisions(_) => {
                (0..values.len()).filter(|&label| values[label] != 0.0).collect()
            }
        }
    }

    /// Each class with its score, best first. A tie goes to the lower class. The model's own label
    /// comes first whatever its score, since some classifiers choose it by another rule.
    pub fn ranking(&self, output: &Output, item: usize) -> Vec<(usize, f64)> {
        let Some((position, form)) = self.scores else { return Vec::new() };
        let values = self.values(output, position, item);
        let mut ranking: Vec<_> = match form {
            Scores::Each(_) => values.iter().copied().enumerate().collect(),
            Scores::Probability => vec![(0, 1.0 - values[0]), (1, values[0])],
            Scores::Margin => vec![(0, -values[0]), (1, values[0])],
        };
        ranking.sort_by(|left, right| right.1.total_cmp(&left.1));
        if self.label.is_some() && !self.is_multi_label() {
            let chosen = self.chosen(output, item);
            ranking.sort_by_key(|(class, _)| !chosen.contains(class));
        }
        ranking
    }
}

#[cfg(test)]
mod tests {
    use packshare_plan::Tail;

    use super::*;
    use crate::{Input, parts};

    fn output(
        input: &[usize],
        outputs: &[(&[usize], Meaning)],
        names: &[&str],
        result: &[f64],
    ) -> Output {
        let port = |&(shape, meaning): &(&[usize], Meaning)| Port {
            meaning,
            element: if meaning.is_label() { ElementType::Integer } else { ElementType::Real },
            ..Port::new("y", shape.to_vec())
        };
        let mut ports = packshare_plan::Signature::unnamed(input.to_vec(), Vec::new());
        ports.outputs = outputs.iter().map(port).collect();
        let class_names = names.iter().map(|&name| name.to_owned()).collect();
        let signature = parts::new_signature(&ports, &Tail { class_names, ..Tail::default() });
        let input = Input::from_values(vec![0.0; input.iter().product()], input).unwrap();
        parts::new_output(signature, &input, &[result.to_vec()])
    }

    #[test]
    fn only_a_single_axis_of_scores_gives_classes() {
        let classes = |input: &[usize], shape: &[usize]| {
            output(input, &[(shape, Meaning::Unknown)], &[], &[1.0, 2.0, 5.0, 5.0]).classes()
        };
        assert_eq!(classes(&[1, 3], &[1, 4, 1, 1]), [2]);
        assert_eq!(classes(&[4], &[4]), [2]);
        assert_eq!(classes(&[2, 3], &[2, 2]), [1, 0]);
        assert!(classes(&[1, 3], &[1, 2, 2]).is_empty() && classes(&[4, 3], &[4, 1]).is_empty());
    }

    #[test]
    fn the_class_is_the_models_own_label() {
        let beside = |main, label, names: &[&str], value| {
            output(&[1, 3], &[(&[1, 2], main), (&[1], label)], names, &[9.0, 1.0, value])
        };
        assert_eq!(beside(Meaning::Unknown, Meaning::Class, &[], 4.0).classes(), [4]);
        let scored = beside(Meaning::Scores, Meaning::Label, &["7", "-1"], -1.0);
        assert_eq!(scored.classes(), [1]);
        let rule = ClassRule::new(scored.signature(), false);
        assert_eq!(rule.ranking(&scored, 0), [(1, 1.0), (0, 9.0)]);
    }

    #[test]
    fn values_and_several_labels_give_no_one_class() {
        let values = output(&[1, 3], &[(&[1, 2], Meaning::Values)], &[], &[1.0, 2.0]);
        assert!(values.classes().is_empty());
        assert_eq!(ClassRule::new(values.signature(), true).chosen(&values, 0), [1]);

        let ports = [(&[1, 3][..], Meaning::Scores), (&[1, 3], Meaning::Decisions)];
        let several = output(&[1, 3], &ports, &[], &[0.6, 0.1, 0.9, 1.0, 0.0, 1.0]);
        assert!(several.classes().is_empty());
        assert_eq!(ClassRule::new(several.signature(), false).chosen(&several, 0), [0, 2]);
    }
}
