//! The table of supported operators.

mod activations;
mod attention;
mod clear;
mod constants;
mod convolutions;
mod cumulative_sum;
mod einsum;
mod elementwise;
mod gathering;
mod interpolation;
pub(super) mod logic;
mod normalization;
mod pooling;
mod powers;
pub(super) mod products;
mod recurrent;
mod reshaping;
mod resize;
mod selecting;
mod sklearn;
mod sliding;
mod svm;
pub mod top_k;

use Accepts::{Anywhere, Constants, Shapes, Shared};
use Attribute::{Any, LinearKernel, OneOf, Zero};
use Translation::{Branch, Many, One};
use recurrent::Cell;

use super::builder::Builder;
use super::call::Call;
use super::error::{Lowered, shortened};
use super::operand::Operand;
use super::proto::{AttributeProto, NodeProto};
use packshare_model::graph::ClearFunction::{Exp, Sigmoid, Tanh};
use packshare_model::operators::Curve;
use packshare_model::operators::Relation::{Greater, GreaterOrEqual, Less, LessOrEqual};

pub struct Operator {
    name: &'static str,
    pub accepts: Accepts,
    max_inputs: usize,
    pub translation: Translation,
    attributes: &'static [Attribute],
}

/// What an operator can be applied to, besides constants.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Accepts {
    /// Nothing else.
    Constants,
    /// Anything, since it reads only the shape.
    Shapes,
    /// Values under sharing. The parties compute any that were the client's.
    Shared,
    /// Values under sharing, and the client's.
    Anywhere,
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
    /// The kernel of a support vector machine.
    LinearKernel,
}

