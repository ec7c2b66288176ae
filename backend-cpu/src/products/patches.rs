//! Finds the input elements under a window, a slab's worth at a time, so no whole im2col is built.

use std::ops::Range;

use packshare_kernels::Convolution;

use crate::lanes::{Lanes, WORDS_IN_CACHE_LINE};
use crate::span::blocks;
use crate::strips::copy;

/// An output position.
#[derive(Clone, Copy)]
pub struct Position {
    pub image: usize,
    pub y: usize,
    pub x: usize,
}

impl Position {
    pub fn at(geometry: &Convolution, index: usize) -> Self {
        let [height, width] = geometry.output;
        Self { image: index / width / height, y: index / width % height, x: index % width }
    }

    /// Gives this position and moves on to the next, with no division.
    #[inline(always)]
    pub fn advance(&mut self, geometry: &Convolution) -> Self {
        let current = *self;
        self.x += 1;
        if self.x == geometry.output[1] {
            (self.x, self.y) = (0, self.y + 1);
            if self.y == geometry.output[0] {
                (self.y, self.image) = (0, self.image + 1);
            }
        }
        current
    }
}

/// Filter rows that read adjacent elements of one input row.
struct Run {
    kernel_row: usize,
    /// The first element, counted from the window's left edge.
    offset: usize,
    length: usize,
}

/// What some rows of one group's filters read, wherever the window stands.
pub struct Patches<'a> {
    geometry: &'a Convolution,
    input: &'a [u64],
    runs: Vec<Run>,
}

impl<'a> Patches<'a> {
    pub fn new(geometry: &'a Convolution, input: &'a [u64]) -> Self {
        Self { geometry, input, runs: Vec::new() }
    }

    pub fn select(&mut self, group: usize, filter_rows: Range<usize>) {
        let Convolution { kernel, dilation, groups, input_channels, .. } = *self.geometry;
        self.runs.clear();
        for rows in blocks(filter_rows, input_channels) {
            let (tap, channel) = (rows.start / input_channels, rows.start % input_channels);
            let kernel_row = tap / kernel[1];
            let offset =
                (tap % kernel[1] * dilation[1] * groups + group) * input_channels + channel;
            match self.runs.last_mut() {
                Some(run) if run.kernel_row == kernel_row && run.offset + run.length == offset => {
                    run.length += rows.len();
                }
                _ => self.runs.push(Run { kernel_row, offset, length: rows.len() }),
            }
        }
    }

    /// Asks for what `count` positions of a dense product will read. Windows overlap, and so are
    /// mostly in the cache already, but these rows lie too far apart for the hardware to foresee.
    #[inline(always)]
    pub fn prefetch<S: Lanes>(&self, lanes: S, first: Position, count: usize) {
        let (Convolution { input: [1, 1], groups, input_channels, .. }, [run]) =
            (self.geometry, &self.runs[..])
        else {
            return;
        };
        for image in first.image..first.image + count {
            let start = image * groups * input_channels + run.offset;
            let words = self.input.get(start..start + run.length).unwrap_or_default();
            for word in words.iter().step_by(WORDS_IN_CACHE_LINE) {
                lanes.prefetch(word);
            }
        }
    }

    /// The elements that the selected rows read at `position`: in the input if they are adjacent
    /// there, and otherwise gathered in `buffer`, which has one element for each row.
    #[inline(always)]
    pub fn read<'b, S: Lanes>(&self, lanes: S, at: Position, buffer: &'b mut [u64]) -> &'b [u64]
    where
        'a: 'b,
    {
        let geometry = self.geometry;
        let pixel = geometry.groups * geometry.input_channels;
        let row_length = geometry.input[1] * pixel;
        // Elements are counted from the left edge of the padding.
        let (window, margin) = (at.x * geometry.stride[1] * pixel, geometry.padding[1] * pixel);
        let mut filled = 0;
        for run in &self.runs {
            let wanted = window + run.offset..window + run.offset + run.length;
            let inside = wanted.start.max(margin)..wanted.end.min(margin + row_length);
            let source = match geometry.source(0, at.y, run.kernel_row) {
                Some(y) if !inside.is_empty() => {
                    let row = &self.input[(at.image * geometry.input[0] + y) * row_length..];
                    &row[inside.start - margin..inside.end - margin]
                }
                _ => &[],
            };
            if source.len() == buffer.len() {
                return source;
            }
            let target = &mut buffer[filled..][..run.length];
            if source.len() < run.length {
                target.fill(0);
            }
            if !source.is_empty() {
                copy(lanes, source, &mut target[inside.start - wanted.start..]);
            }
            filled += run.length;
        }
        buffer
    }
}
