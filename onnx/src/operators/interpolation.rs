//! Linear and cubic interpolation, as matrix products.
//!
//! Results that lie side by side read nearly the same inputs. So an axis is cut into blocks, and
//! each block is the few inputs that it reads times a small matrix. All blocks together are one
//! grouped convolution, whose index tables are about as long as its result.

use packshare_kernels::Convolution;

use super::prelude::*;
use super::products::convolve;
use crate::element::Element;

/// The results in a block along one axis, and along each of several that share a product.
const LONG_BLOCK: usize = 16;
const SHORT_BLOCK: usize = 4;
/// The weights that a product over several axes may have, however small its result is.
const FEW_WEIGHTS: usize = 1 << 20;

/// How much an input counts, by its distance from the position that is wanted.
pub struct Kernel {
    /// The coefficient of a cubic kernel, or none for a linear one.
    cubic: Option<f64>,
    /// Antialiasing widens the kernel by this factor.
    stretch: f64,
    /// Whether positions past the edge are left out, and do not repeat the edge.
    exclude_outside: bool,
}

impl Kernel {
    pub fn new(call: &Call, scale: f32) -> Lowered<Self> {
        let coefficient = call.float("cubic_coeff_a")?.unwrap_or(-0.75);
        Ok(Self {
            cubic: (call.text("mode")? == b"cubic").then_some(coefficient),
            stretch: if call.flag("antialias", false)? {
                f64::from(scale).recip().max(1.0)
            } else {
                1.0
            },
            exclude_outside: call.flag("exclude_outside", false)?,
        })
    }

    fn weight(&self, distance: f64) -> f64 {
        let d = distance.abs() / self.stretch;
        match self.cubic {
            None => (1.0 - d).max(0.0),
            Some(a) if d <= 1.0 => ((a + 2.0) * d - (a + 3.0)) * d * d + 1.0,
            Some(a) if d < 2.0 => a * (((d - 5.0) * d + 8.0) * d - 4.0),
            Some(_) => 0.0,
        }
    }

    /// The neighbours of each of `positions`, along an axis of `x`.
    pub fn neighbours(
        &self,
        builder: &mut Builder,
        x: &Operand,
        axis: usize,
        positions: &[f32],
    ) -> Lowered<Neighbours> {
        let radius = self.stretch * if self.cubic.is_some() { 2.0 } else { 1.0 };
        let count = (2.0 * radius).ceil() as usize;
        builder.budget.allocate(&[count, positions.len(), size_of::<(usize, f64)>()])?;
        let mut taps = Vec::with_capacity(count * positions.len());
        for &position in positions {
            let (position, last) = (f64::from(position), x.shape[axis] as f64 - 1.0);
            let neighbours = (1..=count).map(|i| (position - radius).floor() + i as f64);
            let counts = |at: f64| !self.exclude_outside || (0.0..=last).contains(&at);
            let weight = |at: f64| if counts(at) { self.weight(at - position) } else { 0.0 };
            let total: f64 = neighbours.clone().map(weight).sum();
            taps.extend(neighbours.map(|at| (at.clamp(0.0, last) as usize, weight(at) / total)));
        }
        Ok(Neighbours { axis, count, taps })
    }
}

/// What the results along one axis are weighted sums of.
pub struct Neighbours {
    axis: usize,
    /// How many each result has.
    count: usize,
    /// The position and weight of each, result by result.
    taps: Vec<(usize, f64)>,
}

impl Neighbours {
    fn results(&self) -> usize {
        self.taps.len() / self.count
    }
}

/// The results along one axis, in blocks of one size. The last block may reach past them.
struct Blocks<'a> {
    neighbours: &'a Neighbours,
    size: usize,
    /// The positions that each block reads, rising.
    sources: Vec<Vec<usize>>,
    /// The most positions that a block reads.
    width: usize,
}

impl<'a> Blocks<'a> {
    fn new(neighbours: &'a Neighbours, size: usize) -> Self {
        let size = size.min(neighbours.results());
        let read = |taps: &[(usize, f64)]| {
            let mut positions = Vec::from_iter(taps.iter().map(|tap| tap.0));
            positions.sort_unstable();
            positions.dedup();
            positions
        };
        let sources = Vec::from_iter(neighbours.taps.chunks(size * neighbours.count).map(read));
        Self { neighbours, size, width: sources.iter().map(Vec::len).max().unwrap_or(0), sources }
    }

    fn matrices_shape(&self) -> [usize; 3] {
        [self.width, self.sources.len(), self.size]
    }

