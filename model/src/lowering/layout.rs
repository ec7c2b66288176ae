//! Where a value's elements lie in packs, and arithmetic that keeps them there.
//!
//! A *place* is `pack · packing + slot`. A *layout* names the element at each place, or [`NONE`](packshare_plan::NONE).

use packshare_plan::{IndexMap, Op, Register};

use super::PlanError;
use super::builder::PlanBuilder;

/// A value of the graph, with where the plan keeps its elements and at what scale.
#[derive(Clone)]
pub(crate) struct PlacedValue {
    pub storage: Storage,
    /// Each element's place in the storage, or [`NONE`](packshare_plan::NONE) for an element that is always 0.
    pub places: IndexMap,
    /// The real number that the integer 1 stands for.
    pub quantum: f64,
    /// What everything in the storage stays below, also where no element lies.
    pub range: f64,
}

#[derive(Clone)]
pub(crate) enum Storage {
    /// Not shared yet, so every layout and scale is free. A place is an index into the sample.
    Sample,
    /// In a register. Where `occupied` is [`NONE`](packshare_plan::NONE), it holds zero or a few units of rounding noise.
    Register { register: Register, occupied: IndexMap },
}

impl PlacedValue {
    /// Elements of the sample, which the client will share in whichever layout a reader asks for.
    pub fn in_sample(places: IndexMap, quantum: f64, range: f64) -> Self {
        Self { storage: Storage::Sample, places, quantum, range }
    }

    /// A register that holds the elements at `places`, and nothing else.
    pub fn at(
        builder: &PlanBuilder,
        register: Register,
        places: IndexMap,
        quantum: f64,
        range: f64,
    ) -> Self {
        let occupied = builder.positions(&places, builder.packs(register) * builder.packing);
        Self { storage: Storage::Register { register, occupied }, places, quantum, range }
    }

    /// A register that holds each element once, as `layout` says.
    pub fn laid_out(
        builder: &PlanBuilder,
        register: Register,
        layout: &IndexMap,
        quantum: f64,
        range: f64,
    ) -> Self {
        debug_assert_eq!(layout.len(), builder.packs(register) * builder.packing);
        let storage = Storage::Register { register, occupied: layout.clone() };
        Self { storage, places: builder.positions(layout, layout.end()), quantum, range }
    }

    /// The given elements, without moving anything.
    pub fn view(&self, elements: &IndexMap) -> Self {
        Self { places: self.places.pick(elements), ..self.clone() }
    }

    /// The same value, in a register whose other slots may hold anything.
    pub fn among_others(mut self) -> Self {
        if let Storage::Register { occupied, .. } = &mut self.storage {
            *occupied = IndexMap::identity(occupied.len());
        }
        self
    }

    pub fn register(&self) -> Option<Register> {
        match self.storage {
            Storage::Sample => None,
            Storage::Register { register, .. } => Some(register),
        }
    }
}

/// The elements in order, with no gap before the last pack.
pub(crate) fn dense_layout(len: usize, packing: usize) -> IndexMap {
    IndexMap::identity(len).padded(packing)
}

/// The exponent of a quantum that is a power of two, as a number of fractional bits.
pub(crate) fn fraction_bits(quantum: f64) -> i32 {
    -quantum.log2().round() as i32
}

impl PlanBuilder {
    /// The cheapest layout for combining one or more values of one length, element by element.
    pub fn layout_of<'a>(&self, values: impl IntoIterator<Item = &'a PlacedValue>) -> IndexMap {
        let values = Vec::from_iter(values);
        let own =
            values.iter().filter_map(|value| self.own_layout(value)).min_by_key(IndexMap::len);
        own.unwrap_or_else(|| dense_layout(values[0].places.len(), self.packing))
    }

    /// The parts laid end to end in one storage. They must have one quantum, or all be the sample.
    pub fn join(&mut self, parts: Vec<PlacedValue>) -> Result<PlacedValue, PlanError> {
        let range = parts.iter().map(|part| part.range).fold(0.0, f64::max);
        let quantum = parts.iter().map(|part| part.quantum).fold(0.0, f64::max);
        if parts.iter().all(|part| part.register() == parts[0].register()) {
            let places = IndexMap::concat(parts.iter().map(|part| part.places.clone()));
            return Ok(PlacedValue { places, quantum, range, ..parts[0].clone() });
        }
        let (mut inputs, mut places, mut all_occupied, mut end) =
            (Vec::new(), Vec::new(), Vec::new(), 0);
        for part in parts {
            let part = self.stored(part);
            if let Storage::Register { register, occupied } = part.storage {
                places.push(part.places.shifted(end));
                end += occupied.len();
                self.check_size(end / self.packing)?;
                all_occupied.push(occupied);
                inputs.push(register);
            }
        }
        let register =
            self.push(Op::Select { inputs, packs: IndexMap::identity(end / self.packing) });
        let storage = Storage::Register { register, occupied: IndexMap::concat(all_occupied) };
        Ok(PlacedValue { storage, places: IndexMap::concat(places), quantum, range })
    }

    /// The value in a register, which the client shares now if it is still in the sample.
    pub fn stored(&mut self, value: PlacedValue) -> PlacedValue {
        match value.storage {
            Storage::Sample => self.isolate(&value, &self.layout_of([&value]), value.range),
            Storage::Register { .. } => value,
        }
    }

    /// The same value at a finer `quantum`, from integers that are `coefficient` times as large.
    pub fn magnify(&mut self, value: PlacedValue, coefficient: i64, quantum: f64) -> PlacedValue {
        let mut value = self.stored(value);
        if let Storage::Register { register, .. } = &mut value.storage {
            *register = self.linear(vec![(*register, coefficient)]);
        }
        PlacedValue { quantum, ..value }
    }

    /// The products of the integers that two values hold, with no rounding.
    pub fn product(&mut self, factors: &[PlacedValue; 2], range: f64) -> PlacedValue {
        let layout = self.layout_of(factors);
        let [left, right] = factors.each_ref().map(|factor| self.arrange(factor, &layout));
        let product = self.push(Op::Multiply { left, right });
        PlacedValue::laid_out(
            self,
            product,
            &layout,
            factors[0].quantum * factors[1].quantum,
            range,
        )
    }

    /// Records that each element of `chosen` is 0 or an element of one of `sources`.
    pub fn note_choice(&mut self, chosen: &PlacedValue, sources: &[&PlacedValue]) {
        let sources: Option<Vec<_>> = sources.iter().map(|source| source.register()).collect();
        self.choices.extend(chosen.register().zip(sources));
    }

    /// `Σ coefficient · value`, taken as the integers that they hold.
    pub fn weighted_sum(
        &mut self,
        terms: &[(PlacedValue, i64)],
        quantum: f64,
        range: f64,
    ) -> PlacedValue {
        let layout = self.layout_of(terms.iter().map(|term| &term.0));
        let terms = terms.iter().map(|(value, c)| (self.arrange(value, &layout), *c)).collect();
        let sum = self.linear(terms);
        PlacedValue::laid_out(self, sum, &layout, quantum, range)
    }

    /// The value in a register that holds nothing else, so that `range` is true of all of it.
    pub fn isolate(&mut self, value: &PlacedValue, layout: &IndexMap, range: f64) -> PlacedValue {
        let register = self.arrange(value, layout);
        PlacedValue::laid_out(self, register, layout, value.quantum, range)
    }
}
