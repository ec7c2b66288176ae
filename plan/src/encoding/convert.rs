//! Between the in-memory plan and its stored messages.

use packshare_kernels::Convolution;

use super::{DecodeError, schema};
use crate::{
    ClearFunction, ElementType, Gadget, IndexMap, InputRange, Meaning, Op, Opening, Plan, Port,
    Rounding, RowFunction, Signature, Step, Suite, Tail, TailStep, Window,
};

type Decoded<T> = Result<T, DecodeError>;

/// Reads an index map as the plan's format stores it.
type MapReader<'a> = &'a dyn Fn(schema::StoredMap) -> Decoded<IndexMap>;

/// Pairs the variants of an in-memory enumeration with their stored namesakes, both ways.
macro_rules! same_variants {
    ($name:ident: $($variant:ident),+) => {
        impl $name {
            fn stored(self) -> i32 {
                match self { $(Self::$variant => schema::$name::$variant.into()),+ }
            }

            fn from_stored(number: i32) -> Decoded<Self> {
                match schema::$name::try_from(number).map_err(|_| DecodeError::Unknown)? {
                    $(schema::$name::$variant => Ok(Self::$variant)),+
                }
            }
        }
    };
}

same_variants!(Suite: Fused, Paper);
same_variants!(Rounding: Random, Exact);
same_variants!(ElementType: Real, Byte, Integer, Boolean, Text);
same_variants!(Meaning: Unknown, Values, Scores, Class, Label, Decisions);
same_variants!(Gadget: Prime, Binary);
same_variants!(
    RowFunction: Softmax, LogSoftmax, OverL1Norm, OverL2Norm, OverLargest, FirstLargest,
    LastLargest, Sum, FallingOrder, RisingOrder, Falling, Rising
);

fn stored_sizes(sizes: &[usize]) -> Vec<u64> {
    sizes.iter().map(|&size| size as u64).collect()
}

fn size(stored: u64) -> Decoded<usize> {
    stored.try_into().map_err(|_| DecodeError::Malformed)
}

fn each<S, T>(stored: Vec<S>, read: impl FnMut(S) -> Decoded<T>) -> Decoded<Vec<T>> {
    stored.into_iter().map(read).collect()
}

fn exactly<T, const N: usize>(list: Vec<T>) -> Decoded<[T; N]> {
    list.try_into().map_err(|_| DecodeError::Malformed)
}

impl From<&Plan> for schema::Plan {
    fn from(plan: &Plan) -> Self {
        let port = |Port { name, shape, element, meaning }: &Port| schema::Port {
            name: name.clone(),
            shape: stored_sizes(shape),
            element: element.stored(),
            meaning: meaning.stored(),
        };
        let range = |&InputRange { lowest, highest, whole }: &InputRange| schema::InputRange {
            lowest,
            highest,
            whole,
        };
        let matrix = |&[rows, columns]: &[usize; 2]| schema::Matrix {
            rows: rows as u64,
            columns: columns as u64,
        };
        let step = |Step { layer, op, packs }: &Step| schema::Step {
            layer: *layer,
            packs: *packs as u64,
            inputs: op.inputs(),
            op: Some(stored_op(op)),
        };
        let opening = |Opening { register, slots, fraction_bits }: &Opening| schema::Opening {
            register: *register,
            slots: slots.to_words(),
            fraction_bits: *fraction_bits,
        };
        Self {
            suite: plan.suite.stored(),
            rounding: plan.rounding.stored(),
            packing: plan.packing as u64,
            threshold: plan.threshold as u64,
            inputs: plan.signature.inputs.iter().map(port).collect(),
            input_ranges: plan.input_ranges.iter().map(range).collect(),
            outputs: plan.signature.outputs.iter().map(port).collect(),
            weights: plan.weights.iter().map(matrix).collect(),
            layers: plan.layers.clone(),
            steps: plan.steps.iter().map(step).collect(),
            openings: plan.openings.iter().map(opening).collect(),
            tail_steps: plan.tail.steps.iter().map(stored_tail_step).collect(),
            class_names: plan.tail.class_names.clone(),
            further_openings: plan.tail.further_openings as u64,
            main_position: plan.signature.main_position as u64,
            may_be_missing: plan.signature.may_be_missing.clone(),
        }
    }
}

