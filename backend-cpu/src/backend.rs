//! The backend: checks shapes, and hands each call to the kernel for its instruction set.

use std::fmt;

use packshare_kernels::{
    Backend, BackendError, BinaryField, BitMatrix, Convolution, Matrix, Prepared, Run, Term, Write,
    shapes,
};

use crate::lanes::{Token, with_lanes};
use crate::products::{self, Filters};
use crate::strips::Stored;
use crate::workers::Workers;
use crate::{InstructionSet, binary, rows};

/// The vector kernels of one instruction set.
pub struct CpuBackend {
    set: InstructionSet,
    token: Token,
    workers: Workers,
}

impl CpuBackend {
    /// A backend that spreads each large call over `threads` threads, the caller's included.
    ///
    /// With 1 it starts no thread and takes no lock, which suits many parties that share it. 0 means
    /// one for each core, and the limit is 1,024.
    ///
    /// # Errors
    ///
    /// [`BackendError::Unavailable`] if this CPU lacks `set`, or the threads cannot be started.
    pub fn new(set: InstructionSet, threads: usize) -> Result<Self, BackendError> {
        Ok(Self { set, token: set.token()?, workers: Workers::new(threads)? })
    }

    /// The threads that a large call uses.
    pub fn threads(&self) -> usize {
        self.workers.threads()
    }
}

impl fmt::Debug for CpuBackend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CpuBackend({}, {} threads)", self.set, self.threads())
    }
}

type Outcome<T = ()> = Result<T, BackendError>;

impl Backend for CpuBackend {
    fn name(&self) -> &str {
        self.set.name()
    }

    fn prepare(&self, rows: usize, columns: usize, values: Vec<u64>) -> Outcome<Prepared> {
        shapes::prepare(rows, columns, &values)?;
        with_lanes!(self.token, |lanes| {
            Ok(Prepared::new(rows, columns, Stored::new(lanes, rows, columns, values)))
        })
    }

    fn prepared_values(&self, matrix: &Prepared) -> Option<Vec<u64>> {
        with_lanes!(self.token, |lanes| Some(Stored::row_major(matrix.storage().ok()?, lanes)))
    }

    fn matmul(&self, left: Matrix<'_>, right: Matrix<'_>, output: &mut [u64]) -> Outcome {
        shapes::matmul(left, right, output)?;
        let geometry = Convolution::dense(left.rows, left.columns, right.columns);
        with_lanes!(self.token, |lanes| {
            let filters = Filters::RowMajor(right);
            products::convolve(lanes, &self.workers, &geometry, left.values, filters, output);
            Ok(())
        })
    }

    fn transform(
        &self,
        matrix: &Prepared,
        inputs: &[&[u64]],
        outputs: &mut [&mut [u64]],
        write: Write,
    ) -> Outcome {
        shapes::transform(matrix, inputs, outputs)?;
        with_lanes!(self.token, |lanes| {
            rows::transform(lanes, &self.workers, matrix.storage()?, inputs, outputs, write);
            Ok(())
        })
    }

    fn convolve(
        &self,
        geometry: &Convolution,
        input: &[u64],
        filters: &Prepared,
        output: &mut [u64],
    ) -> Outcome {
        shapes::convolve(geometry, input, filters, output)?;
        with_lanes!(self.token, |lanes| {
            let filters = Filters::Prepared(filters.storage()?);
            products::convolve(lanes, &self.workers, geometry, input, filters, output);
            Ok(())
        })
    }

    fn combine(&self, terms: &[Term<'_>], output: &mut [u64], write: Write) -> Outcome {
        shapes::combine(terms, output)?;
        with_lanes!(self.token, |lanes| {
            rows::combine(lanes, &self.workers, terms, output, write);
            Ok(())
        })
    }

    fn inverse_sqrt(&self, values: &mut [u64]) -> Outcome {
        with_lanes!(self.token, |lanes| {
            rows::inverse_sqrt(lanes, &self.workers, values);
            Ok(())
        })
    }

    fn weigh_bits(
        &self,
        weights: &[u64],
        inputs: &[&[u64]],
        patterns: &[u64],
        outputs: &mut [&mut [u64]],
    ) -> Outcome {
        shapes::weigh_bits(weights, inputs, patterns, outputs)?;
        with_lanes!(self.token, |lanes| {
            rows::weigh_bits(lanes, &self.workers, weights, inputs, patterns, outputs);
            Ok(())
        })
    }

    fn xor_transform(
        &self,
        matrix: &BitMatrix,
        inputs: &[&[u64]],
        outputs: &mut [&mut [u64]],
        write: Write,
    ) -> Outcome {
        let groups = shapes::xor_transform(matrix, inputs, outputs)?;
        with_lanes!(self.token, |lanes| {
            binary::xor_transform(lanes, matrix, inputs, outputs, groups, write);
            Ok(())
        })
    }

    fn binary_combine(
        &self,
        field: BinaryField,
        terms: &[Term<'_>],
        output: &mut [u64],
        write: Write,
    ) -> Outcome {
        shapes::binary_combine(field, terms, output)?;
        with_lanes!(self.token, |lanes| {
            binary::combine(lanes, field, terms, output, write);
            Ok(())
        })
    }

    fn split_bits(&self, values: &[u64], shift: u32, planes: &mut [&mut [u64]]) -> Outcome {
        shapes::split_bits(values, shift, planes)?;
        with_lanes!(self.token, |lanes| {
            binary::split_bits(lanes, values, shift as usize, planes);
            Ok(())
        })
    }

    fn weigh_planes(&self, weights: &[u64], planes: &[&[u64]], output: &mut [u64]) -> Outcome {
        shapes::weigh_planes(weights, planes, output)?;
        with_lanes!(self.token, |lanes| {
            binary::weigh_planes(lanes, weights, planes, output);
            Ok(())
        })
    }

    fn hash_elements(
        &self,
        field: BinaryField,
        rows: &[&[u64]],
        keys: &[u64],
        runs: &[Run],
        output: &mut [u64],
    ) -> Outcome {
        shapes::hash_elements(field, rows, keys, runs, output)?;
        with_lanes!(self.token, |lanes| {
            binary::hash_elements(lanes, field, rows, keys, runs, output);
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use packshare_kernels::conformance;

    use super::*;

    #[test]
    fn the_avx512_kernels_conform_on_a_model_of_their_instructions() {
        let token = Token::Avx512Model(Default::default());
        let workers = Workers::new(2).unwrap();
        let backend = CpuBackend { set: InstructionSet::Avx512, token, workers };
        assert_eq!(conformance::check(&backend), Ok(()));
    }
}
