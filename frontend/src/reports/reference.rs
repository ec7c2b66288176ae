//! How far a private result is from the float reference.

use std::fmt;

use packshare_clear::classes::ClassRule;
use packshare_clear::{Input, Model, Output, OutputArray, parts};
use packshare_error::Result;
use packshare_local::{RunOptions, RunOutcome, TOLERANCE};
use packshare_model::planner::Probes;
use packshare_plan::ElementType;
use packshare_units as units;
use serde::Serialize;

use crate::table::{Column, Table};

fn is_real(array: &OutputArray) -> bool {
    parts::element(array) == ElementType::Real
}

/// The largest difference from some reference values, and the largest magnitude among those.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct Distance {
    pub largest_difference: f64,
    pub largest_value: f64,
}

impl Distance {
    /// The distance of the output of real numbers that is furthest off for its size. A model's
    /// outputs may differ in size by orders of magnitude, so each is judged by its own.
    pub fn between(output: &Output, reference: &Output) -> Self {
        let pairs = output.arrays().iter().zip(reference.arrays());
        let real = pairs.filter(|(array, _)| is_real(array));
        let distances = real
            .map(|(array, expected)| Self::default().including(array.values(), expected.values()));
        let share = |distance: &Self| distance.largest_difference / distance.largest_value.max(1.0);
        distances.max_by(|left, right| share(left).total_cmp(&share(right))).unwrap_or_default()
    }

    fn including(mut self, values: &[f64], reference: &[f64]) -> Self {
        for (&value, &expected) in values.iter().zip(reference) {
            // `max` would pass over a NaN.
            let difference = if value == expected { 0.0 } else { (value - expected).abs() };
            let difference = if difference.is_nan() { f64::INFINITY } else { difference };
            self.largest_difference = self.largest_difference.max(difference);
            self.largest_value = self.largest_value.max(expected.abs());
        }
        self
    }

    fn figures(self) -> [String; 2] {
        [self.largest_difference, self.largest_value].map(units::number)
    }

    /// Says how far off the result is, if that is more than fixed-point rounding should cost.
    pub fn excess(self) -> Option<String> {
        let allowed = TOLERANCE * self.largest_value.max(1.0);
        (self.largest_difference > allowed).then(|| {
            format!(
                "the result differs from the float reference by {}, where {} is acceptable",
                units::number(self.largest_difference),
                units::number(allowed)
            )
        })
    }
}

/// A private result beside the float reference.
#[derive(Debug, Serialize)]
pub struct Agreement {
    #[serde(flatten)]
    pub distance: Distance,
    #[serde(skip_serializing_if = "Option::is_none")]
    same_class: Option<usize>,
    #[serde(skip)]
    rows: usize,
    #[serde(skip)]
    has_real_output: bool,
    /// How many elements differ among the outputs of whole numbers, other than the class.
    #[serde(skip_serializing_if = "Option::is_none")]
    differing_integers: Option<usize>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    layers: Vec<Layer>,
}

#[derive(Debug, Serialize)]
struct Layer {
    name: String,
    #[serde(flatten)]
    distance: Distance,
}

impl Agreement {
    pub(super) fn new(
        model: &Model,
        input: &Input,
        options: &RunOptions,
        run: &RunOutcome,
        reference: &Output,
        rule: &ClassRule,
    ) -> Result<Self> {
        let output = run.inference.output();
        let rows = rule.item_count(input.sample_count());
        let same = (0..rows).filter(|&row| rule.chosen(output, row) == rule.chosen(reference, row));
        let mut differing_integers = None;
        for (position, (array, expected)) in
            output.arrays().iter().zip(reference.arrays()).enumerate()
        {
            if !is_real(array) && !rule.is_label(position) {
                let pairs = array.values().iter().zip(expected.values());
                *differing_integers.get_or_insert(0) += pairs.filter(|(a, b)| a != b).count();
            }
        }
        let mut layers = Vec::new();
        if options.per_layer {
            let probes = Probes::new(parts::graph(model), &options.plan_options(model)?);
            let layer = |name: &str| Layer { name: name.to_owned(), distance: Distance::default() };
            layers = probes.names().into_iter().map(layer).collect();
            let samples = parts::samples_for(input, &parts::graph(model).signature)?;
            for (sample, opened) in samples.iter().zip(&run.layers) {
                for ((layer, values), expected) in
                    layers.iter_mut().zip(opened).zip(probes.reference(sample))
                {
                    layer.distance = layer.distance.including(values, &expected);
                }
            }
        }
        Ok(Self {
            distance: Distance::between(output, reference),
            same_class: rule.classifies().then(|| same.count()),
            rows,
            has_real_output: output.arrays().iter().any(is_real),
            differing_integers,
            layers,
        })
    }

    /// What to tell the user, if the result is too far off.
    pub fn warning(&self) -> Option<String> {
        let remedy = "; --per-layer shows where that starts, and more bits or --calibrate may help";
        self.distance.excess().map(|excess| excess + remedy)
    }

    /// The findings, in one line.
    pub fn verdict(&self) -> String {
        let [difference, value] = self.distance.figures();
        let findings = [
            self.has_real_output
                .then(|| format!("largest difference {difference} in values up to {value}")),
            self.same_class.map(|same| match (same, self.rows) {
                (1, 1) => "same class".to_owned(),
                (_, 1) => "another class".to_owned(),
                (_, rows) => format!("same class for {same} of {rows}"),
            }),
            self.differing_integers
                .map(|count| units::count(count, "integer differs", "integers differ")),
        ];
        let findings: Vec<_> = findings.into_iter().flatten().collect();
        format!("float reference: {}", findings.join("; "))
    }

    /// Each layer's difference, if the layers were opened.
    pub fn layer_table(&self) -> Option<Table> {
        let columns = [
            Column::text("layer"),
            Column::number("largest difference"),
            Column::number("largest value"),
        ];
        let mut table = Table::new(columns);
        for layer in &self.layers {
            table.row([layer.name.clone()].into_iter().chain(layer.distance.figures()));
        }
        (!self.layers.is_empty()).then_some(table)
    }
}

impl fmt::Display for Agreement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.verdict())?;
        self.layer_table().map_or(Ok(()), |table| write!(f, "\n\n{table}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_small_differences_pass() {
        let passes = |values: [f64; 2]| {
            Distance::default().including(&values, &[0.0, -10.0]).excess().is_none()
        };
        assert!(passes([0.04, -10.04]));
        assert!(!passes([0.06, -10.0]) && !passes([f64::NAN, -10.0]));
    }
}
