//! Adds a backend with nothing but packshare's public API: implements the trait, passes the
//! conformance suite, and runs a private inference on it.

use std::error::Error;
use std::sync::Arc;

use packshare::backends::{
    Backend, BackendError, Convolution, Matrix, Prepared, Scalar, Term, Write, conformance, field,
    shapes,
};
use packshare::{Input, Model, Settings};

/// Sums products in 128 bits, and reduces once for each output.
struct Wide;

/// The form in which [`Wide`] keeps a prepared matrix.
struct Rows(Vec<u64>);

type Outcome<T = ()> = Result<T, BackendError>;

fn dot(pairs: impl Iterator<Item = (u64, u64)>) -> u64 {
    let p = u128::from(field::P);
    // Since 2^61 = 1, a product folds to under 2^62, so the sum cannot overflow.
    let products = pairs.map(|(a, b)| u128::from(a) * u128::from(b));
    (products.map(|product| (product & p) + (product >> field::BITS)).sum::<u128>() % p) as u64
}

impl Backend for Wide {
    fn name(&self) -> &str {
        "wide"
    }

    fn prepare(&self, rows: usize, columns: usize, values: Vec<u64>) -> Outcome<Prepared> {
        shapes::prepare(rows, columns, &values)?;
        Ok(Prepared::new(rows, columns, Rows(values)))
    }

    fn transform(
        &self,
        matrix: &Prepared,
        inputs: &[&[u64]],
        outputs: &mut [&mut [u64]],
        write: Write,
    ) -> Outcome {
        shapes::transform(matrix, inputs, outputs)?;
        let Rows(coefficients) = matrix.storage()?;
        for (i, output) in outputs.iter_mut().enumerate() {
            let row = &coefficients[i * inputs.len()..][..inputs.len()];
            for (j, element) in output.iter_mut().enumerate() {
                let sum = dot(row.iter().zip(inputs).map(|(&factor, input)| (factor, input[j])));
                *element = if write == Write::Add { field::add(*element, sum) } else { sum };
            }
        }
        Ok(())
    }

    // A new backend can leave methods to `Scalar`, and take them over one at a time.

    fn convolve(&self, geometry: &Convolution, x: &[u64], w: &Prepared, y: &mut [u64]) -> Outcome {
        let Rows(values) = w.storage()?;
        Scalar.convolve(geometry, x, &Scalar.prepare(w.rows(), w.columns(), values.clone())?, y)
    }

    fn matmul(&self, left: Matrix<'_>, right: Matrix<'_>, product: &mut [u64]) -> Outcome {
        Scalar.matmul(left, right, product)
    }

    fn combine(&self, terms: &[Term<'_>], sums: &mut [u64], write: Write) -> Outcome {
        Scalar.combine(terms, sums, write)
    }

    fn inverse_sqrt(&self, squares: &mut [u64]) -> Outcome {
        Scalar.inverse_sqrt(squares)
    }

    fn weigh_bits(&self, w: &[u64], x: &[&[u64]], bits: &[u64], y: &mut [&mut [u64]]) -> Outcome {
        Scalar.weigh_bits(w, x, bits, y)
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    conformance::check(&Wide)?;
    println!("{} passes the conformance suite", Wide.name());

    let assets = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("assets");
    let model = Model::open(assets.join("minionn-mnist.onnx"))?;
    let input = Input::read(assets.join("digit.png"), model.input_shape())?;
    let settings = Settings::new().parties(5).backend(Arc::new(Wide));
    let inference = packshare::infer(&model, &input, &settings)?;

    let classes = inference.output().classes();
    assert_eq!(classes, model.evaluate(&input)?.classes());
    println!("the digit is a {}", classes[0]);
    Ok(())
}
