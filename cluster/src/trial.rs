//! A whole cluster on loopback, for trying things out.

use std::fs;
use std::path::Path;

use packshare_core::files::{self, Access};
use packshare_core::{Error, ErrorKind, Result};
use packshare_protocol::Scheme;

use super::address::Address;
use super::cluster_file::{FORMAT, Role};
use super::{Cluster, Key};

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
        let folder = folder.as_ref();
        Scheme::new(parties, threshold).map_err(|why| Error::new(ErrorKind::Settings, why))?;
        let ports = (base_port..=u16::MAX).take(parties);
        if base_port == 0 || ports.clone().count() < parties {
            let message = format!("the base port must be from 1 to {}", 65_536 - parties);
            return Err(Error::new(ErrorKind::Settings, message));
        }
        let roles = (1..)
            .zip(ports)
            .map(|(number, port)| (format!("party{number}"), Role::Party(Address::loopback(port))))
            .chain([("owner".into(), Role::Owner), ("client".into(), Role::Client)]);

        let mut text = format!(
            "format = {FORMAT}\n\n# How many parties may collude.\nthreshold = {threshold}\n"
        );
        let mut keys = Vec::new();
        for (name, role) in roles {
            let key = Key::generate()?;
            text += &format!("\n# {name}.key\n{}", role.entry(&key));
            keys.push((folder.join(name + ".key"), key));
        }

        fs::create_dir_all(folder).map_err(|cause| Error::file("create", folder, cause))?;
        let mut written = Vec::new();
        let outcome = keys
            .iter()
            .try_for_each(|(path, key)| key.write(path).map(|()| written.push(path)))
            .and_then(|()| {
                files::create_new(&folder.join("cluster.toml"), text.as_bytes(), Access::Usual)
            });
        if outcome.is_err() {
            written.into_iter().for_each(|path| drop(fs::remove_file(path)));
        }
        outcome.and_then(|()| text.parse())
    }
}
