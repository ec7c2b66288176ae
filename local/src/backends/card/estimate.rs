//! Where a program should run, from its counts and the measured speeds.
//!
//! Only the backend's time is estimated, since the network and the PRG take the same either way. The
//! CPU is assumed to use all its cores perfectly, which favours it.

use std::fmt;

use packshare_backend_gpu::{GpuBackend, Speed};
use packshare_kernels::workspace::WorkCounts;
use packshare_kernels::{Backend, Convolution};

use super::Measurement;

/// The card must promise at most this share of the CPU's time, so that noise decides nothing.
const WINNING_SHARE: f64 = 0.8;

/// A product with a shorter side runs at the thin rate.
const SHORTEST_DENSE_SIDE: usize = 16;

/// About how many multiply-adds on rows a program does for each word that it sends, receives or
/// draws. It is used only before any program is known.
const ROW_WORK_PER_WORD: f64 = 4.0;

/// What the card does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Placement {
    Nothing,
    LargeProducts,
    Everything,
}

#[derive(Debug, Clone, Copy)]
pub struct Estimator {
    pub measurement: Measurement,
    pub cores: usize,
    /// The bytes of weights that may stay on the card.
    pub weight_bytes: u64,
    /// The bytes that a program's buffers may take there.
    pub working_bytes: u64,
}

/// One party's seconds in its backend, with each placement.
#[derive(Debug, Clone, Copy)]
pub struct Estimate {
    pub nothing: f64,
    pub large_products: f64,
    /// Or why that is ruled out.
    pub everything: Result<f64, &'static str>,
    /// The share of the weights that must be uploaded at every use.
    pub streamed: f64,
}

impl Measurement {
    /// Whether the card beats `cores` cores on any product, before the cost of reaching it.
    pub fn card_can_win(&self, cores: usize) -> bool {
        let Self { cpu, gpu, .. } = self;
        [(gpu.multiply_add, cpu.multiply_add), (gpu.thin_multiply_add, cpu.thin_multiply_add)]
            .iter()
            .any(|(card, core)| card * cores as f64 <= WINNING_SHARE * core)
    }
}

fn weight_words(product: &Convolution) -> f64 {
    product.filter_rows() as f64 * product.filter_columns() as f64
}

fn product_seconds(speed: &Speed, product: &Convolution) -> f64 {
    let rows = product.images * product.output[0] * product.output[1];
    let thin = rows.min(product.output_channels).min(product.filter_rows()) < SHORTEST_DENSE_SIDE;
    rows as f64
        * weight_words(product)
        * if thin { speed.thin_multiply_add } else { speed.multiply_add }
}

impl Estimator {
    pub fn new(measurement: Measurement, cores: usize, gpu: &GpuBackend) -> Self {
        // The CPU keeps all weights, in case the card is lost. A second copy in the same memory would
        // double what a party holds.
        let weight_bytes = if gpu.adapter().shares_host_memory() { 0 } else { gpu.weight_budget() };
        Self { measurement, cores, weight_bytes, working_bytes: gpu.working_memory(u64::MAX) }
    }

    /// Whether the work outside the products could be faster on the card, traffic included.
    pub fn card_suits_rows(&self) -> bool {
        let Measurement { cpu, gpu, .. } = self.measurement;
        gpu.word / ROW_WORK_PER_WORD + gpu.row_multiply_add
            < cpu.row_multiply_add / self.cores as f64
    }

    fn on_cpu(&self, product: &Convolution) -> f64 {
        // Winograd's method saves the CPU up to half of the time on these layers.
        let halved =
            matches!(product, Convolution { kernel: [3, 3], stride: [1, 1], groups: 1, .. });
        let share = if halved { 0.5 } else { 1.0 };
        share * product_seconds(&self.measurement.cpu, product) / self.cores as f64
    }

    /// For an input and an output that are on the card.
    fn on_card(&self, product: &Convolution, streamed: f64) -> f64 {
        let gpu = &self.measurement.gpu;
        product_seconds(gpu, product) + streamed * weight_words(product) * gpu.word
    }

    /// The seconds for sending one product to the card and waiting for it, if that is a clear gain.
    pub fn sent_to_card(&self, product: &Convolution, streamed: f64) -> Option<f64> {
        let (gpu, words) = (&self.measurement.gpu, product.input_len() + product.output_len());
        let seconds = gpu.exchange + words as f64 * gpu.word + self.on_card(product, streamed);
        let fits = words as u64 * 8 <= self.working_bytes;
        (fits && seconds <= WINNING_SHARE * self.on_cpu(product)).then_some(seconds)
    }

    pub fn estimate(&self, counts: &WorkCounts) -> Estimate {
        let Measurement { cpu, gpu, .. } = self.measurement;
        let total = |seconds: &dyn Fn(&Convolution) -> f64| {
            counts.products.iter().map(seconds).sum::<f64>()
        };
        let streamed =
            (1.0 - self.weight_bytes as f64 / (8.0 * total(&weight_words)).max(1.0)).max(0.0);
        let rows = |speed: Speed| {
            counts.operations as f64 * speed.operation
                + counts.row_multiply_adds as f64 * speed.row_multiply_add
        };
        let rows_on_cpu = rows(cpu) / self.cores as f64;
        let everything = if !self.card_suits_rows() {
            Err("moving the shares would cost more than it saves")
        } else if counts.peak_words * 8 > self.working_bytes {
            Err("the shares would not fit")
        } else {
            let traffic =
                counts.exchanges as f64 * gpu.exchange + counts.transferred_words as f64 * gpu.word;
            Ok(traffic + rows(gpu) + total(&|product| self.on_card(product, streamed)))
        };
        let faster = |product: &Convolution| {
            self.sent_to_card(product, streamed).unwrap_or(self.on_cpu(product))
        };
        Estimate {
            nothing: rows_on_cpu + total(&|product| self.on_cpu(product)),
            large_products: rows_on_cpu + total(&faster),
            everything,
            streamed,
        }
    }
}

impl Estimate {
    pub fn placement(&self) -> Placement {
        let to_beat = WINNING_SHARE * self.nothing;
        match self.everything {
            Ok(seconds) if seconds < self.large_products.min(to_beat) => Placement::Everything,
            _ if self.large_products < to_beat => Placement::LargeProducts,
            _ => Placement::Nothing,
        }
    }
}

/// The choice and its grounds.
impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let choice = match self.placement() {
            Placement::Nothing => "nothing",
            Placement::LargeProducts => "the large products",
            Placement::Everything => "everything",
        };
        write!(
            f,
            "the GPU runs {choice}: a party's arithmetic is estimated at {:.1} ms on the CPU alone, \
             and {:.1} ms with the large products on the GPU; with everything there, ",
            self.nothing * 1e3,
            self.large_products * 1e3,
        )?;
        match self.everything {
            Ok(seconds) => write!(f, "{:.1} ms", seconds * 1e3),
            Err(obstacle) => f.write_str(obstacle),
        }
    }
}
