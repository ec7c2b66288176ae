//! The public plan: the contract between the model owner, the parties and the client.
//!
//! A plan is a straight-line program over registers. A register is a list of packs for one sample,
//! and a pack is `packing` integers, its slots, that share one polynomial. The plan fixes layouts,
//! scales and windows, and holds no trained number. Sharing degrees are the protocol's business.

mod client_plan;
mod disclosure;
mod encoding;
mod rounder;
mod sample;
mod signature;
mod simulate;
mod table;
mod tail;
mod text;
mod validate;
mod weights;
mod window;

pub use client_plan::{ClientPlan, ClientPlanError};
pub use disclosure::Disclosure;
pub use encoding::{DecodeError, FORMAT};
use packshare_kernels::Convolution;
pub use packshare_kernels::index_map::{IndexMap, NONE};
pub use sample::{InputRange, SampleError};
use serde::{Deserialize, Serialize};
pub use signature::{ElementType, Meaning, Port, Signature};
pub use simulate::{Simulation, Simulator, simulate};
pub use table::end_to_end;
pub use tail::{ClearFunction, RowFunction, Tail, TailError, TailStep};
pub use text::{TEXT_BITS, printable, text_code};
pub use validate::{
    FIELD_LIMIT, InvalidPlan, MAX_PACKING, MAX_PRODUCTS, MAX_SLOTS, MAX_STEPS, MAX_WEIGHT_SLOTS,
};
pub use weights::{WeightMatrix, Weights};
pub use window::{Gadget, MAX_WINDOW_END, Rounding, Window, guard_bits};

/// The position of a step in [`Plan::steps`], standing for the step's result.
pub type Register = u32;

/// The family of protocols that runs a plan.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Suite {
    /// Compares a narrow window, and can detect overflow.
    #[default]
    Fused,
    /// The paper's protocols, which compare all 61 bits.
    Paper,
}

/// Everything public about a model.
#[derive(Debug, Clone, PartialEq)]
pub struct Plan {
    /// The protocols that the steps were chosen for.
    pub suite: Suite,
    /// How the fused suite rounds.
    pub rounding: Rounding,
    /// The slots in a pack.
    pub packing: usize,
    /// The threshold, on which the rounding noise and so the usable range depend.
    pub threshold: usize,
    /// The names and shapes of the inputs and outputs.
    pub signature: Signature,
    /// The values that each input may have.
    pub input_ranges: Vec<InputRange>,
    /// The rows and columns, in packs, of each secret weight matrix.
    pub weights: Vec<[usize; 2]>,
    /// The names of the layers, for reports.
    pub layers: Vec<String>,
    /// The steps, each after those it reads.
    pub steps: Vec<Step>,
    /// What is opened to the client. Those that the tail reads come first; others are diagnostics.
    pub openings: Vec<Opening>,
    /// What the client does in the clear, to get the result from the openings.
    pub tail: Tail,
}

impl Plan {
    /// One sample's result, from the elements of each opening. It takes those that the tail reads
    /// out of `openings`, and leaves the diagnostics.
    ///
    /// # Panics
    /// May panic unless the plan is [valid](Self::validate) and the openings are its own.
    pub fn take_result(&self, openings: &mut Vec<Vec<f64>>) -> Vec<f64> {
        self.tail.apply(openings.drain(..=self.tail.further_openings).flatten().collect())
    }

    /// The packs in all weight matrices, and so the words of weight shares that a party holds.
    pub fn weight_words(&self) -> usize {
        let words = |&[rows, columns]: &[usize; 2]| rows.saturating_mul(columns);
        self.weights.iter().map(words).fold(0, usize::saturating_add)
    }

    /// About how many bytes it takes in memory.
    pub fn memory_bytes(&self) -> u64 {
        let step = |Step { op, .. }: &Step| {
            let map = op.index_map().map_or(0, IndexMap::memory_bytes);
            size_of::<Step>() + map + op.inputs().len() * size_of::<(Register, i64)>()
        };
        let text = |text: &String| size_of::<String>() + text.len();
        let ports = self.signature.inputs.iter().chain(&self.signature.outputs);
        let port = |port: &Port| size_of::<Port>() + port.name.len() + size_of_val(&port.shape[..]);
        let opening = |opening: &Opening| size_of::<Opening>() + opening.slots.memory_bytes();
        let parts = [
            self.steps.iter().map(step).sum(),
            self.layers.iter().chain(&self.tail.class_names).map(text).sum(),
            ports.map(port).sum(),
            self.openings.iter().map(opening).sum(),
            self.tail.steps.iter().map(TailStep::memory_bytes).sum(),
            size_of_val(&self.weights[..]),
            size_of_val(&self.input_ranges[..]),
            size_of_val(&self.signature.may_be_missing[..]),
        ];
        parts.iter().sum::<usize>() as u64
    }
}

