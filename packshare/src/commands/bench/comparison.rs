//! The results of `bench net` and `bench op` beside the paper's, as text, JSON, CSV and a chart.

use std::fmt;

use packshare_frontend::reports::Arrangement;
use serde::Serialize;

use super::measurement::{Measurement, cells_of};
use crate::output::{Chart, Column, Table, units};
use crate::{PhaseReport, Protocol};

/// At least one measurement, and what a reader must know about them.
pub struct Comparison {
    measurements: Vec<Measurement>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct Document<'a> {
    #[serde(flatten)]
    first: &'a Measurement,
    results: &'a [Measurement],
    notes: &'a [String],
}

impl Comparison {
    pub fn new(
        measurements: Vec<Measurement>,
        caveats: impl Iterator<Item = String>,
    ) -> Option<Self> {
        let first = measurements.first()?;
        let any = |test: fn(&Measurement) -> bool| measurements.iter().any(test);
        let mut notes = vec![format!(
            "All parties ran on this machine, over {}. MB are 10⁶ bytes sent by a party, as the mean.",
            first.summary.network()
        )];
        if first.repeats.len() > 1 {
            notes.push(format!("Times are medians of {} runs.", first.repeats.len()));
        }
        let mut note = |applies: bool, text: &str| notes.extend(applies.then(|| text.to_owned()));
        let fused = any(|one| one.summary.arrangement.protocol == Protocol::Fused);
        let (published, checked) = (
            any(|one| !one.published.is_empty()),
            any(|one| one.summary.arrangement.overflow_check),
        );
        note(
            fused,
            "The fused protocol compares a 24-bit window, where the paper compares 61 bits.",
        );
        note(checked, "The fused protocol checked for overflow, which the paper does not.");
        note(
            fused && !checked,
            "The overflow check was off, as in the paper; --overflow-check turns it on.",
        );
        let guarded = any(|one| one.summary.arrangement.input_guard);
        note(guarded, "The fused protocol guarded the input, which the paper does not.");
        note(
            fused && !guarded,
            "The input guard was off, as in the paper; --input-guard turns it on.",
        );
        note(
            published,
            "Published figures are from arXiv 2601.13041, for one sample, without framing.",
        );
        let timed = published
            && any(|one| one.published.iter().any(|row| row.seconds(&one.summary.link).is_some()));
        note(
            timed,
            "Published times are from 11 servers of 32 cores, so only the bytes compare directly.",
        );
        note(
            !published,
            "The paper has no figures for these settings; --paper-settings runs its own.",
        );
        notes.extend(caveats);
        Some(Self { measurements, notes })
    }

    /// Every measurement under `results`, and the first at the top level too.
    pub fn document(&self) -> impl Serialize {
        Document { first: &self.measurements[0], results: &self.measurements, notes: &self.notes }
    }

    /// Every figure, unrounded, with one row for each measurement.
    pub fn figures(&self) -> Table {
        let headings = self.measurements[0].csv_cells().into_iter().map(|(name, _)| name);
        let mut table = Table::new(headings.map(Column::text));
        for measurement in &self.measurements {
            table.row(measurement.csv_cells().into_iter().map(|(_, cell)| cell));
        }
        table
    }

    pub fn chart(&self) -> Chart {
        let mut chart = Chart::new("The cost of a private inference");
        for group in self.groups() {
            let Arrangement { parties, threshold, .. } = group[0].summary.arrangement;
            let (name, setting) =
                (group[0].benchmark, format!("{parties} parties, threshold {threshold}"));
            let traffic = format!("{name}: MB sent by a party for a sample, offline plus online");
            let time = format!("{name}: seconds for a sample, offline plus online");
            for one in group {
                let each = |[offline, online]: [f64; 2]| {
                    (offline + online) / one.summary.arrangement.samples as f64
                };
                chart.bar(&traffic, &setting, &one.variant(), each(one.megabytes()));
                chart.bar(&time, &setting, &one.variant(), each(one.both(|phase| phase.seconds)));
            }
            for row in &group[0].published {
                chart.bar(&traffic, &setting, row.label(), row.offline_mb + row.online_mb);
                if let Some([offline, online]) = row.seconds(&group[0].summary.link) {
                    chart.bar(&time, &setting, row.label(), offline + online);
                }
            }
        }
        self.notes.iter().for_each(|note| chart.note(note));
        chart
    }

