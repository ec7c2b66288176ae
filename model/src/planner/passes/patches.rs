//! A pass that lets the packs of a convolution span output positions as well as channels.
//!
//! With channels alone across the slots, 16 channels at a packing of 29 leave 13 slots of every
//! pack empty, and comparisons cost the same for an empty slot. Lowering fills packs from several
//! *images* at no cost in traffic, so this pass cuts the input into patches, one image for each
//! output position. Before a max-pool a patch covers a whole window, whose elements then share a slot.

use std::collections::BTreeMap;

use packshare_kernels::Convolution;

use super::rewrite::Rewrite;
use crate::graph::{Graph, IndexMap, NONE, Operation, Value, Windows};
use crate::lowering::cost;
use crate::operators::{Convolve, Rearrange};

/// The most elements in the patches of one convolution, which the parties hold all at once.
const MAX_PATCH_ELEMENTS: usize = 1 << 22;

/// A graph whose convolutions fill their packs.
pub(in crate::planner) struct Patched {
    pub graph: Graph,
    /// For each node, the node of the old graph whose values it holds.
    pub origins: Vec<Value>,
}

/// An equivalent graph whose convolutions fill their packs, unless they all do already.
pub(in crate::planner) fn cut_into_patches(graph: &Graph, packing: usize) -> Option<Patched> {
    let mut chosen = choose_patches(graph, packing);
    if chosen.is_empty() {
        return None;
    }
    let (mut new, mut origins) = (Rewrite::default(), Vec::new());
    // For a value that is now laid out in patches, the old index of each element, and the windows
    // of the max-pool that it leads to. Only a bias can stand between the convolution and the pool.
    let mut in_patches: BTreeMap<Value, (IndexMap, Windows)> = BTreeMap::new();
    for (old, node) in graph.nodes.iter().enumerate() {
        let mut operation = new.carry(node);
        let patched_input =
            node.operation.inputs().first().and_then(|input| in_patches.remove(input));
        if let Operation::Convolve(Convolve { input, geometry, .. }) = &mut operation
            && let Some(patches) = chosen.remove(&old)
        {
            *input = new.push(&node.name, Rearrange::of(*input, patches.input_elements(geometry)));
            origins.extend(node.operation.inputs());
            let outputs = patches.output_elements(geometry);
            *geometry = patches.geometry(geometry);
            in_patches.extend(patches.windows.map(|windows| (old, (outputs, windows))));
        } else if let Some((elements, windows)) = patched_input {
            if let Operation::Offset(bias) = &mut operation {
                bias.offsets = bias.offsets.rearranged(&elements);
                in_patches.insert(old, (elements, windows));
            } else if let Operation::MaxPool(pool) = &mut operation {
                pool.windows = windows;
            }
        }
        let value = new.push(&node.name, operation);
        new.replace_next(value);
        origins.push(old);
    }
    // The old graph had no unused node and this adds none, so no node is renumbered.
    Some(Patched { graph: new.finish(graph), origins })
}

/// The convolutions that gain from patches.
fn choose_patches(graph: &Graph, packing: usize) -> BTreeMap<Value, Patches> {
    let readers = graph.reader_counts(&graph.opened);
    // Whether a later pooling or depthwise convolution wants each channel to stay in one slot.
    // Patches move channels between slots, which would cost that reader a replication.
    let mut pinned = vec![false; graph.nodes.len()];
    // The max-pool that alone reads a value, directly or after a bias.
    let mut pools: Vec<Option<(Value, &Windows)>> = vec![None; graph.nodes.len()];
    let mut chosen = BTreeMap::new();
    for (value, node) in graph.nodes.iter().enumerate().rev() {
        let mut pins = pinned[value] || node.operation.operator().wants_channels_in_slots();
        let mut pool = None;
        if let Operation::MaxPool(max_pool) = &node.operation {
            pool = Some((value, &max_pool.windows));
        } else if let Operation::Offset(_) = node.operation {
            pool = pools[value];
        } else if let Operation::Convolve(Convolve { geometry, .. }) = &node.operation {
            let depthwise = cost::is_depthwise(geometry);
            let (end, patches) = match pools[value] {
                Some((pool, windows)) => (pool, Patches::for_windows(geometry, windows)),
                None => (value, Some(Patches::for_positions(geometry))),
            };
            let replications = f64::from(u8::from(pinned[end]) + u8::from(depthwise));
            let penalty = replications * cost::replication(packing) / cost::COMPARISON;
            let patches = patches.filter(|patches| patches.saving(geometry, packing) > penalty);
            pins = depthwise && patches.is_none();
            chosen.extend(patches.map(|patches| (value, patches)));
        }
        for input in node.operation.inputs() {
            pinned[input] |= pins;
            pools[input] = pool.filter(|_| readers[input] == 1);
        }
    }
    chosen
}

/// Equal boxes of a convolution's output positions.
struct Patches {
    /// The image, top row and left column of each box.
    corners: Vec<[usize; 3]>,
    /// The rows and columns of a box. Boxes at the edge may reach past the output.
    size: [usize; 2],
    /// The pooling's windows in the boxes, if the boxes were cut for a pooling.
    windows: Option<Windows>,
}

