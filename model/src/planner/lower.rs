//! The last pass: each node of the graph becomes steps on packs.

use std::rc::Rc;

use super::PlanError;
use super::builder::Builder;
use super::cost;
use super::layout::{Held, Source, common_layout, dense_layout, fraction_bits};
use super::options::Format;
use super::ranges::Ranges;
use super::rewrite::identity;
use crate::graph::{Broadcast, Graph, NONE, Operation, Value};
use packshare_plan::{Gadget, Op, Opening, Suite};

pub(super) struct Lowering<'a> {
    pub graph: &'a Graph,
    pub format: Format,
    pub ranges: &'a Ranges,
    pub builder: Builder,
}

impl Lowering<'_> {
    /// Adds the steps of the whole graph, and returns its output followed by the `probes`.
    pub fn run(&mut self, probes: &[Value]) -> Result<Vec<Opening>, PlanError> {
        let mut values: Vec<Held> = Vec::with_capacity(self.graph.nodes.len());
        for (value, node) in self.graph.nodes.iter().enumerate() {
            self.builder.enter_layer(&node.name);
            self.builder.check_size(node.len)?;
            let held = self.lower(value, &values)?;
            if !held.quantum.is_normal() {
                return Err(self.builder.weights_too_large());
            }
            values.push(held);
        }
        let mut outputs = Vec::new();
        for &value in [self.graph.output].iter().chain(probes) {
            self.builder.enter_layer(&self.graph.nodes[value].name);
            outputs.push(self.output(&values[value], value, outputs.is_empty())?);
        }
        self.builder.remove_unused(&mut outputs);
        Ok(outputs)
    }

    fn lower(&mut self, node: Value, values: &[Held]) -> Result<Held, PlanError> {
        let read = |input: &Value| values[*input].clone();
        match &self.graph.nodes[node].operation {
            Operation::Input => {
                let range = self.ranges.own[node];
                let quantum = self.format.unit(range.min(self.ranges.rounded[node]));
                let places = Rc::new(identity(self.graph.input_len()));
                Ok(Held { source: Source::Sample, places, quantum, range })
            }
            Operation::Rearrange { inputs, elements } => {
                Ok(self.concatenate(inputs.iter().map(read).collect())?.view(elements))
            }
            Operation::Convolve { input, geometry, filters } => {
                self.convolve(node, read(input), geometry, filters)
            }
            Operation::Scale { input, factors } => self.scale(node, read(input), factors),
            Operation::Offset { input, offsets } => self.offset(node, read(input), offsets),
            Operation::Linear { terms } => {
                self.linear(node, terms.iter().map(|(term, gain)| (read(term), *gain)).collect())
            }
            Operation::Multiply { left, right } => Ok(self.multiply(node, read(left), read(right))),
            Operation::Relu { input } => Ok(self.relu(read(input), self.ranges.own[*input])),
            Operation::MaxPool { input, windows } => self.max_pool(read(input), windows),
            Operation::AveragePool { input, windows, divisors } => {
                self.average_pool(node, read(input), windows, f64::from(divisors[0]))
            }
        }
    }

    fn layout(&self, value: &Held) -> Vec<u32> {
        common_layout([value], value.places.len(), self.builder.packing)
    }

    /// `own`, or the dense layout where replicating `source_packs` pays for itself in comparisons.
    pub fn fullest(
        &self,
        own: Vec<u32>,
        len: usize,
        comparisons: usize,
        source_packs: usize,
    ) -> Vec<u32> {
        let packing = self.builder.packing;
        let spare_packs = own.len() / packing - len.div_ceil(packing);
        let saving = (spare_packs * comparisons) as f64 * cost::COMPARISON;
        let price = source_packs as f64 * cost::replication(packing) + cost::ROUND;
        if self.format.suite == Suite::Fused && saving > price {
            dense_layout(len, packing)
        } else {
            own
        }
    }

    /// The value alone in well-filled packs, ready for a comparison or rounding within `range`.
    fn packed(&mut self, value: &Held, range: f64) -> Held {
        let own = self.layout(value);
        let source_packs = value.register().map_or(0, |register| self.builder.packs(register));
        let layout = self.fullest(own, value.places.len(), 1, source_packs);
        self.builder.isolate(value, &layout, range.min(value.range))
    }

    fn concatenate(&mut self, parts: Vec<Held>) -> Result<Held, PlanError> {
        let first = &parts[0];
        if parts
            .iter()
            .all(|part| part.register() == first.register() && part.quantum == first.quantum)
        {
            let places = parts.iter().flat_map(|part| part.places.iter().copied()).collect();
            return Ok(Held { places: Rc::new(places), ..first.clone() });
        }
        let range = parts.iter().map(|part| part.range).fold(0.0, f64::max);
        let (parts, quantum) =
            self.align(parts.into_iter().map(|part| (part, 1.0)).collect(), range)?;
        let (mut inputs, mut places, mut all_occupied) = (Vec::new(), Vec::new(), Vec::new());
        for (mut part, coefficient) in parts {
            if part.register().is_none() {
                part = self.builder.isolate(&part, &self.layout(&part), part.range);
            }
            if let Source::Stored { register, occupied } = &part.source {
                let start = all_occupied.len() as u32;
                places.extend(
                    part.places
                        .iter()
                        .map(|&place| if place == NONE { NONE } else { start + place }),
                );
                all_occupied.extend_from_slice(occupied);
                self.builder.check_size(all_occupied.len() / self.builder.packing)?;
                inputs.push(self.builder.linear(vec![(*register, coefficient)]));
            }
        }
        let packs = identity(all_occupied.len() / self.builder.packing);
        let register = self.builder.push(Op::Select { inputs, packs });
        let source = Source::Stored { register, occupied: Rc::new(all_occupied) };
        Ok(Held { source, places: Rc::new(places), quantum, range })
    }

    fn scale(&mut self, node: Value, value: Held, factors: &Broadcast) -> Result<Held, PlanError> {
        let (value, quantum) = self.factor(value, node, 1);
        let layout = self.layout(&value);
        let left = self.builder.arrange(&value, &layout);
        let right = self.builder.constants(factors, &layout, value.quantum / quantum)?;
        let product = self.builder.push(Op::Multiply { left, right });
        Ok(Held::laid_out(&self.builder, product, &layout, quantum, self.ranges.own[node]))
    }

    fn offset(&mut self, node: Value, value: Held, offsets: &Broadcast) -> Result<Held, PlanError> {
        let value = self.coarsen(value, self.format.finest(self.ranges.rounded[node]));
        let layout = self.layout(&value);
        let input = self.builder.arrange(&value, &layout);
        let offsets = self.builder.constants(offsets, &layout, value.quantum.recip())?;
        let sum = self.builder.linear(vec![(input, 1), (offsets, 1)]);
        Ok(Held::laid_out(&self.builder, sum, &layout, value.quantum, self.ranges.own[node]))
    }

    fn linear(&mut self, node: Value, mut terms: Vec<(Held, f64)>) -> Result<Held, PlanError> {
        let (len, range) = (self.graph.nodes[node].len, self.ranges.own[node]);
        if terms.iter().all(|term| term.1 == 0.0) {
            return Ok(terms[0].0.view(&vec![NONE; len]));
        }
        terms.retain(|term| term.1 != 0.0);
        let (terms, quantum) = self.align(terms, range)?;
        let layout = common_layout(terms.iter().map(|term| &term.0), len, self.builder.packing);
        let arranged = |(value, coefficient): &(Held, i64)| {
            (self.builder.arrange(value, &layout), *coefficient)
        };
        let terms = terms.iter().map(arranged).collect();
        let sum = self.builder.linear(terms);
        Ok(Held::laid_out(&self.builder, sum, &layout, quantum, range))
    }

    fn multiply(&mut self, node: Value, left: Held, right: Held) -> Held {
        let (len, range) = (self.graph.nodes[node].len, self.ranges.own[node]);
        let factors = [left, right].map(|factor| self.narrow(factor, 0));
        // Where the product has no room for the bits of both factors, each gives up half the excess.
        let excess = (self.format.finest(range) / (factors[0].quantum * factors[1].quantum)).sqrt();
        let factors = factors.map(|factor| {
            let least = factor.quantum * excess;
            self.coarsen(factor, least)
        });
        let layout = common_layout(&factors, len, self.builder.packing);
        let [left, right] = factors.each_ref().map(|factor| self.builder.arrange(factor, &layout));
        let product = self.builder.push(Op::Multiply { left, right });
        let quantum = factors[0].quantum * factors[1].quantum;
        // It can be as large as the square of a range, which leaves the field no room for more
        // bits. So it is rounded at once, and in a window of its own.
        let shift = self.format.surplus(quantum, range);
        let rounded = match shift {
            0 => product,
            _ => self.builder.push(Op::Truncate {
                input: product,
                window: self.format.window(shift),
                gadget: Gadget::Prime,
            }),
        };
        Held::laid_out(&self.builder, rounded, &layout, quantum * 2f64.powi(shift), range)
    }

    fn relu(&mut self, value: Held, range: f64) -> Held {
        let range = range.min(value.range);
        let value = self.operand(value, range);
        let mut value = self.packed(&value, range);
        let shift = if self.format.suite == Suite::Fused { self.surplus(&value) } else { 0 };
        if let Source::Stored { register, .. } = &mut value.source {
            let (input, window) = self.common_window(*register, shift);
            *register = self.builder.push(Op::Relu { input, window, gadget: Gadget::Prime });
        }
        value.quantum *= 2f64.powi(shift);
        value
    }

    fn output(&mut self, value: &Held, node: Value, is_result: bool) -> Result<Opening, PlanError> {
        let stored = match value.register() {
            // The client may see a value that needs no further step wherever it lies.
            Some(_) if self.surplus(value) == 0 && value.quantum.log2().fract() == 0.0 => {
                value.clone()
            }
            _ => self.packed(value, self.ranges.own[node]),
        };
        let mut stored = self.binary(stored)?;
        if is_result {
            // Spare low bits would make the weights easier to extract from results.
            stored = self.narrow(stored, 0);
        }
        let Source::Stored { register, .. } = stored.source else {
            unreachable!("a packed value is in a register");
        };
        let slots = stored.places.to_vec();
        Ok(Opening { register, slots, fraction_bits: fraction_bits(stored.quantum) })
    }
}
