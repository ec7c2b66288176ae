//! What users choose about a plan.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use packshare_kernels::Backend;
use packshare_plan::{Gadget, Rounding, Suite};

use super::PlanError;

/// What the client learns about a sample.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reveal {
    /// The model's outputs, and values that they determine, such as a final softmax's logits.
    #[default]
    Scores,
    /// The class alone. The parties find it under sharing, and a tie goes to the lower class.
    Label,
}

/// How to plan a model. A choice left at `None` takes its default.
#[derive(Clone)]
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
    /// Whether to open every layer's result as well, for [`Probes`](crate::planner::Probes).
    pub probes: bool,
    /// How the fused suite rounds. Exact rounding needs the binary gadget for every step.
    pub rounding: Rounding,
    /// The gadget for all of the fused suite's windows. By default the planner chooses for each.
    pub gadget: Option<Gadget>,
    /// What the client learns. By default it is all the outputs.
    pub reveal: Option<Reveal>,
    /// What multiplies by the weights when a plan is tried in the clear. By default, scalar code.
    pub backend: Option<Arc<dyn Backend>>,
    /// Once another thread sets this, planning fails before the next sample that it would try.
    pub stop: Arc<AtomicBool>,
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
            rounding: Rounding::Random,
            gadget: None,
            reveal: None,
            backend: None,
            stop: Arc::default(),
        }
    }

    pub(crate) fn check_stop(&self) -> Result<(), PlanError> {
        if self.stop.load(Ordering::Relaxed) { Err(PlanError::Stopped) } else { Ok(()) }
    }

    /// Whether no step may fall back to the prime gadget.
    pub(crate) fn needs_binary_gadget(&self) -> bool {
        self.rounding == Rounding::Exact || self.gadget == Some(Gadget::Binary)
    }

    /// Whether the user chose weight or window bits, and so answers for the accuracy.
    pub(crate) fn sets_width(&self) -> bool {
        self.weight_bits.is_some() || self.window_bits.is_some()
    }
}

impl fmt::Debug for PlanOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PlanOptions")
            .field("suite", &self.suite)
            .field("packing", &self.packing)
            .field("threshold", &self.threshold)
            .field("fraction_bits", &self.fraction_bits)
            .field("weight_bits", &self.weight_bits)
            .field("window_bits", &self.window_bits)
            .field("rounding", &self.rounding)
            .field("gadget", &self.gadget)
            .field("reveal", &self.reveal)
            .finish_non_exhaustive()
    }
}
