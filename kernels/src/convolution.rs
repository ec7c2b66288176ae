//! The geometry of a convolution.

use serde::{Deserialize, Serialize};

/// A grouped 2-D convolution on channels-last data. Pairs are `[vertical, horizontal]`.
///
/// - The input is `[image][row][column][group][input channel]`.
/// - The filters are a matrix with rows `[kernel row][kernel column][input channel]` and columns
///   `[group][output channel]`.
/// - The output is `[image][row][column][group][output channel]`.
///
/// Output position `o` and kernel position `j` read input position `o·stride + j·dilation − padding`.
/// Positions outside the input, on either side, read as zero.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Convolution {
    /// The number of images.
    pub images: usize,
    /// An input image's size.
    pub input: [usize; 2],
    /// An output image's size.
    pub output: [usize; 2],
    /// The kernel's size.
    pub kernel: [usize; 2],
    /// The step between output positions.
    pub stride: [usize; 2],
    /// The step between kernel positions.
    pub dilation: [usize; 2],
    /// The zeros above and to the left of the input.
    pub padding: [usize; 2],
    /// The number of independent channel groups.
    pub groups: usize,
    /// The input channels of one group.
    pub input_channels: usize,
    /// The output channels of one group.
    pub output_channels: usize,
}

impl Convolution {
    /// The product of a `rows × inputs` matrix with `inputs × outputs` filters.
    pub const fn dense(rows: usize, inputs: usize, outputs: usize) -> Self {
        Self {
            images: rows,
            input: [1, 1],
            output: [1, 1],
            kernel: [1, 1],
            stride: [1, 1],
            dilation: [1, 1],
            padding: [0, 0],
            groups: 1,
            input_channels: inputs,
            output_channels: outputs,
        }
    }

    /// The number of input elements. Like the other sizes it saturates, so no geometry overflows.
    pub fn input_len(&self) -> usize {
        product([self.images, self.input[0], self.input[1], self.groups, self.input_channels])
    }

    /// The number of output elements.
    pub fn output_len(&self) -> usize {
        product([self.images, self.output[0], self.output[1], self.filter_columns()])
    }

    /// The rows of the filter matrix, which is the number of products in one output.
    pub fn filter_rows(&self) -> usize {
        product([self.kernel[0], self.kernel[1], self.input_channels])
    }

    /// The columns of the filter matrix.
    pub fn filter_columns(&self) -> usize {
        product([self.groups, self.output_channels])
    }

    /// A bound on any offset along one axis of the padded input, in elements.
    pub(crate) fn reach(&self) -> usize {
        let pixels = |axis: usize| {
            product([self.output[axis], self.stride[axis]])
                .saturating_add(product([self.kernel[axis], self.dilation[axis]]))
                .saturating_add(self.padding[axis])
                .saturating_add(self.input[axis])
        };
        product([pixels(0).max(pixels(1)), self.groups.max(1), self.input_channels.max(1)])
    }

    /// The input position along `axis` that an output and a kernel position read, unless it is padding.
    #[inline]
    pub fn source(&self, axis: usize, output: usize, tap: usize) -> Option<usize> {
        (output * self.stride[axis] + tap * self.dilation[axis])
            .checked_sub(self.padding[axis])
            .filter(|&position| position < self.input[axis])
    }
}

fn product<const N: usize>(factors: [usize; N]) -> usize {
    factors.into_iter().fold(1, usize::saturating_mul)
}
