//! The state that operators work on while a graph is lowered, node by node.

use std::collections::HashMap;

use packshare_plan::{IndexMap, Opening, Register, Suite};

use super::builder::PlanBuilder;
use super::format::Format;
use super::layout::{PlacedValue, Storage, dense_layout, fraction_bits};
use super::ranges::Ranges;
use super::registers::RegisterFacts;
use super::{PlanError, cost};
use crate::values::Value;

/// Keeps the factor that scales whole numbers within an `i64`.
const FINEST_FOR_WHOLE_NUMBERS: f64 = 1.0 / (1u64 << 52) as f64;

/// What an operator needs to add its steps: the earlier values, the number format and the plan so far.
pub(crate) struct Lowering<'a> {
    pub format: Format,
    pub ranges: &'a Ranges,
    pub builder: PlanBuilder,
    /// Results that a node makes beside its own, for a later node to pick up.
    pub by_products: HashMap<Value, PlacedValue>,
    /// The nodes that are lowered so far.
    values: Vec<PlacedValue>,
    /// The facts of each register, as far as a comparison has asked for them.
    facts: Vec<RegisterFacts>,
}

impl<'a> Lowering<'a> {
    pub fn new(format: Format, ranges: &'a Ranges, packing: usize) -> Self {
        let (builder, by_products) = (PlanBuilder::new(packing), HashMap::new());
        Self { format, ranges, builder, by_products, values: Vec::new(), facts: Vec::new() }
    }

    /// Records where the next node's result is.
    pub fn push_result(&mut self, result: PlacedValue) -> Result<(), PlanError> {
        if !result.quantum.is_normal() {
            return Err(self.builder.weights_too_large());
        }
        self.values.push(result);
        Ok(())
    }

    /// The number of elements in an earlier node's result.
    pub fn len_of(&self, value: Value) -> usize {
        self.values[value].places.len()
    }

    /// Whether a node's result is held as exact whole numbers, at a quantum of 1.
    pub fn is_whole(&self, value: Value) -> bool {
        self.ranges.whole[value].is_some()
    }

    /// An earlier node's result, as exact whole numbers if it [is whole](Self::is_whole).
    pub fn read_exactly(&self, value: Value) -> PlacedValue {
        let placed = self.values[value].clone();
        PlacedValue { range: self.ranges.whole[value].unwrap_or(placed.range), ..placed }
    }

    /// An earlier node's result, with at least the fractional bits of a window.
    pub fn read(&mut self, value: Value) -> PlacedValue {
        let placed = self.values[value].clone();
        if !self.is_whole(value) {
            return placed;
        }
        let range = self.ranges.own[value];
        let (placed, unit) = (PlacedValue { range, ..placed }, self.format.unit(range));
        match placed.storage {
            Storage::Sample => PlacedValue { quantum: unit, ..placed },
            Storage::Register { .. } => {
                let quantum = unit.clamp(FINEST_FOR_WHOLE_NUMBERS, 1.0);
                self.builder.magnify(placed, quantum.recip() as i64, quantum)
            }
        }
    }

    /// What the steps so far tell about a register.
    pub fn facts(&mut self, register: Register) -> RegisterFacts {
        for step in &self.builder.steps[self.facts.len()..] {
            self.facts.push(RegisterFacts::of(step, &self.facts, self.format.rounding_error()));
        }
        self.facts[register as usize]
    }

    /// A layout for `len` results that each cost this many `comparisons`. It is `own`, in which no
    /// element of `input` changes its slot, unless full packs save more than moving them costs.
    pub fn fullest(
        &self,
        input: &PlacedValue,
        own: IndexMap,
        len: usize,
        comparisons: usize,
    ) -> IndexMap {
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
    pub fn packed(&mut self, value: &PlacedValue, range: f64) -> PlacedValue {
        let layout = self.fullest(value, self.builder.layout_of([value]), value.places.len(), 1);
        self.builder.isolate(value, &layout, range.min(value.range))
    }

    /// Readies a node's result for the client. Only a probe, which is no result, keeps its low bits.
    pub fn open(&mut self, node: Value, is_result: bool) -> Result<Opening, PlanError> {
        let mut value = self.read_exactly(node);
        if self.is_whole(node) {
            value = self.builder.stored(value);
        } else {
            // A value that needs no rounding or scaling is opened where it lies.
            let is_ready = self.surplus(&value) == 0 && value.quantum.log2().fract() == 0.0;
            if value.register().is_none() || !is_ready {
                value = self.packed(&value, self.ranges.own[node]);
            }
            value = self.at_power_of_two(value)?;
            if is_result {
                // Spare low bits would make the weights easier to extract from results.
                value = self.narrow(value, 0);
            }
        }
        let Storage::Register { register, .. } = value.storage else {
            unreachable!("a packed value is in a register");
        };

        Ok(Opening { register, slots: value.places, fraction_bits: fraction_bits(value.quantum) })
    }
}
