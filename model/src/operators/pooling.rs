//! What max-pools and average pools share: both need all of a window's elements in one slot.

use foldhash::HashMap;

use super::prelude::*;
use crate::lowering::dense_layout;
use crate::values::Windows;
use crate::values::members;

/// A layout of the results in which no element has to change its slot, if there is one.
fn layout_in_place(input: &PlacedValue, windows: &Windows, packing: usize) -> Option<IndexMap> {
    input.register()?;
    let (mut layout, places) = (Vec::new(), input.places.pick(&windows.elements).to_vec());
    // Windows whose first elements share a pack share a pack too, as long as their slots differ.
    let mut packs: HashMap<(usize, usize), usize> = HashMap::default();
    let mut repeats: HashMap<usize, usize> = HashMap::default();
    for (index, window) in places.chunks(windows.size).enumerate() {
        let mut places = window.iter().filter(|&&place| place != NONE).map(|&place| place as usize);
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
    Some(layout.into())
}

/// The layout that has, for each pack of results, one pack for each entry of its windows.
pub(super) fn entries_layout(layout: &IndexMap, windows: &Windows, packing: usize) -> IndexMap {
    let (layout, elements) = (layout.to_vec(), windows.elements.to_vec());
    let mut entries = Vec::with_capacity(layout.len() * windows.size);
    for pack in layout.chunks(packing) {
        for tap in 0..windows.size {
            entries.extend(pack.iter().map(|&window| match window {
                NONE => NONE,
                _ => elements[window as usize * windows.size + tap],
            }));
        }
    }
    entries.into()
}

/// The layout of a pooling's results, each of which costs this many `comparisons`.
pub(super) fn results_layout(
    lowering: &Lowering<'_>,
    input: &PlacedValue,
    windows: &Windows,
    comparisons: usize,
) -> Result<IndexMap, PlanError> {
    let (len, packing) = (windows.count(), lowering.builder.packing);
    let layout = match layout_in_place(input, windows, packing) {
        Some(own) => lowering.fullest(input, own, len, comparisons),
        None => dense_layout(len, packing),
    };
    lowering.builder.check_size(layout.len() / packing * windows.size)?;
    Ok(layout)
}

/// If `input` rearranges another value: that value, and the windows as they lie in it.
pub(super) fn windows_in_source(
    folder: &Folder,
    input: Value,
    windows: &Windows,
) -> Option<(Value, Windows)> {
    let (base, table) = folder.view(input)?;
    Some((base, Windows { size: windows.size, elements: table.pick(&windows.elements) }))
}

/// A hash of each window's members.
pub(super) fn fingerprint(hashes: &[u64], windows: &Windows) -> Vec<u64> {
    windows.map(|window| hash(members(hashes, window)))
}
