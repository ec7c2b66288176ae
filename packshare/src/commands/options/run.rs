//! The parties of a run on this machine, and the network between them.

use packshare_frontend::values::{self, Named};
use packshare_local::backends::{self, BackendChoice};
use packshare_local::{DEFAULT_PARTIES, RunOptions};
use packshare_net::{LinkModel, MeshOptions};

use super::named;
use crate::output::terminal;
use crate::{Protocol, Result};

/// How `demo` and `infer` run a model.
#[derive(Debug, clap::Args)]
pub struct ExecutionArgs {
    #[command(flatten)]
    scheme: SchemeArgs,
    /// auto, scalar, avx2, avx512, neon or gpu; `packshare backends` lists this machine's
    #[arg(long, default_value_t)]
    backend: BackendChoice,
    #[command(flatten)]
    network: NetworkArgs,
    /// Open every layer's result too, and show its difference from the float reference
    #[arg(long)]
    per_layer: bool,
}

impl ExecutionArgs {
    /// Opens the backend, and shows any note on it.
    pub fn options(&self) -> Result<RunOptions> {
        let options = self.scheme.options()?;
        let backend = Some(options.open_backend(self.backend)?);
        backends::caveat(self.backend).into_iter().for_each(terminal::note);
        Ok(RunOptions { backend, mesh: self.network.mesh(), per_layer: self.per_layer, ..options })
    }
}

#[derive(Debug, clap::Args)]
pub struct SchemeArgs {
    /// The number of computing parties, at least 3
    #[arg(long, value_name = "N", default_value_t = DEFAULT_PARTIES)]
    parties: usize,
    /// How many parties may collude; a lower one packs more values in a share [default: (N−1)/3, at least 1]
    #[arg(long, value_name = "T")]
    threshold: Option<usize>,
    /// fused compares a 24-bit window and reports overflow; paper compares all 61 bits
    #[arg(long, default_value = Protocol::default().name(), value_parser = named::<Protocol>())]
    protocol: Protocol,
    /// What all parties together may hold, such as 500MB [default: 1GB beside the weight shares]
    #[arg(long, value_name = "SIZE", value_parser = values::byte_count)]
    memory: Option<u64>,
}

impl SchemeArgs {
    /// Refuses an impossible threshold at once, before any file is read.
    pub fn options(&self) -> Result<RunOptions> {
        let Self { parties, threshold, protocol, memory: memory_budget } = *self;
        let options =
            RunOptions { parties, threshold, protocol, memory_budget, ..RunOptions::default() };
        options.scheme()?;
        Ok(options)
    }
}

#[derive(Debug, clap::Args)]
pub struct NetworkArgs {
    /// Emulate a network: none, lan (10 Gbit/s, 0.2 ms round trip), wan (100 Mbit/s, 40 ms), or such as 1gbit,10ms
    #[arg(long, default_value = "none", value_parser = values::link)]
    link: Link,
    /// Encrypt every connection, as a deployment does
    #[arg(long)]
    tls: bool,
}

/// clap would take a field spelled `Option` for one that may be left out.
type Link = Option<LinkModel>;

impl NetworkArgs {
    pub fn mesh(&self) -> MeshOptions {
        MeshOptions { link: self.link, tls: self.tls, ..MeshOptions::default() }
    }
}