const MANY: usize = usize::MAX;
const LEGACY_BROADCAST: &[Attribute] = &[Any("axis"), Any("broadcast")];
const AXIS: &[Attribute] = &[Any("axis")];
const REDUCTION: &[Attribute] = &[Any("axes"), Any("keepdims"), Any("noop_with_empty_axes")];
const CAST: &[Attribute] = &[Any("to"), Any("saturate"), Any("round_mode")];
const BLOCKS: &[Attribute] = &[Any("blocksize"), OneOf("mode", &["DCR", "CRD"])];
const LAYER_NORM: &[Attribute] = &[Any("axis"), Any("epsilon"), Any("stash_type")];
#[rustfmt::skip]
const RECURRENCE: &[Attribute] = &[
    Any("activation_alpha"), Any("activation_beta"), Any("activations"), Any("clip"),
    OneOf("direction", &["forward", "reverse", "bidirectional"]), Any("hidden_size"),
    Zero("input_forget"), Any("layout"), Any("linear_before_reset"), Any("output_sequence"),
];
const AUTO_PAD: Attribute = OneOf("auto_pad", &["NOTSET", "SAME_UPPER", "SAME_LOWER", "VALID"]);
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
    op("Conv", Shared, 3, One(convolutions::conv),
        &[AUTO_PAD, Any("dilations"), Any("group"), Any("kernel_shape"), Any("pads"),
          Any("strides")]),
    op("ConvTranspose", Shared, 3, One(convolutions::conv_transpose),
        &[AUTO_PAD, Any("dilations"), Any("group"), Any("kernel_shape"), Any("output_padding"),
          Any("output_shape"), Any("pads"), Any("strides")]),
    op("Gemm", Shared, 3, One(products::gemm),
        &[Any("alpha"), Any("beta"), Any("broadcast"), Any("transA"), Any("transB")]),
    op("MatMul", Shared, 2, One(products::matmul), &[]),
    op("Einsum", Shared, MANY, One(einsum::einsum), &[Any("equation")]),

    op("Add", Shared, 2, One(elementwise::add), LEGACY_BROADCAST),
    op("Sub", Anywhere, 2, One(elementwise::sub), LEGACY_BROADCAST),
    op("Mul", Shared, 2, One(elementwise::mul), LEGACY_BROADCAST),
    op("Div", Anywhere, 2, One(elementwise::div), LEGACY_BROADCAST),
    op("Pow", Shared, 2, One(powers::pow), LEGACY_BROADCAST),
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

    op("Sigmoid", Anywhere, 1, One(|b, c| activations::ending(b, c, Sigmoid)), &[]),
    op("Tanh", Anywhere, 1, One(|b, c| activations::ending(b, c, Tanh)), &[]),
    op("Exp", Anywhere, 1, One(|b, c| activations::ending(b, c, Exp)), &[]),
    op("Erf", Shared, 1, One(|b, c| activations::curve(b, c, Curve::ERF)), &[]),
    op("Softplus", Shared, 1, One(|b, c| activations::curve(b, c, Curve::SOFTPLUS)), &[]),
    op("Mish", Shared, 1, One(|b, c| activations::curve(b, c, Curve::MISH)), &[]),
    op("Gelu", Shared, 1, One(activations::gelu), &[OneOf("approximate", &["none", "tanh"])]),
    op("Swish", Shared, 1, One(activations::swish), &[Any("alpha")]),
    op("Elu", Shared, 1, One(activations::elu), &[Any("alpha")]),
    op("Selu", Shared, 1, One(activations::selu), &[Any("alpha"), Any("gamma")]),
    op("Celu", Shared, 1, One(activations::celu), &[Any("alpha")]),
    op("Softsign", Shared, 1, One(|b, c| activations::softsign(b, c.real(0)?)), &[]),
    op("Log", Shared, 1, One(|b, c| activations::log(b, c.real(0)?)), &[]),
    op("Sqrt", Shared, 1, One(|b, c| b.power(c.real(0)?, 0.5)), &[]),
    op("Reciprocal", Shared, 1, One(|b, c| b.reciprocal(c.real(0)?)), &[]),

    op("LayerNormalization", Shared, 3, One(|b, c| normalization::layer(b, c, true)), LAYER_NORM),
    op("RMSNormalization", Shared, 2, One(|b, c| normalization::layer(b, c, false)), LAYER_NORM),
    op("GroupNormalization", Shared, 3, One(normalization::group),
        &[Any("epsilon"), Any("num_groups"), Any("stash_type")]),
    op("InstanceNormalization", Shared, 3, One(normalization::instance), &[Any("epsilon")]),
    op("LpNormalization", Anywhere, 1, One(normalization::lp), &[Any("axis"), Any("p")]),
    op("LRN", Shared, 1, One(normalization::local_response),
        &[Any("alpha"), Any("beta"), Any("bias"), Any("size")]),

    op("Attention", Shared, 6, Many(attention::attention),
        &[Any("is_causal"), Any("kv_num_heads"), Any("q_num_heads"), Any("qk_matmul_output_mode"),
          Any("scale"), Any("softcap"), Any("softmax_precision")]),
    op("RNN", Shared, 6, Many(|b, c| recurrent::recurrent(b, c, Cell::Plain)), RECURRENCE),
    op("GRU", Shared, 6, Many(|b, c| recurrent::recurrent(b, c, Cell::Gru)), RECURRENCE),
    op("LSTM", Shared, 8, Many(|b, c| recurrent::recurrent(b, c, Cell::Lstm)), RECURRENCE),

    op("Less", Anywhere, 2, One(|b, c| logic::compare(b, c, Less)), LEGACY_BROADCAST),
    op("LessOrEqual", Anywhere, 2, One(|b, c| logic::compare(b, c, LessOrEqual)), &[]),
    op("Greater", Anywhere, 2, One(|b, c| logic::compare(b, c, Greater)), LEGACY_BROADCAST),
    op("GreaterOrEqual", Anywhere, 2, One(|b, c| logic::compare(b, c, GreaterOrEqual)), &[]),
    op("Equal", Shared, 2, One(logic::equal), LEGACY_BROADCAST),
    op("Not", Shared, 1, One(|b, c| b.not(c.input(0)?)), &[]),
    op("And", Shared, 2, One(|b, c| b.and(c.input(0)?, c.input(1)?)), &[]),
    op("Or", Shared, 2, One(|b, c| b.or(c.input(0)?, c.input(1)?)), &[]),
    op("Xor", Shared, 2, One(logic::xor), &[]),
    op("Where", Shared, 3, One(|b, c| b.choose(c.input(0)?, c.input(1)?, c.input(2)?)), &[]),
    op("Sign", Shared, 1, One(logic::sign), &[]),
    op("IsNaN", Shared, 1, One(logic::is_nan), &[]),
    op("TopK", Anywhere, 2, Many(top_k::top_k), &[Any("axis"), Any("k"), Any("largest"), Any("sorted")]),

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
    op("ReduceProd", Shared, 2, One(pooling::reduce_prod), REDUCTION),
    op("ReduceL1", Shared, 2, One(pooling::reduce_l1), REDUCTION),
    op("ReduceL2", Shared, 2, One(pooling::reduce_l2), REDUCTION),
    op("ReduceSumSquare", Shared, 2, One(pooling::reduce_sum_square), REDUCTION),
    op("CumSum", Shared, 2, One(cumulative_sum::cumulative_sum), &[Any("exclusive"), Any("reverse")]),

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
    op("GatherND", Anywhere, 2, One(gathering::gather_nd), &[Any("batch_dims")]),
    op("GatherElements", Anywhere, 2, One(gathering::gather_elements), AXIS),
    op("Trilu", Anywhere, 2, One(gathering::trilu), &[Any("upper")]),
    op("Expand", Anywhere, 2, One(selecting::expand), &[]),
    op("Tile", Anywhere, 2, One(selecting::tile), &[]),
    op("Pad", Shared, 4, One(selecting::pad),
        &[OneOf("mode", &["constant", "edge", "reflect", "wrap"]), Any("pads"), Any("value")]),
    op("Upsample", Anywhere, 2, One(resize::resize), &[OneOf("mode", &["nearest", "linear"]), Any("scales")]),
    op("Resize", Anywhere, 4, One(resize::resize),
        &[OneOf("mode", &["nearest", "linear", "cubic"]), Any("antialias"), Any("axes"),
          Any("cubic_coeff_a"), Any("exclude_outside"), Any("extrapolation_value"),
          OneOf("coordinate_transformation_mode",
            &["align_corners", "asymmetric", "half_pixel", "half_pixel_symmetric",
              "pytorch_half_pixel", "tf_crop_and_resize", "tf_half_pixel_for_nn"]),
          OneOf("keep_aspect_ratio_policy", &["not_larger", "not_smaller", "stretch"]),
          OneOf("nearest_mode", &["ceil", "floor", "round_prefer_ceil", "round_prefer_floor"])]),

    op("Softmax", Anywhere, 1, One(clear::softmax), AXIS),
    op("LogSoftmax", Anywhere, 1, One(clear::log_softmax), AXIS),
    op("ArgMax", Anywhere, 1, One(clear::arg_max),
        &[Any("axis"), Any("keepdims"), Any("select_last_index")]),
    op("ArgMin", Anywhere, 1, One(clear::arg_min),
        &[Any("axis"), Any("keepdims"), Any("select_last_index")]),

    op("Shape", Shapes, 1, One(constants::shape), &[Any("end"), Any("start")]),
    op("Size", Shapes, 1, One(constants::size), &[]),
    op("Constant", Constants, 0, One(constants::constant),
        &[Any("value"), Any("value_float"), Any("value_floats"), Any("value_int"), Any("value_ints"),
          Any("value_strings")]),
    op("ConstantOfShape", Constants, 1, One(constants::constant_of_shape), &[Any("value")]),
    op("Range", Constants, 3, One(constants::range), &[Any("stash_type")]),
    op("If", Constants, 1, Branch, &[Any("else_branch"), Any("then_branch")]),
    op("Mod", Constants, 2, One(constants::modulo), &[Any("fmod")]),
    op("Sin", Constants, 1, One(|b, c| b.fold(c.input(0)?, f64::sin)), &[]),
    op("Cos", Constants, 1, One(|b, c| b.fold(c.input(0)?, f64::cos)), &[]),
    op("Floor", Constants, 1, One(|b, c| b.fold(c.input(0)?, f64::floor)), &[]),
    op("Ceil", Constants, 1, One(|b, c| b.fold(c.input(0)?, f64::ceil)), &[]),
];

