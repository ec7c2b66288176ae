//! A king's work on the shares that it has gathered.

use packshare_kernels::workspace::{BitRange, Condition, Operation, Region};
use packshare_kernels::{Write, field};

use super::Party;
use super::maps::Map;
use super::memory::Memory;
use super::streams::Purpose;
use crate::Error;
use crate::circuit::KingTask;
use crate::circuit::king_task::{Delivery, Reply};
use crate::field::FieldKind;
use crate::shape::Slots;

impl Party {
    /// For each of the task's `replies`, a temporary with the words to broadcast, or else with the
    /// rows of shares to send in ring order and then the king's own.
    pub(super) fn serve(
        &mut self,
        task: KingTask,
        replies: &[Reply],
        gathered: Region,
        memory: &mut Memory<'_>,
    ) -> Result<Vec<Region>, Error> {
        let values = self.open(task, gathered, memory)?;
        let mut answers = Vec::new();
        // For each reply that scatters the values, how many of their low bits it drops.
        let shifts: &[u32] = match task {
            KingTask::OpenBits => return Ok(vec![values]),
            KingTask::Open(window) => {
                let output = memory.temporary((values.len * window.width as usize).div_ceil(64))?;
                let bits = BitRange { shift: window.shift, width: window.width };
                memory.run(Operation::Pack { values, bits, output })?;
                answers.push(output);
                &[]
            }
            KingTask::Reduce { .. } | KingTask::Replicate | KingTask::Separate => &[0],
            KingTask::InverseSqrt { .. } => {
                memory.run(Operation::Require(values, Condition::NonZero))?;
                memory.run(Operation::InverseSqrt(values))?;
                &[0]
            }
            KingTask::Shift(shift) | KingTask::SumSlots(shift) => &[shift],
            KingTask::Decompose { places, quotient } => {
                if let Some(places) = places {
                    answers.push(self.share_bits(Purpose::Scatter, values, places, memory)?);
                }
                match quotient {
                    Some(shift) => &[shift, field::BITS - 1],
                    None => &[],
                }
            }
        };
        for (reply, &shift) in replies[answers.len()..].iter().zip(shifts) {
            let Delivery::Scatter(sharing) = reply.delivery else {
                unreachable!("the replies that are broadcast have been made");
            };
            answers.push(self.share_shifted(Purpose::Scatter, sharing, values, shift, memory)?);
        }
        memory.free([values]);
        Ok(answers)
    }

    /// Interpolates what the task needs of the gathered polynomials, as a row for each slot.
    fn open(
        &mut self,
        task: KingTask,
        gathered: Region,
        memory: &mut Memory<'_>,
    ) -> Result<Region, Error> {
        let scheme = self.scheme;
        let (k, row_len) = (scheme.packing(), gathered.len / scheme.parties());
        let (map, rows, value_len) = match task {
            KingTask::SumSlots(_) => (Map::SlotSum, 1, row_len),
            KingTask::Reduce { field, slots, .. } => {
                (Map::Open(field, slots), slots.count(scheme), row_len)
            }
            KingTask::Separate => {
                (Map::OpenPlanes, k * task.unit(scheme), row_len / task.unit(scheme))
            }
            KingTask::OpenBits => (Map::OpenBits, k, row_len / task.unit(scheme)),
            _ => (Map::Open(FieldKind::Prime, Slots::All), k, row_len),
        };
        let values = memory.temporary(rows * value_len)?;
        let inputs: Vec<Region> = gathered.chunks(row_len).collect();
        let outputs: Vec<Region> = values.chunks(value_len).collect();
        memory.apply(self.maps.get(map)?, &inputs, &outputs, Write::Replace)?;
        Ok(values)
    }
}
