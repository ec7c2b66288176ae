//! Naming a built-in backend.

use std::fmt;
use std::str::FromStr;

use packshare_error::{BuildError, Error, ErrorKind};

/// A built-in backend, as `--backend` names it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BackendChoice {
    /// `auto`: the fastest that the CPU has, helped by a hardware GPU where that measures faster.
    #[default]
    Auto,
    /// `scalar`: the plain reference, for any CPU.
    Scalar,
    /// `avx2`: x86-64 with AVX2.
    Avx2,
    /// `avx512`: x86-64 with AVX-512 IFMA.
    Avx512,
    /// `neon`: 64-bit ARM.
    Neon,
    /// `gpu`: the first adapter, which is a software one only if there is no other.
    Gpu,
    /// `gpu:N`: the adapter with this number in `packshare backends`.
    GpuAdapter(usize),
}

impl BackendChoice {
    const NAMED: [Self; 6] =
        [Self::Auto, Self::Scalar, Self::Avx2, Self::Avx512, Self::Neon, Self::Gpu];
}

impl fmt::Display for BackendChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => f.pad("auto"),
            Self::Scalar => f.pad("scalar"),
            Self::Avx2 => f.pad("avx2"),
            Self::Avx512 => f.pad("avx512"),
            Self::Neon => f.pad("neon"),
            Self::Gpu => f.pad("gpu"),
            Self::GpuAdapter(index) => f.pad(&format!("gpu:{index}")),
        }
    }
}

impl FromStr for BackendChoice {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let name = text.to_ascii_lowercase();
        let adapter = || name.strip_prefix("gpu:")?.parse().ok().map(Self::GpuAdapter);
        let named = Self::NAMED.into_iter().find(|choice| choice.to_string() == name);
        named.or_else(adapter).ok_or_else(|| {
            let names = Self::NAMED.map(|choice| choice.to_string()).join(", ");
            let remedy = format!("choose {names}, or gpu:N for adapter N of `packshare backends`");
            Error::new(ErrorKind::Settings, format!("there is no backend {text:?}; {remedy}"))
        })
    }
}
