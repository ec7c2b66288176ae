//! Which clients may query a model, and how often.

use std::time::Duration;

use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_net::PublicKey;
use packshare_units as units;
use serde::{Deserialize, Serialize};

use crate::Cluster;
use crate::key::parse_public;

pub(crate) const MAX_CLIENTS: usize = 1000;

/// Limits that an owner puts on a model. [`Access::new`] admits every client of the cluster, as
/// often as it likes.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct Access {
    clients: Vec<String>,
    rate: Option<Rate>,
}

impl Access {
    /// No limits.
    pub fn new() -> Self {
        Self::default()
    }

    /// Admits this client, given by its name in the cluster file or by its public key. Once any
    /// client is admitted, all others are refused.
    pub fn allow(mut self, client: impl Into<String>) -> Self {
        self.clients.push(client.into());
        self
    }

    /// Lets each client query `samples` samples at once, and regain them evenly over `period`,
    /// which is rounded up to whole seconds. Each server counts for itself, and forgets at a restart.
    pub fn rate(self, samples: u64, period: Duration) -> Self {
        let seconds = period.as_secs().saturating_add(u64::from(period.subsec_nanos() > 0));
        Self { rate: Some(Rate { samples, seconds }), ..self }
    }

    /// Looks the clients up in `cluster`.
    pub(crate) fn resolve(&self, cluster: &Cluster) -> Result<Policy> {
        let key = |text: &String| {
            let named = cluster.clients.iter().find(|client| client.name.as_ref() == Some(text));
            named.map(|client| client.key).or_else(|| parse_public(text)).ok_or_else(|| {
                // The text is not quoted, since it could be a secret key given by mistake.
                let problem = "a client to allow is neither the name of a [[client]] in the \
                               cluster file nor a public key; check its spelling";
                Error::new(ErrorKind::Settings, problem)
            })
        };
        let clients = self.clients.iter().map(key).collect::<Result<_>>()?;
        let policy = Policy { clients, rate: self.rate };
        policy.check().map_err(|why| Error::new(ErrorKind::Settings, why))?;
        Ok(policy)
    }
}

/// An [`Access`] as the parties hold it.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Policy {
    /// Empty if every client is admitted.
    pub clients: Vec<PublicKey>,
    pub rate: Option<Rate>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Rate {
    pub samples: u64,
    pub seconds: u64,
}

impl Policy {
    pub fn check(&self) -> Result<(), String> {
        if self.clients.len() > MAX_CLIENTS {
            return Err(format!("a model can be limited to at most {MAX_CLIENTS} clients"));
        }
        if self.rate.is_some_and(|rate| rate.samples == 0 || rate.seconds == 0) {
            return Err("a rate needs at least one sample and one second".into());
        }
        Ok(())
    }

    pub fn admits(&self, client: &PublicKey) -> bool {
        self.clients.is_empty() || self.clients.contains(client)
    }
}

/// How many samples a client may still query.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Allowance {
    pub rate: Rate,
    pub left: f64,
}

impl Allowance {
    pub fn full(rate: Rate) -> Self {
        Self { rate, left: rate.samples as f64 }
    }

    /// What it has grown to after `time`.
    pub fn after(self, time: Duration) -> Self {
        let left = self.left + time.as_secs_f64() * self.samples_a_second();
        Self { left: left.min(self.rate.samples as f64), ..self }
    }

    /// Refuses `samples` that it does not cover, and says when it will.
    pub fn covers(self, samples: usize) -> Result<()> {
        let Rate { samples: most, seconds } = self.rate;
        let missing = samples as f64 - self.left;
        if missing <= 0.0 {
            return Ok(());
        }
        let rule = format!("the model's owner allows each client {most} sample(s) in {seconds} s");
        Err(if samples as u64 > most {
            Error::new(ErrorKind::Refused, format!("{rule}, and this query has {samples}"))
        } else {
            let wait = units::seconds(missing / self.samples_a_second());
            Error::new(ErrorKind::Busy, format!("{rule}; try again in {wait}"))
        })
    }

    fn samples_a_second(self) -> f64 {
        self.rate.samples as f64 / self.rate.seconds as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_allowance_grows_back_evenly_up_to_its_limit() {
        let spent = Allowance { rate: Rate { samples: 10, seconds: 100 }, left: 0.0 };
        let after = |seconds| spent.after(Duration::from_secs(seconds));
        assert!(after(30).covers(3).is_ok());
        assert!(after(30).covers(5).unwrap_err().to_string().ends_with("try again in 20.0 s"));
        assert!(after(10_000).covers(10).is_ok());
        assert!(!after(10_000).covers(11).unwrap_err().is_retryable());
    }
}
