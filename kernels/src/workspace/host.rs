//! The workspace of a backend that computes on host memory.

use std::sync::Arc;

use super::buffers::Buffers;
use super::{
    Arena, ArenaSize, Condition, Contents, Exchange, Operation, Pending, Region, Summand,
    Workspace, bits,
};
use crate::{Backend, BackendError, IndexMap, Matrix, Term, field};

/// Runs each operation at once, through the methods of any [`Backend`]. Messages are sent from its
/// buffers and received into them, with no copy.
pub struct HostWorkspace {
    backend: Arc<dyn Backend>,
    buffers: Buffers,
    broken: Option<Condition>,
}

impl HostWorkspace {
    /// A workspace with no buffers yet.
    pub fn new(backend: Arc<dyn Backend>) -> Self {
        Self { backend, buffers: Buffers::default(), broken: None }
    }
}

impl Workspace for HostWorkspace {
    fn allocate(&mut self, words: usize, contents: Contents) -> Result<Region, BackendError> {
        if words == 0 { Ok(Region::default()) } else { self.buffers.allocate(words, contents) }
    }

    fn use_arena(&mut self, arena: Arena, size: ArenaSize) -> Result<(), BackendError> {
        self.buffers = Buffers::in_arena(arena, size)?;
        Ok(())
    }

    fn take_arena(&mut self) -> Arena {
        std::mem::take(&mut self.buffers).into_arena()
    }

    fn place(&mut self, address: usize, words: usize) -> Result<Region, BackendError> {
        Ok(self.buffers.place(address, words))
    }

    fn gather(
        &mut self,
        source: Region,
        map: &IndexMap,
        output: Region,
    ) -> Result<(), BackendError> {
        self.buffers
            .with_output(output, |output, others| map.gather_into(others.get(source), output));
        Ok(())
    }

    fn free(&mut self, buffer: Region) {
        if buffer.len > 0 {
            self.buffers.free(buffer);
        }
    }

    /// The memory is the region's own, so it can be read too.
    fn write(&mut self, target: Region) -> &mut [u64] {
        self.buffers.get_mut(target)
    }

    fn run(&mut self, operation: Operation<'_>) -> Result<(), BackendError> {
        let Self { backend, buffers, broken } = self;
        match operation {
            Operation::Transform { matrix, inputs, outputs, write } => {
                let (mut outputs, others) = buffers.split(outputs);
                backend.transform(matrix, &others.all(inputs), &mut outputs, write)?;
            }
            Operation::XorTransform { matrix, inputs, outputs, write } => {
                let (mut outputs, others) = buffers.split(outputs);
                backend.xor_transform(matrix, &others.all(inputs), &mut outputs, write)?;
            }
            Operation::Convolve { geometry, input, filters, output } => {
                buffers.with_output(output, |output, others| {
                    backend.convolve(geometry, others.get(input), filters, output)
                })?;
            }
            Operation::Matmul { shape: [m, k, n], left, right, output } => {
                buffers.with_output(output, |output, others| {
                    let left = Matrix { rows: m, columns: k, values: others.get(left) };
                    let right = Matrix { rows: k, columns: n, values: others.get(right) };
                    backend.matmul(left, right, output)
                })?;
            }
            Operation::Combine { field, terms, output, write } => {
                buffers.with_output(output, |output, others| {
                    let term = |summand: &Summand| match *summand {
                        Summand::Constant(constant) => Term::Constant(constant),
                        Summand::Scaled(factor, row) => Term::Scaled(factor, others.get(row)),
                        Summand::Product(factor, left, right) => {
                            Term::Product(factor, others.get(left), others.get(right))
                        }
                    };
                    let terms: Vec<_> = terms.iter().map(term).collect();
                    match field {
                        Some(field) => backend.binary_combine(field, &terms, output, write),
                        None => backend.combine(&terms, output, write),
                    }
                })?;
            }
            Operation::InverseSqrt(values) => backend.inverse_sqrt(buffers.get_mut(values))?,
            Operation::WeighBits { weights, inputs, patterns, outputs } => {
                let (mut outputs, others) = buffers.split(outputs);
                backend.weigh_bits(weights, &others.all(inputs), patterns, &mut outputs)?;
            }
            Operation::WeighPlanes { weights, planes, output } => {
                buffers.with_output(output, |output, others| {
                    backend.weigh_planes(weights, &others.all(planes), output)
                })?;
            }
            Operation::SplitBits { values, bits, planes } => {
                let words = values.len.div_ceil(64);
                assert_eq!(planes.len, bits.width as usize * words);
                buffers.with_output(planes, |planes, others| {
                    let mut planes: Vec<_> = planes.chunks_mut(words.max(1)).collect();
                    backend.split_bits(others.get(values), bits.shift, &mut planes)
                })?;
            }
            Operation::HashElements { field, rows, keys, runs, output } => {
                buffers.with_output(output, |output, others| {
                    backend.hash_elements(field, &others.all(rows), others.get(keys), runs, output)
                })?;
            }
            Operation::Copy { sources, targets } => {
                assert_eq!(sources.len(), targets.len());
                for (&source, &target) in sources.iter().zip(targets) {
                    buffers.with_output(target, |target, others| {
                        target.copy_from_slice(others.get(source));
                    });
                }
            }
            Operation::Select { source, table, output } => {
                assert_eq!(table.len(), output.len);
                buffers.with_output(output, |output, others| {
                    let source = others.get(source);
                    for (word, &index) in output.iter_mut().zip(table) {
                        *word = source.get(index as usize).copied().unwrap_or(0);
                    }
                });
            }
            Operation::ShiftRight { source, shift, output } => {
                assert_eq!(source.len, output.len);
                buffers.with_output(output, |output, others| {
                    output
                        .iter_mut()
                        .zip(others.get(source))
                        .for_each(|(to, from)| *to = from >> shift);
                });
            }
            Operation::Pack { values, bits, output } => {
                buffers.with_output(output, |output, others| {
                    bits::pack(others.get(values), bits, output)
                });
            }
            Operation::Unpack { packed, width, first, output } => {
                buffers.with_output(output, |output, others| {
                    bits::unpack(others.get(packed), width, first, output);
                });
            }
            Operation::Require(region, condition) => {
                let words = buffers.get_mut(region);
                let holds = match condition {
                    Condition::Canonical => field::all_canonical(words),
                    Condition::NonZero => !words.contains(&0),
                };
                if !holds {
                    *broken = Some(broken.map_or(condition, |other| other.min(condition)));
                }
            }
        }
        Ok(())
    }

    fn exchange<'a>(
        &'a mut self,
        outgoing: &'a [Region],
        incoming: &'a [Region],
    ) -> Pending<'a, Exchange<'a>> {
        let (incoming, others) = self.buffers.split(incoming);
        let exchange = Exchange { outgoing: others.all(outgoing), incoming, broken: self.broken };
        Box::pin(std::future::ready(Ok(exchange)))
    }

    fn preferred_batch(&self) -> usize {
        self.backend.preferred_batch()
    }
}
