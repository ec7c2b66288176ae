//! The figures of one benchmark at one setting.

use std::fmt;

use packshare_frontend::reports::{Arrangement, Distance, Summary};
use packshare_frontend::values::Named;
use serde::Serialize;

use super::published::Published;
use crate::PhaseReport;

const MB: f64 = 1e6;

/// The repeated runs of one benchmark at one setting.
#[derive(Serialize)]
pub struct Measurement {
    pub(super) benchmark: &'static str,
    /// Each phase is that of the run in which it took the median time.
    #[serde(flatten)]
    pub(super) summary: Summary,
    pub(super) reference: Distance,
    pub(super) repeats: Vec<Repeat>,
    pub(super) published: Vec<&'static Published>,
    #[serde(skip)]
    phases: Vec<[PhaseReport; 3]>,
}

#[derive(Serialize)]
pub(super) struct Repeat {
    offline_seconds: f64,
    online_seconds: f64,
}

impl Measurement {
    pub fn new(benchmark: &'static str, summary: Summary, reference: Distance) -> Self {
        let Arrangement { parties, threshold, .. } = summary.arrangement;
        let published = Published::find(benchmark, parties, threshold);
        let (repeats, phases) = Default::default();
        let mut first =
            Self { benchmark, summary: summary.clone(), reference, repeats, published, phases };
        first.add(summary, reference);
        first
    }

    pub fn add(&mut self, summary: Summary, reference: Distance) {
        self.reference.largest_difference =
            self.reference.largest_difference.max(reference.largest_difference);
        let phases = summary.phases().map(|(_, phase)| phase);
        self.repeats
            .push(Repeat { offline_seconds: phases[1].seconds, online_seconds: phases[2].seconds });
        self.phases.push(phases);
        self.summary = summary;
        let report = &mut self.summary.report;
        [report.setup, report.offline, report.online] =
            [0, 1, 2].map(|phase| median(self.phases.iter().map(|run| run[phase]).collect()));
    }

    /// A figure of the offline and the online phase.
    pub(super) fn both(&self, figure: impl Fn(PhaseReport) -> f64) -> [f64; 2] {
        [self.summary.report.offline, self.summary.report.online].map(figure)
    }

    pub(super) fn megabytes(&self) -> [f64; 2] {
        self.both(|phase| phase.sent_bytes_mean as f64 / MB)
    }

    /// The paper's traffic over ours for a sample, in all and online.
    pub(super) fn savings(&self) -> Option<[f64; 2]> {
        let paper = self.published.first()?;
        let [offline, online] =
            self.megabytes().map(|mb| mb / self.summary.arrangement.samples as f64);
        Some([(paper.offline_mb + paper.online_mb) / (offline + online), paper.online_mb / online])
    }

    pub(super) fn setting(&self) -> String {
        let Arrangement { parties, threshold, .. } = self.summary.arrangement;
        format!("{}, n = {parties}, t = {threshold}", self.benchmark)
    }

    pub(super) fn variant(&self) -> String {
        let Arrangement { protocol, samples, .. } = self.summary.arrangement;
        let batch = if samples > 1 { format!(", {samples} samples") } else { String::new() };
        format!("{}, {}{batch}", protocol.name(), self.summary.backend)
    }

    pub(super) fn csv_cells(&self) -> Vec<(String, String)> {
        let Summary { arrangement, backend, link, tls, report, .. } = &self.summary;
        let mut cells = Vec::new();
        let mut add =
            |name: &str, value: &dyn fmt::Display| cells.push((name.to_owned(), value.to_string()));
        add("benchmark", &self.benchmark);
        add("parties", &arrangement.parties);
        add("threshold", &arrangement.threshold);
        add("packing", &arrangement.packing);
        add("protocol", &arrangement.protocol.name());
        add("backend", backend);
        add("samples", &arrangement.samples);
        add("link", link);
        add("tls", tls);
        add("overflow_check", &arrangement.overflow_check);
        add("repeats", &self.repeats.len());
        for (name, phase) in self.summary.phases() {
            add(&format!("{name}_seconds"), &phase.seconds);
            add(&format!("{name}_rounds"), &phase.rounds);
            add(&format!("{name}_sent_bytes_mean"), &phase.sent_bytes_mean);
            add(&format!("{name}_sent_bytes_max"), &phase.sent_bytes_max);
            add(&format!("{name}_kernel_seconds"), &phase.kernel_seconds);
            add(&format!("{name}_prg_seconds"), &phase.prg_seconds);
            add(&format!("{name}_network_seconds"), &phase.network_seconds);
            add(&format!("{name}_cpu_seconds"), &phase.cpu_seconds);
        }
        add("busiest_party_ratio", &report.busiest_party_ratio);
        add("largest_difference", &self.reference.largest_difference);
        let paper = self.published.first();
        let pairs = [
            (
                ["paper_offline_mb", "paper_online_mb"],
                paper.map(|paper| [paper.offline_mb, paper.online_mb]),
            ),
            (
                ["paper_offline_seconds", "paper_online_seconds"],
                paper.and_then(|paper| paper.seconds(link)),
            ),
            (["paper_bytes_over_ours", "paper_online_bytes_over_ours"], self.savings()),
        ];
        for (names, figures) in pairs {
            for (name, cell) in
                names.into_iter().zip(cells_of(figures, |figure| figure.to_string()))
            {
                add(name, &cell);
            }
        }
        cells
    }
}

/// The phase that took the median time; of two in the middle, the slower.
fn median(mut runs: Vec<PhaseReport>) -> PhaseReport {
    runs.sort_by(|left, right| left.seconds.total_cmp(&right.seconds));
    runs[runs.len() / 2]
}

pub(super) fn cells_of(figures: Option<[f64; 2]>, format: impl Fn(f64) -> String) -> [String; 2] {
    figures.map(|figures| figures.map(format)).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_ignores_outliers() {
        let run = |seconds| {
            let mut phase = PhaseReport::default();
            phase.seconds = seconds;
            phase
        };
        assert_eq!(median([9.0, 0.1, 2.0, 3.0, 1.0].map(run).into()).seconds, 2.0);
    }
}
