//! The WGSL compute shaders of packshare's GPU backend, for arithmetic mod 2^61−1.
//!
//! WGSL has no imports, so [`source`] joins a kernel with the files that it needs. Every kernel has
//! the entry point `main`, and the bindings and the `Piece` uniform of `common.wgsl`.

/// The invocations in a workgroup of every kernel but [`Kernel::Tiled`]. Each makes one output.
pub const LANES: usize = 64;

/// The rows and the columns of the outputs that a workgroup of [`Kernel::Tiled`] makes.
pub const TILE: usize = 32;

/// How a shader multiplies and reduces. Both give the same bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Arithmetic {
    /// Five limbs in 32-bit words, which every adapter has.
    Portable,
    /// Three limbs in 64-bit words, for adapters with 64-bit integers.
    Int64,
}

/// One compute shader.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kernel {
    /// A product or convolution, tiled through workgroup memory.
    Tiled,
    /// A product or convolution with a short side.
    Thin,
    /// An element-wise sum of products.
    Combine,
    /// Element-wise inverse square roots.
    InverseSqrt,
    /// Lagrange evaluation of public bits.
    WeighBits,
}

impl Kernel {
    /// Every kernel, each at the index of its discriminant.
    pub const ALL: [Self; 5] =
        [Self::Tiled, Self::Thin, Self::Combine, Self::InverseSqrt, Self::WeighBits];
}

/// The whole WGSL module of a kernel.
pub fn source(kernel: Kernel, arithmetic: Arithmetic) -> String {
    const WINDOW: &str = include_str!("wgsl/window.wgsl");
    let field = match arithmetic {
        Arithmetic::Portable => include_str!("wgsl/portable.wgsl"),
        Arithmetic::Int64 => include_str!("wgsl/int64.wgsl"),
    };
    let body: &[&str] = match kernel {
        Kernel::Tiled => &[WINDOW, include_str!("wgsl/tiled.wgsl")],
        Kernel::Thin => &[WINDOW, include_str!("wgsl/thin.wgsl")],
        Kernel::Combine => &[include_str!("wgsl/combine.wgsl")],
        Kernel::InverseSqrt => &[include_str!("wgsl/inverse_sqrt.wgsl")],
        Kernel::WeighBits => &[include_str!("wgsl/weigh_bits.wgsl")],
    };
    [&[include_str!("wgsl/common.wgsl"), field], body].concat().join("\n")
}
