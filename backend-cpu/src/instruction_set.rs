//! The instruction sets, and which of them this CPU has.

use std::fmt;

use packshare_kernels::BackendError;

use crate::lanes::Token;

/// A family of vector instructions that has kernels.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum InstructionSet {
    /// x86-64 with AVX2.
    Avx2,
    /// x86-64 with AVX-512 and its 52-bit multiply-add, IFMA.
    Avx512,
    /// 64-bit ARM.
    Neon,
}

impl InstructionSet {
    /// Every instruction set, with the faster of one architecture first.
    pub const ALL: &[Self] = &[Self::Avx512, Self::Avx2, Self::Neon];

    /// The fastest one that this CPU has, if it has any.
    pub fn best() -> Option<Self> {
        Self::ALL.iter().copied().find(|set| set.is_available())
    }

    /// Whether this CPU and its operating system can run it.
    pub fn is_available(self) -> bool {
        Token::detect(self).is_some()
    }

    /// The backend's name: `avx2`, `avx512` or `neon`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Avx2 => "avx2",
            Self::Avx512 => "avx512",
            Self::Neon => "neon",
        }
    }

    /// The CPU that it needs, in words.
    pub const fn requirement(self) -> &'static str {
        match self {
            Self::Avx2 => "an x86-64 CPU with AVX2",
            Self::Avx512 => "an x86-64 CPU with AVX-512 IFMA",
            Self::Neon => "a 64-bit ARM CPU",
        }
    }

    pub(crate) fn token(self) -> Result<Token, BackendError> {
        Token::detect(self).ok_or_else(|| {
            BackendError::Unavailable(format!(
                "the {self} backend needs {}, which this machine does not have; use the {} backend",
                self.requirement(),
                Self::best().map_or("scalar", Self::name),
            ))
        })
    }
}

impl fmt::Display for InstructionSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
