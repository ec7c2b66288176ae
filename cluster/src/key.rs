//! Key files, and public keys as text.

use std::path::Path;

use packshare_error::{BuildError, Error, ErrorKind, Result, printable_path};
use packshare_files::{self as files, FileAccess};
use packshare_net::{PublicKey, SecretKey};

use super::text::{self, from_hex, to_hex};

/// How a secret key starts, in any format.
pub(super) const SECRET_MARK: &str = "packshare-secret-key-";
const SECRET_FORMAT: &str = "1:";
pub(super) const PUBLIC_MARK: &str = "ed25519:";

/// The secret key of a party, an owner or a client.
#[derive(Debug, Clone)]
pub struct Key(pub(super) SecretKey);

impl Key {
    /// A new key from the operating system's generator.
    pub fn generate() -> Result<Self> {
        SecretKey::generate()
            .map(Self)
            .map_err(|cause| Error::from_cause(ErrorKind::Settings, cause))
    }

    /// Reads a key file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let text = text::read(path)?;
        let refuse =
            |why| Error::new(ErrorKind::Settings, format!("{} {why}", printable_path(path)));
        let marked = text.trim().strip_prefix(SECRET_MARK).ok_or_else(|| {
            refuse("is not a key file; name the file that `packshare keygen --out` wrote")
        })?;
        let digits = marked.strip_prefix(SECRET_FORMAT).ok_or_else(|| {
            refuse("is in a key format that this release does not know; upgrade packshare")
        })?;
        let seed = from_hex(digits).ok_or_else(|| refuse("is damaged; restore it or make another"));
        Ok(Self(SecretKey::from_seed(seed?)))
    }

    /// Writes a key file that only its owner can read. Fails if `path` exists.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        let text = format!("{SECRET_MARK}{SECRET_FORMAT}{}\n", to_hex(self.0.seed()));
        files::create_new(path.as_ref(), text.as_bytes(), FileAccess::Owner)
    }

    /// The public half, as the cluster file has it.
    pub fn public(&self) -> String {
        public_text(&self.0.public())
    }
}

pub(super) fn public_text(key: &PublicKey) -> String {
    format!("{PUBLIC_MARK}{}", to_hex(&key.0))
}

pub(super) fn parse_public(text: &str) -> Option<PublicKey> {
    from_hex(text.trim().to_ascii_lowercase().strip_prefix(PUBLIC_MARK)?).map(PublicKey)
}
