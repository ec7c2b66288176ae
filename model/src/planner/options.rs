//! What users choose about a plan, and the number format that follows from it.

use std::ops::RangeInclusive;

use super::PlanError;
use packshare_kernels::field;
use packshare_plan::{Gadget, MAX_PACKING, MAX_WINDOW_END, Suite, Window};

const DEFAULT_FRACTION_BITS: u32 = 13;
const DEFAULT_WINDOW_BITS: u32 = 24;
const FUSED_WEIGHT_BITS: u32 = 20;
const PAPER_WEIGHT_BITS: u32 = 13;
/// The sign and the ten bits of ±1024.
const DEFAULT_INTEGER_BITS: u32 = DEFAULT_WINDOW_BITS - DEFAULT_FRACTION_BITS;
/// The paper's truncation fails more often the larger a product is, so its numbers stay short.
const PAPER_CALIBRATED_WIDTH: u32 = 20;
const PAPER_PRODUCT_BITS: u32 = 46;
const PAPER_MOST_FRACTION_BITS: u32 = 40;

/// How to plan a model. A precision left at `None` takes the suite's default.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct PlanOptions {
    /// The protocols that will run the plan.
    pub suite: Suite,
    /// The slots in a pack.
    pub packing: usize,
    /// How many parties may collude.
    pub threshold: usize,
    /// The fractional bits of activations, 13 by default. Calibration chooses them by itself.
    pub fraction_bits: Option<u32>,
    /// The fractional bits of weights: by default 20, or 13 in the paper's suite.
    pub weight_bits: Option<u32>,
    /// The bits that the fused suite compares, sign included, 24 by default.
    pub window_bits: Option<u32>,
    /// Whether to open every layer's result as well, for [`Probes`](super::Probes).
    pub probes: bool,
}

impl PlanOptions {
    /// The default precision, without probes.
    pub fn new(suite: Suite, packing: usize, threshold: usize) -> Self {
        Self {
            suite,
            packing,
            threshold,
            fraction_bits: None,
            weight_bits: None,
            window_bits: None,
            probes: false,
        }
    }

    /// Whether the user chose weight or window bits, and so answers for the accuracy.
    pub(super) fn sets_width(&self) -> bool {
        self.weight_bits.is_some() || self.window_bits.is_some()
    }
}

/// Checked precision options.
///
/// Scales are given as a *quantum*, the real number that the integer 1 stands for. A *range* is
/// the magnitude that a value must stay below.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Format {
    pub suite: Suite,
    /// The bits of a value after rounding. The paper's suite does not enforce it.
    pub width: u32,
    /// The bits that a product with weights adds, and that its rounding drops again.
    pub weight_bits: i32,
    /// The most bits that one rounding may drop.
    pub max_shift: i32,
    /// Every value's range, when there is no calibration.
    pub default_range: f64,
}

fn check(
    option: &'static str,
    value: usize,
    usable: RangeInclusive<usize>,
    given_that: String,
) -> Result<(), PlanError> {
    match usable.contains(&value) {
        true => Ok(()),
        false => Err(PlanError::Option { option, value, usable, given_that }),
    }
}

fn check_bits(
    option: &'static str,
    bits: u32,
    usable: [u32; 2],
    given: String,
) -> Result<(), PlanError> {
    check(option, bits as usize, usable[0] as usize..=usable[1] as usize, given)
}

impl Format {
    pub fn new(options: &PlanOptions, calibrated: bool) -> Result<Self, PlanError> {
        check("the packing", options.packing, 1..=MAX_PACKING, "slots".into())?;
        check("the threshold", options.threshold, 1..=MAX_PACKING, "parties".into())?;
        if calibrated && options.fraction_bits.is_some() {
            return Err(PlanError::FractionBitsWithCalibration);
        }
        let fraction_bits = options.fraction_bits.unwrap_or(DEFAULT_FRACTION_BITS);
        let (width, weight_bits, max_shift) = if options.suite == Suite::Paper {
            Self::paper(options, fraction_bits, calibrated)?
        } else {
            Self::fused(options, fraction_bits)?
        };
        Ok(Self {
            suite: options.suite,
            width,
            weight_bits: weight_bits as i32,
            max_shift: max_shift as i32,
            default_range: 2f64.powi(width as i32 - 1 - fraction_bits as i32),
        })
    }

