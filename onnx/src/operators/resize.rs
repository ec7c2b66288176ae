//! Resizing, to the nearest neighbour or by interpolation.
//!
//! Positions are computed in `f32`, as onnxruntime does, so that ties fall the same way.

use super::interpolation::{Kernel, interpolate};
use super::prelude::*;
use crate::call::missing;
use crate::operand::distinct_axes;
use packshare_model::graph::{Broadcast, NONE};
use packshare_model::operators::Offset;

/// From this opset on, `Resize` has a region input, sizes and a choice of coordinates.
const RESIZE_WITH_MODES: i64 = 11;

/// `Resize` and `Upsample`.
pub fn resize(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    let legacy = call.node.op_type == "Upsample" || call.opset < RESIZE_WITH_MODES;
    let axes = match call.ints("axes")? {
        Some(axes) => distinct_axes(axes, x.rank())?,
        None => (0..x.rank()).collect(),
    };
    let mut shape = x.shape.clone();
    let mut scales = vec![1f32; x.rank()];
    if call.optional(3).is_some_and(|sizes| sizes.len() > 0) {
        let sizes = call.shape(3)?;
        require!(sizes.len() == axes.len(), "it has {} sizes for {} axes", sizes.len(), axes.len());
        for (&axis, size) in axes.iter().zip(sizes) {
            (shape[axis], scales[axis]) = (size, size as f32 / x.shape[axis] as f32);
        }
        let wanted = axes.iter().map(|&axis| scales[axis]);
        let common = match call.text("keep_aspect_ratio_policy")? {
            b"not_larger" => wanted.reduce(f32::min),
            b"not_smaller" => wanted.reduce(f32::max),
            _ => None,
        };
        if let Some(scale) = common {
            for &axis in &axes {
                scales[axis] = scale;
                shape[axis] = (scale * x.shape[axis] as f32).round() as usize;
            }
        }
    } else {
        let given = call.floats("scales")?.or(call.optional(if legacy { 1 } else { 2 }).cloned());
        let given = given.as_ref().and_then(Operand::values).ok_or(missing("constant scales"))?;
        require!(
            given.len() == axes.len(),
            "it has {} scales for {} axes",
            given.len(),
            axes.len()
        );
        for (&axis, &scale) in axes.iter().zip(given) {
            require!(scale.is_finite() && scale > 0.0, "its scales must be positive");
            scales[axis] = scale as f32;
            shape[axis] = (scales[axis] * x.shape[axis] as f32) as usize;
        }
    }
    require!(x.len() > 0, "its input is empty");

    let coordinates =
        if legacy { b"asymmetric" } else { call.text("coordinate_transformation_mode")? };
    if coordinates == b"tf_crop_and_resize" {
        return crop_and_resize(builder, call, &axes, shape);
    }
    if !matches!(call.text("mode")?, b"" | b"nearest") {
        let at = |axis: usize, i: usize| {
            original_position(
                coordinates,
                i as f32,
                scales[axis],
                x.shape[axis] as f32,
                shape[axis] as f32,
            )
        };
        let changed = (0..x.rank()).filter(|&axis| scales[axis] != 1.0);
        return resample(builder, call, &shape, changed.map(|axis| (axis, scales[axis])), at);
    }
    let rounding = call.text("nearest_mode")?;
    builder.pick(x, shape.clone(), |axis, i| {
        let (input, output, scale) = (x.shape[axis], shape[axis], scales[axis]);
        if scale == 1.0 {
            return Some(i);
        }
        let at = original_position(coordinates, i as f32, scale, input as f32, output as f32);
        let nearest = match rounding {
            _ if legacy && scale < 1.0 => at.ceil(),
            _ if legacy => at.floor(),
            b"floor" => at.floor(),
            b"ceil" => at.ceil(),
            b"round_prefer_ceil" => (at + 0.5).floor(),
            _ => (at - 0.5).ceil(),
        };
        Some((nearest as usize).min(input - 1))
    })
}

/// Resamples a region, which may reach past the input. There the result is the extrapolation value.
fn crop_and_resize(
    builder: &mut Builder,
    call: &Call,
    axes: &[usize],
    shape: Vec<usize>,
) -> Lowered<Operand> {
    let (x, region) = (call.input(0)?, call.constant(1)?);
    require!(
        call.optional(3).is_some_and(|sizes| sizes.len() > 0)
            && !matches!(call.text("mode")?, b"" | b"nearest"),
        "tf_crop_and_resize is supported only with sizes, and with linear or cubic interpolation"
    );
    require!(region.len() == 2 * axes.len(), "its roi does not fit {} axes", axes.len());
    let mut ends = vec![[0.0, 1.0]; x.rank()];
    for (index, &axis) in axes.iter().enumerate() {
        ends[axis] = [region[index] as f32, region[axes.len() + index] as f32];
    }
    let last = |axis: usize| (x.shape[axis] - 1) as f32;
    let at = |axis: usize, i: usize| match (ends[axis], shape[axis]) {
        ([start, end], 1) => 0.5 * (start + end) * last(axis),
        ([start, end], size) => {
            start * last(axis) + i as f32 * (end - start) * last(axis) / (size - 1) as f32
        }
    };
    let changed =
        (0..x.rank()).filter(|&axis| ends[axis] != [0.0, 1.0] || shape[axis] != x.shape[axis]);
    let scales = changed.map(|axis| (axis, shape[axis] as f32 / x.shape[axis] as f32));
    let y = resample(builder, call, &shape, scales, |axis, i| at(axis, i).clamp(0.0, last(axis)))?;

    let inside = |axis, i| (0.0..=last(axis)).contains(&at(axis, i)).then_some(i);
    let cropped = builder.pick(&y, shape.clone(), inside)?;
    let outside = builder.table(&shape, |axis, i| inside(axis, i).map(|_| 0))?;
    let picks = outside.iter().map(|entry| u32::from(entry == NONE)).collect();
    let values = vec![0.0, call.float("extrapolation_value")?.unwrap_or(0.0)].into();
    builder.emit(&[&cropped], shape, Offset { input: 0, offsets: Broadcast { values, picks } })
}

/// Interpolates the input along each axis that `scales` lists. Position `i` of the result along an
/// axis lies at `at(axis, i)` in the input.
fn resample(
    builder: &mut Builder,
    call: &Call,
    shape: &[usize],
    scales: impl Iterator<Item = (usize, f32)>,
    at: impl Fn(usize, usize) -> f32,
) -> Lowered<Operand> {
    let x = call.real(0)?;
    require!(builder.budget.measure(shape)? > 0, "its result is empty");
    let mut axes = Vec::new();
    for (axis, scale) in scales {
        let positions = Vec::from_iter((0..shape[axis]).map(|i| at(axis, i)));
        axes.push(Kernel::new(call, scale)?.neighbours(builder, x, axis, &positions)?);
    }
    interpolate(builder, x, axes)
}

fn original_position(
    coordinates: &[u8],
    position: f32,
    scale: f32,
    input: f32,
    output: f32,
) -> f32 {
    match coordinates {
        b"align_corners" | b"pytorch_half_pixel" if output == 1.0 => 0.0,
        b"align_corners" => position * (input - 1.0) / (output - 1.0),
        b"asymmetric" => position / scale,
        b"tf_half_pixel_for_nn" => (position + 0.5) / scale,
        b"half_pixel_symmetric" => {
            let centring = input / 2.0 * (1.0 - output / (scale * input));
            (f64::from(centring) + (f64::from(position) + 0.5) / f64::from(scale) - 0.5) as f32
        }
        _ => (position + 0.5) / scale - 0.5,
    }
}
