//! Convolutions with any number of axes, and transposed ones.

use packshare_kernels::Convolution;

use super::prelude::*;
use super::products::convolve;
use super::sliding::{Slide, per_axis, slides};
use crate::limits::sizes;

pub fn conv(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (x, weights, groups) = operands(call)?;
    let slides = slides(call, x, &weights.shape[2..])?;
    require!(
        weights.shape[0] % groups == 0 && x.shape[1] == groups * weights.shape[1],
        "{}",
        misfit(x, weights, groups)
    );
    let y = slide_filters(builder, x, weights, &slides, groups)?;
    add_bias(builder, call, y)
}

/// The input, the weights and the number of groups.
fn operands<'c>(call: &'c Call) -> Lowered<(&'c Operand, &'c Operand, usize)> {
    let (x, weights) = (call.real(0)?, call.weights(1)?);
    let groups = sizes(&[call.int("group")?.unwrap_or(1)], "group")?[0];
    require!(
        weights.rank() > 2
            && weights.rank() == x.rank()
            && groups > 0
            && weights.len() > 0
            && x.len() > 0,
        "{}",
        misfit(x, weights, groups)
    );
    if let Some(declared) = call.ints("kernel_shape")? {
        require!(
            sizes(declared, "kernel_shape")? == weights.shape[2..],
            "its kernel_shape is not its weights'"
        );
    }
    Ok((x, weights, groups))
}

fn misfit(x: &Operand, weights: &Operand, groups: usize) -> String {
    format!(
        "weights of shape {:?} in {groups} groups do not fit an input of shape {:?}",
        weights.shape, x.shape
    )
}

fn add_bias(builder: &mut Builder, call: &Call, y: Operand) -> Lowered<Operand> {
    let Some(bias) = call.optional(2) else { return Ok(y) };
    let filters = y.shape[1];
    require!(bias.shape == [filters], "its bias has shape {:?}, not [{filters}]", bias.shape);
    builder.add(&y, &bias.reshaped([&[filters][..], &vec![1; y.rank() - 2]].concat()))
}

/// ONNX's convolution without its bias.
fn slide_filters(
    builder: &mut Builder,
    x: &Operand,
    weights: &Operand,
    slides: &[Slide],
    groups: usize,
) -> Lowered<Operand> {
    let both = match *slides {
        [columns] => [Slide::still(1), columns],
        [rows, columns] => [rows, columns],
        _ => return slide_in_depth(builder, x, weights, slides, groups),
    };
    let (images, filters, input_channels) = (x.shape[0], weights.shape[0], weights.shape[1]);
    let geometry = Convolution {
        images,
        input: both.map(|slide| slide.input),
        output: both.map(|slide| slide.output),
        kernel: both.map(|slide| slide.kernel),
        stride: both.map(|slide| slide.stride),
        dilation: both.map(|slide| slide.dilation),
        padding: both.map(|slide| slide.before),
        groups,
        input_channels,
        output_channels: filters / groups,
    };

    let spatial = || 2..x.rank();
    let channels_last: Vec<usize> = [0].into_iter().chain(spatial()).chain([1]).collect();
    let x = builder.transpose(x, &channels_last)?;
    let weights = builder.transpose(weights, &spatial().chain([1, 0]).collect::<Vec<_>>())?;
    let outputs = slides.iter().map(|slide| slide.output);
    let shape = [images].into_iter().chain(outputs).chain([filters]).collect();
    let y = convolve(builder, &x, &weights, geometry, shape)?;
    builder.transpose_back(&y, &channels_last)
}

/// A convolution with three or more axes, as one with an axis fewer. Each output position along
/// the first axis becomes an image, whose channels are the slices that the kernel covers there.
fn slide_in_depth(
    builder: &mut Builder,
    x: &Operand,
    weights: &Operand,
    slides: &[Slide],
    groups: usize,
) -> Lowered<Operand> {
    let Slide { output: depth, kernel, .. } = slides[0];
    let (images, channels, others) = (x.shape[0], x.shape[1], &x.shape[3..]);
    let slice =
        |axis, i| if axis == 2 { slides[0].source(i / kernel, i % kernel) } else { Some(i) };
    let slices = builder.pick(
        x,
        [&[images, channels, depth.saturating_mul(kernel)], others].concat(),
        slice,
    )?;
    let slices =
        slices.reshaped([images, channels, depth, kernel * others.iter().product::<usize>()]);
    let x = builder
        .transpose(&slices, &[0, 2, 1, 3])?
        .reshaped([&[images * depth, channels * kernel], others].concat());
    let weights = weights
        .reshaped([&[weights.shape[0], weights.shape[1] * kernel], &weights.shape[3..]].concat());
    let y = slide_filters(builder, &x, &weights, &slides[1..], groups)?;
    let order: Vec<usize> = [0, 2, 1].into_iter().chain(3..=y.rank()).collect();
    builder.transpose(&y.reshaped([&[images, depth], &y.shape[1..]].concat()), &order)
}

/// How a transposed convolution spreads its input along one axis: tap `t` of input `i` lands at
/// position `i · stride + t · dilation`, and `cropped` positions are then cut from the start.
struct Spreading {
    kernel: usize,
    stride: usize,
    dilation: usize,
    cropped: usize,
    output: usize,
}

impl Spreading {
    /// The most inputs that land on one position.
    fn overlap(&self) -> usize {
        (self.kernel - 1) * self.dilation / self.stride + 1
    }

