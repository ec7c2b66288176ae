//! Running the instructions that need no communication.

use packshare_kernels::workspace::{Operation, Region, Summand};
use packshare_kernels::{Write, field};

use super::maps::Map;
use super::memory::Memory;
use super::{Party, WeightShares};
use crate::Error;
use crate::circuit::node::{CoinValues, Coins, Factors, Local, Monomial, Wire};
use crate::field::{FieldKind, GROUP};
use crate::prg::Prg;

impl Party {
    pub(super) async fn local(
        &mut self,
        work: &Local,
        output: Wire,
        shares: &WeightShares,
        memory: &mut Memory<'_>,
    ) -> Result<(), Error> {
        memory.buffer(output.value)?;
        let output = memory.read(output);
        let read_all =
            |wires: &[Wire]| wires.iter().map(|&wire| memory.read(wire)).collect::<Vec<_>>();
        match work {
            Local::Combine(field, monomials) => {
                let term = |&Monomial { coefficient, factors }: &Monomial| match factors {
                    Factors::None => Summand::Constant(coefficient),
                    Factors::One(wire) => Summand::Scaled(coefficient, memory.read(wire)),
                    Factors::Two(a, b) => {
                        Summand::Product(coefficient, memory.read(a), memory.read(b))
                    }
                };
                let terms: Vec<Summand> = monomials.iter().map(term).collect();
                memory.combine(*field, &terms, output, Write::Replace)?;
            }
            Local::Interleave { inputs, first_slot } => {
                let term = |(&weight, &wire)| Summand::Scaled(weight, memory.read(wire));
                let weights = self.unit_vector[*first_slot..].iter();
                let terms: Vec<Summand> = weights.zip(inputs).map(term).collect();
                memory.combine(FieldKind::Prime, &terms, output, Write::Replace)?;
            }
            Local::Weigh { input, weights } => {
                let term = Summand::Scaled(weights[self.me], memory.read(*input));
                memory.combine(FieldKind::Prime, &[term], output, Write::Replace)?;
            }
            Local::Bits { slots, patterns } => {
                let outputs: &Vec<Region> = &output.chunks(slots[0].len).collect();
                let (weights, inputs) = (&self.unit_vector, &read_all(slots));
                memory.run(Operation::WeighBits { weights, inputs, patterns, outputs })?;
            }
            Local::EncodeBits { field: FieldKind::Prime, planes } => {
                let (weights, planes) = (&self.unit_vector, &read_all(planes));
                memory.run(Operation::WeighPlanes { weights, planes, output })?;
            }
            Local::EncodeBits { field: FieldKind::Binary, planes } => {
                let planes = read_all(planes);
                memory.apply(
                    self.maps.get(Map::EncodeBits)?,
                    &planes,
                    &[output],
                    Write::Replace,
                )?;
            }
            Local::Select { source, map } => {
                memory.workspace.gather(memory.read(*source), map, output)?;
            }
            Local::Convolve { input, weights, geometry } => {
                let (input, filters) = (memory.read(*input), shares.filters(*weights)?);
                let product = Operation::Convolve { geometry, input, filters, output };
                memory.workspace.run_product(product).await?;
            }
            &Local::Dot { rows, matrix, columns } => {
                let inner = matrix.len / columns;
                let (shape, left, right) =
                    ([rows.len / inner, inner, columns], memory.read(rows), memory.read(matrix));
                memory.run(Operation::Matmul { shape, left, right, output })?;
            }
            Local::Hash { rows, runs, keys: coins } => {
                let field = self.scheme.binary_field();
                let keys = memory.temporary(runs.iter().map(|run| run.elements).sum())?;
                expand(*coins, memory).await?.fill(FieldKind::Binary, memory.workspace.write(keys));
                let row_len = keys.len.div_ceil(GROUP) * field.bits();
                let rows: &Vec<Region> = &memory.read(*rows).chunks(row_len).collect();
                memory.run(Operation::HashElements { field, rows, keys, runs, output })?;
                memory.free([keys]);
            }
            Local::Weights(index) => {
                memory.workspace.write(output).copy_from_slice(shares.row(*index, output.len)?)
            }
            Local::Literal(words) => match (&words[..], memory.workspace.write(output)) {
                (&[only], output) => output.fill(only),
                (_, output) => {
                    output.chunks_mut(words.len()).for_each(|copy| copy.copy_from_slice(words))
                }
            },
            Local::Coins(coins, values) => {
                let mut stream = expand(*coins, memory).await?;
                let words = memory.workspace.write(output);
                stream.fill(FieldKind::Binary, words);
                for coin in words {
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

/// A public stream, from its start.
async fn expand(Coins { seed, nonce }: Coins, memory: &mut Memory<'_>) -> Result<Prg, Error> {
    let key = u128::from(memory.public_word(seed).await?);
    Ok(Prg::numbered(key.to_le_bytes(), nonce))
}
