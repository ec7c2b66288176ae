//! Moving a value's elements into the layout that a step needs.

use packshare_plan::{IndexMap, NONE, Op, Register};

use super::layout::fraction_bits;
use super::{PlacedValue, PlanBuilder, Storage};

impl PlanBuilder {
    /// A register with the elements of `value` as `layout` says, and nothing else.
    pub fn arrange(&mut self, value: &PlacedValue, layout: &IndexMap) -> Register {
        let (packing, places) = (self.packing, self.pick(&value.places, layout));
        let &Storage::Register { register, ref occupied } = &value.storage else {
            return self
                .push(Op::Input { elements: places, fraction_bits: fraction_bits(value.quantum) });
        };
        let arguments = [places.clone(), occupied.clone()];
        if let Some(packs) =
            self.memos.whole_packs.get(arguments, || whole_packs(&places, occupied, packing))
        {
            return self.select(register, packs);
        }
        // Each slot of the result is taken from a selection of its own. That selects from the register
        // itself if no element changes its slot, and otherwise from its replicas, which cost a round.
        let (stays, packs) = (self.in_their_slots(&places), self.packs(register));
        let by_slot = self.memos.packs_by_slot.get((places.clone(), packs), || match stays {
            true => packs_by_slot(&places, packing, |place| place / packing as u32),
            false => packs_by_slot(&places, packing, |place| replica(place, packing, packs)),
        });
        let source = if stays { register } else { self.replicas(register) };
        let inputs = by_slot.into_iter().map(|packs| self.select(source, packs)).collect();
        self.push(Op::Interleave { inputs })
    }

    /// A register with one pack for each of `elements`, which has that element in every slot.
    pub fn replicate(&mut self, value: &PlacedValue, elements: &IndexMap) -> Register {
        let (packing, places) = (self.packing, self.pick(&value.places, elements));
        if let Some(register) = value.register() {
            let packs = self.packs(register);
            let replica_packs = || places.map(|place| replica(place, packing, packs));
            let selected = self.memos.replica_packs.get((places.clone(), packs), replica_packs);
            let replicas = self.replicas(register);
            return self.select(replicas, selected);
        }
        // Patches and padding repeat elements of the sample, but the client shares each only once.
        let mut shared = places.to_vec();
        shared.sort_unstable();
        shared.dedup();
        let elements = IndexMap::from(&shared[..]).nested(&IndexMap::strided(0, &[(packing, 0)]));
        let input = self.push(Op::Input { elements, fraction_bits: fraction_bits(value.quantum) });
        let pack = |place: u32| shared.partition_point(|&other| other < place) as u32;
        self.select(input, places.iter().map(pack).collect())
    }

    /// Whether `layout` can be had without moving an element of `value` to another slot.
    pub fn keeps_slots(&self, value: &PlacedValue, layout: &IndexMap) -> bool {
        value.register().is_none() || self.in_their_slots(&self.pick(&value.places, layout))
    }

    /// The layout in which no element has to change its slot, if each has a place of its own.
    pub(super) fn own_layout(&self, value: &PlacedValue) -> Option<IndexMap> {
        value.register()?;
        self.memos.own_layout.get(value.places.clone(), || own_layout(&value.places, self.packing))
    }

    /// Turns a layout into places, or places into a layout, of this length.
    pub(super) fn positions(&self, map: &IndexMap, len: usize) -> IndexMap {
        let positions = self.memos.positions.get((map.clone(), len), || map.positions(len));
        positions.expect("a step's result has each element in one place of its own")
    }

    fn in_their_slots(&self, places: &IndexMap) -> bool {
        let packing = self.packing as u32;
        let stays = |(place, slot): (u32, u32)| place == NONE || place % packing == slot;
        let all_stay = || places.iter().zip((0..packing).cycle()).all(stays);
        self.memos.in_their_slots.get(places.clone(), all_stay)
    }

    /// A register with one pack for each place of `input`, filled with what lies there.
    fn replicas(&mut self, input: Register) -> Register {
        if self.packing == 1 { input } else { self.push(Op::Replicate { input }) }
    }
}

/// The pack that holds the replica of `place`, for a register of this many `packs`.
fn replica(place: u32, packing: usize, packs: usize) -> u32 {
    place % packing as u32 * packs as u32 + place / packing as u32
}

/// For each slot, the `pack` of each of the `places` that go there.
fn packs_by_slot(places: &IndexMap, packing: usize, pack: impl Fn(u32) -> u32) -> Vec<IndexMap> {
    let places = places.to_vec();
    let pack = |&place: &u32| if place == NONE { NONE } else { pack(place) };
    (0..packing).map(|slot| places[slot..].iter().step_by(packing).map(pack).collect()).collect()
}

/// The layout of the packs that `places` lie in. Its cost does not depend on the size of the
/// register, of which a recurrent layer reads a small part at each step.
fn own_layout(places: &IndexMap, packing: usize) -> Option<IndexMap> {
    if places.has_zeros() {
        return None;
    }
    let (places, packing) = (places.to_vec(), packing as u32);
    let runs = || places.chunk_by(|a, b| a / packing == b / packing);
    let mut packs: Vec<u32> = runs().map(|run| run[0] / packing).collect();
    packs.sort_unstable();
    packs.dedup();
    let mut layout = vec![NONE; packs.len() * packing as usize];
    let (mut element, mut next) = (0, 0);
    for run in runs() {
        let pack = run[0] / packing;
        if packs.get(next) != Some(&pack) {
            next = packs.partition_point(|&other| other < pack);
        }
        for place in run {
            let entry = &mut layout[next * packing as usize + (place - pack * packing) as usize];
            if std::mem::replace(entry, element) != NONE {
                return None;
            }
            element += 1;
        }
        next += 1;
    }
    Some(layout.into())
}

/// The packs of a register that hold exactly `places`, if there are such.
fn whole_packs(places: &IndexMap, occupied: &IndexMap, packing: usize) -> Option<IndexMap> {
    let whole = |wanted: &[u32]| {
        let Some(&any) = wanted.iter().find(|&&place| place != NONE) else { return Some(NONE) };
        let pack = any / packing as u32;
        let matches = |(&wanted, place): (&u32, usize)| match wanted {
            NONE => occupied.at(place) == NONE,
            _ => wanted as usize == place,
        };
        wanted.iter().zip(pack as usize * packing..).all(matches).then_some(pack)
    };
    places.to_vec().chunks(packing).map(whole).collect()
}
