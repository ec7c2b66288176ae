//! A model's inputs and outputs, as `inspect` and `publish` describe them.

use std::fmt;

use packshare_clear::{Signature, parts};
use packshare_plan::{ElementType, Port, printable};
use packshare_readers::shape_text;
use packshare_units as units;
use serde::Serialize;

/// `Display` has a line for each input and output; flatten it into a JSON report.
#[derive(Serialize)]
pub struct Ports {
    input_shape: Vec<usize>,
    input_limit: f64,
    output_shape: Vec<usize>,
    inputs: Vec<PortReport>,
    outputs: Vec<PortReport>,
    /// How many values a client receives for a sample, the alarm aside.
    opened_values: usize,
}

#[derive(Serialize)]
struct PortReport {
    name: String,
    shape: Vec<usize>,
    #[serde(rename = "type")]
    element: &'static str,
    /// The largest magnitude that an element of an input may have.
    #[serde(skip_serializing_if = "Option::is_none")]
    limit: Option<f64>,
}

impl Ports {
    /// `limits` has the largest magnitude for each input.
    pub fn new(signature: &Signature, limits: &[f64], opened_values: usize) -> Self {
        let ports = parts::ports(signature);
        let (inputs, outputs) = (ports.given_inputs(), &ports.outputs);
        let input = |(port, &limit): (&Port, &f64)| {
            let is_number = matches!(port.element, ElementType::Real | ElementType::Integer);
            PortReport::new(port, is_number.then_some(limit))
        };
        Self {
            input_shape: inputs[0].shape.clone(),
            input_limit: limits.iter().copied().fold(0.0, f64::max),
            output_shape: outputs[0].shape.clone(),
            inputs: inputs.iter().zip(limits).map(input).collect(),
            outputs: outputs.iter().map(|port| PortReport::new(port, None)).collect(),
            opened_values,
        }
    }
}

impl PortReport {
    fn new(port: &Port, limit: Option<f64>) -> Self {
        let element = match port.element {
            ElementType::Real => "float",
            ElementType::Byte => "uint8",
            ElementType::Integer => "integer",
            ElementType::Boolean => "boolean",
            ElementType::Text => "text",
        };
        Self { name: port.name.clone(), shape: port.shape.clone(), element, limit }
    }
}

impl fmt::Display for Ports {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = Vec::new();
        for (role, ports) in [("input", &self.inputs), ("output", &self.outputs)] {
            for PortReport { name, shape, element, limit } in ports {
                let mut line = role.to_owned();
                if ports.len() > 1 {
                    line += &format!(" {}", printable(name));
                }
                line += &format!(": {}", shape_text(shape));
                if *element != "float" {
                    line += &format!(", {element}");
                }
                if let Some(limit) = limit {
                    line += &format!(", within ±{}", units::number(*limit));
                }
                lines.push(line);
            }
        }
        let values = units::count(self.opened_values, "value", "values");
        lines.push(format!("a client receives: {values} for each sample"));
        f.write_str(&lines.join("\n"))
    }
}