impl Plan {
    pub(super) fn from_stored(stored: schema::Plan, read_map: MapReader<'_>) -> Decoded<Self> {
        let port = |schema::Port { name, shape, element, meaning }| {
            let (element, meaning) =
                (ElementType::from_stored(element)?, Meaning::from_stored(meaning)?);
            Ok(Port { name, shape: each(shape, size)?, element, meaning })
        };
        let range = |schema::InputRange { lowest, highest, whole }| {
            Ok(InputRange { lowest, highest, whole })
        };
        let matrix = |schema::Matrix { rows, columns }| Ok([size(rows)?, size(columns)?]);
        let step = |schema::Step { layer, packs, inputs, op }| {
            let op = read_op(op.ok_or(DecodeError::Malformed)?, inputs, read_map)?;
            Ok(Step { layer, op, packs: size(packs)? })
        };
        let opening = |schema::Opening { register, slots, fraction_bits }| {
            Ok(Opening { register, slots: read_map(slots)?, fraction_bits })
        };
        Ok(Self {
            suite: Suite::from_stored(stored.suite)?,
            rounding: Rounding::from_stored(stored.rounding)?,
            packing: size(stored.packing)?,
            threshold: size(stored.threshold)?,
            signature: Signature {
                inputs: each(stored.inputs, port)?,
                outputs: each(stored.outputs, port)?,
                main_position: size(stored.main_position)?,
                may_be_missing: stored.may_be_missing,
            },
            input_ranges: each(stored.input_ranges, range)?,
            weights: each(stored.weights, matrix)?,
            layers: stored.layers,
            steps: each(stored.steps, step)?,
            openings: each(stored.openings, opening)?,
            tail: Tail {
                steps: each(stored.tail_steps, |step| read_tail_step(step, read_map))?,
                class_names: stored.class_names,
                further_openings: size(stored.further_openings)?,
            },
        })
    }
}

/// All of an operation but the registers that it reads.
fn stored_op(op: &Op) -> schema::Op {
    use schema::Op as Stored;
    let comparison = |Window { shift, width }, gadget: Gadget| schema::Comparison {
        shift,
        width,
        gadget: gadget.stored(),
    };
    match *op {
        Op::Input { ref elements, fraction_bits } => {
            Stored::Input(schema::Input { elements: elements.to_words(), fraction_bits })
        }
        Op::Weights { weights, ref packs } => {
            Stored::Weights(schema::Weights { matrix: weights, packs: packs.to_words() })
        }
        Op::Select { ref packs, .. } => Stored::Select(schema::Table { entries: packs.to_words() }),
        Op::Linear { ref terms } => {
            Stored::Linear(schema::Integers { values: terms.iter().map(|term| term.1).collect() })
        }
        Op::Sum { size, .. } => Stored::Sum(size as u64),
        Op::Multiply { .. } => Stored::Multiply(()),
        Op::Convolve { weights, geometry, .. } => Stored::Convolve(schema::Convolve {
            matrix: weights,
            images: geometry.images as u64,
            input: stored_sizes(&geometry.input),
            output: stored_sizes(&geometry.output),
            kernel: stored_sizes(&geometry.kernel),
            stride: stored_sizes(&geometry.stride),
            dilation: stored_sizes(&geometry.dilation),
            padding: stored_sizes(&geometry.padding),
            groups: geometry.groups as u64,
            input_channels: geometry.input_channels as u64,
            output_channels: geometry.output_channels as u64,
        }),
        Op::Replicate { .. } => Stored::Replicate(()),
        Op::Interleave { .. } => Stored::Interleave(()),
        Op::SumSlots { shift, .. } => Stored::SumSlots(shift),
        Op::Truncate { window, gadget, .. } => Stored::Truncate(comparison(window, gadget)),
        Op::Relu { window, gadget, .. } => Stored::Relu(comparison(window, gadget)),
        Op::Max { window, gadget, .. } => Stored::Max(comparison(window, gadget)),
        Op::NonNegative { bits, .. } => Stored::NonNegative(bits),
        Op::Ones { packs, ref zeros } => {
            Stored::Ones(schema::Ones { packs: packs as u64, zeros: zeros.to_words() })
        }
        Op::MatMul { shape, .. } => Stored::MatMul(schema::MatMul { shape: stored_sizes(&shape) }),
        Op::Rescale { window: Window { shift, width }, .. } => {
            Stored::Rescale(schema::Window { shift, width })
        }
        Op::AtLeast { threshold, .. } => Stored::AtLeast(threshold),
    }
}

