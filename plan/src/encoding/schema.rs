//! The messages of plan formats 2 and 3.
//!
//! Stored plans outlive releases, so a tag or an enumeration's number never changes its meaning
//! and is never used again. Something new gets a new tag, whose absence means the old behaviour.
//! Each field is explained at its namesake among the in-memory types.
//!
//! The two formats differ only in what a [`StoredMap`] holds.

use prost::{Enumeration, Message, Oneof};

/// An index map: in format 2 each of its entries, and in format 3 what `IndexMap::to_words` gives.
pub type StoredMap = Vec<u32>;

#[derive(Clone, PartialEq, Message)]
pub struct Plan {
    #[prost(enumeration = "Suite", tag = "1")]
    pub suite: i32,
    #[prost(enumeration = "Rounding", tag = "2")]
    pub rounding: i32,
    #[prost(uint64, tag = "3")]
    pub packing: u64,
    #[prost(uint64, tag = "4")]
    pub threshold: u64,
    #[prost(message, repeated, tag = "5")]
    pub inputs: Vec<Port>,
    #[prost(message, repeated, tag = "6")]
    pub input_ranges: Vec<InputRange>,
    #[prost(message, repeated, tag = "7")]
    pub outputs: Vec<Port>,
    #[prost(message, repeated, tag = "8")]
    pub weights: Vec<Matrix>,
    #[prost(string, repeated, tag = "9")]
    pub layers: Vec<String>,
    #[prost(message, repeated, tag = "10")]
    pub steps: Vec<Step>,
    #[prost(message, repeated, tag = "11")]
    pub openings: Vec<Opening>,
    #[prost(message, repeated, tag = "12")]
    pub tail_steps: Vec<TailStep>,
    #[prost(string, repeated, tag = "13")]
    pub class_names: Vec<String>,
    #[prost(uint64, tag = "14")]
    pub further_openings: u64,
    #[prost(uint32, repeated, tag = "15")]
    pub may_be_missing: Vec<u32>,
    #[prost(uint64, tag = "16")]
    pub main_position: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Enumeration)]
pub enum Suite {
    Fused = 0,
    Paper = 1,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Enumeration)]
pub enum Rounding {
    Random = 0,
    Exact = 1,
}

#[derive(Clone, PartialEq, Message)]
pub struct Port {
    #[prost(string, tag = "1")]
    pub name: String,
    #[prost(uint64, repeated, tag = "2")]
    pub shape: Vec<u64>,
    #[prost(enumeration = "ElementType", tag = "3")]
    pub element: i32,
    #[prost(enumeration = "Meaning", tag = "4")]
    pub meaning: i32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Enumeration)]
pub enum ElementType {
    Real = 0,
    Byte = 1,
    Integer = 2,
    Boolean = 3,
    Text = 4,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Enumeration)]
pub enum Meaning {
    Unknown = 0,
    Values = 1,
    Scores = 2,
    Class = 3,
    Label = 4,
    Decisions = 5,
}

#[derive(Clone, PartialEq, Message)]
pub struct InputRange {
    #[prost(double, tag = "1")]
    pub lowest: f64,
    #[prost(double, tag = "2")]
    pub highest: f64,
    #[prost(bool, tag = "3")]
    pub whole: bool,
}

#[derive(Clone, PartialEq, Message)]
pub struct Matrix {
    #[prost(uint64, tag = "1")]
    pub rows: u64,
    #[prost(uint64, tag = "2")]
    pub columns: u64,
}

#[derive(Clone, PartialEq, Message)]
pub struct Step {
    #[prost(uint32, tag = "1")]
    pub layer: u32,
    #[prost(uint64, tag = "2")]
    pub packs: u64,
    /// The registers that the operation reads, in its own order.
    #[prost(uint32, repeated, tag = "3")]
    pub inputs: Vec<u32>,
    #[prost(
        oneof = "Op",
        tags = "10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27"
    )]
    pub op: Option<Op>,
}

#[derive(Clone, PartialEq, Oneof)]
pub enum Op {
    #[prost(message, tag = "10")]
    Input(Input),
    #[prost(message, tag = "11")]
    Weights(Weights),
    #[prost(message, tag = "12")]
    Select(Table),
    #[prost(message, tag = "13")]
    Linear(Integers),
    #[prost(uint64, tag = "14")]
    Sum(u64),
    #[prost(message, tag = "15")]
    Multiply(()),
    #[prost(message, tag = "16")]
    Convolve(Convolve),
    #[prost(message, tag = "17")]
    Replicate(()),
    #[prost(message, tag = "18")]
    Interleave(()),
    #[prost(uint32, tag = "19")]
    SumSlots(u32),
    #[prost(message, tag = "20")]
    Truncate(Comparison),
    #[prost(message, tag = "21")]
    Relu(Comparison),
    #[prost(message, tag = "22")]
    Max(Comparison),
    #[prost(uint32, tag = "23")]
    NonNegative(u32),
    #[prost(message, tag = "24")]
    Ones(Ones),
    #[prost(message, tag = "25")]
    MatMul(MatMul),
    #[prost(message, tag = "26")]
    Rescale(Window),
    #[prost(sint64, tag = "27")]
    AtLeast(i64),
}

