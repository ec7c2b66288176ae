//! The operators of a graph. All that the planner knows about one stands in its own file.
//!
//! CONTRIBUTING.md walks through adding one.

mod folder;
mod node;
mod noise;
mod pooling;
mod rows;

pub(crate) use folder::Folder;
pub use node::{Node, locate, starts};
pub(crate) use node::{is_input, is_sample};
pub(crate) use noise::Noise;
use packshare_plan::IndexMap;

use crate::lowering::{Lowering, PlacedValue, PlanError};
pub use crate::values::hash;
use crate::values::{Value, Values};

/// Exports each operator, and makes it a variant of [`Operation`].
macro_rules! operators {
    ($($module:ident::$name:ident),+ $(,)?) => {
        $(pub use $module::$name;)+

        /// What a node computes.
        #[derive(Debug, Clone)]
        #[expect(missing_docs, reason = "each variant is explained at its type")]
        pub enum Operation {
            $($name($name)),+
        }

        impl Operation {
            /// All that is known about it.
            pub(crate) fn operator(&self) -> &dyn Operator {
                match self { $(Self::$name(operator) => operator),+ }
            }

            /// The values that it reads, for a pass to redirect.
            pub fn inputs_mut(&mut self) -> Vec<&mut Value> {
                match self { $(Self::$name(operator) => operator.inputs_mut()),+ }
            }
        }

        $(impl From<$name> for Operation {
            fn from(operator: $name) -> Self {
                Self::$name(operator)
            }
        })+
    };
}

/// Writes [`Operator::inputs`] and [`Operator::inputs_mut`] for the fields that hold one value each.
macro_rules! reads {
    ($($field:ident),*) => {
        fn inputs(&self) -> Vec<Value> {
            vec![$(self.$field),*]
        }

        fn inputs_mut(&mut self) -> Vec<&mut Value> {
            vec![$(&mut self.$field),*]
        }
    };
}

/// Writes what is the same for every function of each element of a field named `input`.
macro_rules! element_wise {
    () => {
        reads!(input);

        fn result_len(&self, nodes: &[Node]) -> usize {
            nodes[self.input].len
        }

        fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
            hashes.map(self.input, |_, x| hash([x]))
        }

        fn input_rounding(&self) -> InputRounding {
            InputRounding::Before
        }

        fn permuted(&self, _: &IndexMap) -> Option<Operation> {
            Some(self.clone().into())
        }
    };
}

mod activation;
mod average_pool;
mod choose;
mod compare;
mod constant;
mod convolve;
mod divide;
mod exp;
mod far_bound;
mod far_padding;
mod input;
mod linear;
mod log;
mod lookup;
mod mat_mul;
mod max_pool;
mod multiply;
mod normalize;
mod offset;
mod one_hot;
mod power;
mod rearrange;
mod relu;
mod scale;
mod softmax;
mod top;
mod top_values;
mod zero_or_one;

pub use activation::Curve;
pub use compare::{Against, Relation};
pub use softmax::{EmptyRow, SoftmaxForm};

operators! {
    activation::Activation,
    average_pool::AveragePool,
    choose::Choose,
    compare::Compare,
    constant::Constant,
    convolve::Convolve,
    divide::Divide,
    exp::Exp,
    far_bound::FarBound,
    far_padding::FarPadding,
    input::Input,
    linear::Linear,
    log::Log,
    lookup::Lookup,
    mat_mul::MatMul,
    max_pool::MaxPool,
    multiply::Multiply,
    normalize::Normalize,
    offset::Offset,
    one_hot::OneHot,
    power::Power,
    rearrange::Rearrange,
    relu::Relu,
    scale::Scale,
    softmax::Softmax,
    top::Top,
    top_values::TopValues,
    zero_or_one::ZeroOrOne,
}

/// What an importer needs to know of an operator.
impl Operation {
    /// The values that it reads.
    pub fn inputs(&self) -> Vec<Value> {
        self.operator().inputs()
    }

    /// The number of elements in its result, given the earlier nodes.
    pub fn result_len(&self, nodes: &[Node]) -> usize {
        self.operator().result_len(nodes)
    }

    /// Its result in floating point.
    pub fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        self.operator().evaluate(values)
    }

    /// For each element of its result, a hash of the formula that computes it.
    pub fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        self.operator().fingerprint(hashes)
    }

    /// If it gives exact whole numbers, a bound on them, given that of each earlier value.
    pub fn whole_bound(&self, bounds: &[Option<f64>]) -> Option<f64> {
        self.operator().whole_bound(bounds)
    }

    /// Whether its numbers are all finite.
    pub fn is_finite(&self) -> bool {
        self.operator().is_finite()
    }

    /// Its work for one sample.
    pub fn effort(&self) -> Effort {
        self.operator().effort()
    }
}

