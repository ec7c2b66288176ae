//! The results that the paper reports, for its own protocol and for its baseline.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

static ALL: LazyLock<Vec<Published>> = LazyLock::new(|| {
    let table = include_bytes!("../../../assets/published.csv");
    let rows: Result<_, _> = csv::Reader::from_reader(&table[..]).deserialize().collect();
    rows.expect("the built-in table is valid")
});

/// One system's figures for one sample. MB are the mean payload that a party sends.
#[derive(Debug, Serialize, Deserialize)]
pub struct Published {
    #[serde(skip_serializing)]
    benchmark: String,
    #[serde(skip_serializing)]
    parties: usize,
    #[serde(skip_serializing)]
    threshold: usize,
    system: System,
    pub packing: usize,
    pub offline_mb: f64,
    pub online_mb: f64,
    lan_offline_s: f64,
    lan_online_s: f64,
    wan_offline_s: f64,
    wan_online_s: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum System {
    Paper,
    Lxy24,
}

impl Published {
    /// The figures for a setting: the paper's own first, if there are any.
    pub fn find(benchmark: &str, parties: usize, threshold: usize) -> Vec<&'static Self> {
        let wanted = (benchmark, parties, threshold);
        let mut rows: Vec<_> = ALL
            .iter()
            .filter(|row| (&*row.benchmark, row.parties, row.threshold) == wanted)
            .collect();
        rows.sort_by_key(|row| row.system);
        rows
    }

    /// The parties and thresholds at which the paper ran a benchmark.
    pub fn settings(benchmark: &str) -> Vec<(usize, usize)> {
        let rows =
            ALL.iter().filter(|row| row.benchmark == benchmark && row.system == System::Paper);
        rows.map(|row| (row.parties, row.threshold)).collect()
    }

    pub fn label(&self) -> &'static str {
        match self.system {
            System::Paper => "paper, as published",
            System::Lxy24 => "LXY24, as published",
        }
    }

    /// The offline and online seconds on a link, as `--link` names it.
    pub fn seconds(&self, link: &str) -> Option<[f64; 2]> {
        match link {
            "lan" => Some([self.lan_offline_s, self.lan_online_s]),
            "wan" => Some([self.wan_offline_s, self.wan_online_s]),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use packshare_model::networks::{Network, Operator};
    use packshare_protocol::Scheme;

    use super::*;

    #[test]
    fn every_benchmark_has_its_settings_with_our_packing() {
        let networks = Network::OF_THE_PAPER.map(|network| (network.name(), 8));
        for (name, count) in
            networks.into_iter().chain(Operator::OF_THE_PAPER.map(|op| (op.name(), 2)))
        {
            assert_eq!(Published::settings(name).len(), count, "{name}");
            for (parties, threshold) in Published::settings(name) {
                let packing = Scheme::new(parties, threshold).unwrap().packing();
                assert_eq!(Published::find(name, parties, threshold)[0].packing, packing);
            }
        }
    }
}
