//! 3×3 convolutions by Winograd's F(2×2, 3×3), which takes 16 products for a square of 2×2 outputs
//! where the definition takes 36. It is exact mod p.
//!
//! Along one axis, the two outputs of a filter `g` on four inputs `d` are
//!
//! ```text
//! y₀ = m₀ + (m₁ + m₂)/2    m₀ = (d₀ − d₂)·g₀    m₁ = (d₁ + d₂)·(g₀ + g₁ + g₂)
//! y₁ = (m₁ − m₂)/2 − m₃    m₃ = (d₁ − d₃)·g₂    m₂ = (d₂ − d₁)·(g₀ − g₁ + g₂)
//! ```
//!
//! Doing that along both axes gives 16 *points*. Summed over the input channels, each point is an
//! ordinary matrix product. Filters are transformed a block at a time, so that weights do not grow.

use std::cell::RefCell;
use std::ops::Range;

use packshare_kernels::{Convolution, Write};

use crate::lanes::{Factor, Lanes, Multiply, WORDS_IN_CACHE_LINE};
use crate::span::blocks;
use crate::strips::{SLAB_ROWS, Slab, SlabFrom, Stored, strip_width};
use crate::tile::{MAX_TILE_ROWS, Rows, Tile, fill_row, row_tiles};
use crate::workers::Part;

const POINTS: usize = 16;

/// The input channels and the columns of a block of filters. Its points take 256 KiB.
const DEPTH: usize = 64;
const WIDTH: usize = 32;

/// The squares that share one transformation of the filters.
const SQUARES: usize = 64;

/// Between one point's words and the next's. Sixteen at a power of two would share a cache set.
const STAGGER: usize = WORDS_IN_CACHE_LINE;
const FILTER_STRIDE: usize = DEPTH * WIDTH + STAGGER;
const SUM_STRIDE: usize = SQUARES * WIDTH + STAGGER;

thread_local! {
    static SCRATCH: RefCell<Vec<u64>> = const { RefCell::new(Vec::new()) };
}

/// Whether this kernel applies, and is faster than the general one.
pub fn suits<S: Lanes>(geometry: &Convolution) -> bool {
    let Convolution {
        kernel: [3, 3],
        stride: [1, 1],
        dilation: [1, 1],
        groups: 1,
        images,
        output,
        ..
    } = *geometry
    else {
        return false;
    };
    let squares = images * output[0].div_ceil(2) * output[1].div_ceil(2);
    // Transforming a filter costs about as much as 16 products, and a fifth must be saved.
    let saves = 5 * (POINTS * squares + 16) <= 4 * 9 * images * output[0] * output[1];
    saves && geometry.input_channels >= 16 && geometry.output_channels >= 2 * S::COUNT
}

/// The top left of 2×2 outputs.
#[derive(Clone, Copy)]
struct Square {
    image: usize,
    y: usize,
    x: usize,
}

impl Square {
    /// The index of each of its positions that the output has.
    #[inline(always)]
    fn positions(self, geometry: &Convolution) -> [Option<usize>; 4] {
        let [height, width] = geometry.output;
        [(0, 0), (0, 1), (1, 0), (1, 1)].map(|(down, right)| {
            let (y, x) = (self.y + down, self.x + right);
            (y < height && x < width).then_some((self.image * height + y) * width + x)
        })
    }
}

pub fn convolve<S: Multiply>(
    lanes: S,
    geometry: &Convolution,
    input: &[u64],
    filters: &Stored<S>,
    mut part: Part<'_, '_>,
) {
    let (channels, [height, width]) = (geometry.input_channels, geometry.output);
    let own = part.first_row..part.first_row + part.rows.len();
    let mut squares = Vec::new();
    for image in own.start / (height * width)..own.end.div_ceil(height * width) {
        for y in (0..height).step_by(2) {
            squares.extend((0..width).step_by(2).map(|x| Square { image, y, x }));
        }
    }
    squares.retain(|square| square.positions(geometry).iter().flatten().any(|at| own.contains(at)));
    let mut panel = vec![bytemuck::Zeroable::zeroed(); S::TILE_ROWS * DEPTH / S::COUNT];

    SCRATCH.with_borrow_mut(|scratch| {
        let input_stride = squares.len().min(SQUARES) * channels + STAGGER;
        let words = POINTS * (FILTER_STRIDE + SUM_STRIDE + input_stride) + WORDS_IN_CACHE_LINE;
        scratch.resize(scratch.len().max(words), 0);
        let misalignment = scratch.as_ptr().addr() / 8 % WORDS_IN_CACHE_LINE;
        let (weights, rest) =
            scratch[WORDS_IN_CACHE_LINE - misalignment..].split_at_mut(POINTS * FILTER_STRIDE);
        let (sums, inputs) = rest.split_at_mut(POINTS * SUM_STRIDE);
        for squares in squares.chunks(SQUARES) {
            transform_inputs(lanes, geometry, input, squares, inputs, input_stride);
            for columns in blocks(part.first_column..part.first_column + part.width(), WIDTH) {
                let padded = columns.len().next_multiple_of(S::COUNT);
                for depth in blocks(0..channels, DEPTH) {
                    transform_filters(lanes, filters, depth.clone(), columns.clone(), weights);
                    for point in 0..POINTS {
                        let slab =
                            Slab::in_strips(&weights[point * FILTER_STRIDE..], depth.len(), padded);
                        let left = &inputs[point * input_stride..][..squares.len() * channels];
                        let sums = &mut sums[point * SUM_STRIDE..][..squares.len() * WIDTH];
                        Product { left, channels, depth: depth.clone(), slab: &slab, padded, sums }
                            .run(lanes, &mut panel);
                    }
                }
                transform_sums(lanes, geometry, squares, sums, columns, &mut part);
            }
        }
    });
}

