//! How far a private result is from the float reference.

use std::fmt;

use packshare_model::planner::Probes;
use serde::Serialize;

use crate::output::{Column, Table, units};
use crate::{Inference, Input, Model, Output, Result, Settings};

/// The difference that is accepted, as a share of the largest reference value, or of 1.
const TOLERANCE: f64 = 0.005;

/// The largest difference from some reference values, and the largest magnitude among those.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct Distance {
    pub largest_difference: f64,
    pub largest_value: f64,
}

impl Distance {
    pub fn between(output: &Output, reference: &Output) -> Self {
        Self::default().including(output.values(), reference.values())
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
    pub fn new(
        model: &Model,
        input: &Input,
        settings: &Settings,
        inference: &Inference,
    ) -> Result<Self> {
        let reference = model.evaluate(input)?;
        let (classes, expected) = (inference.output().classes(), reference.classes());
        let same = classes.iter().zip(&expected).filter(|(class, expected)| class == expected);
        let mut layers = Vec::new();
        if settings.probes {
            let probes = Probes::new(&model.graph, &settings.plan_options()?);
            let layer = |name: &str| Layer { name: name.to_owned(), distance: Distance::default() };
            layers = probes.names().into_iter().map(layer).collect();
            for (sample, opened) in input.samples().iter().zip(&inference.probes) {
                for ((layer, values), expected) in
                    layers.iter_mut().zip(opened).zip(probes.reference(sample))
                {
                    layer.distance = layer.distance.including(values.values(), &expected);
                }
            }
        }
        Ok(Self {
            distance: Distance::between(inference.output(), &reference),
            same_class: (!classes.is_empty()).then(|| same.count()),
            rows: classes.len(),
            layers,
        })
    }
}

impl fmt::Display for Agreement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let figures = |distance: Distance| {
            [distance.largest_difference, distance.largest_value].map(units::number)
        };
        let [difference, value] = figures(self.distance);
        write!(f, "float reference: largest difference {difference} in values up to {value}")?;
        match (self.same_class, self.rows) {
            (None, _) => {}
            (Some(1), 1) => write!(f, "; same class")?,
            (Some(_), 1) => write!(f, "; another class")?,
            (Some(same), rows) => write!(f, "; same class for {same} of {rows}")?,
        }
        if self.layers.is_empty() {
            return Ok(());
        }
        let columns = [
            Column::text("layer"),
            Column::number("largest difference"),
            Column::number("largest value"),
        ];
        let mut table = Table::new(columns);
        for layer in &self.layers {
            table.row([layer.name.clone()].into_iter().chain(figures(layer.distance)));
        }
        write!(f, "\n\n{table}")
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
