//! The parties of a run on this machine, and the network between them.

use packshare_backend_gpu::Adapter;
use packshare_net::{LinkModel, MeshOptions, ParseLinkError};

use crate::backends::BackendChoice;
use crate::settings::DEFAULT_PARTIES;
use crate::{Error, ErrorKind, Protocol, Result, Reveal, Settings};

/// How `demo` and `infer` run a model.
#[derive(Debug, clap::Args)]
pub struct ExecutionArgs {
    #[command(flatten)]
    pub scheme: SchemeArgs,
    /// auto, scalar, avx2, avx512, neon or gpu; `packshare backends` lists this machine's
    #[arg(long, default_value_t)]
    pub backend: BackendChoice,
    #[command(flatten)]
    network: NetworkArgs,
    /// Open every layer's result too, and show its difference from the float reference
    #[arg(long)]
    per_layer: bool,
}

impl ExecutionArgs {
    pub fn settings(&self) -> Result<Settings> {
        let mut settings = self.scheme.settings()?;
        settings.mesh = self.network.mesh();
        settings.probes = self.per_layer;
        let backend = settings.open_backend(self.backend)?;
        Ok(settings.backend(backend))
    }

    pub fn check_reveal(&self, reveal: Option<Reveal>) -> Result<()> {
        if self.per_layer && reveal == Some(Reveal::Label) {
            let problem = "--per-layer opens the scores that --reveal label hides; leave one out";
            return Err(Error::new(ErrorKind::Settings, problem));
        }
        Ok(())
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
    #[arg(long, default_value = "fused", value_parser = super::protocol())]
    protocol: Protocol,
    /// What all parties together may hold, such as 500MB [default: 1GB beside the weight shares]
    #[arg(long, value_name = "SIZE", value_parser = byte_count)]
    pub memory: Option<u64>,
}

impl SchemeArgs {
    /// Refuses an impossible threshold at once, before any file is read.
    pub fn settings(&self) -> Result<Settings> {
        let mut settings = Settings::new().parties(self.parties).protocol(self.protocol);
        settings = self.threshold.into_iter().fold(settings, Settings::threshold);
        settings = self.memory.into_iter().fold(settings, Settings::memory_budget);
        settings.scheme()?;
        Ok(settings)
    }
}

#[derive(Debug, clap::Args)]
pub struct NetworkArgs {
    /// Emulate a network: none, lan (10 Gbit/s, 0.2 ms round trip), wan (100 Mbit/s, 40 ms), or such as 1gbit,10ms
    #[arg(long, default_value = "none", value_parser = link)]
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

fn link(text: &str) -> Result<Link, ParseLinkError> {
    if text.eq_ignore_ascii_case("none") { Ok(None) } else { text.parse().map(Some) }
}

/// A warning, if `choice` names a GPU that is only software.
pub fn backend_caveat(choice: BackendChoice) -> Option<String> {
    let adapter = Adapter::numbered(choice.adapter()?).ok().filter(Adapter::is_software)?;
    Some(format!("The {choice} backend is {adapter}. Its times say nothing about a real GPU."))
}

/// Parses a size such as `500MB`, `1.5G` or `2GiB`.
pub fn byte_count(text: &str) -> Result<u64, &'static str> {
    let text = text.to_ascii_lowercase();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.strip_suffix('b').unwrap_or(unit);
    let (prefix, base) = unit.strip_suffix('i').map_or((unit, 1000f64), |prefix| (prefix, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix);
    let bytes =
        number.trim().parse::<f64>().ok().zip(power).map(|(n, power)| n * base.powi(power as i32));
    let bytes = bytes.filter(|bytes| (1.0..1e18).contains(bytes));
    bytes.map(|bytes| bytes as u64).ok_or("give a size such as 500MB or 2GB")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_decimal_or_binary_units() {
        let sizes = ["500MB", "1.5 g", "2GiB", "4096"].map(byte_count);
        assert_eq!(sizes, [500_000_000, 1_500_000_000, 2 << 30, 4096].map(Ok));
        assert!(
            ["", "GB", "-1GB", "0", "2 apples", "nan"].map(byte_count).iter().all(Result::is_err)
        );
    }
}
