//! A short measurement of a workspace, on a GPU or on the host.

use std::time::{Duration, Instant};

use packshare_kernels::workspace::{Contents, Operation, Region, Summand, Workspace};
use packshare_kernels::{Backend, BackendError, Convolution, Write};

/// A trial grows until it takes this long, so that the fixed cost of an exchange matters little.
const ENOUGH: Duration = Duration::from_millis(4);

type Outcome<T = ()> = Result<T, BackendError>;

/// The seconds that one of each kind of work takes.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Speed {
    /// An exchange with next to no work or data: a round trip to the device.
    pub exchange: f64,
    /// An operation on next to no data.
    pub operation: f64,
    /// A word on its way to or from the workspace.
    pub word: f64,
    /// A multiply-add of a small matrix with long rows.
    pub row_multiply_add: f64,
    /// A multiply-add of a product with three long sides.
    pub multiply_add: f64,
    /// A multiply-add of one row with a large matrix, which is bound by reading the matrix.
    pub thin_multiply_add: f64,
}

impl Speed {
    /// Times `workspace`, which must belong to `backend`. This takes a fraction of a second.
    pub fn measure(backend: &dyn Backend, workspace: &mut dyn Workspace) -> Outcome<Self> {
        Ok(Self {
            exchange: exchange_seconds(workspace)?,
            operation: operation_seconds(workspace)?,
            word: word_seconds(workspace)?,
            row_multiply_add: row_seconds(backend, workspace)?,
            multiply_add: product_seconds(backend, workspace)?,
            thin_multiply_add: thin_seconds(backend, workspace)?,
        })
    }
}

fn finish(workspace: &mut dyn Workspace, outgoing: Region, incoming: Region) -> Outcome {
    pollster::block_on(workspace.exchange(&[outgoing], &[incoming])).map(drop)
}

/// The seconds for each unit of a trial, whose units double from 1 to at most `most`. The trial gets
/// an input and an output with `words` for each unit. No kernel's time depends on the data.
fn seconds_each(
    workspace: &mut dyn Workspace,
    most: usize,
    words: [usize; 2],
    mut trial: impl FnMut(&mut dyn Workspace, usize, [Region; 2]) -> Outcome,
) -> Outcome<f64> {
    let mut units = 1;
    loop {
        let input = workspace.allocate(units * words[0], Contents::Zeros)?;
        let output = workspace.allocate(units * words[1], Contents::Zeros)?;
        let mut fastest = Duration::MAX;
        // The first pass also allocates, and another program may disturb either of the others.
        for _ in 0..3 {
            let start = Instant::now();
            trial(workspace, units, [input, output])?;
            finish(workspace, Region::default(), Region::default())?;
            fastest = fastest.min(start.elapsed());
        }
        [input, output].into_iter().for_each(|buffer| workspace.free(buffer));
        if fastest >= ENOUGH || units >= most {
            return Ok(fastest.as_secs_f64() / units as f64);
        }
        units *= 2;
    }
}

fn exchange_seconds(workspace: &mut dyn Workspace) -> Outcome<f64> {
    seconds_each(workspace, 64, [1, 1], |workspace, count, [input, output]| {
        (0..count).try_for_each(|_| finish(workspace, output.slice(0, 1), input.slice(0, 1)))
    })
}

fn operation_seconds(workspace: &mut dyn Workspace) -> Outcome<f64> {
    seconds_each(workspace, 2048, [1, 1], |workspace, _, [input, output]| {
        input.chunks(1).zip(output.chunks(1)).try_for_each(|(input, output)| {
            let terms = &[Summand::Scaled(1, input)];
            workspace.run(Operation::Combine { field: None, terms, output, write: Write::Add })
        })
    })
}

/// A party uploads about three words for each that it downloads.
fn word_seconds(workspace: &mut dyn Workspace) -> Outcome<f64> {
    const WORDS: usize = 1 << 14;
    let seconds =
        seconds_each(workspace, 64, [3 * WORDS, WORDS], |workspace, _, [input, output]| {
            workspace.write(input);
            finish(workspace, output, Region::default())
        })?;
    Ok(seconds / (4 * WORDS) as f64)
}

fn row_seconds(backend: &dyn Backend, workspace: &mut dyn Workspace) -> Outcome<f64> {
    const SIDE: usize = 8;
    const LENGTH: usize = 1 << 12;
    let matrix = &backend.prepare(SIDE, SIDE, vec![1; SIDE * SIDE])?;
    let seconds = seconds_each(workspace, 128, [SIDE * LENGTH; 2], |workspace, _, buffers| {
        let [inputs, outputs]: &[Vec<_>; 2] =
            &buffers.map(|all| all.chunks(all.len / SIDE).collect());
        workspace.run(Operation::Transform { matrix, inputs, outputs, write: Write::Replace })
    })?;
    Ok(seconds / (SIDE * SIDE * LENGTH) as f64)
}

pub(crate) fn product_seconds(
    backend: &dyn Backend,
    workspace: &mut dyn Workspace,
) -> Outcome<f64> {
    const ROWS: usize = 32;
    const SIDE: usize = 256;
    let filters = &backend.prepare(SIDE, SIDE, vec![1; SIDE * SIDE])?;
    let seconds =
        seconds_each(workspace, 512, [ROWS * SIDE; 2], |workspace, units, [input, output]| {
            let geometry = &Convolution::dense(units * ROWS, SIDE, SIDE);
            workspace.run(Operation::Convolve { geometry, input, filters, output })
        })?;
    Ok(seconds / (ROWS * SIDE * SIDE) as f64)
}

fn thin_seconds(backend: &dyn Backend, workspace: &mut dyn Workspace) -> Outcome<f64> {
    const SIDE: usize = 1024;
    let filters = &backend.prepare(SIDE, SIDE, vec![1; SIDE * SIDE])?;
    let geometry = &Convolution::dense(1, SIDE, SIDE);
    let seconds = seconds_each(workspace, 64, [SIDE; 2], |workspace, _, [input, output]| {
        input.chunks(SIDE).zip(output.chunks(SIDE)).try_for_each(|(input, output)| {
            workspace.run(Operation::Convolve { geometry, input, filters, output })
        })
    })?;
    Ok(seconds / (SIDE * SIDE) as f64)
}
