//! The dispatches of each operation. A shader's file lists the parameters that are made here.

use std::ops::Range;

use packshare_kernels::IndexMap;
use packshare_kernels::workload::INVERSE_SQRT_PRODUCTS;
use packshare_kernels::workspace::{Contents, Operation, Region, Summand, Workspace};
use packshare_kernels::{BackendError, BinaryField, BitMatrix, Run, Write};
use packshare_shaders::Shader;

use super::{GpuWorkspace, MatrixId, address, addresses};
use crate::limits::{MAX_DEPTH, check_addressable, spans};
use crate::recording::Launch;

/// The output rows of one dispatch, which keeps its table short.
pub(super) const MAX_ROWS: usize = 4096;

/// The rows or terms that an invocation takes over a binary field. Each costs up to 100 iterations,
/// which stays within the limit that [`MAX_DEPTH`] is for.
const MAX_BINARY_DEPTH: usize = 256;

/// The address of a factor that a term lacks.
const NONE: usize = u32::MAX as usize;

/// The operations of `words.wgsl`.
enum WordOperation {
    Select,
    ShiftRight,
    Pack,
    Unpack,
    SplitBits,
    Require,
}

type Outcome = Result<(), BackendError>;

/// Whether the dispatch for the part `depth` of a sum adds to its output.
pub(super) fn adds(write: Write, depth: &Range<usize>) -> usize {
    usize::from(write == Write::Add || depth.start > 0)
}

fn halves(word: u64) -> [usize; 2] {
    [word as u32 as usize, (word >> 32) as usize]
}

/// The word in which a shader finds two numbers of 32 bits.
fn join(low: usize, high: usize) -> u64 {
    low as u64 | (high as u64) << 32
}

impl GpuWorkspace {
    pub(super) fn record(&mut self, operation: Operation<'_>) -> Outcome {
        match operation {
            Operation::Transform { matrix, inputs, outputs, write } => {
                self.transform(matrix, inputs, outputs, write)?;
            }
            Operation::XorTransform { matrix, inputs, outputs, write } => {
                self.xor_transform(matrix, inputs, outputs, write)?;
            }
            Operation::Convolve { geometry, input, filters, output } => {
                self.convolve(geometry, input, filters, output)?;
            }
            Operation::Matmul { shape, left, right, output } => {
                self.matmul(shape, left, right, output)
            }
            Operation::Combine { field, terms, output, write } => {
                self.combine(field, terms, output, write)
            }
            Operation::InverseSqrt(values) => {
                self.launch(
                    Shader::InverseSqrt,
                    values.len,
                    3 * INVERSE_SQRT_PRODUCTS,
                    &[address(values)],
                );
            }
            Operation::WeighBits { weights, inputs, patterns, outputs } => {
                self.weigh(weights, inputs, Some(patterns), outputs);
            }
            Operation::WeighPlanes { weights, planes, output } => {
                self.weigh(weights, planes, None, &[output])
            }
            Operation::SplitBits { values, bits, planes } => {
                self.on_words(WordOperation::SplitBits, values, planes, [bits.shift as usize, 0]);
            }
            Operation::HashElements { field, rows, keys, runs, output } => {
                self.hash(field, rows, keys, runs, output)?;
            }
            Operation::Copy { sources, targets } => {
                let copies = sources.iter().zip(targets);
                self.recording.copy(copies.map(|(&from, &to)| (address(from), addresses(to))));
            }
            Operation::Select { source, table, output } => {
                self.record_gather(source, &table.into(), output)?;
            }
            Operation::ShiftRight { source, shift, output } => {
                self.on_words(WordOperation::ShiftRight, source, output, [shift as usize, 0]);
            }
            Operation::Pack { values, bits, output } => {
                let bits = [bits.shift as usize, bits.width as usize];
                self.on_words(WordOperation::Pack, values, output, bits);
            }
            Operation::Unpack { packed, width, first, output } => {
                check_addressable([first])?;
                self.on_words(WordOperation::Unpack, packed, output, [first, width as usize]);
            }
            Operation::Require(words, condition) => {
                self.on_words(WordOperation::Require, words, words, [condition as usize, 0]);
            }
        }
        Ok(())
    }

    /// The shader searches the map's tree, so no index for each element crosses the bus.
    pub(super) fn record_gather(
        &mut self,
        source: Region,
        map: &IndexMap,
        output: Region,
    ) -> Outcome {
        let numbers = map.to_search_tree();
        let tree = self.allocate(numbers.len().div_ceil(2), Contents::Unspecified)?;
        for (word, pair) in self.write(tree).iter_mut().zip(numbers.chunks(2)) {
            *word = join(pair[0] as usize, pair[pair.len() - 1] as usize);
        }
        self.on_words(WordOperation::Select, source, output, [address(tree), 0]);
        self.free(tree);
        Ok(())
    }

    fn launch(&mut self, shader: Shader, items: usize, work_each: usize, parameters: &[usize]) {
        self.recording.launch(Launch { shader, items, work_each, matrix: None, parameters });
    }

    /// A sum of no terms has no dispatch, so its outputs must be cleared.
    pub(super) fn start_empty_sums(&mut self, terms: usize, outputs: &[Region], write: Write) {
        if terms == 0 && write == Write::Replace {
            outputs.iter().for_each(|&output| self.recording.clear(addresses(output)));
        }
    }

    fn on_words(
        &mut self,
        operation: WordOperation,
        source: Region,
        output: Region,
        [a, b]: [usize; 2],
    ) {
        let work_each = match operation {
            WordOperation::Pack => 64_usize.div_ceil(b) + 1,
            WordOperation::SplitBits => 64,
            _ => 2,
        };
        let parameters = [operation as usize, address(source), source.len, address(output), a, b];
        self.launch(Shader::Words, output.len, work_each, &parameters);
    }

