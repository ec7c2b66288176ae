//! The dispatches of the operations that multiply by a matrix mod p.

use packshare_kernels::workspace::{Contents, Region, Workspace};
use packshare_kernels::{BackendError, Convolution, Prepared, Write};
use packshare_shaders::{Shader, TILE};

use super::operations::{MAX_ROWS, adds};
use super::{GpuWorkspace, MatrixId, address, addresses};
use crate::limits::{MAX_DEPTH, check_addressable, spans};
use crate::matrix::{Slab, Stored};
use crate::recording::{HostWords, Launch};

/// With a side shorter than this, most of a tile would be padding.
const SHORTEST_TILED_SIDE: usize = TILE / 2;

type Outcome = Result<(), BackendError>;

impl GpuWorkspace {
    /// Calls `record` on each slab of a matrix, from the top. An empty matrix has none.
    fn each_slab(
        &mut self,
        matrix: &Prepared,
        mut record: impl FnMut(&mut Self, &Slab),
    ) -> Outcome {
        let (rows, columns) = (0..matrix.rows(), matrix.columns());
        match Stored::of(matrix, &self.device)? {
            Stored::Small(_, values) if values.is_empty() => {}
            Stored::Small(id, values) => {
                let address = self.small_matrix(MatrixId::Prime(*id), values)?;
                record(self, &Slab { rows, address, buffer: None });
            }
            Stored::Streamed(values) => {
                for rows in spans(rows, self.device.limits.submission_words / 4 / columns) {
                    let place = self.allocate(rows.len() * columns, Contents::Unspecified)?;
                    let words = rows.start * columns..rows.end * columns;
                    self.recording
                        .upload(&HostWords::Shared(values.clone(), words), address(place));
                    record(self, &Slab { rows, address: address(place), buffer: None });
                    self.free(place);
                }
            }
            Stored::Resident { slabs, .. } => slabs.iter().for_each(|slab| record(self, slab)),
        }
        Ok(())
    }

    pub(super) fn transform(
        &mut self,
        matrix: &Prepared,
        inputs: &[Region],
        outputs: &[Region],
        write: Write,
    ) -> Outcome {
        self.start_empty_sums(inputs.len(), outputs, write);
        self.each_slab(matrix, |workspace, slab| {
            for rows in spans(slab.rows.clone(), MAX_ROWS) {
                for depth in spans(0..inputs.len(), MAX_DEPTH) {
                    let len = outputs[0].len;
                    let first = slab.address + (rows.start - slab.rows.start) * inputs.len();
                    let mut parameters = vec![adds(write, &depth), len, depth.len()];
                    parameters.extend([first + depth.start, inputs.len()]);
                    let regions = inputs[depth.clone()].iter().chain(&outputs[rows.clone()]);
                    parameters.extend(regions.copied().map(address));
                    workspace.recording.launch(Launch {
                        shader: Shader::Transform,
                        items: rows.len() * len,
                        work_each: depth.len(),
                        matrix: slab.buffer.as_ref(),
                        parameters: &parameters,
                    });
                }
            }
        })
    }

    pub(super) fn convolve(
        &mut self,
        geometry: &Convolution,
        input: Region,
        filters: &Prepared,
        output: Region,
    ) -> Outcome {
        let reach = [0, 1].map(|axis| {
            let last = |count: usize, step: usize| count.saturating_sub(1).saturating_mul(step);
            last(geometry.output[axis], geometry.stride[axis])
                .saturating_add(last(geometry.kernel[axis], geometry.dilation[axis]))
        });
        check_addressable(reach.into_iter().chain(geometry.padding))?;
        self.start_empty_sums(filters.rows(), &[output], Write::Replace);
        self.each_slab(filters, |workspace, slab| workspace.multiply(geometry, input, slab, output))
    }

    pub(super) fn matmul(
        &mut self,
        [m, k, n]: [usize; 3],
        left: Region,
        right: Region,
        output: Region,
    ) {
        if k == 0 || n == 0 {
            return self.recording.clear(addresses(output));
        }
        let slab = Slab { rows: 0..k, address: address(right), buffer: None };
        self.multiply(&Convolution::dense(m, k, n), left, &slab, output);
    }

    /// The products with one slab of the filters. The top slab starts each sum.
    fn multiply(&mut self, geometry: &Convolution, input: Region, slab: &Slab, output: Region) {
        let Convolution { groups, input_channels, output_channels, .. } = *geometry;
        let columns = geometry.filter_columns();
        let rows = output.len / columns;
        for depth in spans(slab.rows.clone(), MAX_DEPTH) {
            let filters = slab.address + (depth.start - slab.rows.start) * columns;
            let pairs = [
                [address(input), filters],
                [address(output), rows],
                [depth.start, depth.end],
                geometry.input,
                geometry.output,
                geometry.stride,
                geometry.dilation,
                geometry.padding,
                [geometry.kernel[1], groups],
                [input_channels, output_channels],
            ];
            let (shader, items, outputs_each) =
                if rows.min(output_channels).min(depth.len()) >= SHORTEST_TILED_SIDE {
                    let tiles = rows.div_ceil(TILE) * groups * output_channels.div_ceil(TILE);
                    (Shader::Tiled, tiles, TILE * TILE)
                } else {
                    (Shader::Thin, output.len, 1)
                };
            self.recording.launch(Launch {
                shader,
                items,
                work_each: outputs_each * depth.len(),
                matrix: slab.buffer.as_ref(),
                parameters: pairs.as_flattened(),
            });
        }
    }
}
