//! Resizing to the nearest neighbour, which only repeats or drops elements.
//!
//! Positions are computed in `f32`, as onnxruntime does, so that ties fall the same way.

use super::prelude::*;
use crate::onnx::call::missing;
use crate::onnx::operand::distinct_axes;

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
