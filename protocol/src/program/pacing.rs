//! How finely a plan's work is cut, so that it fits the memory budget and the caches.

use packshare_plan::{Gadget, Op, Plan, Suite};

use crate::Scheme;
use crate::circuit::Pacing;
use crate::field::{FieldKind, GROUP};

/// The work of one offline batch, for each party. Larger batches make fewer rounds and larger
/// messages; smaller ones stay in the cache.
const BATCH_WORK_A_PARTY: usize = 1 << 16;

/// The most bytes of steps in one piece, however large the budget. That is about 400,000 steps.
const LARGEST_SECTION_BYTES: u64 = 1 << 28;

/// What the comparisons of one plan need. *Work* counts the words that are dealt or gathered.
pub(super) struct Pacer {
    parties: usize,
    /// The packs in a chunk, unless the budget asks for fewer.
    chunk: usize,
    /// A generous bound on the work of comparing one pack.
    work_a_pack: usize,
    /// A lower bound on the bytes that a party holds for each word of work in a piece.
    bytes_a_work: f64,
    program_bytes: u64,
}

impl Pacer {
    pub(super) fn new(plan: &Plan, scheme: Scheme, program_bytes: u64) -> Self {
        let parties = scheme.parties();
        let holds_bits_mod_p = |op: &Op| match op {
            Op::Truncate { gadget, .. } | Op::Relu { gadget, .. } | Op::Max { gadget, .. } => {
                *gadget == Gadget::Prime
            }
            _ => false,
        };
        if plan.suite == Suite::Paper || plan.steps.iter().any(|step| holds_bits_mod_p(&step.op)) {
            // A comparison of this many packs stays in the second-level cache.
            return Self {
                parties,
                chunk: 4096,
                work_a_pack: 512,
                bytes_a_work: 2.0,
                program_bytes,
            };
        }
        // Each dealer gives two numbers and up to 64 bits, and the adders gather as many bits.
        let dealt = (scheme.threshold() + 1) * (2 + 2 * scheme.unit(FieldKind::Binary));
        // A step on binary shares is 64 times shorter, so chunks are longer to pay for each step.
        Self {
            parties,
            chunk: 16384,
            work_a_pack: 2 * (dealt + 40),
            bytes_a_work: 0.8,
            program_bytes,
        }
    }

    /// The work in the largest piece that might fit in `bytes`.
    pub(super) fn largest_piece(&self, bytes: u64) -> usize {
        (bytes as f64 / self.bytes_a_work) as usize
    }

    pub(super) fn pacing(&self, piece_work: usize) -> Pacing {
        let batch_work = (BATCH_WORK_A_PARTY * self.parties).min(piece_work / 8);
        let groups = (piece_work / self.work_a_pack).min(self.chunk) / GROUP;
        let Self { program_bytes, .. } = *self;
        // Two pieces are held at once, and the earlier ones need room too.
        let section_bytes = (program_bytes / 6).min(LARGEST_SECTION_BYTES) as usize;
        Pacing {
            piece_work,
            batch_work,
            chunk: groups.max(1) * GROUP,
            section_bytes,
            program_bytes,
        }
    }
}
