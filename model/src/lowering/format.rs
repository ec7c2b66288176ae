//! The number format that follows from the options: how many bits values have, and which gadget
//! looks at them.

use std::ops::RangeInclusive;

use packshare_kernels::field;
use packshare_plan::{Gadget, MAX_PACKING, MAX_WINDOW_END, Rounding, Suite, Window};

use super::{PlanError, PlanOptions};

const DEFAULT_FRACTION_BITS: u32 = 13;
const DEFAULT_WINDOW_BITS: u32 = 24;
const FUSED_WEIGHT_BITS: u32 = 20;
const FEWEST_DEFAULT_WEIGHT_BITS: u32 = 12;
const PAPER_WEIGHT_BITS: u32 = 13;
/// The sign and the ten bits of ±1024.
const DEFAULT_INTEGER_BITS: u32 = DEFAULT_WINDOW_BITS - DEFAULT_FRACTION_BITS;
/// The paper's truncation fails more often the larger a product is, so its numbers stay short.
const PAPER_CALIBRATED_WIDTH: u32 = 20;
const PAPER_PRODUCT_BITS: u32 = 46;
const PAPER_MOST_FRACTION_BITS: u32 = 40;
/// The highest threshold at which the binary gadget is the default. Its adders grow with the
/// threshold, and past this one the prime gadget sends less.
const BINARY_UP_TO_THRESHOLD: usize = 25;
/// Exact rounding chooses its scales as if this many parties could collude, so that results are the
/// same at every threshold.
const EXACT_THRESHOLD: usize = 63;
/// How far a window ends below the last bit that the overflow check sees. A value that wraps
/// past that bit then lands inside the window, and so goes unseen, once in 2^8 times at most.
const WATCHED_BITS: u32 = 8;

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
    pub rounding: Rounding,
    /// The threshold that scales and bounds leave room for.
    pub threshold: usize,
    /// The highest bit at which a window of the binary gadget may end, or 0 to use none.
    binary_end: u32,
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
        let exact = options.rounding == Rounding::Exact;
        if options.suite == Suite::Paper && (exact || options.gadget.is_some()) {
            return Err(PlanError::RoundingWithPaperSuite);
        }
        if exact && options.gadget == Some(Gadget::Prime) {
            return Err(PlanError::ExactWithPrimeGadget);
        }
        let threshold = if exact { EXACT_THRESHOLD } else { options.threshold };
        check("the threshold", options.threshold, 1..=threshold, "with exact rounding".into())?;
        let wants_binary = match options.gadget {
            Some(gadget) => gadget == Gadget::Binary,
            None => exact || (options.suite == Suite::Fused && threshold <= BINARY_UP_TO_THRESHOLD),
        };
        let binary_end = if wants_binary { watched_end(threshold, options.rounding) } else { 0 };

        let fraction_bits = options.fraction_bits.unwrap_or(DEFAULT_FRACTION_BITS);
        let (width, weight_bits, max_shift) = if options.suite == Suite::Paper {
            Self::paper(options, fraction_bits, calibrated)?
        } else {
            Self::fused(options, fraction_bits, threshold, binary_end)?
        };
        Ok(Self {
            suite: options.suite,
            width,
            weight_bits: weight_bits as i32,
            max_shift: max_shift as i32,
            default_range: 2f64.powi(width as i32 - 1 - fraction_bits as i32),
            rounding: options.rounding,
            threshold,
            binary_end,
        })
    }

    /// The width, the weight bits and the most bits that a rounding drops.
    fn fused(
        options: &PlanOptions,
        fraction_bits: u32,
        threshold: usize,
        binary_end: u32,
    ) -> Result<(u32, u32, u32), PlanError> {
        // The room is the most that a window's shift and width may add up to. One bit is kept back for
        // a max-pool, which compares differences of twice the range.
        let binary_room = binary_end.saturating_sub(1);
        let room = if options.needs_binary_gadget() { binary_room } else { MAX_WINDOW_END - 1 };
        let narrowest = Window::narrowest(threshold);
        let width = options.window_bits.unwrap_or(DEFAULT_WINDOW_BITS.max(narrowest));
        let weight_bits = match options.weight_bits {
            Some(bits) => bits,
            // A wider window then has to take its bits from the weights.
            None if options.needs_binary_gadget() => {
                FUSED_WEIGHT_BITS.min(room.saturating_sub(width)).max(FEWEST_DEFAULT_WEIGHT_BITS)
            }
            None => FUSED_WEIGHT_BITS,
        };
        if options.window_bits.is_some() {
            // If no window fits beside the weight bits, the error should name those, and they are
            // checked next.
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
        // The prime gadget's larger room would save a few roundings, but the binary gadget saves far
        // more. So values keep to its room if they can.
        let room = if width + weight_bits <= binary_room { binary_room } else { room };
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

    /// `shift` rounded up to one of a few standard shifts. Steps with the same window share one
    /// overflow check.
    pub fn common_shift(&self, shift: i32) -> i32 {
        let above = (shift - self.weight_bits).max(0).cast_unsigned().next_multiple_of(4);
        (self.weight_bits + above.cast_signed()).min(self.max_shift).max(shift)
    }

    /// The gadget for a step that looks at `window`.
    pub fn gadget(&self, window: Window) -> Gadget {
        if window.shift + window.width <= self.binary_end { Gadget::Binary } else { Gadget::Prime }
    }

    /// The most bits that a comparison of unrounded values should look at.
    pub fn widest_comparison(&self) -> u32 {
        watched_end(self.threshold, Rounding::Exact)
    }

    /// The most by which one rounding is off, in units of its result.
    pub fn rounding_error(&self) -> f64 {
        match (self.suite, self.rounding) {
            (Suite::Paper, _) => 1.0,
            (_, Rounding::Exact) => 0.5,
            _ => (self.threshold + 2) as f64 / 2.0,
        }
    }

    /// The window that drops `shift` bits.
    pub fn window(&self, shift: i32) -> Window {
        let width = if self.suite == Suite::Paper { field::BITS } else { self.width };
        Window { shift: shift.cast_unsigned(), width }
    }
}

/// The highest bit at which a window of the binary gadget has [`WATCHED_BITS`] above it.
fn watched_end(threshold: usize, rounding: Rounding) -> u32 {
    Gadget::Binary.visible_bits(threshold, rounding) - WATCHED_BITS
}

/// How often `from` must be doubled to reach `to`.
pub(super) fn doublings(from: f64, to: f64) -> i32 {
    // The margin keeps a ratio that is a power of two but for rounding from counting as more.
    ((to / from).log2() - 1e-9).ceil().clamp(0.0, 4096.0) as i32
}
