//! The Ed25519 keys that identify parties, owners and clients.

use std::{fmt, io};

use ring::rand::{SecureRandom, SystemRandom};
use ring::signature::{Ed25519KeyPair, KeyPair};
use serde::{Deserialize, Serialize};

/// What precedes the key in an Ed25519 SubjectPublicKeyInfo (RFC 8410).
const PUBLIC_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";
/// What precedes the seed in an Ed25519 PKCS #8 document (RFC 8410).
const SECRET_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

/// An Ed25519 public key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PublicKey(pub [u8; 32]);

impl PublicKey {
    /// The first 12 hexadecimal digits of the key, by which people can find it in a cluster file.
    pub fn fingerprint(&self) -> String {
        self.0[..6].iter().map(|byte| format!("{byte:02x}")).collect()
    }

    pub(crate) fn to_der(self) -> Vec<u8> {
        [PUBLIC_PREFIX, &self.0].concat()
    }

    pub(crate) fn from_der(der: &[u8]) -> Option<Self> {
        der.strip_prefix(PUBLIC_PREFIX)?.try_into().ok().map(Self)
    }
}

/// An Ed25519 secret key.
#[derive(Clone)]
pub struct SecretKey([u8; 32]);

impl SecretKey {
    /// A new key from the operating system's generator.
    pub fn generate() -> io::Result<Self> {
        let mut seed = [0; 32];
        let filled = SystemRandom::new().fill(&mut seed);
        filled.map_err(|_| io::Error::other("the system gives no random numbers"))?;
        Ok(Self(seed))
    }

    /// The key with this seed.
    pub fn from_seed(seed: [u8; 32]) -> Self {
        Self(seed)
    }

    /// The secret itself, for a key file.
    pub fn seed(&self) -> &[u8; 32] {
        &self.0
    }

    /// The half that others pin.
    pub fn public(&self) -> PublicKey {
        let pair = Ed25519KeyPair::from_seed_unchecked(&self.0).expect("any 32 bytes are a seed");
        PublicKey(pair.public_key().as_ref().try_into().expect("a public key has 32 bytes"))
    }

    pub(crate) fn to_der(&self) -> Vec<u8> {
        [SECRET_PREFIX, &self.0].concat()
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SecretKey(..)")
    }
}
