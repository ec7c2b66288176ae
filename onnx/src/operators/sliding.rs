//! The kernel, strides, dilations and padding that convolution and pooling have in common.

use super::prelude::*;
use crate::limits::sizes;

/// How a kernel slides along one spatial axis.
#[derive(Clone, Copy)]
pub struct Slide {
    pub input: usize,
    pub output: usize,
    pub kernel: usize,
    pub stride: usize,
    pub dilation: usize,
    /// The padding at each end.
    pub before: usize,
    pub after: usize,
}

impl Slide {
    /// An axis that is left as it is.
    pub fn still(size: usize) -> Self {
        Self { input: size, output: size, kernel: 1, stride: 1, dilation: 1, before: 0, after: 0 }
    }

    /// An axis that one window covers.
    pub fn whole(size: usize) -> Self {
        Self { output: 1, kernel: size, ..Self::still(size) }
    }

    /// The input position that an output and a kernel position read, unless it is outside.
    pub fn source(&self, output: usize, tap: usize) -> Option<usize> {
        let padded = output * self.stride + tap * self.dilation;
        padded.checked_sub(self.before).filter(|&position| position < self.input)
    }

    /// The same slide with the padding counted as input.
    pub fn including_padding(self) -> Self {
        Self { input: self.before + self.input + self.after, before: 0, after: 0, ..self }
    }
}

/// An attribute with `count` sizes, which are all `default` if it is absent.
pub fn per_axis(call: &Call, name: &str, count: usize, default: usize) -> Lowered<Vec<usize>> {
    match call.ints(name)? {
        None | Some([]) => Ok(vec![default; count]),
        Some(values) if values.len() == count => sizes(values, name),
        Some(values) => {
            Err(format!("its attribute {name} has {} values, not {count}", values.len()))
        }
    }
}

/// The slide along each axis of `x` after its batch and channels.
pub fn slides(call: &Call, x: &Operand, kernel: &[usize]) -> Lowered<Vec<Slide>> {
    let axes = kernel.len();
    require!(x.rank() == axes + 2, "a kernel with {axes} axes does not fit shape {:?}", x.shape);
    let (strides, dilations) =
        (per_axis(call, "strides", axes, 1)?, per_axis(call, "dilations", axes, 1)?);
    let pads = per_axis(call, "pads", 2 * axes, 0)?;
    let (auto_pad, ceil_mode) = (call.text("auto_pad")?, call.flag("ceil_mode", false)?);

    let slide = |axis: usize| {
        let (input, kernel) = (x.shape[axis + 2], kernel[axis]);
        let (stride, dilation) = (strides[axis], dilations[axis]);
        require!(
            ![input, kernel, stride, dilation].contains(&0),
            "its input, kernel, strides and dilations must be positive in size"
        );
        let reach = (kernel - 1) * dilation + 1;
        let same = ((input.div_ceil(stride) - 1) * stride + reach).saturating_sub(input);
        let (before, after) = match auto_pad {
            b"SAME_UPPER" => (same / 2, same.div_ceil(2)),
            b"SAME_LOWER" => (same.div_ceil(2), same / 2),
            b"VALID" => (0, 0),
            _ => (pads[axis], pads[axes + axis]),
        };
        let overhang = if ceil_mode { stride - 1 } else { 0 };
        let travel = (before + input + after + overhang).checked_sub(reach).ok_or_else(|| {
            format!("its kernel spans {reach} positions, more than its padded input of {input}")
        })?;
        let mut output = travel / stride + 1;
        // Rounding up must not add a window that starts past the input.
        if ceil_mode && (output - 1) * stride >= before + input {
            output -= 1;
        }
        Ok(Slide { input, output, kernel, stride, dilation, before, after })
    };
    (0..axes).map(slide).collect()
}