/// One operation and its result.
#[derive(Debug, Clone, PartialEq)]
pub struct Step {
    /// The index of its layer in [`Plan::layers`].
    pub layer: u32,
    /// What it computes.
    pub op: Op,
    /// The number of packs in the result, for one sample.
    pub packs: usize,
}

/// What a step computes. Every operation acts on each slot alone, unless it says otherwise.
#[derive(Debug, Clone, PartialEq)]
#[expect(missing_docs, reason = "each variant's formula names its fields")]
pub enum Op {
    /// Shared by the client: slot `j` of pack `i` is element `elements[i · packing + j]` of the
    /// sample, times `2^fraction_bits` and rounded, or 0 for [`NONE`]. A plan may have several.
    Input { elements: IndexMap, fraction_bits: i32 },
    /// `y[i]` is pack `packs[i]` of a one-row weight matrix, or 0 for [`NONE`].
    Weights { weights: u32, packs: IndexMap },
    /// `y[i] = x[packs[i]]`, where `x` is `inputs` laid end to end, and 0 for [`NONE`].
    Select { inputs: Vec<Register>, packs: IndexMap },
    /// `y[i] = Σ coefficient · x[i]`.
    Linear { terms: Vec<(Register, i64)> },
    /// `y[i]` is the sum of the packs `x[i · size..][..size]`.
    Sum { input: Register, size: usize },
    /// `y[i] = left[i] · right[i]`.
    Multiply { left: Register, right: Register },
    /// A convolution whose elements and filter entries are packs.
    Convolve { input: Register, weights: u32, geometry: Convolution },
    /// Across slots: every slot of `y[j · x.len() + i]` is slot `j` of `x[i]`. This is PackTrans.
    Replicate { input: Register },
    /// Slot `j` of `y[i]` is slot `j` of `inputs[j][i]`, and 0 past the last input.
    Interleave { inputs: Vec<Register> },
    /// Across slots: slot `j` of `y[i]` is the sum of the slots of `x[i · packing + j]`, over
    /// `2^shift`. `x` is a whole number of such groups. This ends VecMatMult, and only the paper's
    /// suite takes a `shift` other than 0.
    SumSlots { input: Register, shift: u32 },
    /// `y[i] = x[i] / 2^shift`.
    Truncate { input: Register, window: Window, gadget: Gadget },
    /// `y[i] = max(x[i], 0) / 2^shift`. The paper's suite takes only a `shift` of 0.
    Relu { input: Register, window: Window, gadget: Gadget },
    /// `y[i]` is the largest of the `inputs[·][i]`, at their own scale. The window is that of their
    /// differences. At each of the `⌈log2 inputs.len()⌉` levels, the prime gadget adds its rounding
    /// error, and the binary gadget picks the operand that a rounded difference favours. Exact
    /// rounding compares all the bits.
    Max { inputs: Vec<Register>, window: Window, gadget: Gadget },
    /// `y[i]` is 1 if `x[i] ≥ 0`, and otherwise 0, with no rounding. `x[i]` must fit a signed
    /// number of `bits` bits. The fused suite always uses the binary gadget for this.
    NonNegative { input: Register, bits: u32 },
    /// `packs` packs with a public 1 in every slot, but 0 at the places (`pack · packing + slot`)
    /// in `zeros`.
    Ones { packs: usize, zeros: IndexMap },
    /// The products of two stacks of row-major matrices of packs. For a `shape` of `[m, k, n]`,
    /// each on the left is `m × k` and each on the right `k × n`.
    MatMul { left: Register, right: Register, shape: [usize; 3] },
    /// `y[i] = x[i] / 2^shift`, for an `x` that fits the window unless an earlier step has raised
    /// the alarm. So it needs no overflow check, which is most of a truncation's cost. Only the
    /// fused suite has it.
    Rescale { input: Register, window: Window },
    /// `y[i]` is 1 if `x[i] ≥ threshold`, and otherwise 0. `x` is a [`Truncate`](Self::Truncate),
    /// whose mask serves this step too, and `threshold` lies in its window. With random rounding,
    /// the answer for an `x[i]` next to the threshold may be that of its neighbour.
    AtLeast { input: Register, threshold: i64 },
}

