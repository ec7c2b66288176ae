//! The memory that a model's queries take, from which the leader schedules them.

use packshare_protocol::Scheme;
use serde::{Deserialize, Serialize};

use super::programs::ProgramTerms;

/// The most input shares in a job of several samples, which a party holds while the job waits.
const MAX_BATCH_WORDS: usize = 1 << 20;

/// What the queries of one model take at one party, in bytes.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct JobSizes {
    /// For all running queries together.
    pub budget: u64,
    /// The arena of a job with one sample, which is also what a pool entry holds.
    pub single: u64,
    /// An estimate of what each further sample adds.
    pub further: u64,
    /// What the program for one sample holds.
    pub program: u64,
    /// What is set aside for compiling that program, at the first try.
    pub single_program_budget: u64,
    /// The most for compiling any program.
    pub largest_program_budget: u64,
    /// The input shares of one sample, in words.
    pub input_words: usize,
}

impl JobSizes {
    /// The most that a job of `samples` may take. A batch gets three eighths of the budget, so that
    /// two of them still leave a quarter for small jobs.
    fn limit(self, samples: usize) -> u64 {
        if samples == 1 { self.budget } else { self.budget / 8 * 3 }
    }

    /// The sizes for a group with two parties whose own are these. A device's limits can leave a
    /// party the least memory for queries, while another has the least for programs.
    pub fn within_both(self, other: Self) -> Self {
        let tighter = if other.budget < self.budget { other } else { self };
        let most = self.largest_program_budget.min(other.largest_program_budget);
        Self {
            single_program_budget: tighter.single_program_budget.min(most),
            largest_program_budget: most,
            ..tighter
        }
    }

    pub fn program_terms(self, group: Scheme, samples: usize) -> ProgramTerms {
        let program_budget =
            if samples == 1 { self.single_program_budget } else { self.largest_program_budget };
        ProgramTerms { group, samples, arena_budget: self.limit(samples), program_budget }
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