fn read_op(stored: schema::Op, inputs: Vec<u32>, read_map: MapReader<'_>) -> Decoded<Op> {
    use schema::Op as Stored;
    let only = |inputs| exactly(inputs).map(|[input]| input);
    let comparison = |schema::Comparison { shift, width, gadget }| -> Decoded<_> {
        Ok((Window { shift, width }, Gadget::from_stored(gadget)?))
    };
    Ok(match stored {
        Stored::Input(schema::Input { elements, fraction_bits }) => {
            let [] = exactly(inputs)?;
            Op::Input { elements: read_map(elements)?, fraction_bits }
        }
        Stored::Weights(schema::Weights { matrix, packs }) => {
            let [] = exactly(inputs)?;
            Op::Weights { weights: matrix, packs: read_map(packs)? }
        }
        Stored::Select(table) => Op::Select { inputs, packs: read_map(table.entries)? },
        Stored::Linear(coefficients) if coefficients.values.len() == inputs.len() => {
            Op::Linear { terms: inputs.into_iter().zip(coefficients.values).collect() }
        }
        Stored::Linear(_) => return Err(DecodeError::Malformed),
        Stored::Sum(packs) => Op::Sum { input: only(inputs)?, size: size(packs)? },
        Stored::Multiply(()) => {
            let [left, right] = exactly(inputs)?;
            Op::Multiply { left, right }
        }
        Stored::Convolve(stored) => Op::Convolve {
            input: only(inputs)?,
            weights: stored.matrix,
            geometry: read_geometry(stored)?,
        },
        Stored::Replicate(()) => Op::Replicate { input: only(inputs)? },
        Stored::Interleave(()) => Op::Interleave { inputs },
        Stored::SumSlots(shift) => Op::SumSlots { input: only(inputs)?, shift },
        Stored::Truncate(stored) => {
            let (window, gadget) = comparison(stored)?;
            Op::Truncate { input: only(inputs)?, window, gadget }
        }
        Stored::Relu(stored) => {
            let (window, gadget) = comparison(stored)?;
            Op::Relu { input: only(inputs)?, window, gadget }
        }
        Stored::Max(stored) => {
            let (window, gadget) = comparison(stored)?;
            Op::Max { inputs, window, gadget }
        }
        Stored::NonNegative(bits) => Op::NonNegative { input: only(inputs)?, bits },
        Stored::Ones(schema::Ones { packs, zeros }) => {
            let [] = exactly(inputs)?;
            Op::Ones { packs: size(packs)?, zeros: read_map(zeros)? }
        }
        Stored::MatMul(schema::MatMul { shape }) => {
            let [left, right] = exactly(inputs)?;
            Op::MatMul { left, right, shape: exactly(each(shape, size)?)? }
        }
        Stored::Rescale(schema::Window { shift, width }) => {
            Op::Rescale { input: only(inputs)?, window: Window { shift, width } }
        }
        Stored::AtLeast(threshold) => Op::AtLeast { input: only(inputs)?, threshold },
    })
}

fn read_geometry(stored: schema::Convolve) -> Decoded<Convolution> {
    let pair = |sizes| exactly(each(sizes, size)?);
    Ok(Convolution {
        images: size(stored.images)?,
        input: pair(stored.input)?,
        output: pair(stored.output)?,
        kernel: pair(stored.kernel)?,
        stride: pair(stored.stride)?,
        dilation: pair(stored.dilation)?,
        padding: pair(stored.padding)?,
        groups: size(stored.groups)?,
        input_channels: size(stored.input_channels)?,
        output_channels: size(stored.output_channels)?,
    })
}

fn stored_tail_step(step: &TailStep) -> schema::TailStep {
    use schema::ClearFunction as Stored;
    let function = match step.function.clone() {
        ClearFunction::Rearrange(map) => {
            Stored::Rearrange(schema::Table { entries: map.to_words() })
        }
        ClearFunction::Sigmoid => Stored::Sigmoid(()),
        ClearFunction::Complement => Stored::Complement(()),
        ClearFunction::Label(values) => Stored::Label(schema::Integers { values }),
        ClearFunction::Rows(size, function) => {
            Stored::Rows(schema::Rows { size: size as u64, function: function.stored() })
        }
        ClearFunction::Abs => Stored::Abs(()),
        ClearFunction::Quotient => Stored::Quotient(()),
        ClearFunction::Round => Stored::Round(()),
        ClearFunction::Constant(value) => Stored::Constant(value),
        ClearFunction::Tanh => Stored::Tanh(()),
        ClearFunction::Exp => Stored::Exp(()),
    };
    schema::TailStep { inputs: stored_sizes(&step.inputs), function: Some(function) }
}

fn read_tail_step(stored: schema::TailStep, read_map: MapReader<'_>) -> Decoded<TailStep> {
    use schema::ClearFunction as Stored;
    let function = match stored.function.ok_or(DecodeError::Malformed)? {
        Stored::Rearrange(table) => ClearFunction::Rearrange(read_map(table.entries)?),
        Stored::Sigmoid(()) => ClearFunction::Sigmoid,
        Stored::Complement(()) => ClearFunction::Complement,
        Stored::Label(labels) => ClearFunction::Label(labels.values),
        Stored::Rows(rows) => {
            ClearFunction::Rows(size(rows.size)?, RowFunction::from_stored(rows.function)?)
        }
        Stored::Abs(()) => ClearFunction::Abs,
        Stored::Quotient(()) => ClearFunction::Quotient,
        Stored::Round(()) => ClearFunction::Round,
        Stored::Constant(value) => ClearFunction::Constant(value),
        Stored::Tanh(()) => ClearFunction::Tanh,
        Stored::Exp(()) => ClearFunction::Exp,
    };
    Ok(TailStep { inputs: each(stored.inputs, size)?, function })
}