/// Every triple below `limits`, last axis fastest.
fn grid(limits: [usize; 3]) -> impl Iterator<Item = [usize; 3]> {
    let [first, second, third] = limits;
    (0..first * second * third).map(move |i| [i / (second * third), i / third % second, i % third])
}

/// The elements at these `positions` of a channels-last value, and zeros where there is no position.
fn with_channels(positions: impl Iterator<Item = Option<usize>>, channels: usize) -> IndexMap {
    let starts = positions.map(|position| position.map_or(NONE, |at| (at * channels) as u32));
    IndexMap::from_iter(starts).nested(&IndexMap::identity(channels))
}

impl Patches {
    fn for_positions(geometry: &Convolution) -> Self {
        let corners = grid([geometry.images, geometry.output[0], geometry.output[1]]).collect();
        Self { corners, size: [1, 1], windows: None }
    }

    /// One box around each window, unless a window mixes images or channels.
    fn for_windows(geometry: &Convolution, windows: &Windows) -> Option<Self> {
        let (channels, [height, width]) = (geometry.filter_columns(), geometry.output);
        let locate = |element: u32| {
            let position = element as usize / channels;
            let image = position / (height * width);
            [image, position / width % height, position % width, element as usize % channels]
        };
        let (mut bounds, elements) = (Vec::new(), windows.elements.to_vec());
        for window in elements.chunks(windows.size) {
            let members = window.iter().filter(|&&element| element != NONE).map(|&e| locate(e));
            let [low, high] = members.fold([[usize::MAX; 4], [0; 4]], |[low, high], at| {
                [
                    std::array::from_fn(|i| low[i].min(at[i])),
                    std::array::from_fn(|i| high[i].max(at[i])),
                ]
            });
            if low[0] != high[0] || low[3] != high[3] {
                return None;
            }
            bounds.push([low[0], low[1], low[2], high[1] - low[1] + 1, high[2] - low[2] + 1]);
        }
        let mut boxes = bounds.clone();
        boxes.sort_unstable();
        boxes.dedup();
        let size = [3, 4].map(|axis| boxes.iter().map(|bound| bound[axis]).max().unwrap_or(1));
        if boxes.len() * size[0] * size[1] * channels > MAX_PATCH_ELEMENTS {
            return None;
        }
        let elements = elements.chunks(windows.size).zip(&bounds).flat_map(|(window, bound)| {
            let patch = boxes.partition_point(|other| other < bound);
            window.iter().map(move |&element| {
                if element == NONE {
                    return NONE;
                }
                let [_, y, x, channel] = locate(element);
                let position = (patch * size[0] + y - bound[1]) * size[1] + x - bound[2];
                (position * channels + channel) as u32
            })
        });
        let windows = Some(Windows { size: windows.size, elements: elements.collect() });
        let corners = boxes.iter().map(|bound| [bound[0], bound[1], bound[2]]).collect();
        Some(Self { corners, size, windows })
    }

    /// The convolution that turns each patch into its box.
    fn geometry(&self, whole: &Convolution) -> Convolution {
        let extent = |axis: usize| {
            let kernel = (whole.kernel[axis] - 1) * whole.dilation[axis] + 1;
            (self.size[axis] - 1) * whole.stride[axis] + kernel
        };
        let patches = Convolution {
            images: self.corners.len(),
            output: self.size,
            padding: [0, 0],
            ..*whole
        };
        match self.size {
            // A single position reads only what the kernel touches, so the gaps can go.
            [1, 1] => Convolution { input: whole.kernel, dilation: [1, 1], ..patches },
            _ => Convolution { input: [extent(0), extent(1)], ..patches },
        }
    }

    /// The share of the packs that patches save.
    fn saving(&self, whole: &Convolution, packing: usize) -> f64 {
        let patches = self.geometry(whole);
        let is_new = whole.output != [1, 1] || self.windows.is_some();
        if !is_new || patches.input_len() > MAX_PATCH_ELEMENTS {
            return 0.0;
        }
        cost::period(&patches, packing).1
    }

    /// For each element of the patches, its index in the whole input.
    fn input_elements(&self, whole: &Convolution) -> IndexMap {
        let [rows, columns] = self.geometry(whole).input;
        let source = |axis: usize, corner: usize, offset: usize| match self.size {
            [1, 1] => whole.source(axis, corner, offset),
            _ => Convolution { dilation: [1, 1], ..*whole }.source(axis, corner, offset),
        };
        let channels = whole.groups * whole.input_channels;
        let pixels = grid([self.corners.len(), rows, columns]).map(|[patch, row, column]| {
            let [image, top, left] = self.corners[patch];
            let (y, x) = (source(0, top, row)?, source(1, left, column)?);
            Some((image * whole.input[0] + y) * whole.input[1] + x)
        });
        with_channels(pixels, channels)
    }

    /// For each element of the boxes, its index in the whole output, or the nearest one there.
    fn output_elements(&self, whole: &Convolution) -> IndexMap {
        let [height, width] = whole.output;
        let positions =
            grid([self.corners.len(), self.size[0], self.size[1]]).map(|[patch, row, column]| {
                let [image, top, left] = self.corners[patch];
                (image * height + (top + row).min(height - 1)) * width
                    + (left + column).min(width - 1)
            });
        with_channels(positions.map(Some), whole.filter_columns())
    }
}
