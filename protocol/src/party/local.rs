//! Running the instructions that need no communication.

use packshare_kernels::{Matrix, Term, Write, field};

use super::memory::Memory;
use super::{Model, Party};
use crate::Error;
use crate::circuit::node::{Factors, Local, Monomial, Wire};
use crate::prg::Prg;

impl Party {
    pub(super) fn local(
        &mut self,
        work: &Local,
        output: Wire,
        model: &Model,
        memory: &mut Memory<'_>,
    ) -> Result<(), Error> {
        let place = memory.program.places[output.value];
        let mut buffer = memory.take(place.buffer);
        self.compute(
            work,
            model,
            memory,
            &mut buffer[place.offset + output.offset..][..output.len],
        )?;
        memory.buffers[place.buffer] = buffer;
        Ok(())
    }

    fn compute(
        &mut self,
        work: &Local,
        model: &Model,
        memory: &Memory<'_>,
        output: &mut [u64],
    ) -> Result<(), Error> {
        let read = |wire: &Wire| memory.read(*wire);
        match work {
            Local::Combine(monomials) => {
                let term = |Monomial { coefficient, factors }: &Monomial| match factors {
                    Factors::None => Term::Constant(*coefficient),
                    Factors::One(wire) => Term::Scaled(*coefficient, read(wire)),
                    Factors::Two(a, b) => Term::Product(*coefficient, read(a), read(b)),
                };
                let terms: Vec<Term<'_>> = monomials.iter().map(term).collect();
                self.kernels.combine(&terms, output, Write::Replace)?;
            }
            Local::Weigh { inputs, weights } => {
                let term = |(&weight, wire)| Term::Scaled(weight, read(wire));
                let terms: Vec<Term<'_>> = weights[self.me].iter().zip(inputs).map(term).collect();
                self.kernels.combine(&terms, output, Write::Replace)?;
            }
            Local::Bits { slots, patterns } => {
                let inputs: Vec<&[u64]> = slots.iter().map(read).collect();
                let mut outputs: Vec<&mut [u64]> = output.chunks_mut(slots[0].len).collect();
                let weights = &self.unit_vector;
                self.kernels.call(|b| b.weigh_bits(weights, &inputs, patterns, &mut outputs))?;
            }
            Local::Select { source, table } => {
                let source = read(source);
                for (pack, &index) in output.iter_mut().zip(table) {
                    *pack = source.get(index as usize).copied().unwrap_or(0);
                }
            }
            Local::Convolve { input, weights, geometry } => {
                let filters = model.filters(*weights)?;
                self.kernels.call(|b| b.convolve(geometry, read(input), filters, output))?;
            }
            Local::Dot { rows, vector } => {
                let left = Matrix { rows: output.len(), columns: vector.len, values: read(rows) };
                let right = Matrix { rows: vector.len, columns: 1, values: read(vector) };
                self.kernels.call(|b| b.matmul(left, right, output))?;
            }
            Local::Weights(index) => output.copy_from_slice(model.row(*index, output.len())?),
            Local::Literal(words) => output.copy_from_slice(words),
            Local::Coins { seed, nonce } => {
                let key = u128::from(read(seed)[0]) << 64 | u128::from(*nonce);
                Prg::new(key.to_le_bytes()).fill(output);
                output
                    .iter_mut()
                    .for_each(|coin| *coin = field::from_signed((*coin as i8 | 1).into()));
            }
        }
        Ok(())
    }
}
