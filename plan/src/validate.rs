//! The checks that make a plan from anywhere safe to execute.

use std::collections::HashSet;

use packshare_kernels::Convolution;

use crate::{
    Gadget, IndexMap, InputRange, MAX_WINDOW_END, Op, Opening, Plan, Register, Rounding, Step,
    Suite, Window,
};

/// The most slots in a pack, and the highest threshold.
pub const MAX_PACKING: usize = 1 << 10;
/// The most slots in one register or weight matrix, and the most elements in a sample or result.
pub const MAX_SLOTS: usize = 1 << 28;
/// The most slots in all weight matrices together.
pub const MAX_WEIGHT_SLOTS: usize = 1 << 30;
/// The magnitude from which an integer no longer has a field element of its own.
pub const FIELD_LIMIT: f64 = (1u64 << 60) as f64;

/// The most steps, and the most layers, matrices, inputs or outputs.
pub const MAX_STEPS: usize = 1 << 20;
const MAX_NAME_BYTES: usize = 1 << 12;
const MAX_AXES: usize = 32;
const MAX_FRACTION_BITS: u32 = 500;
/// The most slots that all steps together may read and write.
const MAX_TRAFFIC: usize = 1 << 35;
/// The most multiply-adds of all convolutions and matrix products together.
pub const MAX_PRODUCTS: usize = 1 << 40;

/// Why a [`Plan`] cannot be executed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("the plan cannot be run: {0}")]
pub struct InvalidPlan(String);

type Check<T = ()> = Result<T, String>;

fn require(holds: bool, otherwise: &str) -> Check {
    if holds { Ok(()) } else { Err(otherwise.to_owned()) }
}

fn elements(shape: &[usize]) -> usize {
    shape.iter().copied().fold(1, usize::saturating_mul)
}

fn check_map(map: &IndexMap, len: usize) -> Check {
    require(map.is_cheap_to_repeat(), "an index map has too many layers")?;
    require(map.end() <= len, "an index is out of bounds")
}

fn check_fraction_bits(bits: i32) -> Check {
    require(bits.unsigned_abs() <= MAX_FRACTION_BITS, "a scale is outside 2^-500 to 2^500")
}

impl Plan {
    /// Checks every index, length and window, so that executing the plan cannot go out of bounds.
    ///
    /// No register, opening or matrix of a valid plan is empty. The limits are 2^20 steps, 2^28 slots
    /// in a register or matrix, 2^30 weights, 2^35 slots read and written, and 2^40 multiply-adds.
    pub fn validate(&self) -> Result<(), InvalidPlan> {
        self.check_header().and_then(|()| self.check_steps()).map_err(InvalidPlan)?;
        self.check_openings().map_err(InvalidPlan)
    }

    fn check_header(&self) -> Check {
        require(
            [self.packing, self.threshold].iter().all(|value| (1..=MAX_PACKING).contains(value)),
            "the packing and the threshold must be from 1 to 1024",
        )?;
        require(
            self.suite == Suite::Fused || self.rounding == Rounding::Random,
            "only the fused suite rounds exactly",
        )?;
        self.check_signature()?;
        require(
            [self.steps.len(), self.layers.len(), self.weights.len(), self.openings.len()]
                .iter()
                .all(|&count| count <= MAX_STEPS),
            "it passes the limit of 2^20 steps",
        )?;
        require(
            self.layers.iter().all(|name| name.len() <= MAX_NAME_BYTES),
            "a layer's name is longer than 4096 bytes",
        )?;
        let mut total = 0;
        for shape in &self.weights {
            total += self.slots(elements(shape)).map_err(|why| format!("a weight matrix {why}"))?;
        }
        require(total <= MAX_WEIGHT_SLOTS, "it passes the limit of 2^30 weights")
    }

    fn check_signature(&self) -> Check {
        let signature = &self.signature;
        for ports in [&signature.inputs, &signature.outputs] {
            require(
                (1..=MAX_STEPS).contains(&ports.len()),
                "it needs 1 to 2^20 inputs and outputs",
            )?;
            let mut names = HashSet::new();
            for port in ports {
                require(
                    port.shape.len() <= MAX_AXES && (1..=MAX_SLOTS).contains(&port.elements()),
                    "a shape must have at most 32 axes and from 1 to 2^28 elements",
                )?;
                require(port.name.len() <= MAX_NAME_BYTES, "a name is longer than 4096 bytes")?;
                require(names.insert(&port.name), "two inputs or outputs have one name")?;
            }
        }
        require(
            signature.sample_len().max(signature.result_len()) <= MAX_SLOTS,
            "a sample or a result passes the limit of 2^28 elements",
        )?;
        require(signature.main_position < signature.outputs.len(), "its main output is misplaced")?;
        let (optional, flags) = (&signature.may_be_missing, signature.inputs.last());
        require(
            optional.last().is_none_or(|&last| {
                optional.is_sorted_by(|a, b| a < b)
                    && flags.is_some_and(|flags| flags.shape == [optional.len()])
                    && (last as usize) < signature.sample_len() - optional.len()
            }),
            "the elements that may be missing do not fit its inputs",
        )?;
        require(self.input_ranges.len() == signature.inputs.len(), "an input has no range")?;
        for &InputRange { lowest, highest, whole } in &self.input_ranges {
            require(lowest.is_finite() && highest.is_finite(), "an input limit must be finite")?;
            require(lowest < highest, "an input's range is empty")?;
            let is_integer = |limit: f64| limit.fract() == 0.0 && limit.abs() < FIELD_LIMIT / 2.0;
            require(
                !whole || (is_integer(lowest) && is_integer(highest)),
                "the limits of a whole-numbered input must be whole numbers below 2^59",
            )?;
        }
        Ok(())
    }

