//! Who may query a model, as its owner says when publishing.

use std::time::Duration;

use packshare_cluster::Access;

/// With none of these given, a replaced model's access is kept.
#[derive(Debug, Clone, Default)]
pub struct AccessOptions {
    /// The only clients to admit, by their names or public keys.
    pub allow: Vec<String>,
    /// The samples that each client may query in a time.
    pub rate: Option<(u64, Duration)>,
    /// Whether to drop a replaced model's limits, even if no new ones are given.
    pub open: bool,
}

impl AccessOptions {
    /// `None` if nothing was given.
    pub(crate) fn access(&self) -> Option<Access> {
        let access =
            self.allow.iter().map(|client| client.trim()).fold(Access::new(), Access::allow);
        match self.rate {
            Some((samples, period)) => Some(access.rate(samples, period)),
            None => (self.open || !self.allow.is_empty()).then_some(access),
        }
    }
}
