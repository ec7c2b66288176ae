//! The memory that a model's queries take, from which the leader schedules them.

use serde::{Deserialize, Serialize};

/// The most input shares in a job of several samples, which a party holds while the job waits.
const MAX_BATCH_WORDS: usize = 1 << 20;

/// What the queries of one model take at one party, in bytes.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct JobSizes {
    /// For all running queries together.
    pub budget: u64,
    /// The peak of a job with one sample.
    pub single: u64,
    /// An estimate of what each further sample adds.
    pub further: u64,
    pub pool_entry: u64,
    /// The input shares of one sample, in words.
    pub input_words: usize,
}

impl JobSizes {
    /// The most that a job of `samples` may take. A batch gets three eighths of the budget, so that
    /// two of them still leave a quarter for small jobs.
    pub fn limit(self, samples: usize) -> u64 {
        if samples == 1 { self.budget } else { self.budget / 8 * 3 }
    }

    /// The most samples in a job.
    pub fn batch(self) -> usize {
        let further = self.limit(2).saturating_sub(self.single) / self.further.max(1);
        let most = (MAX_BATCH_WORDS / self.input_words.max(1)).max(1);
        further.saturating_add(1).min(most as u64) as usize
    }

    /// What the leader sets aside for a job of `samples`.
    pub fn bytes(self, samples: usize) -> u64 {
        let further = self.further.saturating_mul(samples.saturating_sub(1) as u64);
        self.single.saturating_add(further).min(self.limit(samples))
    }
}