    /// The largest magnitude among the inputs that `elements` reads.
    fn limit_of(&self, elements: &IndexMap, input_ends: &[usize]) -> f64 {
        let range = |element: u32| {
            self.input_ranges.get(input_ends.partition_point(|&end| end <= element as usize))
        };
        elements.iter().filter_map(range).map(|range| range.limit()).fold(0.0, f64::max)
    }

    fn slots(&self, packs: usize) -> Check<usize> {
        let slots = packs.saturating_mul(self.packing);
        require((1..=MAX_SLOTS).contains(&slots), "must have from 1 to 2^28 slots")?;
        Ok(slots)
    }

    fn check_steps(&self) -> Check {
        // A few bytes can describe a long map, and these two kinds are read entry by entry.
        let entries = |is_counted: fn(&Op) -> bool| -> usize {
            let ops = self.steps.iter().map(|step| &step.op).filter(|op| is_counted(op));
            ops.filter_map(Op::index_map).map(IndexMap::len).sum()
        };
        require(
            entries(|op| matches!(op, Op::Input { .. })) <= MAX_SLOTS,
            "its inputs pass the limit of 2^28 slots",
        )?;
        require(
            entries(|op| matches!(op, Op::Ones { .. })) <= MAX_SLOTS,
            "its public registers pass the limit of 2^28 empty slots",
        )?;
        let (mut traffic, mut products) = (0usize, 0usize);
        let input_ends: Vec<usize> = self.signature.input_spans().map(|span| span.end).collect();
        for (index, step) in self.steps.iter().enumerate() {
            let touched = (self.check_step(step, &self.steps[..index], &input_ends))
                .map_err(|why| format!("step {index} ({}): {why}", step.op.name()))?;
            traffic = traffic.saturating_add(touched);
            if let Op::Convolve { geometry, .. } = &step.op {
                let each = geometry.filter_rows() * self.packing;
                products = products.saturating_add(step.packs * each);
            }
            if let Op::MatMul { shape: [_, inner, _], .. } = step.op {
                products = products.saturating_add(step.packs * inner * self.packing);
            }
        }
        require(traffic <= MAX_TRAFFIC, "it passes the limit of 2^35 slots read and written")?;
        require(products <= MAX_PRODUCTS, "it passes the limit of 2^40 multiply-adds")
    }