#[derive(Clone, PartialEq, Message)]
pub struct Ones {
    #[prost(uint64, tag = "1")]
    pub packs: u64,
    #[prost(uint32, repeated, tag = "2")]
    pub zeros: StoredMap,
}

#[derive(Clone, PartialEq, Message)]
pub struct MatMul {
    #[prost(uint64, repeated, tag = "1")]
    pub shape: Vec<u64>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Window {
    #[prost(uint32, tag = "1")]
    pub shift: u32,
    #[prost(uint32, tag = "2")]
    pub width: u32,
}

#[derive(Clone, PartialEq, Message)]
pub struct Input {
    #[prost(uint32, repeated, tag = "1")]
    pub elements: StoredMap,
    #[prost(sint32, tag = "2")]
    pub fraction_bits: i32,
}

#[derive(Clone, PartialEq, Message)]
pub struct Weights {
    #[prost(uint32, tag = "1")]
    pub matrix: u32,
    #[prost(uint32, repeated, tag = "2")]
    pub packs: StoredMap,
}

#[derive(Clone, PartialEq, Message)]
pub struct Table {
    #[prost(uint32, repeated, tag = "1")]
    pub entries: StoredMap,
}

#[derive(Clone, PartialEq, Message)]
pub struct Integers {
    #[prost(sint64, repeated, tag = "1")]
    pub values: Vec<i64>,
}

/// Each list has two entries: vertical, then horizontal.
#[derive(Clone, PartialEq, Message)]
pub struct Convolve {
    #[prost(uint32, tag = "1")]
    pub matrix: u32,
    #[prost(uint64, tag = "2")]
    pub images: u64,
    #[prost(uint64, repeated, tag = "3")]
    pub input: Vec<u64>,
    #[prost(uint64, repeated, tag = "4")]
    pub output: Vec<u64>,
    #[prost(uint64, repeated, tag = "5")]
    pub kernel: Vec<u64>,
    #[prost(uint64, repeated, tag = "6")]
    pub stride: Vec<u64>,
    #[prost(uint64, repeated, tag = "7")]
    pub dilation: Vec<u64>,
    #[prost(uint64, repeated, tag = "8")]
    pub padding: Vec<u64>,
    #[prost(uint64, tag = "9")]
    pub groups: u64,
    #[prost(uint64, tag = "10")]
    pub input_channels: u64,
    #[prost(uint64, tag = "11")]
    pub output_channels: u64,
}

#[derive(Clone, PartialEq, Message)]
pub struct Comparison {
    #[prost(uint32, tag = "1")]
    pub shift: u32,
    #[prost(uint32, tag = "2")]
    pub width: u32,
    #[prost(enumeration = "Gadget", tag = "3")]
    pub gadget: i32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Enumeration)]
pub enum Gadget {
    Prime = 0,
    Binary = 1,
}

#[derive(Clone, PartialEq, Message)]
pub struct Opening {
    #[prost(uint32, tag = "1")]
    pub register: u32,
    #[prost(uint32, repeated, tag = "2")]
    pub slots: StoredMap,
    #[prost(sint32, tag = "3")]
    pub fraction_bits: i32,
}

#[derive(Clone, PartialEq, Message)]
pub struct TailStep {
    #[prost(uint64, repeated, tag = "1")]
    pub inputs: Vec<u64>,
    #[prost(oneof = "ClearFunction", tags = "10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20")]
    pub function: Option<ClearFunction>,
}

#[derive(Clone, PartialEq, Oneof)]
pub enum ClearFunction {
    #[prost(message, tag = "10")]
    Rearrange(Table),
    #[prost(message, tag = "11")]
    Sigmoid(()),
    #[prost(message, tag = "12")]
    Complement(()),
    #[prost(message, tag = "13")]
    Label(Integers),
    #[prost(message, tag = "14")]
    Rows(Rows),
    #[prost(message, tag = "15")]
    Abs(()),
    #[prost(message, tag = "16")]
    Quotient(()),
    #[prost(message, tag = "17")]
    Round(()),
    #[prost(double, tag = "18")]
    Constant(f64),
    #[prost(message, tag = "19")]
    Tanh(()),
    #[prost(message, tag = "20")]
    Exp(()),
}

#[derive(Clone, PartialEq, Message)]
pub struct Rows {
    #[prost(uint64, tag = "1")]
    pub size: u64,
    #[prost(enumeration = "RowFunction", tag = "2")]
    pub function: i32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Enumeration)]
pub enum RowFunction {
    Softmax = 0,
    LogSoftmax = 1,
    OverL1Norm = 2,
    OverL2Norm = 3,
    OverLargest = 4,
    FirstLargest = 5,
    LastLargest = 6,
    Sum = 7,
    FallingOrder = 8,
    RisingOrder = 9,
    Falling = 10,
    Rising = 11,
}
