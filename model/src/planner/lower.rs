//! Lowering: each node of the graph becomes steps on packs.

use packshare_plan::{Opening, Suite};

use super::builder::PlanBuilder;
use super::layout::{Held, Source, dense_layout, fraction_bits};
use super::options::Format;
use super::ranges::Ranges;
use super::{PlanError, cost};
use crate::graph::{Graph, Value};

/// What an operator needs to add its steps: the earlier values, the number format and the plan so far.
pub(crate) struct Planner<'a> {
    pub graph: &'a Graph,
    pub format: Format,
    pub ranges: &'a Ranges,
    pub builder: PlanBuilder,
    /// The nodes that are lowered so far.
    values: Vec<Held>,
}

impl<'a> Planner<'a> {
    pub fn new(graph: &'a Graph, format: Format, ranges: &'a Ranges, packing: usize) -> Self {
        Self { graph, format, ranges, builder: PlanBuilder::new(packing), values: Vec::new() }
    }

    /// Adds the steps of the whole graph, and returns its openings followed by the `probes`.
    pub fn run(&mut self, probes: &[Value]) -> Result<Vec<Opening>, PlanError> {
        let graph = self.graph;
        for (value, node) in graph.nodes.iter().enumerate() {
            self.builder.enter_layer(&node.name);
            self.builder.check_size(node.len)?;
            let held = node.operation.operator().lower(self, value)?;
            if !held.quantum.is_normal() {
                return Err(self.builder.weights_too_large());
            }
            self.values.push(held);
        }
        let mut openings = Vec::new();
        for &value in graph.opened.iter().chain(probes) {
            self.builder.enter_layer(&graph.nodes[value].name);
            openings.push(self.open(value, openings.len() < graph.opened.len())?);
        }
        self.builder.remove_unused(&mut openings);
        Ok(openings)
    }

    /// An earlier node's result.
    pub fn read(&mut self, value: Value) -> Held {
        self.values[value].clone()
    }

    /// A layout for `len` results that each cost this many `comparisons`. It is `own`, in which no
    /// element of `input` changes its slot, unless full packs save more than moving them costs.
    pub fn fullest(&self, input: &Held, own: Vec<u32>, len: usize, comparisons: usize) -> Vec<u32> {
        let packing = self.builder.packing;
        let spare_packs = own.len() / packing - len.div_ceil(packing);
        let saving = (spare_packs * comparisons) as f64 * cost::COMPARISON;
        let input_packs = input.register().map_or(0, |register| self.builder.packs(register));
        let price = input_packs as f64 * cost::replication(packing) + cost::ROUND;
        if self.format.suite == Suite::Fused && saving > price {
            dense_layout(len, packing)
        } else {
            own
        }
    }

    /// The value alone in well-filled packs, ready for a comparison or rounding within `range`.
    pub fn packed(&mut self, value: &Held, range: f64) -> Held {
        let layout = self.fullest(value, self.builder.layout_of([value]), value.places.len(), 1);
        self.builder.isolate(value, &layout, range.min(value.range))
    }

    fn open(&mut self, node: Value, is_result: bool) -> Result<Opening, PlanError> {
        let mut value = self.read(node);
        // The client may see a value that needs no further step wherever it lies.
        let is_ready = self.surplus(&value) == 0 && value.quantum.log2().fract() == 0.0;
        if value.register().is_none() || !is_ready {
            value = self.packed(&value, self.ranges.own[node]);
        }
        value = self.at_power_of_two(value)?;
        if is_result {
            // Spare low bits would make the weights easier to extract from results.
            value = self.narrow(value, 0);
        }
        let Source::Stored { register, .. } = value.source else {
            unreachable!("a packed value is in a register");
        };
        let slots = value.places.to_vec();
        Ok(Opening { register, slots, fraction_bits: fraction_bits(value.quantum) })
    }
}
