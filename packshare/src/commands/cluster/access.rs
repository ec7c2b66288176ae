//! The options of `publish` that say who may query a model, and how often.

use std::time::Duration;

use packshare_frontend::{AccessOptions, values};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Access (a replaced model's is kept unless one of these is given)")]
pub struct AccessArgs {
    /// Admit only these clients, by their names in the cluster file or their public keys
    #[arg(long, value_name = "CLIENT", value_delimiter = ',')]
    allow: Vec<String>,
    /// Limit each client's samples, as in 1000/hour or 50/10min
    #[arg(long, value_name = "SAMPLES/TIME", value_parser = values::rate)]
    rate: Option<(u64, Duration)>,
    /// Admit every client of the cluster, with no limit
    #[arg(long, conflicts_with_all = ["allow", "rate"])]
    open: bool,
}

impl AccessArgs {
    pub fn options(&self) -> AccessOptions {
        AccessOptions { allow: self.allow.clone(), rate: self.rate, open: self.open }
    }
}