/// One point's product with one block of the filters.
struct Product<'a> {
    /// A row of `channels` words for each square, of which only those in `depth` count.
    left: &'a [u64],
    channels: usize,
    depth: Range<usize>,
    slab: &'a Slab<'a>,
    /// The columns, rounded up to whole vectors.
    padded: usize,
    /// A row of [`WIDTH`] words for each square.
    sums: &'a mut [u64],
}

impl Product<'_> {
    #[inline(never)]
    fn run<S: Multiply>(self, lanes: S, panel: &mut [Factor<S>]) {
        let Self { left, channels, depth, slab, padded, sums } = self;
        let write = if depth.start == 0 { Write::Replace } else { Write::Add };
        let mut rows_of_sums = sums.chunks_exact_mut(WIDTH);
        lanes.vectorize(
            #[inline(always)]
            || {
                for tile in row_tiles::<S>(rows_of_sums.len()) {
                    let (height, mut outputs) =
                        (tile.len(), <[&mut [u64]; MAX_TILE_ROWS]>::default());
                    for (row, square) in tile.enumerate() {
                        fill_row(
                            lanes,
                            &left[square * channels..][depth.clone()],
                            panel,
                            row,
                            height,
                        );
                        outputs[row] = rows_of_sums.next().unwrap_or_default();
                    }
                    let left = &panel[..height * depth.len().div_ceil(S::COUNT)];
                    let (right, outputs) =
                        (SlabFrom { slab, first_column: 0 }, &mut outputs[..height]);
                    Tile { left, right, outputs, columns: 0..padded, write }.run_on(lanes, height);
                }
            },
        );
    }
}

// These three take canonical lanes and give canonical ones.

#[inline(always)]
fn plus<S: Lanes>(lanes: S, a: S::Vector, b: S::Vector) -> S::Vector {
    lanes.reduce_once(lanes.add(a, b))
}

#[inline(always)]
fn minus<S: Lanes>(lanes: S, a: S::Vector, b: S::Vector) -> S::Vector {
    lanes.reduce_once(lanes.add(a, lanes.negate(b)))
}

/// Half is 2^60 mod p, so this rotates the 61 bits. Only p itself would rotate to p.
#[inline(always)]
fn half<S: Lanes>(lanes: S, a: S::Vector) -> S::Vector {
    lanes.rotate(a, 60)
}

/// Applies `line` to each row of `grid`, and then to each column of the result.
#[inline(always)]
fn along_both_axes<S: Lanes, const FROM: usize, const TO: usize>(
    lanes: S,
    grid: [[S::Vector; FROM]; FROM],
    line: impl Fn([S::Vector; FROM]) -> [S::Vector; TO],
) -> [[S::Vector; TO]; TO] {
    let mut columns = [[lanes.splat(0); FROM]; TO];
    for (y, &row) in grid.iter().enumerate() {
        for (column, value) in columns.iter_mut().zip(line(row)) {
            column[y] = value;
        }
    }
    let mut result = [[lanes.splat(0); TO]; TO];
    for (x, &column) in columns.iter().enumerate() {
        for (row, value) in result.iter_mut().zip(line(column)) {
            row[x] = value;
        }
    }
    result
}

/// Gives each point, `stride` words apart, a row of input channels for each square.
#[inline(never)]
fn transform_inputs<S: Lanes>(
    lanes: S,
    geometry: &Convolution,
    input: &[u64],
    squares: &[Square],
    points: &mut [u64],
    stride: usize,
) {
    let channels = geometry.input_channels;
    lanes.vectorize(
        #[inline(always)]
        || {
            for (index, square) in squares.iter().enumerate() {
                // A pixel in the padding has no words, and so loads as zeros.
                let pixels: [&[u64]; POINTS] = std::array::from_fn(|at| {
                    let source = geometry.source(0, square.y, at / 4).zip(geometry.source(
                        1,
                        square.x,
                        at % 4,
                    ));
                    source.map_or(&[][..], |(y, x)| {
                        let pixel = (square.image * geometry.input[0] + y) * geometry.input[1] + x;
                        &input[pixel * channels..][..channels]
                    })
                });
                for channel in (0..channels).step_by(S::COUNT) {
                    let mut grid = [[lanes.splat(0); 4]; 4];
                    for (vector, pixel) in grid.as_flattened_mut().iter_mut().zip(pixels) {
                        if let Some(words) = pixel.get(channel..).filter(|words| !words.is_empty())
                        {
                            *vector = lanes.load_partial(words);
                        }
                    }
                    let grid = along_both_axes(
                        lanes,
                        grid,
                        #[inline(always)]
                        |[a, b, c, d]| {
                            [
                                minus(lanes, a, c),
                                plus(lanes, b, c),
                                minus(lanes, c, b),
                                minus(lanes, b, d),
                            ]
                        },
                    );
                    for (point, &vector) in grid.as_flattened().iter().enumerate() {
                        let row = &mut points[point * stride + index * channels..][..channels];
                        lanes.store_partial(&mut row[channel..], vector);
                    }
                }
            }
        },
    );
}