    fn fused(options: &PlanOptions, fraction_bits: u32) -> Result<(u32, u32, u32), PlanError> {
        // The differences of a max-pool take the last bit.
        let room = MAX_WINDOW_END - 1;
        let narrowest = Window::narrowest(options.threshold);
        let width = options.window_bits.unwrap_or(DEFAULT_WINDOW_BITS.max(narrowest));
        let weight_bits = options.weight_bits.unwrap_or(FUSED_WEIGHT_BITS);
        if options.window_bits.is_some() {
            // Where no window could fit, the fault is with the weight bits, which come next.
            let widest = room.checked_sub(weight_bits.max(1)).filter(|&widest| widest >= narrowest);
            let given = match widest {
                Some(_) => {
                    format!("with {weight_bits} weight bits and threshold {}", options.threshold)
                }
                None => format!("with threshold {}", options.threshold),
            };
            check_bits("the window bits", width, [narrowest, widest.unwrap_or(room - 1)], given)?;
        }
        let given = || format!("with a window of {width} bits");
        check_bits("the weight bits", weight_bits, [1, room - width], given())?;
        check_bits("the fraction bits", fraction_bits, [0, width - 2], given())?;
        Ok((width, weight_bits, room - width))
    }

    fn paper(
        options: &PlanOptions,
        fraction_bits: u32,
        calibrated: bool,
    ) -> Result<(u32, u32, u32), PlanError> {
        if options.window_bits.is_some() {
            return Err(PlanError::WindowWithPaperSuite);
        }
        let weight_bits = options.weight_bits.unwrap_or(PAPER_WEIGHT_BITS);
        let most = PAPER_MOST_FRACTION_BITS;
        let assumed = if options.fraction_bits.is_some() { 0 } else { fraction_bits };
        check_bits(
            "the weight bits",
            weight_bits,
            [1, most - assumed],
            "in the paper's protocol".into(),
        )?;
        let given = format!("with {weight_bits} weight bits in the paper's protocol");
        check_bits("the fraction bits", fraction_bits, [0, most - weight_bits], given)?;
        let width =
            if calibrated { PAPER_CALIBRATED_WIDTH } else { fraction_bits + DEFAULT_INTEGER_BITS };
        Ok((width, weight_bits, PAPER_PRODUCT_BITS.saturating_sub(width).max(weight_bits)))
    }

    /// The quantum at which `range` fills a window.
    pub fn unit(&self, range: f64) -> f64 {
        range * 2f64.powi(1 - self.width as i32)
    }

    /// The finest quantum at which a value of this range can still be rounded.
    pub fn finest(&self, range: f64) -> f64 {
        self.unit(range) * 2f64.powi(-self.max_shift)
    }

    /// The bits to drop from a value so that its range fits a window.
    pub fn surplus(&self, quantum: f64, range: f64) -> i32 {
        doublings(quantum, self.unit(range))
    }

    /// The surplus that a value may carry into a product, which saves it a rounding of its own.
    pub fn slack(&self) -> i32 {
        (self.max_shift - self.weight_bits).min(8)
    }

    /// The least shift from `shift` up among a few, since each window costs its own overflow check.
    pub fn common_shift(&self, shift: i32) -> i32 {
        let above = (shift - self.weight_bits).max(0).cast_unsigned().next_multiple_of(4);
        (self.weight_bits + above.cast_signed()).min(self.max_shift).max(shift)
    }

    /// The gadget for a step that looks at `window`.
    pub fn gadget(&self, _: Window) -> Gadget {
        Gadget::Prime
    }

    /// The window that drops `shift` bits.
    pub fn window(&self, shift: i32) -> Window {
        let width = if self.suite == Suite::Paper { field::BITS } else { self.width };
        Window { shift: shift.cast_unsigned(), width }
    }
}

/// How often `from` must be doubled to reach `to`.
pub(super) fn doublings(from: f64, to: f64) -> i32 {
    // The margin keeps a ratio that is a power of two but for rounding from counting as more.
    ((to / from).log2() - 1e-9).ceil().clamp(0.0, 4096.0) as i32
}