#[rustfmt::skip]
const MACHINE_LEARNING: &[Operator] = &[
    op("Scaler", Shared, 1, One(sklearn::scaler), &[Any("offset"), Any("scale")]),
    op("LinearClassifier", Shared, 1, Many(sklearn::linear_classifier),
        &[Any("classlabels_ints"), Any("classlabels_strings"), Any("coefficients"),
          Any("intercepts"), Any("multi_class"), POST_TRANSFORM]),
    op("LinearRegressor", Shared, 1, One(sklearn::linear_regressor),
        &[Any("coefficients"), Any("intercepts"), POST_TRANSFORM, Any("targets")]),
    op("SVMClassifier", Shared, 1, Many(svm::svm_classifier),
        &[Any("classlabels_ints"), Any("classlabels_strings"), Any("coefficients"),
          Any("kernel_params"), LinearKernel, OneOf("post_transform", &["NONE"]), Any("prob_a"),
          Any("prob_b"), Any("rho"), Any("support_vectors"), Any("vectors_per_class")]),
    op("SVMRegressor", Shared, 1, One(svm::svm_regressor),
        &[Any("coefficients"), Any("kernel_params"), LinearKernel, Any("n_supports"),
          Zero("one_class"), OneOf("post_transform", &["NONE"]), Any("rho"), Any("support_vectors")]),
    op("Imputer", Shared, 1, One(sklearn::imputer),
        &[Any("imputed_value_floats"), Any("imputed_value_int64s"), Any("replaced_value_float"),
          Any("replaced_value_int64")]),
    op("OneHotEncoder", Shared, 1, One(sklearn::one_hot_encoder),
        &[Any("cats_int64s"), Any("cats_strings"), Any("zeros")]),
    op("Binarizer", Anywhere, 1, One(sklearn::binarizer), &[Any("threshold")]),
    op("ArrayFeatureExtractor", Anywhere, 2, One(sklearn::array_feature_extractor), &[]),
    op("Normalizer", Anywhere, 1, One(sklearn::normalizer), &[OneOf("norm", &["MAX", "L1", "L2"])]),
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

/// Why there is no [`Operator`] for `node`.
pub fn why_unsupported(node: &NodeProto) -> &'static str {
    let name = node.op_type.as_str();
    if name.starts_with("TreeEnsemble") {
        "decision trees, forests and boosted trees are not supported"
    } else if matches!(name, "CDist" | "Scan") {
        "nearest-neighbour models, and others that loop over stored samples or steps, are not supported"
    } else if ["Quantize", "Dequantize", "QLinear", "QGemm", "Integer", "NBits"]
        .iter()
        .any(|part| name.contains(part))
    {
        "quantized models are not supported; export the model before it is quantized"
    } else {
        "this operator is not supported"
    }
}

