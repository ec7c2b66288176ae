//! The calls that a backend must refuse, leaving their outputs as they were.

use super::operands::{split, stale};
use super::{Failure, Subject};
use crate::{
    Backend, BackendError, BinaryField, BitMatrix, Convolution, Matrix, Prepared, Run, Term, Write,
};

/// A call that is given six words to write to.
type Call = fn(&dyn Backend, &mut [u64]) -> Result<(), BackendError>;

const ONES: [u64; 12] = [1; 12];

fn ones(rows: usize, columns: usize, count: usize) -> Matrix<'static> {
    Matrix { rows, columns, values: &ONES[..count] }
}

fn prepared(backend: &dyn Backend, rows: usize, columns: usize) -> Result<Prepared, BackendError> {
    backend.prepare(rows, columns, vec![1; rows * columns])
}

fn foreign(rows: usize, columns: usize) -> Prepared {
    struct Foreign;
    Prepared::new(rows, columns, Foreign)
}

const GF4: BinaryField = BinaryField::new(2).unwrap();
const GF16: BinaryField = BinaryField::new(4).unwrap();

fn bits(input_planes: &[usize], output_planes: &[usize]) -> BitMatrix {
    BitMatrix::new(input_planes.to_vec(), output_planes.to_vec(), |_, _| true)
}

const MISFITS: &[(&str, &str, Call)] = &[
    ("prepare", "too few elements", |b, _| b.prepare(2, 3, vec![1; 5]).map(drop)),
    ("prepare", "a size that overflows", |b, _| b.prepare(usize::MAX / 2 + 1, 2, vec![]).map(drop)),
    ("matmul", "unequal inner sizes", |b, out| b.matmul(ones(2, 2, 4), ones(3, 3, 9), out)),
    ("matmul", "a short left side", |b, out| b.matmul(ones(2, 2, 3), ones(2, 3, 6), out)),
    ("matmul", "a long right side", |b, out| b.matmul(ones(2, 2, 4), ones(2, 3, 7), out)),
    ("matmul", "a short output", |b, out| b.matmul(ones(3, 2, 6), ones(2, 3, 6), out)),
    ("transform", "a missing input row", |b, out| {
        b.transform(&prepared(b, 2, 2)?, &[&ONES[..3]], &mut split(out, 2), Write::Replace)
    }),
    ("transform", "a spare output row", |b, out| {
        b.transform(&prepared(b, 1, 1)?, &[&ONES[..3]], &mut split(out, 2), Write::Replace)
    }),
    ("transform", "a short input row", |b, out| {
        b.transform(&prepared(b, 1, 2)?, &[&ONES[..6], &ONES[..5]], &mut [out], Write::Replace)
    }),
    ("transform", "a short output row", |b, out| {
        let (long, short) = out.split_at_mut(4);
        b.transform(&prepared(b, 2, 1)?, &[&ONES[..4]], &mut [long, short], Write::Replace)
    }),
    ("convolve", "a short input", |b, out| {
        b.convolve(&Convolution::dense(2, 4, 3), &ONES[..7], &prepared(b, 4, 3)?, out)
    }),
    ("convolve", "transposed filters", |b, out| {
        b.convolve(&Convolution::dense(2, 4, 3), &ONES[..8], &prepared(b, 3, 4)?, out)
    }),
    ("convolve", "a short output", |b, out| {
        b.convolve(&Convolution::dense(3, 4, 3), &ONES, &prepared(b, 4, 3)?, out)
    }),
    ("convolve", "a stride that overflows", |b, out| {
        let dense = Convolution::dense(1, 4, 2);
        let geometry = Convolution { output: [1, 3], stride: [1, usize::MAX / 2 + 1], ..dense };
        b.convolve(&geometry, &ONES[..4], &prepared(b, 4, 2)?, out)
    }),
    ("combine", "a short scaled operand", |b, out| {
        b.combine(&[Term::Constant(1), Term::Scaled(1, &ONES[..5])], out, Write::Replace)
    }),
    ("combine", "a long factor", |b, out| {
        b.combine(&[Term::Product(1, &ONES[..6], &ONES[..7])], out, Write::Replace)
    }),
    ("weigh_bits", "a spare weight", |b, out| {
        b.weigh_bits(&[1, 1], &[&ONES[..6]], &[1], &mut [out])
    }),
    ("weigh_bits", "a spare pattern", |b, out| {
        b.weigh_bits(&[1], &[&ONES[..6]], &[1, 2], &mut [out])
    }),
    ("weigh_bits", "a short input row", |b, out| {
        b.weigh_bits(&[1], &[&ONES[..5]], &[1], &mut [out])
    }),
    ("xor_transform", "a missing input row", |b, out| {
        b.xor_transform(&bits(&[2, 2], &[2]), &[&ONES[..6]], &mut [out], Write::Replace)
    }),
    ("xor_transform", "a plane as long as a row of groups", |b, out| {
        b.xor_transform(&bits(&[1], &[2]), &[&ONES[..6]], &mut [out], Write::Replace)
    }),
    ("xor_transform", "half a group", |b, out| {
        b.xor_transform(&bits(&[4], &[4]), &[&ONES[..6]], &mut [out], Write::Replace)
    }),
    ("binary_combine", "half a group", |b, out| b.binary_combine(GF16, &[], out, Write::Replace)),
    ("binary_combine", "a long factor", |b, out| {
        b.binary_combine(GF4, &[Term::Product(1, &ONES[..6], &ONES[..8])], out, Write::Replace)
    }),
    ("binary_combine", "a coefficient outside the field", |b, out| {
        b.binary_combine(GF4, &[Term::Scaled(4, &ONES[..6])], out, Write::Replace)
    }),
    ("split_bits", "long planes", |b, out| b.split_bits(&ONES, 0, &mut split(out, 3))),
    ("split_bits", "a 65th bit", |b, out| b.split_bits(&ONES, 59, &mut split(out, 6))),
    ("weigh_planes", "a spare weight", |b, out| b.weigh_planes(&[1, 1], &[&ONES[..1]], out)),
    ("weigh_planes", "an empty plane", |b, out| b.weigh_planes(&[1], &[&[]], out)),
    ("hash_elements", "a key outside the runs", |b, out| {
        b.hash_elements(GF4, &[&ONES[..2]], &ONES, &[Run { elements: 11, target: 0 }], out)
    }),
    ("hash_elements", "a target outside the output", |b, out| {
        b.hash_elements(GF4, &[&ONES[..2]], &ONES, &[Run { elements: 12, target: 3 }], out)
    }),
    ("hash_elements", "a short row", |b, out| {
        b.hash_elements(GF4, &[&ONES[..1]], &ONES, &[Run { elements: 12, target: 0 }], out)
    }),
    ("hash_elements", "65 rows", |b, out| b.hash_elements(GF4, &[&[][..]; 65], &[], &[], out)),
];

