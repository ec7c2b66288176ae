//! A whole cluster on loopback, for trying things out.

use std::fs;
use std::path::Path;

use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_files::{self as files, FileAccess};
use packshare_protocol::Scheme;

use super::address::Address;
use super::cluster_file::{FORMAT, MAX_REPLICAS, Role};
use super::{Cluster, Key};

/// The size of a trial cluster.
#[derive(Debug, Clone, Copy)]
pub struct TrialLayout {
    /// The number of parties.
    pub parties: usize,
    /// How many may collude.
    pub threshold: usize,
    /// How many may be missing.
    pub spare: usize,
    /// How many servers each party runs.
    pub replicas: usize,
    /// The port of party 1 in replica 1. The other parties follow, and then the other replicas.
    pub base_port: u16,
}

impl Cluster {
    /// Writes a trial cluster into `folder`: `cluster.toml`, `party1.key` and so on, `owner.key`
    /// and `client.key`. Party 1 listens on loopback at `base_port`, and the others after it.
    ///
    /// It protects nothing, since all keys are in one place. No existing file is replaced.
    pub fn create_trial(
        folder: impl AsRef<Path>,
        parties: usize,
        threshold: usize,
        base_port: u16,
    ) -> Result<Self> {
        TrialLayout { parties, threshold, spare: 0, replicas: 1, base_port }.create(folder.as_ref())
    }
}

impl TrialLayout {
    /// Refuses an impossible size, and gives the number of servers.
    pub(crate) fn servers(self) -> Result<usize> {
        Scheme::with_spares(self.parties, self.threshold, self.spare)
            .map_err(|why| Error::from_cause(ErrorKind::Settings, why))?;
        if !(1..=MAX_REPLICAS).contains(&self.replicas) {
            let problem = format!("a cluster has 1 to {MAX_REPLICAS} replicas");
            return Err(Error::new(ErrorKind::Settings, problem));
        }
        Ok(self.parties * self.replicas)
    }

    /// As [`Cluster::create_trial`].
    pub fn create(self, folder: &Path) -> Result<Cluster> {
        let Self { parties, threshold, spare, replicas, base_port } = self;
        let highest_base = 65_536 - self.servers()?;
        if !(1..=highest_base).contains(&usize::from(base_port)) {
            let problem = format!("the base port must be from 1 to {highest_base}");
            return Err(Error::new(ErrorKind::Settings, problem));
        }
        let party = |party: usize| {
            let address =
                |replica| Address::loopback(base_port + (replica * parties + party) as u16);
            (format!("party{}", party + 1), Role::Party((0..replicas).map(address).collect()))
        };
        let roles = (0..parties)
            .map(party)
            .chain([("owner".into(), Role::Owner), ("client".into(), Role::Client)]);

        let mut text = format!(
            "format = {FORMAT}\n\n# How many parties may collude.\nthreshold = {threshold}\n"
        );
        if spare > 0 {
            text += &format!("# How many parties may be missing.\nspare = {spare}\n");
        }
        let mut keys = Vec::new();
        for (name, role) in roles {
            let key = Key::generate()?;
            text += &format!("\n# {name}.key\n{}", role.entry(&key, None));
            keys.push((folder.join(name + ".key"), key));
        }

        fs::create_dir_all(folder).map_err(|cause| Error::file("create", folder, cause))?;
        let mut written = Vec::new();
        let outcome = keys
            .iter()
            .try_for_each(|(path, key)| key.write(path).map(|()| written.push(path)))
            .and_then(|()| {
                files::create_new(&folder.join("cluster.toml"), text.as_bytes(), FileAccess::Usual)
            });
        if outcome.is_err() {
            written.into_iter().for_each(|path| drop(fs::remove_file(path)));
        }
        outcome.and_then(|()| text.parse())
    }
}
