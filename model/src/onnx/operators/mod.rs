//! The table of supported operators.

mod clear;
mod constants;
mod elementwise;
mod pooling;
mod products;
mod reshaping;
mod resize;
mod selecting;
mod sklearn;
mod sliding;

use Accepts::{Anywhere, Clear, Constants, Shapes, Shared};
use Attribute::{Any, OneOf, OneOrTwoAxes, Zero};
use Translation::{Branch, Many, One};

use super::builder::Builder;
use super::call::Call;
use super::error::{Lowered, shortened};
use super::operand::Operand;
use super::proto::{AttributeProto, NodeProto};

pub struct Operator {
    name: &'static str,
    pub accepts: Accepts,
    max_inputs: usize,
    pub translation: Translation,
    attributes: &'static [Attribute],
}

/// What an operator can be applied to, besides constants.
#[derive(Clone, Copy)]
pub enum Accepts {
    /// Nothing else.
    Constants,
    /// Anything, since it reads only the shape.
    Shapes,
    /// Values under sharing.
    Shared,
    /// Values under sharing, and the client's.
    Anywhere,
    /// Values that the client learns for the purpose.
    Clear,
}

#[derive(Clone, Copy)]
pub enum Translation {
    One(fn(&mut Builder, &Call) -> Lowered<Operand>),
    Many(fn(&mut Builder, &Call) -> Lowered<Vec<Operand>>),
    /// `If`, which stands for the nodes of one of its branches.
    Branch,
}