    /// The weight of each source of each block in each of its results.
    fn matrices(&self, builder: &mut Builder) -> Lowered<Operand> {
        let shape = self.matrices_shape();
        let mut weights = vec![0.0; builder.budget.allocate(&shape)?];
        for (result, taps) in self.neighbours.taps.chunks(self.neighbours.count).enumerate() {
            for &(position, weight) in taps {
                let source = self.sources[result / self.size].partition_point(|&at| at < position);
                weights[source * shape[1] * shape[2] + result] += weight;
            }
        }
        Ok(Operand::constant(shape.into(), Element::Float64, weights))
    }
}

/// `x` interpolated along each of `axes`.
///
/// One product for all axes is rounded only once, but has weights for every position in them.
/// Where those would outnumber the result, each axis gets a product of its own.
pub fn interpolate(
    builder: &mut Builder,
    x: &Operand,
    mut axes: Vec<Neighbours>,
) -> Lowered<Operand> {
    let together = Vec::from_iter(axes.iter().map(|along| Blocks::new(along, SHORT_BLOCK)));
    let weights = together.iter().flat_map(Blocks::matrices_shape).fold(1, usize::saturating_mul);
    let results: usize = resized_shape(x, &together).iter().product();
    if axes.len() > 1 && weights <= results.max(FEW_WEIGHTS) {
        return multiply_blocks(builder, x, &together);
    }
    // The axes that grow least come first, which keeps the values in between small.
    let growth = |along: &Neighbours| along.results() as f64 / x.shape[along.axis] as f64;
    axes.sort_by(|a, b| growth(a).total_cmp(&growth(b)));
    axes.iter().try_fold(x.clone(), |y, along| {
        multiply_blocks(builder, &y, &[Blocks::new(along, LONG_BLOCK)])
    })
}

fn resized_shape(x: &Operand, axes: &[Blocks]) -> Vec<usize> {
    let mut shape = x.shape.clone();
    axes.iter().for_each(|along| shape[along.neighbours.axis] = along.neighbours.results());
    shape
}

/// One product, with a row for each position along the axes that stay, and a group for each block.
fn multiply_blocks(builder: &mut Builder, x: &Operand, axes: &[Blocks]) -> Lowered<Operand> {
    let resized = |axis: usize| axes.iter().position(|along| along.neighbours.axis == axis);
    let staying = Vec::from_iter((0..x.rank()).filter(|&axis| resized(axis).is_none()));
    let rows = Vec::from_iter(staying.iter().map(|&axis| x.shape[axis]));
    let [widths, counts, sizes] =
        [0, 1, 2].map(|part| Vec::from_iter(axes.iter().map(|along| along.matrices_shape()[part])));
    let total = |sizes: &[usize]| sizes.iter().product::<usize>();

    let (blocks, strides) = ([&rows[..], &counts].concat(), x.strides());
    let taps = [&vec![1; rows.len()][..], &widths].concat();
    let sources = builder.windows(&blocks, &taps, |index, i, tap| {
        let Some(along) = index.checked_sub(rows.len()).map(|index| &axes[index]) else {
            return Some(i * strides[staying[index]]);
        };
        Some(along.sources[i].get(tap)? * strides[along.neighbours.axis])
    })?;
    let sources = builder.rearrange(x, vec![total(&blocks), total(&widths)], sources.elements)?;

    let mut weights = Operand::scalar(1.0).reshaped([1, 1, 1]);
    for along in axes {
        weights = kronecker_product(builder, &weights, along)?;
    }
    let dense = Convolution::dense(total(&rows), total(&widths), total(&sizes));
    let geometry = Convolution { groups: total(&counts), ..dense };
    let y = convolve(builder, &sources, &weights, geometry, vec![total(&blocks), total(&sizes)])?;

    let (shape, parts) = (resized_shape(x, axes), [&blocks[..], &sizes].concat());
    let stride = |part: usize| total(&parts[part + 1..]);
    let elements = builder.table(&shape, |axis, i| {
        Some(match resized(axis) {
            Some(index) => {
                i / sizes[index] * stride(rows.len() + index)
                    + i % sizes[index] * stride(blocks.len() + index)
            }
            None => i * stride(staying.partition_point(|&other| other < axis)),
        })
    })?;
    builder.rearrange(&y, shape, elements)
}

/// The matrices for the axes that `earlier` covers and one more.
fn kronecker_product(builder: &mut Builder, earlier: &Operand, next: &Blocks) -> Lowered<Operand> {
    let next = next.matrices(builder)?;
    let left = Vec::from_iter(earlier.shape.iter().flat_map(|&size| [size, 1]));
    let right = Vec::from_iter(next.shape.iter().flat_map(|&size| [1, size]));
    let shape = Vec::from_iter(earlier.shape.iter().zip(&next.shape).map(|(a, b)| a * b));
    let product =
        builder.fold_pair(&earlier.reshaped(left), &next.reshaped(right), |a, b| a * b)?;
    Ok(product.reshaped(shape))
}
