//! The steps that take each row through a network of comparators.
//!
//! A network does not keep equal elements in order. So each element carries its position, and a
//! comparator first compares those, to break a tie. Nothing is rounded.

use packshare_plan::Register;

use super::comparators::{Network, Wire};
use super::{comparison_cost, difference_bits};
use crate::lowering::PlanBuilder;
use crate::operators::prelude::*;

pub(super) fn cost(network: &Network, rows: usize, packing: usize) -> f64 {
    network.layers.iter().map(|pairs| 2.0 * comparison_cost(rows * pairs.len(), packing)).sum()
}

/// The positions and values that `network` selects from each row of those given.
pub(super) fn run(
    builder: &mut PlanBuilder,
    network: &Network,
    mut items: [PlacedValue; 2],
) -> Result<[PlacedValue; 2], PlanError> {
    let row = network.depths.len();
    let rows = items[0].places.len() / row;
    let bits = [row.ilog2() + 2, difference_bits(&items[1])];
    let mut needed_until = network.depths.clone();
    network.results.iter().for_each(|&wire| needed_until[wire as usize] = usize::MAX);
    // The wires that `items` holds for each row, in order.
    let mut wires = Vec::from_iter(0..row as Wire);
    for (layer, pairs) in network.layers.iter().enumerate() {
        builder.check_size(rows * row)?;
        let mut is_waiting = Vec::from_iter(needed_until.iter().map(|&until| until > layer));
        pairs.iter().flatten().for_each(|&wire| is_waiting[wire as usize] = false);
        let groups: [Vec<Wire>; 3] = [
            pairs.iter().map(|pair| pair[0]).collect(),
            pairs.iter().map(|pair| pair[1]).collect(),
            wires.iter().copied().filter(|&wire| is_waiting[wire as usize]).collect(),
        ];
        let layouts = groups.each_ref().map(|group| {
            let elements = elements_of(group, &wires, rows, row);
            elements.padded(builder.packing)
        });
        let sides = items.each_ref().map(|item| {
            let filled = layouts.iter().filter(|layout| !layout.is_empty());
            Vec::from_iter(filled.map(|layout| builder.arrange(item, layout)))
        });
        let exchanged = exchange(builder, sides, bits);

        let starts = [0, layouts[0].len(), 2 * layouts[0].len()];
        let of_row = |index: usize| {
            groups.iter().zip(starts).flat_map(move |(group, start)| {
                (start + index * group.len()) as u32..(start + (index + 1) * group.len()) as u32
            })
        };
        let places = IndexMap::from_iter((0..rows).flat_map(of_row));
        for (item, inputs) in items.iter_mut().zip(exchanged) {
            let packs = IndexMap::identity(inputs.iter().map(|&input| builder.packs(input)).sum());
            let register = builder.push(Op::Select { inputs, packs });
            *item = PlacedValue::at(builder, register, places.clone(), item.quantum, item.range);
        }
        wires = groups.concat();
    }
    let results = elements_of(&network.results, &wires, rows, row);
    Ok(items.map(|item| item.view(&results)))
}

/// Where the `wanted` wires of each row are, in a value that has the `held` ones for each row.
fn elements_of(wanted: &[Wire], held: &[Wire], rows: usize, row: usize) -> IndexMap {
    let mut index_of = vec![NONE; row];
    (0..).zip(held).for_each(|(index, &wire)| index_of[wire as usize] = index);
    let starts = (0..rows).map(|index| (index * held.len()) as u32);
    let index_of = &index_of;
    starts
        .flat_map(|start| wanted.iter().map(move |&wire| start + index_of[wire as usize]))
        .collect()
}

/// Puts the winners in the first register of the positions and of the values, and the losers in the
/// second. The differences of the two kinds have these `bits`.
fn exchange(
    builder: &mut PlanBuilder,
    mut sides: [Vec<Register>; 2],
    bits: [u32; 2],
) -> [Vec<Register>; 2] {
    let differences =
        sides.each_ref().map(|side| builder.linear(vec![(side[0], 1), (side[1], -1)]));
    let is_later = builder.push(Op::NonNegative { input: differences[0], bits: bits[0] });
    // The later of two elements must be larger by a whole unit.
    let input = builder.linear(vec![(differences[1], 1), (is_later, -1)]);
    let wins = builder.push(Op::NonNegative { input, bits: bits[1] });
    for (side, difference) in sides.iter_mut().zip(differences) {
        let (first, second) = (side[0], side[1]);
        let lead = builder.push(Op::Multiply { left: wins, right: difference });
        side[0] = builder.linear(vec![(second, 1), (lead, 1)]);
        side[1] = builder.linear(vec![(first, 1), (lead, -1)]);
        builder.choices.extend(side[..2].iter().map(|&chosen| (chosen, vec![first, second])));
    }
    sides
}