/// An attribute's name, and the values of it that are supported.
enum Attribute {
    Any(&'static str),
    Zero(&'static str),
    OneOf(&'static str, &'static [&'static str]),
    OneOrTwoAxes(&'static str),
}

const MANY: usize = usize::MAX;
const LEGACY_BROADCAST: &[Attribute] = &[Any("axis"), Any("broadcast")];
const AXIS: &[Attribute] = &[Any("axis")];
const REDUCTION: &[Attribute] = &[Any("axes"), Any("keepdims"), Any("noop_with_empty_axes")];
const CAST: &[Attribute] = &[Any("to"), Any("saturate"), Any("round_mode")];
const BLOCKS: &[Attribute] = &[Any("blocksize"), OneOf("mode", &["DCR", "CRD"])];
const AUTO_PAD: Attribute = OneOf("auto_pad", &["NOTSET", "SAME_UPPER", "SAME_LOWER", "VALID"]);
const NEAREST: Attribute = OneOf("mode", &["nearest"]);
const POST_TRANSFORM: Attribute = OneOf("post_transform", &["NONE", "SOFTMAX", "LOGISTIC"]);

const fn op(
    name: &'static str,
    accepts: Accepts,
    max_inputs: usize,
    translation: Translation,
    attributes: &'static [Attribute],
) -> Operator {
    Operator { name, accepts, max_inputs, translation, attributes }
}

#[rustfmt::skip]
const STANDARD: &[Operator] = &[
    op("Conv", Shared, 3, One(products::conv),
        &[AUTO_PAD, Any("dilations"), Any("group"), OneOrTwoAxes("kernel_shape"), Any("pads"),
          Any("strides")]),
    op("Gemm", Shared, 3, One(products::gemm),
        &[Any("alpha"), Any("beta"), Any("broadcast"), Any("transA"), Any("transB")]),
    op("MatMul", Shared, 2, One(products::matmul), &[]),

    op("Add", Shared, 2, One(elementwise::add), LEGACY_BROADCAST),
    op("Sub", Anywhere, 2, One(elementwise::sub), LEGACY_BROADCAST),
    op("Mul", Shared, 2, One(elementwise::mul), LEGACY_BROADCAST),
    op("Div", Anywhere, 2, One(elementwise::div), LEGACY_BROADCAST),
    op("Neg", Shared, 1, One(elementwise::neg), &[]),
    op("Sum", Shared, MANY, One(elementwise::sum), &[]),
    op("Mean", Shared, MANY, One(elementwise::mean), &[]),
    op("Max", Shared, MANY, One(elementwise::max), &[]),
    op("Min", Shared, MANY, One(elementwise::min), &[]),
    op("Relu", Shared, 1, One(elementwise::relu), &[]),
    op("LeakyRelu", Shared, 1, One(elementwise::leaky_relu), &[Any("alpha")]),
    op("PRelu", Shared, 2, One(elementwise::prelu), &[]),
    op("Abs", Anywhere, 1, One(elementwise::abs), &[]),
    op("Clip", Shared, 3, One(elementwise::clip), &[Any("max"), Any("min")]),
    op("HardSigmoid", Shared, 1, One(elementwise::hard_sigmoid), &[Any("alpha"), Any("beta")]),
    op("HardSwish", Shared, 1, One(elementwise::hard_swish), &[]),
    op("BatchNormalization", Shared, 5, One(elementwise::batch_normalization),
        &[Any("epsilon"), Any("is_test"), Any("momentum"), Any("spatial"), Zero("training_mode")]),

    op("MaxPool", Shared, 1, One(pooling::max_pool),
        &[AUTO_PAD, Any("ceil_mode"), Any("dilations"), Any("kernel_shape"), Any("pads"),
          Any("storage_order"), Any("strides")]),
    op("AveragePool", Shared, 1, One(pooling::average_pool),
        &[AUTO_PAD, Any("ceil_mode"), Any("count_include_pad"), Any("dilations"),
          Any("kernel_shape"), Any("pads"), Any("strides")]),
    op("GlobalAveragePool", Shared, 1, One(pooling::global_average_pool), &[]),
    op("GlobalMaxPool", Shared, 1, One(pooling::global_max_pool), &[]),
    op("ReduceMean", Shared, 2, One(pooling::reduce_mean), REDUCTION),
    op("ReduceSum", Anywhere, 2, One(pooling::reduce_sum), REDUCTION),
    op("ReduceMax", Shared, 2, One(pooling::reduce_max), REDUCTION),
    op("ReduceMin", Shared, 2, One(pooling::reduce_min), REDUCTION),
    op("ReduceProd", Constants, 2, One(pooling::reduce_prod), REDUCTION),
    op("ReduceL2", Constants, 2, One(pooling::reduce_l2), REDUCTION),

    op("Identity", Anywhere, 1, One(reshaping::identity), &[]),
    op("Dropout", Anywhere, 3, One(reshaping::dropout), &[Any("is_test"), Any("ratio"), Any("seed")]),
    op("Cast", Anywhere, 1, One(reshaping::cast), CAST),
    op("CastLike", Anywhere, 2, One(reshaping::cast_like), CAST),
    op("Flatten", Anywhere, 1, One(reshaping::flatten), AXIS),
    op("Reshape", Anywhere, 2, One(reshaping::reshape), &[Any("allowzero")]),
    op("Squeeze", Anywhere, 2, One(reshaping::squeeze), &[Any("axes")]),
    op("Unsqueeze", Anywhere, 2, One(reshaping::unsqueeze), &[Any("axes")]),
    op("Transpose", Anywhere, 1, One(reshaping::transpose), &[Any("perm")]),
    op("DepthToSpace", Anywhere, 1, One(reshaping::depth_to_space), BLOCKS),
    op("SpaceToDepth", Anywhere, 1, One(reshaping::space_to_depth), BLOCKS),

    op("Concat", Anywhere, MANY, One(selecting::concat), AXIS),
    op("Split", Anywhere, 2, Many(selecting::split), &[Any("axis"), Any("num_outputs"), Any("split")]),
    op("Slice", Anywhere, 5, One(selecting::slice), &[Any("axes"), Any("ends"), Any("starts")]),
    op("Gather", Anywhere, 2, One(selecting::gather), AXIS),
    op("Expand", Anywhere, 2, One(selecting::expand), &[]),
    op("Tile", Anywhere, 2, One(selecting::tile), &[]),
    op("Pad", Shared, 4, One(selecting::pad),
        &[OneOf("mode", &["constant", "edge", "reflect", "wrap"]), Any("pads"), Any("value")]),
    op("Upsample", Anywhere, 2, One(resize::resize), &[NEAREST, Any("scales")]),
    op("Resize", Anywhere, 4, One(resize::resize),
        &[NEAREST, Zero("antialias"), Any("axes"), Any("cubic_coeff_a"), Any("exclude_outside"),
          Any("extrapolation_value"),
          OneOf("coordinate_transformation_mode",
            &["align_corners", "asymmetric", "half_pixel", "half_pixel_symmetric",
              "pytorch_half_pixel", "tf_half_pixel_for_nn"]),
          OneOf("keep_aspect_ratio_policy", &["stretch"]),
          OneOf("nearest_mode", &["ceil", "floor", "round_prefer_ceil", "round_prefer_floor"])]),

    op("Softmax", Clear, 1, One(clear::softmax), AXIS),
    op("LogSoftmax", Clear, 1, One(clear::log_softmax), AXIS),
    op("Sigmoid", Clear, 1, One(clear::sigmoid), &[]),
    op("ArgMax", Clear, 1, One(clear::arg_max),
        &[Any("axis"), Any("keepdims"), Any("select_last_index")]),

    op("Shape", Shapes, 1, One(constants::shape), &[Any("end"), Any("start")]),
    op("Size", Shapes, 1, One(constants::size), &[]),
    op("Constant", Constants, 0, One(constants::constant),
        &[Any("value"), Any("value_float"), Any("value_floats"), Any("value_int"), Any("value_ints")]),
    op("ConstantOfShape", Constants, 1, One(constants::constant_of_shape), &[Any("value")]),
    op("Range", Constants, 3, One(constants::range), &[Any("stash_type")]),
    op("Where", Constants, 3, One(constants::choose), &[]),
    op("If", Constants, 1, Branch, &[Any("else_branch"), Any("then_branch")]),
    op("Mod", Constants, 2, One(constants::modulo), &[Any("fmod")]),
    op("Pow", Constants, 2, One(|b, c| constants::binary(b, c, f64::powf)), &[]),
    op("Sqrt", Constants, 1, One(|b, c| b.fold(c.input(0)?, f64::sqrt)), &[]),
    op("Reciprocal", Constants, 1, One(|b, c| b.fold(c.input(0)?, f64::recip)), &[]),
    op("Floor", Constants, 1, One(|b, c| b.fold(c.input(0)?, f64::floor)), &[]),
    op("Ceil", Constants, 1, One(|b, c| b.fold(c.input(0)?, f64::ceil)), &[]),
    op("Not", Constants, 1, One(|b, c| b.fold(c.input(0)?, |x| 1.0 - x)), &[]),
    op("And", Constants, 2, One(|b, c| constants::binary(b, c, f64::min)), &[]),
    op("Or", Constants, 2, One(|b, c| constants::binary(b, c, f64::max)), &[]),
    op("Equal", Constants, 2, One(|b, c| constants::compare(b, c, f64::eq)), &[]),
    op("Less", Constants, 2, One(|b, c| constants::compare(b, c, f64::lt)), &[]),
    op("LessOrEqual", Constants, 2, One(|b, c| constants::compare(b, c, f64::le)), &[]),
    op("Greater", Constants, 2, One(|b, c| constants::compare(b, c, f64::gt)), &[]),
    op("GreaterOrEqual", Constants, 2, One(|b, c| constants::compare(b, c, f64::ge)), &[]),
];

#[rustfmt::skip]
const MACHINE_LEARNING: &[Operator] = &[
    op("Scaler", Shared, 1, One(sklearn::scaler), &[Any("offset"), Any("scale")]),
    op("LinearClassifier", Shared, 1, Many(sklearn::linear_classifier),
        &[Any("classlabels_ints"), Any("classlabels_strings"), Any("coefficients"),
          Any("intercepts"), Any("multi_class"), POST_TRANSFORM]),
    op("LinearRegressor", Shared, 1, One(sklearn::linear_regressor),
        &[Any("coefficients"), Any("intercepts"), POST_TRANSFORM, Any("targets")]),
    op("ArrayFeatureExtractor", Anywhere, 2, One(sklearn::array_feature_extractor), &[]),
    op("Normalizer", Clear, 1, One(sklearn::normalizer), &[OneOf("norm", &["MAX", "L1", "L2"])]),
    op("ZipMap", Anywhere, 1, One(reshaping::identity),
        &[Any("classlabels_int64s"), Any("classlabels_strings")]),
];

pub fn find(node: &NodeProto) -> Option<&'static Operator> {
    let table = match node.domain.as_str() {
        "" | "ai.onnx" => STANDARD,
        "ai.onnx.ml" => MACHINE_LEARNING,
        _ => return None,
    };
    table.iter().find(|operator| operator.name == node.op_type)
}

impl Operator {
    /// Whether an infinite constant input has a meaning.
    pub fn takes_bounds(&self) -> bool {
        matches!(self.name, "Clip" | "Max" | "Min")
    }

    /// What `node` uses of this operator that is not supported. Nothing unknown is ignored, since a
    /// later opset may give it any meaning.
    pub fn objections(&self, node: &NodeProto) -> Vec<String> {
        let surplus = node.input.iter().skip(self.max_inputs).any(|name| !name.is_empty());
        let surplus = surplus.then(|| format!("it has more than {} inputs", self.max_inputs));
        let attributes = node.attribute.iter().filter_map(|given| {
            match self.attributes.iter().find(|known| known.name() == given.name) {
                Some(known) => known.objection(given),
                None => Some(format!("its attribute {} is not supported", shortened(&given.name))),
            }
        });
        attributes.chain(surplus).collect()
    }
}

impl Attribute {
    fn name(&self) -> &'static str {
        let (Any(name) | Zero(name) | OneOf(name, _) | OneOrTwoAxes(name)) = self;
        name
    }

    fn objection(&self, given: &AttributeProto) -> Option<String> {
        let text = String::from_utf8_lossy(&given.string);
        let (value, supported) = match self {
            Zero(_) if given.int != 0 => (given.int.to_string(), "0".into()),
            OneOf(_, values) if !text.is_empty() && !values.contains(&&*text) => {
                (shortened(&text), values.join(", "))
            }
            OneOrTwoAxes(_) if given.ints.len() > 2 => {
                (format!("{} axes", given.ints.len()), "1 or 2".into())
            }
            _ => return None,
        };
        Some(format!("its attribute {} = {value} is not supported, only {supported}", self.name()))
    }
}

/// What every operator's file needs.
mod prelude {
    pub(super) use crate::onnx::builder::Builder;
    pub(super) use crate::onnx::call::Call;
    pub(super) use crate::onnx::error::{Lowered, require};
    pub(super) use crate::onnx::operand::Operand;
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_manual_lists_every_operator() {
        // Read at run time, since a packaged crate has no docs folder to compile against.
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/models.md");
        let manual = std::fs::read_to_string(path).unwrap();
        for operator in super::STANDARD.iter().chain(super::MACHINE_LEARNING) {
            assert!(manual.contains(&format!("`{}`", operator.name)), "{}", operator.name);
        }
    }
}
