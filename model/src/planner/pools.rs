//! Lowering max-pools and average pools, which both need a window's elements in one slot.

use std::collections::HashMap;

use super::PlanError;
use super::layout::{Held, dense_layout};
use super::lower::Lowering;
use crate::graph::{Value, Windows};
use packshare_plan::{Gadget, NONE, Op, Suite};

/// A layout of the results in which no element has to change its slot, if there is one.
fn layout_in_place(input: &Held, windows: &Windows, packing: usize) -> Option<Vec<u32>> {
    input.register()?;
    let mut layout = Vec::new();
    // Windows whose first elements share a pack share a pack too, as long as their slots differ.
    let mut packs: HashMap<(usize, usize), usize> = HashMap::new();
    let mut repeats: HashMap<usize, usize> = HashMap::new();
    for (index, window) in windows.elements.chunks(windows.size).enumerate() {
        let members = window.iter().filter(|&&element| element != NONE);
        let mut places = (members.map(|&element| input.places[element as usize]))
            .filter(|&place| place != NONE)
            .map(|place| place as usize);
        // A window of nothing but zeros can lie anywhere.
        let first = places.next().unwrap_or(index % packing);
        if places.any(|place| place % packing != first % packing) {
            return None;
        }
        let repeat = repeats.entry(first).or_default();
        let start = *packs.entry((first / packing, *repeat)).or_insert_with(|| {
            layout.resize(layout.len() + packing, NONE);
            layout.len() - packing
        });
        *repeat += 1;
        layout[start + first % packing] = index as u32;
    }
    Some(layout)
}

/// The layout that has, for each pack of results, one pack for each entry of its windows.
fn entries_layout(layout: &[u32], windows: &Windows, packing: usize) -> Vec<u32> {
    let entry = |window: u32, tap: usize| match window {
        NONE => NONE,
        _ => windows.elements[window as usize * windows.size + tap],
    };
    let taps = |pack: &[u32]| -> Vec<u32> {
        (0..windows.size)
            .flat_map(|tap| pack.iter().map(move |&window| entry(window, tap)))
            .collect()
    };
    layout.chunks(packing).flat_map(taps).collect()
}

/// Windows without gaps: a repeated element does not change a maximum.
fn fill_gaps(windows: &Windows) -> Windows {
    let mut filled = windows.clone();
    for window in filled.elements.chunks_mut(windows.size) {
        let first = window.iter().copied().find(|&element| element != NONE).unwrap_or(NONE);
        window.iter_mut().filter(|element| **element == NONE).for_each(|element| *element = first);
    }
    filled
}

impl Lowering<'_> {
    fn pool_layout(
        &self,
        input: &Held,
        windows: &Windows,
        comparisons: usize,
    ) -> Result<Vec<u32>, PlanError> {
        let (len, packing) = (windows.elements.len() / windows.size, self.builder.packing);
        let source_packs = input.register().map_or(0, |register| self.builder.packs(register));
        let layout = match layout_in_place(input, windows, packing) {
            Some(own) => self.fullest(own, len, comparisons, source_packs),
            None => dense_layout(len, packing),
        };
        self.builder.check_size(layout.len() / packing * windows.size)?;
        Ok(layout)
    }

    pub fn max_pool(&mut self, input: Held, windows: &Windows) -> Result<Held, PlanError> {
        let range = input.range;
        let input = self.operand(input, range);
        let layout = self.pool_layout(&input, windows, windows.size - 1)?;
        let packing = self.builder.packing;
        let mut entries =
            self.builder.arrange(&input, &entries_layout(&layout, &fill_gaps(windows), packing));

        let (mut shift, mut quantum) = (self.surplus(&input), input.quantum);
        // A value that will be rounded anyway may as well use a common window.
        if shift > self.format.slack() {
            let (lifted, window) = self.common_window(entries, shift);
            quantum *= 2f64.powi(shift - window.shift.cast_signed());
            (entries, shift) = (lifted, window.shift.cast_signed());
        }
        // A difference has twice the range, so its window lies one bit higher.
        let window =
            self.format.window(if self.format.suite == Suite::Fused { shift + 1 } else { 0 });
        let total = self.builder.packs(entries) as u32;
        let tap = |tap: usize| {
            self.builder.select(entries, (tap as u32..total).step_by(windows.size).collect())
        };
        let inputs = (0..windows.size).map(tap).collect();
        let largest = self.builder.push(Op::Max { inputs, window, gadget: Gadget::Prime });
        Ok(Held::laid_out(&self.builder, largest, &layout, quantum, range))
    }

    /// The divisor costs nothing: it only changes what the sum's integers stand for.
    pub fn average_pool(
        &mut self,
        node: Value,
        input: Held,
        windows: &Windows,
        divisor: f64,
    ) -> Result<Held, PlanError> {
        let range = self.ranges.own[node];
        let input = self.operand(input, range * divisor);
        let layout = self.pool_layout(&input, windows, 0)?;
        let entries =
            self.builder.arrange(&input, &entries_layout(&layout, windows, self.builder.packing));
        let sums = self.builder.sum(entries, windows.size);
        Ok(Held::laid_out(&self.builder, sums, &layout, input.quantum / divisor, range))
    }
}
