//! The suite that every [`Backend`] must pass.
//!
//! It compares a backend with [`Scalar`], bit for bit, on seeded operands: random ones, 0, 1, all
//! p−1 and the edges of every limb size. The shapes are empty, ragged, large enough to be split, and
//! deep enough (past 65,536 products) to overflow an accumulator that is never folded. It also
//! checks that misfitting operands are refused, and that threads can share the backend. The
//! binary methods are compared with results worked out one element at a time.
//!
//! ```no_run
//! use packshare_kernels::{Scalar, conformance};
//!
//! conformance::check(&Scalar)?;
//! # Ok::<(), conformance::Failure>(())
//! ```

mod binary;
mod cases;
mod operands;
mod refusals;

use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::{Backend, BackendError, Scalar};

/// The first case that a backend got wrong.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("backend {backend} fails {method} on {case}: {problem}")]
#[non_exhaustive]
pub struct Failure {
    /// The backend's name.
    pub backend: String,
    /// The method of [`Backend`] that failed.
    pub method: &'static str,
    /// The operands' shapes and kinds.
    pub case: String,
    /// What went wrong.
    pub problem: String,
}

/// Runs the whole suite, which takes about a second on a CPU.
pub fn check(backend: &dyn Backend) -> Result<(), Failure> {
    let subject = Subject(backend);
    cases::matmul(subject)?;
    cases::transform(subject)?;
    cases::convolve(subject)?;
    cases::combine(subject)?;
    cases::inverse_sqrt(subject)?;
    cases::weigh_bits(subject)?;
    binary::xor_transform(subject)?;
    binary::binary_combine(subject)?;
    binary::split_bits(subject)?;
    binary::weigh_planes(subject)?;
    binary::hash_elements(subject)?;
    cases::shared_by_threads(subject)?;
    refusals::check(subject)
}

/// The backend under test.
#[derive(Clone, Copy)]
struct Subject<'a>(&'a dyn Backend);

impl Subject<'_> {
    /// Runs a case, which describes what it found wrong. A panic is a failure too.
    fn case(
        self,
        method: &'static str,
        case: &str,
        run: impl FnOnce(&dyn Backend) -> Result<(), String>,
    ) -> Result<(), Failure> {
        catch_unwind(AssertUnwindSafe(|| run(self.0)))
            .unwrap_or_else(|_| Err("it panicked".to_owned()))
            .map_err(|problem| Failure {
                backend: self.0.name().to_owned(),
                method,
                case: case.to_owned(),
                problem,
            })
    }

    /// Requires that `call` gives the same words on this backend as on [`Scalar`].
    fn compare(
        self,
        method: &'static str,
        case: &str,
        call: impl Fn(&dyn Backend) -> Result<Vec<u64>, BackendError>,
    ) -> Result<(), Failure> {
        match call(&Scalar) {
            Ok(expected) => self.expect(method, case, &expected, call),
            Err(error) => self.case(method, case, |_| Err(format!("scalar refused it: {error}"))),
        }
    }

    /// Requires that `call` gives `expected` on this backend.
    fn expect(
        self,
        method: &'static str,
        case: &str,
        expected: &[u64],
        call: impl FnOnce(&dyn Backend) -> Result<Vec<u64>, BackendError>,
    ) -> Result<(), Failure> {
        self.case(method, case, |backend| {
            let actual = call(backend).map_err(|error| format!("it returned an error: {error}"))?;
            match expected.iter().zip(&actual).position(|(a, b)| a != b) {
                None => Ok(()),
                Some(at) => Err(format!(
                    "word {at} of the output is {:#x} and should be {:#x}",
                    actual[at], expected[at]
                )),
            }
        })
    }
}
