//! The WGSL compute shaders of packshare's GPU backend.
//!
//! WGSL has no imports, so [`source`] joins a shader with the files that it needs. Every shader has
//! the entry point `main` and the bindings of `common.wgsl`. A dispatch covers a range of *items*,
//! and each shader's file says what its items and parameters are. A pipeline must set the constant
//! `PAGED`, to say whether it uses more than the first page.

/// The invocations in a workgroup of every shader but [`Shader::Tiled`]. Each takes one item.
pub const LANES: usize = 64;

/// The rows and the columns of the outputs that a workgroup of [`Shader::Tiled`] makes.
pub const TILE: usize = 32;

/// The bindings that a workspace's address space is cut into.
pub const PAGES: usize = 5;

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
pub enum Shader {
    /// A product or convolution, tiled through workgroup memory.
    Tiled,
    /// A product or convolution with a short side.
    Thin,
    /// A small matrix times rows.
    Transform,
    /// An element-wise sum of products mod p.
    Combine,
    /// Element-wise inverse square roots.
    InverseSqrt,
    /// Sums of the weights that bits select.
    Weigh,
    /// A matrix over GF(2) times bit-sliced rows.
    XorTransform,
    /// An element-wise sum of products over a binary field.
    BinaryCombine,
    /// The Toeplitz hash of binary elements.
    Hash,
    /// Selecting, shifting, packing, transposing and testing words.
    Words,
    /// Copies to, from and within a workspace.
    Transfer,
}

impl Shader {
    /// Every shader, each at the index of its discriminant.
    pub const ALL: [Self; 11] = [
        Self::Tiled,
        Self::Thin,
        Self::Transform,
        Self::Combine,
        Self::InverseSqrt,
        Self::Weigh,
        Self::XorTransform,
        Self::BinaryCombine,
        Self::Hash,
        Self::Words,
        Self::Transfer,
    ];
}

/// The whole WGSL module of a shader.
pub fn source(shader: Shader, arithmetic: Arithmetic) -> String {
    const WINDOW: &str = include_str!("wgsl/window.wgsl");
    let field = match arithmetic {
        Arithmetic::Portable => include_str!("wgsl/portable.wgsl"),
        Arithmetic::Int64 => include_str!("wgsl/int64.wgsl"),
    };
    let body: &[&str] = match shader {
        Shader::Tiled => &[field, WINDOW, include_str!("wgsl/tiled.wgsl")],
        Shader::Thin => &[field, WINDOW, include_str!("wgsl/thin.wgsl")],
        Shader::Transform => &[field, include_str!("wgsl/transform.wgsl")],
        Shader::Combine => &[field, include_str!("wgsl/combine.wgsl")],
        Shader::InverseSqrt => &[field, include_str!("wgsl/inverse_sqrt.wgsl")],
        Shader::Weigh => &[field, include_str!("wgsl/weigh.wgsl")],
        Shader::XorTransform => &[include_str!("wgsl/xor_transform.wgsl")],
        Shader::BinaryCombine => &[include_str!("wgsl/binary_combine.wgsl")],
        Shader::Hash => &[include_str!("wgsl/hash.wgsl")],
        Shader::Words => &[include_str!("wgsl/words.wgsl")],
        Shader::Transfer => &[include_str!("wgsl/transfer.wgsl")],
    };
    [&[include_str!("wgsl/common.wgsl")], body].concat().join("\n")
}