    /// The measurements of each benchmark at each number of parties and threshold.
    fn groups(&self) -> impl Iterator<Item = &[Measurement]> {
        self.measurements.chunk_by(|left, right| left.setting() == right.setting())
    }

    fn table(figures: &[&str]) -> Table {
        let names = [
            Column::text("benchmark"),
            Column::number("n"),
            Column::number("t"),
            Column::text("run"),
        ];
        Table::new(names.into_iter().chain(figures.iter().copied().map(Column::number)))
    }

    fn row(table: &mut Table, one: &Measurement, run: &str, figures: &[&[String]]) {
        let Arrangement { parties, threshold, .. } = one.summary.arrangement;
        let names =
            [one.benchmark.to_owned(), parties.to_string(), threshold.to_string(), run.to_owned()];
        table.row(names.into_iter().chain(figures.concat()));
    }

    fn costs(&self) -> Table {
        let mut table = Self::table(&[
            "packing",
            "offline MB",
            "online MB",
            "offline s",
            "online s",
            "paper÷ours",
            "online only",
        ]);
        for group in self.groups() {
            for one in group {
                let figures: [&[String]; 4] = [
                    &[one.summary.arrangement.packing.to_string()],
                    &one.megabytes().map(units::number),
                    &one.both(|phase| phase.seconds).map(units::number),
                    &cells_of(one.savings(), |ratio| format!("{ratio:.1}×")),
                ];
                Self::row(&mut table, one, &one.variant(), &figures);
            }
            for row in &group[0].published {
                let as_printed = |figure: f64| format!("{figure:.2}");
                let figures: [&[String]; 3] = [
                    &[row.packing.to_string()],
                    &[row.offline_mb, row.online_mb].map(as_printed),
                    &cells_of(row.seconds(&group[0].summary.link), as_printed),
                ];
                Self::row(&mut table, &group[0], row.label(), &figures);
            }
        }
        table
    }

    fn details(&self) -> Table {
        let mut table = Self::table(&[
            "rounds",
            "offline split",
            "online split",
            "CPU s a party",
            "busiest",
            "error",
        ]);
        for one in &self.measurements {
            let (report, parties) = (&one.summary.report, one.summary.arrangement.parties);
            let split = |phase: PhaseReport| {
                let parts = [phase.kernel_seconds, phase.prg_seconds, phase.network_seconds];
                parts.map(|part| format!("{:.0}", 100.0 * part / phase.seconds)).join("/")
            };
            let figures = [
                format!("{} + {}", report.offline.rounds, report.online.rounds),
                split(report.offline),
                split(report.online),
                units::number(
                    (report.offline.cpu_seconds + report.online.cpu_seconds) / parties as f64,
                ),
                format!("{:.2}×", report.busiest_party_ratio),
                units::number(one.reference.largest_difference),
            ];
            Self::row(&mut table, one, &one.variant(), &[&figures]);
        }
        table
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n\n{}\n", self.costs(), self.details())?;
        for one in &self.measurements {
            if let Some(work) = one.summary.device_work() {
                writeln!(f, "{}, {}: {work}.", one.setting(), one.variant())?;
            }
        }
        writeln!(f, "{}", self.notes.join("\n"))?;
        if self.measurements.iter().any(|one| one.savings().is_some()) {
            writeln!(
                f,
                "paper÷ours is the paper's bytes for a sample over ours, in both phases and online only."
            )?;
        }
        writeln!(f, "A split is the percentage of time in kernels / PRG / network or waiting.")?;
        write!(
            f,
            "busiest is the most bytes sent over the mean; error is the largest difference from the float reference."
        )?;
        match self.measurements.iter().filter_map(|one| one.summary.report.peak_memory_bytes).max()
        {
            Some(peak) => write!(f, "\nThe process held {} at its peak.", units::bytes(peak)),
            None => Ok(()),
        }
    }
}