impl Op {
    /// What reports call it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Input { .. } => "input",
            Self::Weights { .. } => "weights",
            Self::Select { .. } => "select",
            Self::Linear { .. } => "linear",
            Self::Sum { .. } => "sum",
            Self::Multiply { .. } => "multiply",
            Self::Convolve { .. } => "convolve",
            Self::Replicate { .. } => "replicate",
            Self::Interleave { .. } => "interleave",
            Self::SumSlots { .. } => "sum slots",
            Self::Truncate { .. } => "truncate",
            Self::Relu { .. } => "relu",
            Self::Max { .. } => "max",
            Self::NonNegative { .. } => "non-negative",
            Self::Ones { .. } => "ones",
            Self::MatMul { .. } => "matrix product",
            Self::Rescale { .. } => "rescale",
            Self::AtLeast { .. } => "at least",
        }
    }

    /// The gadget by which the fused suite runs it, if it compares or truncates.
    pub fn gadget(&self) -> Option<Gadget> {
        match self {
            Self::Truncate { gadget, .. }
            | Self::Relu { gadget, .. }
            | Self::Max { gadget, .. } => Some(*gadget),
            Self::NonNegative { .. } | Self::Rescale { .. } | Self::AtLeast { .. } => {
                Some(Gadget::Binary)
            }
            Self::Input { .. }
            | Self::Ones { .. }
            | Self::MatMul { .. }
            | Self::Weights { .. }
            | Self::Select { .. }
            | Self::Linear { .. }
            | Self::Sum { .. }
            | Self::Multiply { .. }
            | Self::Convolve { .. }
            | Self::Replicate { .. }
            | Self::Interleave { .. }
            | Self::SumSlots { .. } => None,
        }
    }

    /// Its index map, if it has one.
    pub fn index_map(&self) -> Option<&IndexMap> {
        match self {
            Self::Input { elements: map, .. }
            | Self::Weights { packs: map, .. }
            | Self::Select { packs: map, .. }
            | Self::Ones { zeros: map, .. } => Some(map),
            _ => None,
        }
    }

    /// The registers that it reads, for a pass to redirect.
    pub fn inputs_mut(&mut self) -> Vec<&mut Register> {
        match self {
            Self::Input { .. } | Self::Weights { .. } | Self::Ones { .. } => Vec::new(),
            Self::Select { inputs, .. }
            | Self::Interleave { inputs }
            | Self::Max { inputs, .. } => inputs.iter_mut().collect(),
            Self::Linear { terms } => terms.iter_mut().map(|term| &mut term.0).collect(),
            Self::Multiply { left, right } | Self::MatMul { left, right, .. } => vec![left, right],
            Self::Sum { input, .. }
            | Self::Convolve { input, .. }
            | Self::Replicate { input }
            | Self::SumSlots { input, .. }
            | Self::Truncate { input, .. }
            | Self::NonNegative { input, .. }
            | Self::Rescale { input, .. }
            | Self::AtLeast { input, .. }
            | Self::Relu { input, .. } => vec![input],
        }
    }

    /// The registers that it reads.
    pub fn inputs(&self) -> Vec<Register> {
        match self {
            Self::Input { .. } | Self::Weights { .. } | Self::Ones { .. } => Vec::new(),
            Self::Select { inputs, .. }
            | Self::Interleave { inputs }
            | Self::Max { inputs, .. } => inputs.clone(),
            Self::Linear { terms } => terms.iter().map(|term| term.0).collect(),
            Self::Multiply { left, right } | Self::MatMul { left, right, .. } => {
                vec![*left, *right]
            }
            Self::Sum { input, .. }
            | Self::Convolve { input, .. }
            | Self::Replicate { input }
            | Self::SumSlots { input, .. }
            | Self::Truncate { input, .. }
            | Self::NonNegative { input, .. }
            | Self::Rescale { input, .. }
            | Self::AtLeast { input, .. }
            | Self::Relu { input, .. } => vec![*input],
        }
    }
}

/// A value opened to the client. Slots that it does not name stay hidden.
#[derive(Debug, Clone, PartialEq)]
pub struct Opening {
    /// The register that holds it.
    pub register: Register,
    /// For each element, `pack · packing + slot`, or [`NONE`] for an element that is always 0.
    pub slots: IndexMap,
    /// An element is its slot over `2^fraction_bits`.
    pub fraction_bits: i32,
}