    /// Returns how many slots the step reads and writes.
    fn check_step(&self, step: &Step, earlier: &[Step], input_ends: &[usize]) -> Check<usize> {
        require((step.layer as usize) < self.layers.len(), "it belongs to no layer")?;
        let written = self.slots(step.packs).map_err(|why| format!("its result {why}"))?;
        let size = |&register: &Register| earlier.get(register as usize).map(|step| step.packs);
        let sizes: Option<Vec<usize>> = step.op.inputs().iter().map(size).collect();
        let sizes = sizes.ok_or("it reads a register before it is written")?;
        let read = sizes.iter().copied().fold(0, usize::saturating_add);
        let alike = !sizes.is_empty() && sizes.iter().all(|&size| size == step.packs);

        let fits = match &step.op {
            Op::Input { elements: table, fraction_bits } => {
                check_map(table, input_ends[input_ends.len() - 1])?;
                check_fraction_bits(*fraction_bits)?;
                let largest = self.limit_of(table, input_ends) * 2f64.powi(*fraction_bits);
                require(largest < FIELD_LIMIT / 2.0, "the input range does not fit the field")?;
                table.len() == written
            }
            Op::Weights { weights, packs } => {
                let [rows, columns] = self.matrix(*weights)?;
                check_map(packs, columns)?;
                rows == 1 && packs.len() == step.packs
            }
            Op::Select { packs, .. } => {
                self.slots(read).map_err(|why| format!("its inputs {why}"))?;
                check_map(packs, read)?;
                // A selection reads only what it takes, however large its inputs are.
                require(packs.len() == step.packs, "its sizes do not fit together")?;
                return Ok(2 * written);
            }
            Op::Linear { .. } | Op::Multiply { .. } => alike,
            Op::Sum { size, .. } => step.packs.checked_mul(*size) == Some(read),
            Op::Convolve { weights, geometry, .. } => {
                check_geometry(geometry)?;
                self.matrix(*weights)? == [geometry.filter_rows(), geometry.filter_columns()]
                    && geometry.input_len() == read
                    && geometry.output_len() == step.packs
            }
            Op::Replicate { .. } => read * self.packing == step.packs,
            Op::Interleave { inputs } => alike && inputs.len() <= self.packing,
            Op::SumSlots { shift, .. } => {
                let most = if self.suite == Suite::Paper { MAX_WINDOW_END } else { 0 };
                require(*shift <= most, "its shift does not suit the protocol")?;
                read == written
            }
            Op::Truncate { window, gadget, .. } => {
                self.check_window(*window, *gadget, 1..=MAX_WINDOW_END)?;
                alike
            }
            Op::Relu { window, gadget, .. } | Op::Max { window, gadget, .. } => {
                self.check_window(*window, *gadget, 0..=0)?;
                alike
            }
            Op::NonNegative { bits, .. } => {
                let most = Gadget::Binary.max_window_end(self.threshold, Rounding::Exact);
                require((2..=most).contains(bits), "it compares too few or too many bits")?;
                alike
            }
            Op::Ones { packs, zeros: places } => {
                check_map(places, written)?;
                require(!places.has_zeros(), "a place is missing")?;
                *packs == step.packs
            }
            &Op::MatMul { shape: [rows, inner, columns], .. } => {
                let count = step.packs.checked_div(elements(&[rows, columns])).unwrap_or(0);
                [[rows, inner], [inner, columns], [rows, columns]]
                    .map(|[height, width]| elements(&[count, height, width]))
                    == [sizes[0], sizes[1], step.packs]
            }
            &Op::Rescale { window: Window { shift, width }, .. } => {
                let most = Gadget::Binary.max_window_end(self.threshold, self.rounding);
                require(
                    self.suite == Suite::Fused
                        && shift >= 1
                        && width >= 2
                        && shift.saturating_add(width) <= most,
                    "its window does not suit the protocol",
                )?;
                alike
            }
            Op::AtLeast { input, threshold } => {
                let (Suite::Fused, Op::Truncate { window, .. }) =
                    (self.suite, &earlier[*input as usize].op)
                else {
                    return Err("it must read a truncation of the fused suite".to_owned());
                };
                let most = Gadget::Binary.max_window_end(self.threshold, Rounding::Exact);
                require(
                    window.width < most && threshold.unsigned_abs() < 1 << (window.width - 1),
                    "its threshold does not suit the window",
                )?;
                alike
            }
        };
        require(fits, "its sizes do not fit together")?;
        Ok(read.saturating_mul(self.packing).saturating_add(written))
    }

    fn matrix(&self, index: u32) -> Check<[usize; 2]> {
        Ok(*self.weights.get(index as usize).ok_or("it names no weight matrix")?)
    }

    fn check_window(
        &self,
        window: Window,
        gadget: Gadget,
        paper_shifts: std::ops::RangeInclusive<u32>,
    ) -> Check {
        let Window { shift, width } = window;
        let suits = match self.suite {
            Suite::Paper => paper_shifts.contains(&shift) && width <= 61,
            Suite::Fused => {
                shift >= 1
                    && width >= Window::narrowest(self.threshold)
                    && shift.saturating_add(width)
                        <= gadget.max_window_end(self.threshold, self.rounding)
                    && (gadget == Gadget::Binary || self.rounding == Rounding::Random)
            }
        };
        require(suits, "its window does not suit the protocol")
    }

    fn check_openings(&self) -> Check {
        let results = self.openings.get(..=self.tail.further_openings).ok_or("it has no output")?;
        for Opening { register, slots, fraction_bits } in &self.openings {
            let step = self.steps.get(*register as usize).ok_or("an output names no register")?;
            check_map(slots, step.packs * self.packing)?;
            check_fraction_bits(*fraction_bits)?;
            require(!slots.is_empty(), "an output is empty")?;
        }
        // A register travels whole, however few of its slots are named.
        let sent = |output: &Opening| self.steps[output.register as usize].packs * self.packing;
        let opened: usize = self.openings.iter().map(|each| each.slots.len().max(sent(each))).sum();
        require(opened <= MAX_SLOTS, "its outputs pass the limit of 2^28 elements")?;
        let opened = results.iter().map(|opening| opening.slots.len()).sum();
        let tail = self.tail.validate(opened, self.signature.result_len());
        tail.map_err(|error| error.to_string())
    }
}

/// Keeps position arithmetic far from overflow. The lengths are checked against the registers.
fn check_geometry(geometry: &Convolution) -> Check {
    let Convolution { stride, dilation, padding, .. } = *geometry;
    require(
        stride.iter().chain(&dilation).all(|step| (1..=MAX_SLOTS).contains(step))
            && padding.iter().all(|&zeros| zeros <= MAX_SLOTS),
        "a stride, dilation or padding is out of range",
    )
}