    /// The tap by which input `q − back` lands at position `q · stride + phase`, if there is one.
    fn tap(&self, back: usize, phase: usize) -> Option<usize> {
        let distance = back * self.stride + phase;
        distance
            .is_multiple_of(self.dilation)
            .then_some(distance / self.dilation)
            .filter(|&tap| tap < self.kernel)
    }
}

fn spreadings(call: &Call, x: &Operand, kernel: &[usize]) -> Lowered<Vec<Spreading>> {
    let axes = kernel.len();
    let (strides, dilations) =
        (per_axis(call, "strides", axes, 1)?, per_axis(call, "dilations", axes, 1)?);
    let (pads, extra) =
        (per_axis(call, "pads", 2 * axes, 0)?, per_axis(call, "output_padding", axes, 0)?);
    // Some exporters put the batch and the channels first.
    let wanted = sizes(call.ints("output_shape")?.unwrap_or_default(), "output_shape")?;
    require!(
        [0, axes, axes + 2].contains(&wanted.len()),
        "its output_shape does not fit {axes} axes"
    );
    let (wanted, auto_pad) = (&wanted[wanted.len().saturating_sub(axes)..], call.text("auto_pad")?);
    let spreading = |axis: usize| {
        let (input, kernel, stride, dilation) =
            (x.shape[axis + 2], kernel[axis], strides[axis], dilations[axis]);
        require!(stride > 0 && dilation > 0, "its strides and dilations must be positive");
        let full = ((input - 1) * stride + (kernel - 1) * dilation + 1 + extra[axis]) as i64;
        let same = auto_pad.starts_with(b"SAME").then_some(input * stride);
        let (cropped, output) = match wanted.get(axis).copied().or(same) {
            Some(output) => {
                let excess = (full - output as i64).max(0);
                (
                    if auto_pad == b"SAME_UPPER" { excess / 2 } else { excess - excess / 2 },
                    output as i64,
                )
            }
            None if auto_pad == b"VALID" => (0, full),
            None => (pads[axis] as i64, full - (pads[axis] + pads[axes + axis]) as i64),
        };
        require!(output > 0, "its pads leave no output");
        Ok(Spreading {
            kernel,
            stride,
            dilation,
            cropped: cropped as usize,
            output: output as usize,
        })
    };
    (0..axes).map(spreading).collect()
}

/// An ordinary convolution computes each *phase*, a position's remainder by the stride, as channels
/// of its own. Interleaving the phases then gives the result, and no product is spent on the gaps.
pub fn conv_transpose(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (x, weights, groups) = operands(call)?;
    require!(
        x.shape[1] == weights.shape[0] && x.shape[1] % groups == 0,
        "{}",
        misfit(x, weights, groups)
    );
    let axes = spreadings(call, x, &weights.shape[2..])?;
    let (images, inputs, outputs, rank) =
        (x.shape[0], x.shape[1] / groups, weights.shape[1], axes.len());
    let (strides, overlaps): (Vec<usize>, Vec<usize>) =
        axes.iter().map(|axis| (axis.stride, axis.overlap())).unzip();
    let pairs = |first: &[usize]| {
        Vec::from_iter(first.iter().zip(&strides).flat_map(|(&size, &stride)| [size, stride]))
    };

    // From [group · input, output, tap…] to [group · phase… · output, input, position in the overlap…].
    let sizes = axes.iter().map(|axis| axis.overlap() * axis.stride);
    let filters = builder.pick(
        weights,
        weights.shape[..2].iter().copied().chain(sizes).collect(),
        |axis, i| {
            let Some(axis) = axis.checked_sub(2).map(|axis| &axes[axis]) else { return Some(i) };
            axis.tap(axis.overlap() - 1 - i / axis.stride, i % axis.stride)
        },
    )?;
    let filters = filters.reshaped([vec![groups, inputs, outputs], pairs(&overlaps)].concat());
    let (phases, taps) = ((0..rank).map(|axis| 4 + 2 * axis), (0..rank).map(|axis| 3 + 2 * axis));
    let filters = builder.transpose(
        &filters,
        &Vec::from_iter([0].into_iter().chain(phases).chain([2, 1]).chain(taps)),
    )?;
    let channels = groups * strides.iter().product::<usize>() * outputs;
    let filters = filters.reshaped([&[channels, inputs], &overlaps[..]].concat());

    let slide = |(&input, &kernel): (&usize, &usize)| Slide {
        output: input + kernel - 1,
        kernel,
        before: kernel - 1,
        after: kernel - 1,
        ..Slide::still(input)
    };
    let slides: Vec<Slide> = x.shape[2..].iter().zip(&overlaps).map(slide).collect();
    let y = slide_filters(builder, x, &filters, &slides, groups)?;

    // From [image, group, phase…, output, position…] to [image, group · output, position · phase…].
    let positions = y.shape[2..].to_vec();
    let y = y.reshaped([&[images, groups], &strides[..], &[outputs], &positions].concat());
    let interleaved = (0..rank).flat_map(|axis| [3 + rank + axis, 2 + axis]);
    let y =
        builder.transpose(&y, &Vec::from_iter([0, 1, 2 + rank].into_iter().chain(interleaved)))?;
    let extents = positions.iter().zip(&strides).map(|(positions, stride)| positions * stride);
    let y = y.reshaped(Vec::from_iter([images, groups * outputs].into_iter().chain(extents)));
    let shape = y.shape[..2].iter().copied().chain(axes.iter().map(|axis| axis.output)).collect();
    let cropped = builder.pick(&y, shape, |axis, i| match axis.checked_sub(2) {
        Some(spatial) => {
            Some(i + axes[spatial].cropped).filter(|&position| position < y.shape[axis])
        }
        None => Some(i),
    })?;
    add_bias(builder, call, cropped)
}
