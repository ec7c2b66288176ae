//! The reference backend.

use crate::{Backend, BackendError, Convolution, Matrix, Prepared, Term, Write, field, shapes};

/// Plain loops on one thread that reduce every product: slow, and easy to check by eye.
#[derive(Debug, Clone, Copy, Default)]
pub struct Scalar;

struct RowMajor(Vec<u64>);

fn add_scaled(output: &mut [u64], coefficient: u64, values: &[u64]) {
    for (sum, &value) in output.iter_mut().zip(values) {
        *sum = field::add(*sum, field::mul(coefficient, value));
    }
}

/// Row `index` of a row-major matrix. Unlike `chunks`, this allows rows of no elements.
fn row(values: &[u64], columns: usize, index: usize) -> &[u64] {
    &values[index * columns..][..columns]
}

impl Backend for Scalar {
    fn name(&self) -> &str {
        "scalar"
    }

    fn prepare(
        &self,
        rows: usize,
        columns: usize,
        values: Vec<u64>,
    ) -> Result<Prepared, BackendError> {
        shapes::prepare(rows, columns, &values)?;
        Ok(Prepared::new(rows, columns, RowMajor(values)))
    }

    fn prepared_values(&self, matrix: &Prepared) -> Option<Vec<u64>> {
        matrix.storage().ok().map(|RowMajor(values)| values.clone())
    }

    fn matmul(
        &self,
        left: Matrix<'_>,
        right: Matrix<'_>,
        output: &mut [u64],
    ) -> Result<(), BackendError> {
        shapes::matmul(left, right, output)?;
        output.fill(0);
        for (i, sums) in output.chunks_mut(right.columns.max(1)).enumerate() {
            for (l, &coefficient) in row(left.values, left.columns, i).iter().enumerate() {
                add_scaled(sums, coefficient, row(right.values, right.columns, l));
            }
        }
        Ok(())
    }

    fn transform(
        &self,
        matrix: &Prepared,
        inputs: &[&[u64]],
        outputs: &mut [&mut [u64]],
        write: Write,
    ) -> Result<(), BackendError> {
        shapes::transform(matrix, inputs, outputs)?;
        let RowMajor(coefficients) = matrix.storage()?;
        for (i, output) in outputs.iter_mut().enumerate() {
            write.begin(output);
            for (&coefficient, input) in row(coefficients, matrix.columns(), i).iter().zip(inputs) {
                add_scaled(output, coefficient, input);
            }
        }
        Ok(())
    }

    fn convolve(
        &self,
        geometry: &Convolution,
        input: &[u64],
        filters: &Prepared,
        output: &mut [u64],
    ) -> Result<(), BackendError> {
        shapes::convolve(geometry, input, filters, output)?;
        let RowMajor(weights) = filters.storage()?;
        let Convolution { groups, input_channels, output_channels, kernel, .. } = *geometry;
        let [height, width] = geometry.output;
        output.fill(0);
        for (index, sums) in output.chunks_mut(output_channels.max(1)).enumerate() {
            let (position, group) = (index / groups, index % groups);
            let (image, y, x) =
                (position / (height * width), position / width % height, position % width);
            for tap in 0..kernel[0] * kernel[1] {
                let source = (
                    geometry.source(0, y, tap / kernel[1]),
                    geometry.source(1, x, tap % kernel[1]),
                );
                let (Some(source_y), Some(source_x)) = source else { continue };
                let pixel = (image * geometry.input[0] + source_y) * geometry.input[1] + source_x;
                for (channel, &value) in
                    row(input, input_channels, pixel * groups + group).iter().enumerate()
                {
                    let filter_row = tap * input_channels + channel;
                    add_scaled(
                        sums,
                        value,
                        row(weights, output_channels, filter_row * groups + group),
                    );
                }
            }
        }
        Ok(())
    }

    fn combine(
        &self,
        terms: &[Term<'_>],
        output: &mut [u64],
        write: Write,
    ) -> Result<(), BackendError> {
        shapes::combine(terms, output)?;
        write.begin(output);
        for term in terms {
            match *term {
                Term::Constant(constant) => {
                    output.iter_mut().for_each(|sum| *sum = field::add(*sum, constant))
                }
                Term::Scaled(coefficient, values) => add_scaled(output, coefficient, values),
                Term::Product(coefficient, left, right) => {
                    for ((sum, &a), &b) in output.iter_mut().zip(left).zip(right) {
                        *sum = field::add(*sum, field::mul(coefficient, field::mul(a, b)));
                    }
                }
            }
        }
        Ok(())
    }

    fn inverse_sqrt(&self, values: &mut [u64]) -> Result<(), BackendError> {
        values.iter_mut().for_each(|value| *value = field::inverse_sqrt(*value));
        Ok(())
    }

    fn weigh_bits(
        &self,
        weights: &[u64],
        inputs: &[&[u64]],
        patterns: &[u64],
        outputs: &mut [&mut [u64]],
    ) -> Result<(), BackendError> {
        shapes::weigh_bits(weights, inputs, patterns, outputs)?;
        for (output, &pattern) in outputs.iter_mut().zip(patterns) {
            output.fill(0);
            for (&weight, input) in weights.iter().zip(inputs) {
                for (sum, &value) in output.iter_mut().zip(*input) {
                    *sum = field::add(*sum, weight * u64::from(value & pattern == pattern));
                }
            }
        }
        Ok(())
    }
}