/// Gives each point a slab of `depth` and `columns`, which begin at the edge of a strip.
#[inline(never)]
fn transform_filters<S: Lanes>(
    lanes: S,
    filters: &Stored<S>,
    depth: Range<usize>,
    columns: Range<usize>,
    points: &mut [u64],
) {
    let (channels, padded) = (filters.rows / 9, columns.len().next_multiple_of(S::COUNT));
    let points = &mut points[..POINTS * FILTER_STRIDE];
    lanes.vectorize(
        #[inline(always)]
        || {
            for offset in (0..padded).step_by(S::COUNT) {
                let strip_start = offset - offset % strip_width::<S>();
                let target_width = strip_width::<S>().min(padded - strip_start);
                let (column, mut channel) = (columns.start + offset, depth.start);
                while channel < depth.end {
                    // Each tap's rows are adjacent in its strip, until one of them meets the end of a slab.
                    let (mut taps, mut width, mut run) = ([&[][..]; 9], 0, depth.end - channel);
                    for (tap, words) in taps.iter_mut().enumerate() {
                        let row = tap * channels + channel;
                        let strip = filters.slab(row).strip::<S>(column);
                        *words = &strip.words
                            [row % SLAB_ROWS * strip.width + column - strip.first_column..];
                        (width, run) = (strip.width, run.min(SLAB_ROWS - row % SLAB_ROWS));
                    }
                    for step in 0..run {
                        // Lanes past the last column get other weights. Their sums are never stored.
                        let mut grid = [[lanes.splat(0); 3]; 3];
                        for (vector, words) in grid.as_flattened_mut().iter_mut().zip(taps) {
                            let words = &words[step * width..];
                            lanes.prefetch(words.as_ptr().wrapping_add(SLAB_ROWS * width));
                            *vector = if words.len() >= S::COUNT {
                                lanes.load(words)
                            } else {
                                lanes.load_partial(words)
                            };
                        }
                        let grid = along_both_axes(
                            lanes,
                            grid,
                            #[inline(always)]
                            |[a, b, c]| {
                                let ends = plus(lanes, a, c);
                                [a, plus(lanes, ends, b), minus(lanes, ends, b), c]
                            },
                        );
                        let place = strip_start * depth.len()
                            + (channel + step - depth.start) * target_width
                            + offset
                            - strip_start;
                        for (point, &vector) in grid.as_flattened().iter().enumerate() {
                            lanes.store(&mut points[point * FILTER_STRIDE + place..], vector);
                        }
                    }
                    channel += run;
                }
            }
        },
    );
}

/// Turns the sums of the points into `columns` of those outputs of `squares` that `part` holds.
#[inline(never)]
fn transform_sums<S: Lanes>(
    lanes: S,
    geometry: &Convolution,
    squares: &[Square],
    sums: &[u64],
    columns: Range<usize>,
    part: &mut Part<'_, '_>,
) {
    let targets = columns.start - part.first_column..columns.end - part.first_column;
    lanes.vectorize(
        #[inline(always)]
        || {
            for (index, square) in squares.iter().enumerate() {
                let rows = square.positions(geometry).map(|at| at?.checked_sub(part.first_row));
                for offset in (0..columns.len()).step_by(S::COUNT) {
                    let mut grid = [[lanes.splat(0); 4]; 4];
                    for (point, vector) in grid.as_flattened_mut().iter_mut().enumerate() {
                        *vector = lanes.load(&sums[point * SUM_STRIDE + index * WIDTH + offset..]);
                    }
                    let outputs = along_both_axes(
                        lanes,
                        grid,
                        #[inline(always)]
                        |[a, b, c, d]| {
                            [
                                plus(lanes, a, half(lanes, plus(lanes, b, c))),
                                minus(lanes, half(lanes, minus(lanes, b, c)), d),
                            ]
                        },
                    );
                    for (row, &vector) in rows.iter().zip(outputs.as_flattened()) {
                        if let Some(row) = row.and_then(|row| part.rows.get_mut(row)) {
                            lanes.store_partial(
                                &mut row[targets.start + offset..targets.end],
                                vector,
                            );
                        }
                    }
                }
            }
        },
    );
}
