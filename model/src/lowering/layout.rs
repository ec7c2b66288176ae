//! Where a value's elements lie in packs, and how to move them.
//!
//! A *place* is `pack · packing + slot`. A *layout* names the element at each place, or [`NONE`].

use std::sync::Arc;

use super::PlanError;
use super::builder::PlanBuilder;
use crate::values::tables::{compose, identity};
use packshare_plan::{NONE, Op, Register};

/// A graph value, as the plan holds it.
#[derive(Clone)]
pub(crate) struct PlacedValue {
    pub storage: Storage,
    /// Each element's place in the source, or [`NONE`] for an element that is always 0.
    pub places: Arc<Vec<u32>>,
    /// The real number that the integer 1 stands for.
    pub quantum: f64,
    /// What everything in the source stays below, also where no element lies.
    pub range: f64,
}

#[derive(Clone)]
pub(crate) enum Storage {
    /// Not shared yet, so every layout and scale is free. A place is an index into the sample.
    Sample,
    /// The places that are not `occupied` hold zero, or a few units of rounding noise.
    Register { register: Register, occupied: Arc<Vec<bool>> },
}

impl PlacedValue {
    /// Elements of the sample, which the client will share in whichever layout a reader asks for.
    pub fn in_sample(places: Vec<u32>, quantum: f64, range: f64) -> Self {
        Self { storage: Storage::Sample, places: Arc::new(places), quantum, range }
    }

    /// A register that holds the elements at `places`, and nothing else.
    pub fn at(
        builder: &PlanBuilder,
        register: Register,
        places: Vec<u32>,
        quantum: f64,
        range: f64,
    ) -> Self {
        let mut occupied = vec![false; builder.packs(register) * builder.packing];
        places.iter().for_each(|&place| occupied[place as usize] = true);
        let storage = Storage::Register { register, occupied: Arc::new(occupied) };
        Self { storage, places: Arc::new(places), quantum, range }
    }

    /// A register that holds each element once, as `layout` says.
    pub fn laid_out(
        builder: &PlanBuilder,
        register: Register,
        layout: &[u32],
        quantum: f64,
        range: f64,
    ) -> Self {
        let mut places = vec![NONE; layout.iter().filter(|&&element| element != NONE).count()];
        for (place, &element) in layout.iter().enumerate().filter(|entry| *entry.1 != NONE) {
            places[element as usize] = place as u32;
        }
        Self::at(builder, register, places, quantum, range)
    }

    /// The given elements, without moving anything.
    pub fn view(&self, elements: &[u32]) -> Self {
        Self { places: Arc::new(compose(&self.places, elements)), ..self.clone() }
    }

    /// The same value, in a register whose other slots may hold anything.
    pub fn among_others(mut self) -> Self {
        if let Storage::Register { occupied, .. } = &mut self.storage {
            *occupied = Arc::new(vec![true; occupied.len()]);
        }
        self
    }

    pub fn register(&self) -> Option<Register> {
        match self.storage {
            Storage::Sample => None,
            Storage::Register { register, .. } => Some(register),
        }
    }

    /// The layout in which no element has to change its slot, if each has a place of its own.
    pub fn own_layout(&self, packing: usize) -> Option<Vec<u32>> {
        let Storage::Register { occupied, .. } = &self.storage else { return None };
        let mut layout = vec![NONE; occupied.len()];
        for (element, &place) in self.places.iter().enumerate() {
            let entry = layout.get_mut(place as usize).filter(|entry| **entry == NONE)?;
            *entry = element as u32;
        }
        let used =
            layout.chunks(packing).filter(|pack| pack.iter().any(|&element| element != NONE));
        Some(used.flatten().copied().collect())
    }

    /// Whether `layout` can be had without moving an element to another slot.
    pub fn keeps_slots(&self, layout: &[u32], packing: usize) -> bool {
        self.register().is_none() || in_their_slots(&compose(&self.places, layout), packing)
    }
}

/// The elements in order, with no gap before the last pack.
pub(crate) fn dense_layout(len: usize, packing: usize) -> Vec<u32> {
    let mut layout = identity(len);
    layout.resize(len.next_multiple_of(packing), NONE);
    layout
}

fn in_their_slots(places: &[u32], packing: usize) -> bool {
    let stays = |(&place, slot): (&u32, usize)| place == NONE || place as usize % packing == slot;
    places.iter().zip((0..packing).cycle()).all(stays)
}

/// The packs of the source that hold exactly `places`, if there are such.
fn whole_packs(places: &[u32], occupied: &[bool], packing: usize) -> Option<Vec<u32>> {
    let whole = |wanted: &[u32]| {
        let Some(&any) = wanted.iter().find(|&&place| place != NONE) else { return Some(NONE) };
        let pack = any as usize / packing;
        let matches = |(&wanted, place): (&u32, usize)| match wanted {
            NONE => !occupied[place],
            _ => wanted as usize == place,
        };
        wanted.iter().zip(pack * packing..).all(matches).then_some(pack as u32)
    };
    places.chunks(packing).map(whole).collect()
}