/// One kind of node. The methods with a default concern only some operators: those with weights,
/// with whole results or with a cheaper form.
pub(crate) trait Operator {
    /// The values that it reads.
    fn inputs(&self) -> Vec<Value>;

    /// The same values, for a pass to redirect.
    fn inputs_mut(&mut self) -> Vec<&mut Value>;

    /// The number of elements in its result, given the earlier nodes.
    fn result_len(&self, nodes: &[Node]) -> usize;

    /// Its result in floating point, which defines the operator.
    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64>;

    /// For each element of its result, a hash of the hashes and numbers that it is computed from.
    /// The importer tells by these whether the samples of a batch stay apart.
    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64>;

    /// When its input is rounded. If that input is a product with weights, this decides how many
    /// fractional bits the product gets.
    fn input_rounding(&self) -> InputRounding;

    /// The rounding noise that its result inherits, which a calibrated range must hold.
    fn inherited_noise(&self, noise: &Noise<'_>) -> f64;

    /// Adds the plan's steps for it, which is `node` of the graph, and so chooses its layout and scale.
    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError>;

    /// If it can give exact whole numbers: their largest magnitude, given that of each earlier value
    /// that is whole. Where the planner then finds the node whole, `lower` must keep a quantum of 1.
    fn whole_bound(&self, _bounds: &[Option<f64>]) -> Option<f64> {
        None
    }

    /// A magnitude that calibration must allow for, even if no sample reaches it.
    fn least_peak(&self, _earlier: &Noise<'_>) -> f64 {
        0.0
    }

    /// The inputs at whose ties its result jumps. A plan's accuracy is judged by these.
    fn compared_inputs(&self) -> Vec<Value> {
        Vec::new()
    }

    /// If it reads a value as indices: that value, and the number of positions that they choose from.
    fn indexed_positions(&self) -> Option<(Value, usize)> {
        None
    }

    /// Whether its numbers are all finite. The planner refuses others too, but in vaguer words.
    fn is_finite(&self) -> bool {
        true
    }

    /// The most by which its weights magnify independent errors in its input.
    fn gain(&self) -> f64 {
        1.0
    }

    /// What it adds to the totals that are limited, so that a vast model is refused early.
    fn effort(&self) -> Effort {
        Effort::default()
    }

    /// Adds cheaper nodes with the same result to `folder`, if there are such.
    fn fold(&self, _folder: &mut Folder, _name: &str) -> Option<Value> {
        None
    }

    /// If it acts on each element alone: the same operator for inputs that are permuted by `order`.
    fn permuted(&self, _order: &IndexMap) -> Option<Operation> {
        None
    }

    /// If each element of its result follows from one input element by a factor and an offset:
    /// how `element` does.
    fn affine_source(&self, _element: usize) -> Option<AffineSource> {
        None
    }

    /// Whether it is cheaper when each channel of its input stays in one slot.
    fn wants_channels_in_slots(&self) -> bool {
        false
    }
}

/// When an operator's input loses its surplus bits.
#[derive(Clone, Copy)]
pub(crate) enum InputRounding {
    /// Before the operator, or as part of it, within the input's own range.
    Before,
    /// Only with the operator's result, so the input needs no finer scale than that does.
    WithResult,
    /// The same, and the result may be far smaller than the input, as a bias can cancel most of a
    /// product. The input then needs the result's finer scale.
    AfterCancelling,
}

/// The work of one node for one sample.
#[derive(Default)]
pub struct Effort {
    /// The products that it sums.
    pub multiply_adds: usize,
    /// The steps of the plan, where that number grows with the operator's size.
    pub steps: usize,
    /// The windows that its fingerprint hashes, times their size.
    pub kernel_taps: usize,
}

/// An element as `factor · x[element] + offset`, where `x` is the operator's inputs laid end to end.
pub(crate) struct AffineSource {
    pub element: u32,
    pub factor: f64,
    pub offset: f64,
    /// Which of the operator's numbers went into the factor or the offset, if any did.
    pub number: Option<u32>,
}

/// What every operator's file needs.
mod prelude {
    pub(super) use packshare_plan::{IndexMap, NONE, Op};

    pub(super) use super::{
        AffineSource, Effort, Folder, InputRounding, Node, Noise, Operation, Operator, hash,
    };
    pub(super) use crate::lowering::{Lowering, PlacedValue, PlanError};

    pub(super) use crate::values::{Broadcast, Value, Values};
}
