//! Running the instructions that need no communication.

use packshare_kernels::{Matrix, Term, Write, field};

use super::kernels::Map;
use super::memory::Memory;
use super::{Model, Party};
use crate::Error;
use crate::circuit::node::{CoinValues, Coins, Factors, Local, Monomial, Wire};
use crate::field::{FieldKind, GROUP};
use crate::prg::Prg;

impl Party {
    pub(super) fn local(
        &mut self,
        work: &Local,
        output: Wire,
        model: &Model,
        memory: &mut Memory<'_>,
    ) -> Result<(), Error> {
        let location = memory.program.locations[output.value];
        let mut buffer = memory.take(location.buffer);
        self.compute(
            work,
            model,
            memory,
            &mut buffer[location.offset + output.offset..][..output.len],
        )?;
        memory.buffers[location.buffer] = buffer;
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
            Local::Combine(field, monomials) => {
                let term = |Monomial { coefficient, factors }: &Monomial| match factors {
                    Factors::None => Term::Constant(*coefficient),
                    Factors::One(wire) => Term::Scaled(*coefficient, read(wire)),
                    Factors::Two(a, b) => Term::Product(*coefficient, read(a), read(b)),
                };
                let terms: Vec<Term<'_>> = monomials.iter().map(term).collect();
                self.kernels.combine(*field, &terms, output, Write::Replace)?;
            }
            Local::Weigh { inputs, weights } => {
                let term = |(&weight, wire)| Term::Scaled(weight, read(wire));
                let terms: Vec<Term<'_>> = weights[self.me].iter().zip(inputs).map(term).collect();
                self.kernels.combine(FieldKind::Prime, &terms, output, Write::Replace)?;
            }
            Local::Bits { slots, patterns } => {
                let inputs: Vec<&[u64]> = slots.iter().map(read).collect();
                let mut outputs: Vec<&mut [u64]> = output.chunks_mut(slots[0].len).collect();
                let weights = &self.unit_vector;
                self.kernels.call(|b| b.weigh_bits(weights, &inputs, patterns, &mut outputs))?;
            }
            Local::EncodeBits { field, planes } => {
                let (weights, planes) =
                    (&self.unit_vector, planes.iter().map(read).collect::<Vec<_>>());
                match field {
                    FieldKind::Prime => {
                        self.kernels.call(|b| b.weigh_planes(weights, &planes, output))?
                    }
                    FieldKind::Binary => self.kernels.apply(
                        Map::EncodeBits,
                        &planes,
                        &mut [output],
                        Write::Replace,
                    )?,
                }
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
            &Local::Dot { rows, matrix, columns } => {
                let inner = matrix.len / columns;
                let left = Matrix { rows: rows.len / inner, columns: inner, values: read(&rows) };
                let right = Matrix { rows: inner, columns, values: read(&matrix) };
                self.kernels.call(|b| b.matmul(left, right, output))?;
            }
            Local::Hash { rows, runs, keys } => {
                let field = self.scheme.binary_field();
                let mut words = vec![0; runs.iter().map(|run| run.elements).sum()];
                expand(*keys, memory, &mut words);
                let row_len = words.len().div_ceil(GROUP) * field.bits();
                let rows: Vec<&[u64]> = read(rows).chunks(row_len).collect();
                self.kernels.call(|b| b.hash_elements(field, &rows, &words, runs, output))?;
            }
            Local::Weights(index) => output.copy_from_slice(model.row(*index, output.len())?),
            Local::Literal(words) => output.copy_from_slice(words),
            Local::Coins(coins, values) => {
                expand(*coins, memory, output);
                for coin in output {
                    *coin = match values {
                        CoinValues::Odd => field::from_signed((*coin as i8 | 1).into()),
                        CoinValues::Bit => *coin & 1,
                    };
                }
            }
        }
        Ok(())
    }
}

/// Fills `words` from the start of a public stream.
fn expand(Coins { seed, nonce }: Coins, memory: &Memory<'_>, words: &mut [u64]) {
    let key = u128::from(memory.read(seed)[0]);
    Prg::numbered(key.to_le_bytes(), nonce).fill(FieldKind::Binary, words);
}
