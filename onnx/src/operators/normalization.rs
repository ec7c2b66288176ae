//! Normalisations by the statistics of the input itself.

use super::clear::along;
use super::powers::power_of;
use super::prelude::*;
use crate::call::missing;
use packshare_model::graph::RowFunction;
use packshare_model::operators::AveragePool;

/// ONNX's default, in float32.
const EPSILON: f32 = 1e-5;
/// Before this opset, GroupNormalization has a scale and a bias for each group, not each channel.
const GROUP_NORM_BY_CHANNEL: i64 = 21;

/// LayerNormalization, or RMSNormalization if not `centred`.
pub fn layer(builder: &mut Builder, call: &Call, centred: bool) -> Lowered<Operand> {
    let x = call.real(0)?;
    let row = x.shape[call.axis(-1, x.rank())?..].iter().product();
    let y = builder.normalize(x, row, centred, epsilon(call)?)?;
    let y = scale_and_shift(builder, &y, call.input(1)?, call.optional(2))?;
    require!(y.shape == x.shape, "its scale or bias does not fit an input of shape {:?}", x.shape);
    Ok(y)
}

pub fn instance(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let channels = channels(call.real(0)?)?;
    in_groups(builder, call, channels, channels)
}

pub fn group(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let channels = channels(call.real(0)?)?;
    let groups =
        usize::try_from(call.int("num_groups")?.ok_or(missing("num_groups"))?).unwrap_or(0);
    require!(
        groups > 0 && channels.is_multiple_of(groups),
        "its groups do not divide {channels} channels"
    );
    in_groups(
        builder,
        call,
        groups,
        if call.opset < GROUP_NORM_BY_CHANNEL { groups } else { channels },
    )
}

fn channels(x: &Operand) -> Lowered<usize> {
    require!(x.rank() >= 2 && x.len() > 0, "its input of shape {:?} has no channels", x.shape);
    Ok(x.shape[1])
}

/// Normalises each sample's `groups`, and then scales and shifts each of its `parts`.
fn in_groups(builder: &mut Builder, call: &Call, groups: usize, parts: usize) -> Lowered<Operand> {
    let (x, scale, bias) = (call.real(0)?, call.input(1)?, call.input(2)?);
    require!(
        [scale.len(), bias.len()] == [parts; 2],
        "its scale and bias must have {parts} elements"
    );
    let each = x.len() / x.shape[0];
    let y = builder.normalize(x, each / groups, true, epsilon(call)?)?.reshaped([
        x.shape[0],
        parts,
        each / parts,
    ]);
    let y = scale_and_shift(
        builder,
        &y,
        &scale.reshaped([parts, 1]),
        Some(&bias.reshaped([parts, 1])),
    )?;
    Ok(y.reshaped(&x.shape[..]))
}

fn epsilon(call: &Call) -> Lowered<f64> {
    Ok(call.float("epsilon")?.unwrap_or(EPSILON.into()))
}

fn scale_and_shift(
    builder: &mut Builder,
    x: &Operand,
    scale: &Operand,
    bias: Option<&Operand>,
) -> Lowered<Operand> {
    let scaled = builder.multiply(x, scale)?;
    bias.map_or(Ok(scaled.clone()), |bias| builder.add(&scaled, bias))
}

pub fn lp(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.real(0)?;
    let function = match call.int("p")?.unwrap_or(2) {
        1 => RowFunction::OverL1Norm,
        2 => RowFunction::OverL2Norm,
        _ => return Err("its p must be 1 or 2".into()),
    };
    along(builder, x, call.axis(-1, x.rank())?, function)
}

/// Local response normalisation: each element over a power of the squares in nearby channels.
pub fn local_response(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.real(0)?;
    let channels = channels(x)?;
    let size = usize::try_from(call.int("size")?.ok_or(missing("size"))?).unwrap_or(0);
    require!(size > 0, "its size must be positive");
    let y = x.reshaped([x.shape[0], channels, x.len() / x.shape[0] / channels]);
    let squares = builder.multiply(&y, &y)?;
    let (before, strides) = (((size - 1) / 2).min(channels), y.strides());
    let taps = before + 1 + (size / 2).min(channels);
    let windows = builder.windows(&y.shape, &[1, taps, 1], |axis, i, tap| {
        let source = if axis == 1 {
            (i + tap).checked_sub(before).filter(|&channel| channel < channels)?
        } else {
            i
        };
        Some(source * strides[axis])
    })?;
    let sums = builder.emit(
        &[&squares],
        y.shape.clone(),
        AveragePool { input: 0, windows, divisors: vec![1; y.len()] },
    )?;
    let weighted =
        builder.times(&sums, call.float("alpha")?.unwrap_or(1e-4f32.into()) / size as f64)?;
    let base = builder.add(&weighted, &Operand::scalar(call.float("bias")?.unwrap_or(1.0)))?;
    let factors = power_of(builder, &base, -call.float("beta")?.unwrap_or(0.75))?;
    Ok(builder.multiply(&y, &factors)?.reshaped(&x.shape[..]))
}
