//! Where a benchmark's figures go.

use std::path::PathBuf;

use packshare_files::{self as files, FileAccess};

use crate::Result;
use crate::output::{Chart, Table};

#[derive(Debug, clap::Args)]
pub struct Destinations {
    /// Print one JSON document
    #[arg(long)]
    pub json: bool,
    /// Also write the figures as CSV
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Also write a bar chart as SVG
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
}

impl Destinations {
    /// Gives each file that was not named the name `stem`, and returns both files.
    pub fn name_files(&mut self, stem: &str) -> [PathBuf; 2] {
        [(&mut self.csv, "csv"), (&mut self.chart, "svg")].map(|(path, extension)| {
            path.get_or_insert_with(|| format!("{stem}.{extension}").into()).clone()
        })
    }

    /// Fails now, and not after the measuring, if a file cannot be written.
    pub fn check(&self) -> Result<()> {
        self.chart.iter().try_for_each(|chart| files::check_apart(chart, self.csv.as_deref()))?;
        self.csv.iter().chain(&self.chart).try_for_each(|path| files::check_writable(path))
    }

    pub fn write_files(&self, table: &Table, chart: &Chart) -> Result<()> {
        if let Some(path) = &self.csv {
            files::replace(path, &table.to_csv(), FileAccess::Usual)?;
        }
        if let Some(path) = &self.chart {
            files::replace(path, chart.to_svg().as_bytes(), FileAccess::Usual)?;
        }
        Ok(())
    }
}