/// The exponent of a quantum that is a power of two, as a number of fractional bits.
pub(crate) fn fraction_bits(quantum: f64) -> i32 {
    -quantum.log2().round() as i32
}

impl PlanBuilder {
    /// The cheapest layout for combining one or more values of one length, element by element.
    pub fn layout_of<'a>(&self, values: impl IntoIterator<Item = &'a PlacedValue>) -> Vec<u32> {
        let values = Vec::from_iter(values);
        let own =
            values.iter().filter_map(|value| value.own_layout(self.packing)).min_by_key(Vec::len);
        own.unwrap_or_else(|| dense_layout(values[0].places.len(), self.packing))
    }

    /// The parts laid end to end in one source. They must have one quantum, or all be the sample.
    pub fn join(&mut self, parts: Vec<PlacedValue>) -> Result<PlacedValue, PlanError> {
        let range = parts.iter().map(|part| part.range).fold(0.0, f64::max);
        let quantum = parts.iter().map(|part| part.quantum).fold(0.0, f64::max);
        if parts.iter().all(|part| part.register() == parts[0].register()) {
            let places = parts.iter().flat_map(|part| part.places.iter().copied()).collect();
            return Ok(PlacedValue {
                places: Arc::new(places),
                quantum,
                range,
                ..parts[0].clone()
            });
        }
        let (mut inputs, mut places, mut all_occupied) = (Vec::new(), Vec::new(), Vec::new());
        for part in parts {
            let part = self.stored(part);
            if let Storage::Register { register, occupied } = &part.storage {
                let start = all_occupied.len() as u32;
                places.extend(part.places.iter().map(|&place| place.saturating_add(start)));
                all_occupied.extend_from_slice(occupied);
                self.check_size(all_occupied.len() / self.packing)?;
                inputs.push(*register);
            }
        }
        let packs = identity(all_occupied.len() / self.packing);
        let register = self.push(Op::Select { inputs, packs: packs.into() });
        let storage = Storage::Register { register, occupied: Arc::new(all_occupied) };
        Ok(PlacedValue { storage, places: Arc::new(places), quantum, range })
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

    /// A register with the elements of `value` as `layout` says, and nothing else.
    pub fn arrange(&mut self, value: &PlacedValue, layout: &[u32]) -> Register {
        let packing = self.packing;
        let places = compose(&value.places, layout);
        let Storage::Register { register, occupied } = &value.storage else {
            return self.push(Op::Input {
                elements: places.into(),
                fraction_bits: fraction_bits(value.quantum),
            });
        };
        if let Some(packs) = whole_packs(&places, occupied, packing) {
            return self.select(*register, packs);
        }
        // Each slot of the result is taken from a register of its own. That is the source itself if
        // no element changes its slot, and otherwise its replicas, which cost a round.
        let stays = in_their_slots(&places, packing);
        let slot = |slot: usize| {
            let places = places[slot..].iter().step_by(packing).copied();
            if !stays {
                return self.replicas(*register, places);
            }
            let packs =
                places.map(|place| if place == NONE { NONE } else { place / packing as u32 });
            self.select(*register, packs.collect())
        };
        let inputs = (0..packing).map(slot).collect();
        self.push(Op::Interleave { inputs })
    }

    /// A register with one pack for each of `elements`, which has that element in every slot.
    pub fn replicate(&mut self, value: &PlacedValue, elements: &[u32]) -> Register {
        let places = compose(&value.places, elements);
        if let Some(register) = value.register() {
            return self.replicas(register, places.into_iter());
        }
        // Patches and padding repeat elements of the sample, but the client shares each only once.
        let mut shared: Vec<u32> = places.clone();
        shared.sort_unstable();
        shared.dedup();
        let elements: Vec<u32> =
            shared.iter().flat_map(|&place| std::iter::repeat_n(place, self.packing)).collect();
        let input = self.push(Op::Input {
            elements: elements.into(),
            fraction_bits: fraction_bits(value.quantum),
        });
        let pack = |place: &u32| shared.partition_point(|other| other < place) as u32;
        self.select(input, places.iter().map(pack).collect())
    }

    /// A register with one pack for each of the `places` of `input`, filled with what lies there.
    fn replicas(&mut self, input: Register, places: impl Iterator<Item = u32>) -> Register {
        let (packing, packs) = (self.packing as u32, self.packs(input) as u32);
        let all = if packing == 1 { input } else { self.push(Op::Replicate { input }) };
        let replica =
            |place| if place == NONE { NONE } else { place % packing * packs + place / packing };
        self.select(all, places.map(replica).collect())
    }

    /// The value in a register that holds nothing else, so that `range` is true of all of it.
    pub fn isolate(&mut self, value: &PlacedValue, layout: &[u32], range: f64) -> PlacedValue {
        let register = self.arrange(value, layout);
        PlacedValue::laid_out(self, register, layout, value.quantum, range)
    }
}