const FOREIGN: &[(&str, &str, Call)] = &[
    ("transform", "another backend's matrix", |b, out| {
        b.transform(&foreign(1, 1), &[&ONES[..6]], &mut [out], Write::Replace)
    }),
    ("convolve", "another backend's filters", |b, out| {
        b.convolve(&Convolution::dense(2, 4, 3), &ONES[..8], &foreign(4, 3), out)
    }),
];

pub fn check(subject: Subject<'_>) -> Result<(), Failure> {
    refuses(subject, MISFITS, |error| matches!(error, BackendError::Shape { .. }))?;
    refuses(subject, FOREIGN, |error| matches!(error, BackendError::ForeignOperand))
}

fn refuses(
    subject: Subject<'_>,
    calls: &[(&'static str, &str, Call)],
    is_expected: fn(&BackendError) -> bool,
) -> Result<(), Failure> {
    calls.iter().try_for_each(|&(method, case, call)| {
        subject.case(method, case, |backend| {
            let mut output = stale(6);
            match call(backend, &mut output) {
                Ok(()) => Err("it was accepted".to_owned()),
                Err(error) if !is_expected(&error) => Err(format!("the error is wrong: {error}")),
                Err(_) if output != stale(6) => Err("the refused call wrote output".to_owned()),
                Err(_) => Ok(()),
            }
        })
    })
}
