//! A graph after its passes, from which plans at several precisions can be made.

use std::borrow::Cow;

use packshare_plan::{Gadget, Plan, Suite, Weights};

use super::bounds::{self, Excess};
use super::lower::{JudgedValue, lower};
use super::passes::{self, Patched};
use super::ranges::{Peaks, find_ranges};
use super::{Calibration, PlanError, PlanOptions, Reveal, label_only, limits, probes};
use crate::graph::Graph;
use crate::lowering::{Format, Lowering, PlanBuilder};

pub(super) struct PreparedGraph<'a> {
    /// The graph before the passes, which gives the float reference. After the values that the
    /// tail reads, its `opened` lists those that comparisons read: see [`Planned::judged_values`].
    pub reference: Cow<'a, Graph>,
    /// The graph after the passes that do not depend on the packing. Ranges are found for this one.
    pub simplified: Graph,
    patched: Option<Patched>,
}

/// A plan, with what is needed to tell how accurate it is.
pub(super) struct Planned {
    pub plan: Plan,
    pub weights: Weights,
    /// Where each of the reference's `opened` values is, unless it is exact.
    ///
    /// A comparison's result can differ from the reference at a near tie whatever the precision.
    /// So the accuracy is judged by what comparisons read, though the client never sees that.
    pub judged_values: Vec<Option<JudgedValue>>,
}

impl<'a> PreparedGraph<'a> {
    /// Runs the passes. Later options may differ from these only in their precision and gadget.
    pub fn new(graph: &'a Graph, options: &PlanOptions) -> Result<Self, PlanError> {
        Format::new(options, false)?;
        limits::check_work(graph)?;
        let mut reference = match options.reveal.unwrap_or_default() {
            Reveal::Scores => Cow::Borrowed(graph),
            Reveal::Label => Cow::Owned(label_only(graph)?),
        };
        let operators = reference.nodes.iter().map(|node| node.operation.operator());
        let compared: Vec<_> = operators.flat_map(|operator| operator.compared_inputs()).collect();
        if !compared.is_empty() {
            reference.to_mut().opened.extend(compared);
        }
        let simplified = passes::simplify(&reference, options.suite);
        // The paper's suite keeps its own layouts.
        let patched = (options.suite == Suite::Fused)
            .then(|| passes::cut_into_patches(&simplified, options.packing));
        Ok(Self { reference, simplified, patched: patched.flatten() })
    }

    /// The graph as it is lowered.
    pub fn lowered(&self) -> &Graph {
        self.patched.as_ref().map_or(&self.simplified, |patched| &patched.graph)
    }

    /// Like [`plan`](Self::plan), for samples that are not measured yet.
    pub fn plan_on(
        &self,
        options: &PlanOptions,
        calibration: Option<&Calibration>,
    ) -> Result<Planned, PlanError> {
        Format::new(options, calibration.is_some())?;
        let measure = |calibration: &Calibration| {
            Peaks::measure(&self.simplified, &calibration.samples, options)
        };
        self.plan(options, calibration.map(measure).transpose()?.as_ref())
    }

    /// A plan with the default ranges, or one calibrated to `peaks`.
    pub fn plan(&self, options: &PlanOptions, peaks: Option<&Peaks>) -> Result<Planned, PlanError> {
        let format = Format::new(options, peaks.is_some())?;
        let mut ranges = find_ranges(&self.simplified, &format, peaks)?;
        if let Some(patched) = &self.patched {
            ranges = ranges.carried_to(&patched.origins);
        }
        let graph = self.lowered();
        let probes = if options.probes { probes::probed(graph) } else { Vec::new() };
        let mut lowering = Lowering::new(format, &ranges, options.packing);
        let (mut openings, mut judged_values) = lower(graph, &mut lowering, &probes)?;
        let mut builder = lowering.builder;

        if options.suite == Suite::Fused && peaks.is_none() {
            match bounds::check_no_wrap(&builder, &ranges.inputs, &graph.signature, &format) {
                Ok(()) => {}
                Err(Excess { of_binary_window: true, .. }) if !options.needs_binary_gadget() => {
                    drop(builder);
                    return self.plan(
                        &PlanOptions { gadget: Some(Gadget::Prime), ..options.clone() },
                        None,
                    );
                }
                Err(Excess { layer, .. }) => return Err(PlanError::WeightsTooLarge { layer }),
            }
        }
        let found = judged_values.iter_mut().flatten().map(|judged| &mut judged.opening);
        builder.remove_unused(openings.iter_mut().chain(found).collect());
        let PlanBuilder { steps, layers, shapes, matrices, .. } = builder;
        let plan = Plan {
            suite: options.suite,
            packing: options.packing,
            threshold: options.threshold,
            rounding: options.rounding,
            signature: graph.signature.clone(),
            input_ranges: ranges.inputs,
            weights: shapes,
            layers,
            steps,
            openings,
            tail: graph.tail.clone(),
        };
        plan.validate()?;
        if !plan.opens_only_its_outputs() {
            return Err(PlanError::OpensTooMuch);
        }
        Ok(Planned { plan, weights: Weights { matrices }, judged_values })
    }
}
