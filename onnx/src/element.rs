//! ONNX's element types.

use half::{bf16, f16};
use packshare_plan::{ElementType, TEXT_BITS};

use super::error::Lowered;

/// An element type. The importer holds them all as `f64`, which is exact for every shape
/// and index, and saturates back to the `i64::MAX` that stands for "to the end".
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Element {
    Float16,
    BFloat16,
    Float32,
    Float64,
    Signed {
        bytes: usize,
    },
    Unsigned {
        bytes: usize,
    },
    Bool,
    /// The code of a text, which can only be moved and compared.
    Text,
    /// A text label, held as its position in one of the builder's tables of texts.
    ClassName {
        table: usize,
    },
    /// Real data that the model casts to an integer. It is held as it was, so only an operator that
    /// allows for that can read it.
    Truncated,
}

impl Element {
    pub const INT64: Self = Self::Signed { bytes: 8 };

    /// The type with this number in ONNX's `DataType`.
    pub fn from_code(code: i64) -> Lowered<Self> {
        Ok(match code {
            1 => Self::Float32,
            2 => Self::Unsigned { bytes: 1 },
            3 => Self::Signed { bytes: 1 },
            4 => Self::Unsigned { bytes: 2 },
            5 => Self::Signed { bytes: 2 },
            6 => Self::Signed { bytes: 4 },
            7 => Self::INT64,
            8 => Self::Text,
            9 => Self::Bool,
            10 => Self::Float16,
            11 => Self::Float64,
            12 => Self::Unsigned { bytes: 4 },
            13 => Self::Unsigned { bytes: 8 },
            16 => Self::BFloat16,
            _ => return Err(format!("element type {code} is not supported; use float32")),
        })
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::Float16 | Self::BFloat16 | Self::Float32 | Self::Float64)
    }

    /// If the type makes a constant's `values` whole numbers, a public bound on their magnitude.
    pub fn whole_bound(self, values: &[f64]) -> Option<f64> {
        match self {
            // The codes of texts may be fitted, so their size must not show.
            Self::Text => Some(2f64.powi(TEXT_BITS.cast_signed())),
            _ => (!self.is_float()).then(|| values.iter().map(|x| x.abs()).fold(1.0, f64::max)),
        }
    }

    /// How a signature describes it.
    pub fn in_signature(self) -> ElementType {
        match self {
            Self::Float16 | Self::BFloat16 | Self::Float32 | Self::Float64 => ElementType::Real,
            Self::Unsigned { bytes: 1 } => ElementType::Byte,
            Self::Signed { .. } | Self::Unsigned { .. } | Self::Truncated => ElementType::Integer,
            Self::Bool => ElementType::Boolean,
            Self::Text | Self::ClassName { .. } => ElementType::Text,
        }
    }

    /// Whether exporters write a value of this size to say "no bound" or "no element here": an
    /// infinity, the type's largest number, or 10^9.
    pub fn is_far(self, value: f64) -> bool {
        value.abs() >= if self == Self::Float16 { f16::MAX.to_f64() } else { 1e9 }
    }

    pub fn bytes(self) -> usize {
        match self {
            Self::Bool => 1,
            Self::Float16 | Self::BFloat16 => 2,
            Self::Float32 => 4,
            Self::Float64 | Self::Text | Self::ClassName { .. } | Self::Truncated => 8,
            Self::Signed { bytes } | Self::Unsigned { bytes } => bytes,
        }
    }

    /// The value whose representation is the low bytes of `bits`.
    #[inline]
    pub fn decode(self, bits: u64) -> f64 {
        let spare = 64 - 8 * self.bytes();
        match self {
            Self::Float16 => f16::from_bits(bits as u16).to_f64(),
            Self::BFloat16 => bf16::from_bits(bits as u16).to_f64(),
            Self::Float32 => f32::from_bits(bits as u32).into(),
            Self::Float64 | Self::Text | Self::ClassName { .. } | Self::Truncated => {
                f64::from_bits(bits)
            }
            Self::Signed { .. } => ((bits << spare) as i64 >> spare) as f64,
            Self::Unsigned { .. } => (bits << spare >> spare) as f64,
            Self::Bool => f64::from(bits != 0),
        }
    }

    /// What `Cast` makes of `value`.
    pub fn cast(self, value: f64) -> f64 {
        match self {
            Self::Float16 => f16::from_f64(value).to_f64(),
            Self::BFloat16 => bf16::from_f64(value).to_f64(),
            Self::Float32 => f64::from(value as f32),
            Self::Float64 | Self::Text | Self::ClassName { .. } | Self::Truncated => value,
            Self::Signed { .. } | Self::Unsigned { .. } => self.decode(value as i64 as u64),
            Self::Bool => f64::from(value != 0.0),
        }
    }
}
