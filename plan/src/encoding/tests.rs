use packshare_kernels::Convolution;

use super::*;
use crate::*;

/// A plan with every operation, function and enumerated value of release 0.2.0. No two of its
/// numbers are alike, so that swapped fields show. It need not be valid.
fn plan_with_everything() -> Plan {
    let window = |shift| Window { shift, width: shift + 10 };
    let geometry = Convolution {
        images: 2,
        input: [3, 4],
        output: [5, 6],
        kernel: [7, 8],
        stride: [9, 10],
        dilation: [11, 12],
        padding: [13, 14],
        groups: 15,
        input_channels: 16,
        output_channels: 17,
    };
    let ops = [
        Op::Input { elements: vec![3, NONE].into(), fraction_bits: -4 },
        Op::Weights { weights: 5, packs: vec![NONE, 6].into() },
        Op::Select { inputs: vec![1, 0], packs: vec![7, 8, 9].into() },
        Op::Linear { terms: vec![(2, i64::MIN), (1, 10)] },
        Op::Sum { input: 3, size: 11 },
        Op::Multiply { left: 4, right: 2 },
        Op::Convolve { input: 5, weights: 12, geometry },
        Op::Replicate { input: 6 },
        Op::Interleave { inputs: vec![7, 3] },
        Op::SumSlots { input: 8, shift: 0 },
        Op::Truncate { input: 9, window: window(13), gadget: Gadget::Prime },
        Op::Relu { input: 10, window: window(14), gadget: Gadget::Binary },
        Op::Max { inputs: vec![11, 1, 4], window: window(15), gadget: Gadget::Binary },
        Op::NonNegative { input: 12, bits: 16 },
        Op::Ones { packs: 17, zeros: vec![18, 0].into() },
        Op::MatMul { left: 14, right: 3, shape: [19, 20, 21] },
        Op::Rescale { input: 15, window: window(22) },
        Op::AtLeast { input: 10, threshold: -23 },
    ];
    let rows = {
        use RowFunction::*;
        [
            Softmax,
            LogSoftmax,
            OverL1Norm,
            OverL2Norm,
            OverLargest,
            FirstLargest,
            LastLargest,
            Sum,
            FallingOrder,
            RisingOrder,
            Falling,
            Rising,
        ]
    };
    let functions = [
        ClearFunction::Rearrange(vec![NONE, 2].into()),
        ClearFunction::Sigmoid,
        ClearFunction::Complement,
        ClearFunction::Label(vec![-3, 8]),
        ClearFunction::Abs,
        ClearFunction::Quotient,
        ClearFunction::Round,
        ClearFunction::Tanh,
        ClearFunction::Exp,
        ClearFunction::Constant(f64::NEG_INFINITY),
    ];
    let functions = functions.into_iter().chain(rows.map(|row| ClearFunction::Rows(3, row)));
    let tail_step = |(index, function)| TailStep { inputs: vec![index, 0], function };
    let elements = {
        use ElementType::*;
        [Real, Byte, Integer, Boolean, Text]
    };
    let meanings = {
        use Meaning::*;
        [Unknown, Values, Scores, Class, Label, Decisions]
    };
    Plan {
        suite: Suite::Paper,
        rounding: Rounding::Exact,
        packing: 18,
        threshold: 19,
        signature: Signature {
            inputs: elements.map(|element| Port { element, ..Port::new("é", vec![2, 3]) }).into(),
            outputs: meanings.map(|meaning| Port { meaning, ..Port::new("y", vec![]) }).into(),
            main_position: 4,
            may_be_missing: vec![0, 20],
        },
        input_ranges: vec![
            InputRange::within(0.5),
            InputRange { lowest: 0.0, highest: 255.0, whole: true },
        ],
        weights: vec![[21, 22]],
        layers: vec![String::new(), "dense".into()],
        steps: (0..).zip(ops).map(|(layer, op)| Step { layer, op, packs: 23 }).collect(),
        openings: vec![Opening { register: 13, slots: vec![24, NONE].into(), fraction_bits: -25 }],
        tail: Tail {
            steps: functions.enumerate().map(tail_step).collect(),
            class_names: vec!["cat".into()],
            further_openings: 26,
        },
    }
}

#[test]
fn every_operation_and_function_survives_a_round_trip() {
    let plan = plan_with_everything();
    assert_eq!(Plan::decode(&plan.encode()), Ok(plan.clone()));
    let fused = Plan { suite: Suite::Fused, rounding: Rounding::Random, ..plan };
    assert_eq!(Plan::decode(&fused.encode()), Ok(fused));
}

/// The file is what release 0.2.0 wrote, so it never changes. Test later additions beside it.
#[test]
fn the_golden_plan_of_format_2_keeps_its_meaning() {
    assert_eq!(Plan::decode(include_bytes!("golden-format-2.plan")), Ok(plan_with_everything()));
}

/// The file never changes either. The kinds of index map have a test of their own.
#[test]
fn the_golden_plan_of_format_3_keeps_its_meaning() {
    assert_eq!(Plan::decode(include_bytes!("golden-format-3.plan")), Ok(plan_with_everything()));
}

/// The encoding of [`plan_with_everything`], followed by more fields.
fn with_fields(fields: &[u8]) -> Vec<u8> {
    let body = [&schema::Plan::from(&plan_with_everything()).encode_to_vec(), fields].concat();
    [header(body.len()), body].concat()
}

#[test]
fn whatever_a_later_release_adds_is_refused_as_unknown() {
    // The key 0xf8 0x06 is field 111 as an integer, 0x52 is a step and 0x2a an input.
    let field_of_the_plan = with_fields(&[0xf8, 0x06, 1]);
    let operation = with_fields(&[0x52, 3, 0xf8, 0x06, 1]);
    let element_type = with_fields(&[0x2a, 2, 0x18, 99]);
    for bytes in [field_of_the_plan, operation, element_type] {
        assert_eq!(Plan::decode(&bytes), Err(DecodeError::Unknown));
    }
}

#[test]
fn a_later_format_is_named() {
    let mut bytes = plan_with_everything().encode();
    bytes[MAGIC.len()] = FORMAT as u8 + 1;
    assert_eq!(Plan::decode(&bytes), Err(DecodeError::LaterFormat(FORMAT + 1)));
    bytes[MAGIC.len()] = 1;
    assert_eq!(Plan::decode(&bytes), Err(DecodeError::Malformed));
}

#[test]
fn no_truncated_plan_is_read() {
    let bytes = plan_with_everything().encode();
    for len in 0..bytes.len() {
        assert_eq!(Plan::decode(&bytes[..len]), Err(DecodeError::Malformed), "{len}");
    }
}

#[test]
fn too_many_entries_are_refused() {
    // 0x4a is a layer's name, here an empty one.
    let layers = |count| {
        let body = [0x4a, 0].repeat(count);
        Plan::decode(&[&header(body.len()), &body[..]].concat()).map(|plan| plan.layers.len())
    };
    assert_eq!(layers(1000), Ok(1000));
    assert_eq!(layers(MAX_ENTRIES + 1), Err(DecodeError::Malformed));
}

#[test]
fn an_operation_with_the_wrong_number_of_inputs_is_malformed() {
    // A step whose operation is a product (0x7a), and which reads no register.
    assert_eq!(Plan::decode(&with_fields(&[0x52, 2, 0x7a, 0])), Err(DecodeError::Malformed));
}
