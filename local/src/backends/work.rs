//! What programs ask of a backend, as reports show it.

use packshare_kernels::workspace::WorkCounts;
use serde::Serialize;

/// One party's share of the work, counted from the programs. `auto` estimates from the same counts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct BackendWork {
    /// The times that the party waits for its results, to send them.
    exchanges: u64,
    operations: u64,
    /// Sent, received or drawn from a PRG.
    transferred_bytes: u64,
    /// Outside the layers' products.
    row_multiply_adds: u64,
    /// The convolutions and dense layers.
    products: u64,
    product_multiply_adds: u64,
    /// Their inputs and outputs.
    product_bytes: u64,
}

impl BackendWork {
    /// The sum over `programs`.
    pub fn of<'a>(programs: impl Iterator<Item = &'a WorkCounts>) -> Self {
        let mut work = Self::default();
        for counts in programs {
            work.exchanges += counts.exchanges;
            work.operations += counts.operations;
            work.transferred_bytes += 8 * counts.transferred_words;
            work.row_multiply_adds += counts.row_multiply_adds;
            for product in &counts.products {
                work.products += 1;
                work.product_multiply_adds +=
                    product.output_len() as u64 * product.filter_rows() as u64;
                work.product_bytes += 8 * (product.input_len() + product.output_len()) as u64;
            }
        }
        work
    }
}
