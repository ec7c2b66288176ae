//! A fingerprint of a program, by which parties find out that they would not do the same.

use std::hash::{Hash, Hasher};

use ring::digest::{Context, SHA256};

use super::Program;

struct Sha256(Context);

impl Hasher for Sha256 {
    fn write(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    fn finish(&self) -> u64 {
        unreachable!("the digest is taken whole")
    }
}

impl Program {
    /// The SHA-256 of the instructions and their layout.
    ///
    /// It guards against accidents, such as two releases that schedule a plan differently. Machines
    /// of one word size and byte order agree on it.
    pub fn digest(&self) -> [u8; 32] {
        let mut hasher = Sha256(Context::new(&SHA256));
        let Self { scheme, instructions, locations, buffers, outputs, .. } = self;
        (scheme, instructions, locations, buffers, outputs).hash(&mut hasher);
        hasher.0.finish().as_ref().try_into().expect("SHA-256 has 32 bytes")
    }
}
