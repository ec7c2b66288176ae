//! The table of activations. A new one is one entry, and the tests hold it to its stated error.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI};
use std::fmt;

use crate::lowering::Line;

/// A smooth function that approaches a line on either side.
#[derive(Clone, Copy)]
pub struct Curve {
    /// What the manual calls it.
    pub name: &'static str,
    /// The true function.
    pub function: fn(f64) -> f64,
    /// The most by which a plan differs from it, anywhere, before the result's own rounding.
    pub error: f64,
    /// Where its polynomials meet. Each costs a comparison.
    pub(super) cuts: &'static [f64],
    /// The lines before the first cut and after the last.
    pub(super) limits: [Line; 2],
}

const fn level(level: f64) -> Line {
    Line { slope: 0.0, level }
}

const RAMP: [Line; 2] = [level(0.0), Line { slope: 1.0, level: 0.0 }];

/// Defines a constant for each curve, and the list of them all.
macro_rules! curves {
    ($($constant:ident: $name:literal, $function:expr, $cuts:expr, $limits:expr, $error:expr;)+) => {
        impl Curve {
            $(
                #[doc = $name]
                pub const $constant: Self =
                    Self { name: $name, function: $function, cuts: &$cuts, limits: $limits, error: $error };
            )+

            /// Every curve.
            pub const ALL: &[Self] = &[$(Self::$constant),+];
        }
    };
}

curves! {
    SIGMOID: "Sigmoid", sigmoid, [-13.0, -3.5, 0.0, 3.5, 13.0], [level(0.0), level(1.0)], 5e-6;
    TANH: "Tanh", libm::tanh, [-6.5, -1.8, 0.0, 1.8, 6.5], [level(-1.0), level(1.0)], 1e-5;
    ERF: "Erf", libm::erf, [-3.5, -1.5, 0.0, 1.5, 3.5], [level(-1.0), level(1.0)], 1e-5;
    GELU: "Gelu", gelu, [-4.5, -1.3, 1.3, 4.5], RAMP, 2e-5;
    GELU_TANH: "Gelu by tanh", gelu_tanh, [-4.5, -1.3, 1.3, 4.5], RAMP, 2e-5;
    SILU: "SiLU", |x| x * sigmoid(x), [-14.0, -3.9, 0.0, 3.9, 14.0], RAMP, 2e-5;
    SOFTPLUS: "Softplus", softplus, [-13.0, -4.0, 0.0, 4.0, 13.0], RAMP, 1e-5;
    MISH: "Mish", |x| x * libm::tanh(softplus(x)), [-14.0, -4.0, -0.5, 2.0, 7.0], RAMP, 2e-5;
    ELU: "Elu", |x| if x < 0.0 { libm::expm1(x) } else { x }, [-13.0, -4.0, 0.0], [level(-1.0), RAMP[1]], 1e-5;
}

fn sigmoid(x: f64) -> f64 {
    1.0 / (1.0 + libm::exp(-x))
}

fn softplus(x: f64) -> f64 {
    x.max(0.0) + libm::log1p(libm::exp(-x.abs()))
}

fn gelu(x: f64) -> f64 {
    0.5 * x * (1.0 + libm::erf(x * FRAC_1_SQRT_2))
}

fn gelu_tanh(x: f64) -> f64 {
    0.5 * x * (1.0 + libm::tanh(FRAC_2_SQRT_PI * FRAC_1_SQRT_2 * (x + 0.044715 * x * x * x)))
}

impl fmt::Debug for Curve {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}
