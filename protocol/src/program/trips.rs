//! Laying out one trip to the kings: who serves, which buffers travel, and which masks hide them.

use std::collections::BTreeMap;

use super::balance::Balancer;
use super::instruction::{Attribution, Load, Masks, Task, Trip};
use super::schedule::Scheduler;
use crate::Scheme;
use crate::circuit::KingTask;
use crate::circuit::node::{Factors, Local, Moment, Monomial, Phase, ValueId};
use crate::field::FieldKind;

/// With fewer bundles of m groups than this, their padding costs more than bundling saves.
const LEAST_BUNDLES: usize = 2;

/// A step of the circuit that needs a king.
pub(super) struct TripRequest {
    pub units: usize,
    pub inputs: Vec<ValueId>,
    pub outputs: Vec<ValueId>,
    pub layer: usize,
    pub dealing: Moment,
}

impl Scheduler {
    pub(super) fn trip(
        &mut self,
        moment: Moment,
        tasks: BTreeMap<KingTask, Vec<TripRequest>>,
        balancer: &mut Balancer,
    ) -> Trip {
        let kings = balancer.kings(king_words(self.scheme, &tasks));
        let load = |(task, all): (KingTask, Vec<_>)| self.load(moment, task, all, kings.len());
        let loads: Vec<Load> = tasks.into_iter().map(load).collect();
        for load in &loads {
            for (rank, &king) in kings.iter().enumerate() {
                balancer.charge(king, load.task.king_words(self.scheme, load.range(rank).len()));
            }
        }
        Trip { kings, loads }
    }

    fn load(
        &mut self,
        moment: Moment,
        task: KingTask,
        all: Vec<TripRequest>,
        kings: usize,
    ) -> Load {
        let m = self.scheme.unit(FieldKind::Binary);
        let reduces_bits = matches!(task, KingTask::Reduce { field: FieldKind::Binary, .. });
        // A mask of bits costs a little more to deal, which two bits an element do not repay.
        if reduces_bits && m > 2 && total_units(&all) >= LEAST_BUNDLES * m {
            return self.bundled_load(moment, &all, kings);
        }
        let (scheme, units) = (self.scheme, total_units(&all));
        let width = units.div_ceil(kings);
        let stride = units.next_multiple_of(width);
        let row_len = stride * task.unit(scheme);
        let operands = self.buffer(task.inputs(scheme) * row_len);
        for i in 0..task.inputs(scheme) {
            self.lay(all.iter().map(|request| request.inputs[i]), operands, i * row_len);
        }
        let (mut results, mut outputs) = (Vec::new(), 0);
        for reply in task.replies(scheme) {
            let buffer = self.buffer(reply.outputs * stride * reply.unit);
            for i in 0..reply.outputs {
                let values = all.iter().map(|request| request.outputs[outputs + i]);
                self.lay(values, buffer, i * stride * reply.unit);
            }
            results.push(buffer);
            outputs += reply.outputs;
        }
        let (masks, layers) =
            self.order_masks(moment.phase, task, &all, stride.min(scheme.threshold() * width));
        Load { task, units, width, operands, results, masks, layers }
    }

    /// A load that reduces binary packs of bits to degree `d`, m to an element.
    ///
    /// The requests are laid end to end, padded with zeros, and cut into m rows. A king gathers
    /// `Σ x^i · row i`, and its m answers are those rows again.
    fn bundled_load(&mut self, moment: Moment, all: &[TripRequest], kings: usize) -> Load {
        let (task, m) = (KingTask::Separate, self.scheme.unit(FieldKind::Binary));
        let groups = total_units(all);
        let width = groups.div_ceil(m).div_ceil(kings);
        let units = groups.div_ceil(m).next_multiple_of(width);
        let (rows, bundled) = (self.value(m * units * m), self.value(units * m));
        let rows_buffer = self.locate(rows.value).buffer;
        self.lay(all.iter().map(|request| request.inputs[0]), rows_buffer, 0);
        let results = self.buffer(rows.len);
        self.lay(all.iter().map(|request| request.outputs[0]), results, 0);

        let row = |i: usize| Monomial {
            coefficient: 1 << i,
            factors: Factors::One(rows.slice(i * bundled.len, bundled.len)),
        };
        let padding = rows.slice(groups * m, rows.len - groups * m);
        for (terms, output) in [(Vec::new(), padding), ((0..m).map(row).collect(), bundled)] {
            let (work, layer) = (Local::Combine(FieldKind::Binary, terms), all[0].layer);
            if output.len > 0 {
                self.add_task(moment, Task::Local { work, output }, layer);
            }
        }
        let mask_units = units.min(self.scheme.threshold() * width);
        let (masks, layers) = self.order_masks(moment.phase, task, all, mask_units);
        let operands = self.locate(bundled.value).buffer;
        Load { task, units, width, operands, results: vec![results], masks, layers }
    }

    /// Has `units` units dealt of each mask that `task` needs. Also says whose the load is.
    fn order_masks(
        &mut self,
        phase: Phase,
        task: KingTask,
        all: &[TripRequest],
        units: usize,
    ) -> (Option<Masks>, Attribution) {
        let layers = Attribution(all.iter().map(|each| (each.layer, each.units as f64)).collect());
        let (scheme, part) = (self.scheme, units as f64 / total_units(all) as f64);
        // Every request's dealing comes before the trip, and the last keeps masks for least long.
        let dealing = all[all.len() - 1].dealing;
        let mut order_mask = |sharing| {
            let mask = self.value(units * task.unit(scheme));
            let shares = layers.0.iter().map(|&(layer, units)| (layer, units * part));
            self.order(dealing, (sharing, phase), mask.value, shares);
            mask
        };
        let outputs = 0..task.replies(scheme)[0].outputs;
        let masks = task.masking().map(|masking| Masks {
            zero: order_mask(masking.zero),
            random: outputs.filter_map(|_| masking.random.map(&mut order_mask)).collect(),
        });
        (masks, layers)
    }
}

fn total_units(requests: &[TripRequest]) -> usize {
    requests.iter().map(|request| request.units).sum()
}

/// The words that the kings of one round send together.
pub(super) fn king_words(scheme: Scheme, tasks: &BTreeMap<KingTask, Vec<TripRequest>>) -> usize {
    tasks.iter().map(|(task, all)| task.king_words(scheme, total_units(all))).sum()
}
