//! A king's work on the shares that it has gathered.

use packshare_kernels::{Write, field};
use packshare_plan::Window;

use super::kernels::Map;
use super::streams::Purpose;
use super::{Party, bit_packing};
use crate::Error;
use crate::circuit::KingTask;
use crate::circuit::king_task::Delivery;
use crate::error::check_canonical;
use crate::field::FieldKind;
use crate::shape::Slots;

impl Party {
    /// For each of the task's replies, the words to broadcast, or else the rows of shares to send
    /// in ring order and then the king's own.
    pub(super) fn serve(
        &mut self,
        task: KingTask,
        gathered: &[u64],
    ) -> Result<Vec<Vec<u64>>, Error> {
        if task.field() == FieldKind::Prime {
            check_canonical(gathered)?;
        }
        #[cfg(test)]
        self.probe.record(task, gathered);
        let mut values = self.open(task, gathered)?;

        let mut answers = Vec::new();
        // For each reply that scatters the values, how many of their low bits it drops.
        let shifts = match task {
            KingTask::Open(window) => return Ok(vec![bit_packing::pack(&values, window)]),
            KingTask::OpenBits => {
                return Ok(vec![bit_packing::pack(&values, Window { shift: 0, width: u64::BITS })]);
            }
            KingTask::Reduce { .. } | KingTask::Replicate | KingTask::Separate => vec![0],
            KingTask::InverseSqrt { .. } if values.contains(&0) => return Err(Error::RandomZero),
            KingTask::InverseSqrt { .. } => {
                self.kernels.call(|backend| backend.inverse_sqrt(&mut values))?;
                vec![0]
            }
            KingTask::Shift(shift) | KingTask::SumSlots(shift) => vec![shift],
            KingTask::Decompose { places, quotient } => {
                if let Some(places) = places {
                    answers.push(self.share_bits(Purpose::Scatter, &values, places)?);
                }
                quotient.map_or(Vec::new(), |shift| vec![shift, field::BITS - 1])
            }
        };
        for (reply, shift) in task.replies(self.scheme)[answers.len()..].iter().zip(shifts) {
            let Delivery::Scatter(sharing) = reply.delivery else {
                unreachable!("the tasks that broadcast have returned");
            };
            answers.push(self.share_shifted(Purpose::Scatter, sharing, &values, shift)?);
        }
        Ok(answers)
    }

    /// Interpolates what the task needs of the gathered polynomials, as a row for each slot.
    fn open(&mut self, task: KingTask, gathered: &[u64]) -> Result<Vec<u64>, Error> {
        let scheme = self.scheme;
        let (k, row_len) = (scheme.packing(), gathered.len() / scheme.parties());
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
        let mut values = vec![0; rows * value_len];
        let inputs: Vec<&[u64]> = gathered.chunks(row_len).collect();
        let mut outputs: Vec<&mut [u64]> = values.chunks_mut(value_len).collect();
        self.kernels.apply(map, &inputs, &mut outputs, Write::Replace)?;
        Ok(values)
    }
}
