//! The start-up check that a driver compiles and runs every shader rightly.

use packshare_kernels::field::{self, P};
use packshare_kernels::{Backend, BackendError, Convolution, Scalar, Term, Write};

use crate::tiling::MAX_DEPTH;

type Answer = Result<Vec<u64>, BackendError>;
type Question = fn(&dyn Backend) -> Answer;

/// The first kind of work in which `backend` differs from the scalar reference.
pub fn first_wrong(backend: &dyn Backend) -> Result<Option<&'static str>, BackendError> {
    let questions: [(&str, Question); 6] = [
        ("a tiled convolution", |backend| convolve(backend, &padded(17))),
        ("a thin convolution", |backend| convolve(backend, &padded(3))),
        ("the longest sum", |backend| convolve(backend, &Convolution::dense(1, MAX_DEPTH, 2))),
        ("element-wise products", combine),
        ("inverse square roots", inverse_sqrt),
        ("weighing bits", weigh_bits),
    ];
    for (name, question) in questions {
        if question(backend)? != question(&Scalar)? {
            return Ok(Some(name));
        }
    }
    Ok(None)
}

/// A run of p−1, which fills every accumulator fastest, then the other edges, then scattered values.
fn elements(len: usize) -> Vec<u64> {
    let edges = std::iter::repeat_n(P - 1, len / 3).chain([0, 1, u32::MAX.into(), 1 << 32]);
    let powers = std::iter::successors(Some(1), |&x| Some(field::mul(x, 0x0123_4567_89ab_cdef)));
    edges.chain(powers).take(len).collect()
}

fn padded(output_channels: usize) -> Convolution {
    Convolution {
        input: [5, 4],
        output: [5, 4],
        kernel: [3, 3],
        padding: [1, 1],
        groups: 2,
        ..Convolution::dense(1, 19, output_channels)
    }
}

fn convolve(backend: &dyn Backend, geometry: &Convolution) -> Answer {
    let (rows, columns) = (geometry.filter_rows(), geometry.filter_columns());
    let filters = backend.prepare(rows, columns, elements(rows * columns))?;
    let mut output = vec![0; geometry.output_len()];
    backend.convolve(geometry, &elements(geometry.input_len()), &filters, &mut output)?;
    Ok(output)
}

fn combine(backend: &dyn Backend) -> Answer {
    let values = elements(140);
    let (left, right) = (&values[..100], &values[40..]);
    let terms = [Term::Constant(1), Term::Scaled(P - 1, left), Term::Product(P / 3, left, right)];
    let mut output = elements(100);
    backend.combine(&terms, &mut output, Write::Add)?;
    Ok(output)
}

fn inverse_sqrt(backend: &dyn Backend) -> Answer {
    let mut values = elements(100);
    backend.inverse_sqrt(&mut values)?;
    Ok(values)
}

fn weigh_bits(backend: &dyn Backend) -> Answer {
    let values = elements(300);
    let inputs: Vec<_> = values.chunks(100).collect();
    let mut output = vec![0; 300];
    let mut rows: Vec<_> = output.chunks_mut(100).collect();
    backend.weigh_bits(&[P - 1, 1, P / 3], &inputs, &[0, 6, 1 << 40 | 1], &mut rows)?;
    Ok(output)
}
