//! The settings and cost of a run, as `demo`, `infer` and `bench` report them.

use std::fmt;

use packshare_clear::{Protocol, parts};
use packshare_error::Result;
use packshare_kernels::DeviceUsage;
use packshare_local::{PhaseReport, Report, RunOptions, RunOutcome};
use packshare_plan::Rounding;
use packshare_units as units;
use serde::Serialize;

use crate::table::{Column, Table};
use crate::values::Named;

/// Who computes, and by which protocol.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Arrangement {
    pub parties: usize,
    pub threshold: usize,
    pub packing: usize,
    pub protocol: Protocol,
    pub rounding: Rounding,
    pub overflow_check: bool,
    pub input_guard: bool,
    pub samples: usize,
}

impl Arrangement {
    pub fn new(options: &RunOptions, samples: usize) -> Result<Self> {
        let setup = options.party_options()?;
        Ok(Self {
            parties: setup.scheme.parties(),
            threshold: setup.scheme.threshold(),
            packing: setup.scheme.packing(),
            protocol: options.protocol,
            rounding: parts::rounding(&options.precision),
            overflow_check: setup.check_overflow,
            input_guard: setup.guard_input,
            samples,
        })
    }
}

impl fmt::Display for Arrangement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { parties, threshold, packing, .. } = *self;
        writeln!(
            f,
            "parties: {parties}, with {} in each share",
            units::count(packing, "value", "values")
        )?;
        let who = match threshold {
            1 => "no two parties may collude; one alone learns".to_owned(),
            _ => format!("up to {threshold} parties may collude, and they learn"),
        };
        writeln!(f, "threshold: {threshold} ({who} nothing about input or weights)")?;
        let check = if self.overflow_check { "with" } else { "without" };
        let exact = if self.rounding == Rounding::Exact { ", rounding exactly" } else { "" };
        write!(f, "protocol: {}{exact}, {check} an overflow check", self.protocol.name())?;
        f.write_str(match (self.overflow_check, self.input_guard) {
            (true, true) => " and an input guard",
            (false, true) => ", with an input guard",
            (_, false) => "",
        })
    }
}

/// What ran, and what it cost.
#[derive(Debug, Clone, Serialize)]
pub struct Summary {
    #[serde(flatten)]
    pub arrangement: Arrangement,
    pub backend: String,
    pub link: String,
    pub tls: bool,
    #[serde(flatten)]
    pub report: Report,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device: Option<DeviceUsage>,
}

impl Summary {
    pub fn new(options: &RunOptions, samples: usize, run: &RunOutcome) -> Result<Self> {
        Ok(Self {
            arrangement: Arrangement::new(options, samples)?,
            backend: run.backend.clone(),
            link: options.mesh.link.map_or("none".to_owned(), |link| link.to_string()),
            tls: options.mesh.tls,
            report: run.inference.report().clone(),
            device: run.device,
        })
    }

    pub fn warning(&self) -> Option<&'static str> {
        (!self.report.tcp).then_some(
            "too few open files are allowed for TCP, so the parties talked through memory; \
             raise the hard limit with `ulimit -Hn`",
        )
    }

    pub fn phases(&self) -> [(&'static str, PhaseReport); 3] {
        let Report { setup, offline, online, .. } = self.report;
        [("setup", setup), ("offline", offline), ("online", online)]
    }

    /// How the parties were connected.
    pub fn network(&self) -> String {
        let transport = match (self.report.tcp, self.tls) {
            (false, _) => "pipes in memory",
            (true, false) => "loopback TCP",
            (true, true) => "TLS over loopback TCP",
        };
        match self.link.as_str() {
            "none" => transport.to_owned(),
            link => format!("{transport}, slowed to emulate the link {link}"),
        }
    }

    /// What the backend gave a GPU to do, if it has one.
    pub fn device_work(&self) -> Option<String> {
        let DeviceUsage { submissions, dispatches, uploaded_bytes, downloaded_bytes, .. } =
            self.device?;
        Some(format!(
            "{dispatches} dispatches in {submissions} submissions, {} uploaded, {} read back",
            units::bytes(uploaded_bytes),
            units::bytes(downloaded_bytes)
        ))
    }

    /// What ran, in a line for each fact.
    pub fn facts(&self) -> Vec<String> {
        let mut lines: Vec<_> = self.arrangement.to_string().lines().map(String::from).collect();
        lines.push(format!("backend: {}", self.backend));
        lines.extend(self.device_work().map(|work| format!("device: {work}")));
        lines.extend(self.report.placement.iter().map(|placement| format!("auto: {placement}")));
        lines.push(format!("network: {}; one process plays every role", self.network()));
        if self.arrangement.samples > 1 {
            let batches = units::count(self.report.batches, "batch", "batches");
            lines.push(format!("samples: {}, in {batches}", self.arrangement.samples));
        }
        let peak = self.report.peak_memory_bytes.map(units::bytes);
        lines.extend(peak.map(|peak| format!("memory: {peak} at the peak")));
        lines
    }

    pub fn phase_table(&self) -> Table {
        let figures = [
            "time",
            "rounds",
            "sent a party",
            "most sent",
            "kernels",
            "PRG",
            "network, waiting",
            "CPU time",
        ];
        let mut table =
            Table::new([Column::text("phase")].into_iter().chain(figures.map(Column::number)));
        for (name, phase) in self.phases() {
            table.row([
                name.to_owned(),
                units::seconds(phase.seconds),
                phase.rounds.to_string(),
                units::bytes(phase.sent_bytes_mean),
                units::bytes(phase.sent_bytes_max),
                units::seconds(phase.kernel_seconds),
                units::seconds(phase.prg_seconds),
                units::seconds(phase.network_seconds),
                units::seconds(phase.cpu_seconds),
            ]);
        }
        table
    }
}