    fn combine(
        &mut self,
        field: Option<BinaryField>,
        terms: &[Summand],
        output: Region,
        write: Write,
    ) {
        self.start_empty_sums(terms.len(), &[output], write);
        let (shader, most, work_a_term) = match field {
            None => (Shader::Combine, MAX_DEPTH, 3),
            Some(field) => (Shader::BinaryCombine, MAX_BINARY_DEPTH, field.bits().pow(2)),
        };
        for depth in spans(0..terms.len(), most) {
            let mut parameters = vec![adds(write, &depth), address(output), depth.len()];
            parameters
                .extend(field.iter().flat_map(|field| [field.bits(), field.modulus() as usize]));
            for term in &terms[depth.clone()] {
                let (coefficient, factors) = match *term {
                    Summand::Constant(constant) => (constant, [NONE, NONE]),
                    Summand::Scaled(factor, row) => (factor, [address(row), NONE]),
                    Summand::Product(factor, a, b) => (factor, [address(a), address(b)]),
                };
                parameters.extend(&halves(coefficient)[..if field.is_some() { 1 } else { 2 }]);
                parameters.extend(factors);
            }
            self.launch(shader, output.len, work_a_term * depth.len(), &parameters);
        }
    }

    /// Without `patterns`, the inputs are planes.
    fn weigh(
        &mut self,
        weights: &[u64],
        inputs: &[Region],
        patterns: Option<&[u64]>,
        outputs: &[Region],
    ) {
        self.start_empty_sums(inputs.len(), outputs, Write::Replace);
        for rows in spans(0..outputs.len(), MAX_ROWS) {
            for depth in spans(0..inputs.len(), MAX_DEPTH) {
                let (len, are_planes) = (outputs[0].len, usize::from(patterns.is_none()));
                let mut parameters =
                    vec![adds(Write::Replace, &depth), len, depth.len(), are_planes];
                let sources = depth.clone().map(|i| (weights[i], inputs[i]));
                let targets = rows.clone().map(|i| (patterns.map_or(0, |all| all[i]), outputs[i]));
                for (word, row) in sources.chain(targets) {
                    parameters.extend(halves(word).into_iter().chain([address(row)]));
                }
                self.launch(Shader::Weigh, rows.len() * len, depth.len(), &parameters);
            }
        }
    }

    fn xor_transform(
        &mut self,
        matrix: &BitMatrix,
        inputs: &[Region],
        outputs: &[Region],
        write: Write,
    ) -> Outcome {
        self.start_empty_sums(inputs.len(), outputs, write);
        let (input_planes, output_planes) = (matrix.input_planes(), matrix.output_planes());
        let Some(&most_planes) = output_planes.iter().max() else { return Ok(()) };
        let groups = outputs[0].len / output_planes[0];
        check_addressable([outputs.len() * groups * most_planes])?;
        let entries = self.small_matrix(MatrixId::Bits(matrix.id()), matrix.entries())?;
        for rows in spans(0..outputs.len(), MAX_ROWS) {
            for depth in spans(0..inputs.len(), MAX_BINARY_DEPTH) {
                let first_column = input_planes[..depth.start].iter().sum();
                let mut parameters = vec![adds(write, &depth), groups, most_planes, depth.len()];
                parameters.extend([entries, matrix.columns().div_ceil(64), first_column]);
                parameters
                    .extend(depth.clone().flat_map(|i| [address(inputs[i]), input_planes[i]]));
                let mut first_row: usize = output_planes[..rows.start].iter().sum();
                for i in rows.clone() {
                    parameters.extend([address(outputs[i]), output_planes[i], first_row]);
                    first_row += output_planes[i];
                }
                let (items, work_each) =
                    (rows.len() * groups * most_planes, input_planes[depth].iter().sum());
                self.launch(Shader::XorTransform, items, work_each, &parameters);
            }
        }
        Ok(())
    }

    /// The runs are cut at the edges of groups, so that many invocations can share a long one.
    fn hash(
        &mut self,
        field: BinaryField,
        rows: &[Region],
        keys: Region,
        runs: &[Run],
        output: Region,
    ) -> Outcome {
        const HASH: usize = 0;
        const ADD_UP: usize = 1;
        let bits = field.bits();
        let (mut by_target, mut start) = (vec![Vec::new(); output.len / bits], 0);
        for run in runs {
            let end = start + run.elements;
            while start < end {
                let len = (64 - start % 64).min(end - start);
                by_target[run.target].push(join(start, len));
                start += len;
            }
        }
        let (mut sums, mut count) = (Vec::new(), 0);
        for pieces in &by_target {
            sums.push(join(count, pieces.len()));
            count += pieces.len();
        }
        let (pieces, sums) = (self.upload(&by_target.concat())?, self.upload(&sums)?);
        let partial = self.allocate(count * bits, Contents::Unspecified)?;

        let mut parameters =
            vec![HASH, bits, address(pieces), address(partial), address(keys), rows.len()];
        parameters.extend(rows.iter().copied().map(address));
        self.launch(Shader::Hash, partial.len, 64 * rows.len(), &parameters);
        for places in spans(0..by_target.iter().map(Vec::len).fold(1, usize::max), MAX_DEPTH) {
            let operands = [ADD_UP, bits, address(sums), address(output), address(partial)];
            let parameters = [&operands[..], &[places.start, places.end]].concat();
            self.launch(Shader::Hash, output.len, places.len(), &parameters);
        }
        [pieces, sums, partial].into_iter().for_each(|buffer| self.free(buffer));
        Ok(())
    }
}