impl Operator {
    /// Whether an infinite constant input has a meaning.
    pub fn takes_bounds(&self) -> bool {
        matches!(
            self.name,
            "Clip"
                | "Max"
                | "Min"
                | "Pad"
                | "Where"
                | "Equal"
                | "Less"
                | "LessOrEqual"
                | "Greater"
                | "GreaterOrEqual"
        )
    }

    /// Whether a constant input may hold −∞, as an attention mask does.
    pub fn takes_masks(&self) -> bool {
        matches!(self.name, "Add" | "Attention")
    }

    /// Whether it can read data that is yet to be rounded to integers: it only moves or encodes that.
    pub fn takes_truncated_data(&self) -> bool {
        const NAMES: [&str; 13] = [
            "ArrayFeatureExtractor",
            "Concat",
            "Flatten",
            "Gather",
            "Identity",
            "OneHotEncoder",
            "Reshape",
            "Shape",
            "Slice",
            "Split",
            "Squeeze",
            "Transpose",
            "Unsqueeze",
        ];
        NAMES.contains(&self.name)
    }

    /// Whether it can read the codes of texts.
    pub fn takes_text(&self) -> bool {
        self.takes_truncated_data() || matches!(self.name, "Cast" | "Equal")
    }

    /// Whether it can read the positions that stand for text labels.
    pub fn takes_text_labels(&self) -> bool {
        (self.takes_truncated_data() && self.name != "OneHotEncoder")
            || matches!(self.name, "Cast" | "Expand" | "Tile")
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
        match self {
            Any(name) | Zero(name) | OneOf(name, _) => name,
            LinearKernel => "kernel_type",
        }
    }

    fn objection(&self, given: &AttributeProto) -> Option<String> {
        let text = String::from_utf8_lossy(&given.string);
        let (value, supported) = match self {
            Zero(_) if given.int != 0 => (given.int.to_string(), "0".into()),
            OneOf(_, values) if !text.is_empty() && !values.contains(&&*text) => {
                (shortened(&text), values.join(", "))
            }
            LinearKernel if text != "LINEAR" => {
                return Some(
                    "kernel SVMs are not supported, only those with a linear kernel".into(),
                );
            }
            _ => return None,
        };
        Some(format!("its attribute {} = {value} is not supported, only {supported}", self.name()))
    }
}

/// What every operator's file needs.
mod prelude {
    pub(super) use crate::builder::Builder;
    pub(super) use crate::call::Call;
    pub(super) use crate::error::{Lowered, require};
    pub(super) use crate::operand::Operand;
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
