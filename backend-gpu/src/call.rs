//! One backend call: uploads, dispatches and the read-back, all in one submission.

use std::ops::Range;
use std::sync::mpsc;
use std::time::Duration;

use packshare_kernels::{BackendError, Convolution, Write};
use packshare_shaders::Kernel;
use wgpu::{Buffer, BufferUsages, MapMode};

use crate::device::{Device, lost_device};
use crate::pool;
use crate::tiling::{Area, Grid};

/// Longer than any driver lets a GPU hang, and than a software adapter takes for a large layer.
const DEADLINE: Duration = Duration::from_secs(120);

/// The size of `Piece` in `common.wgsl`, in 32-bit words.
const PIECE_WORDS: usize = 28;

/// The largest alignment that an adapter may ask of a uniform binding.
const PIECE_STRIDE_BYTES: usize = 256;

/// Part of a matrix in device memory, row-major.
pub struct Tile {
    pub area: Area,
    pub buffer: Buffer,
}

/// One run of a kernel. The fields are those of `Piece` in `common.wgsl`.
pub struct Dispatch<'a> {
    pub kernel: Kernel,
    pub workgroups: [usize; 3],
    pub part: Area,
    pub depth: Range<usize>,
    pub geometry: Convolution,
    pub left: Option<&'a Buffer>,
    pub left_span: Range<usize>,
    pub right: Option<&'a Tile>,
    pub output: &'a Tile,
}

impl Dispatch<'_> {
    fn piece(&self) -> [u32; PIECE_WORDS] {
        let span = |range: &Range<usize>| [range.start, range.end];
        let corner = |tile: &Tile| [tile.area.rows.start, tile.area.columns.start];
        let geometry = &self.geometry;
        let pairs: [[usize; 2]; PIECE_WORDS / 2] = [
            span(&self.part.rows),
            span(&self.part.columns),
            span(&self.depth),
            span(&self.left_span),
            self.right.map_or([0, 0], corner),
            corner(self.output),
            geometry.input,
            geometry.output,
            geometry.stride,
            geometry.dilation,
            geometry.padding,
            [geometry.kernel[1], geometry.groups],
            [geometry.input_channels, geometry.output_channels],
            [self.output.area.columns.len(), 0],
        ];
        std::array::from_fn(|word| pairs.as_flattened()[word] as u32)
    }
}

/// A dispatch that waits for the call's uploads to be complete.
struct Queued {
    kernel: Kernel,
    workgroups: [u32; 3],
    piece: [u32; PIECE_WORDS],
    operands: [Buffer; 3],
}

pub struct Call<'a> {
    pub device: &'a Device,
    encoder: wgpu::CommandEncoder,
    queued: Vec<Queued>,
    borrowed: Vec<Buffer>,
    uploaded_bytes: u64,
}

fn bytes_of(elements: usize) -> u64 {
    elements as u64 * 8
}

/// Shaders count in 32 bits, and keep the top one to tell padding from positions.
pub fn check_addressable(sizes: impl IntoIterator<Item = usize>) -> Result<(), BackendError> {
    match sizes.into_iter().find(|&size| size > i32::MAX as usize) {
        None => Ok(()),
        Some(size) => Err(BackendError::Device(format!(
            "an operand spans {size} elements, and the GPU backend addresses at most {}: run fewer \
             samples at once, or use a CPU backend",
            i32::MAX
        ))),
    }
}

impl<'a> Call<'a> {
    pub fn new(device: &'a Device) -> Self {
        let encoder = device.handle.create_command_encoder(&Default::default());
        Self { device, encoder, queued: Vec::new(), borrowed: Vec::new(), uploaded_bytes: 0 }
    }

    fn borrow(&mut self, usage: BufferUsages, bytes: u64) -> Buffer {
        let buffer = self.device.pool.take(&self.device.handle, usage, bytes);
        self.borrowed.push(buffer.clone());
        buffer
    }

    /// Copies `slices`, which are `len` elements in all, to the start of `target`.
    fn write<'s>(
        &mut self,
        target: &Buffer,
        len: usize,
        slices: impl Iterator<Item = &'s [u64]>,
    ) -> Result<(), BackendError> {
        let staging = self.borrow(pool::UPLOAD, bytes_of(len));
        let mut view = staging.get_mapped_range_mut(..bytes_of(len)).map_err(unmappable)?;
        let mut offset = 0;
        for slice in slices {
            let bytes: &[u8] = bytemuck::cast_slice(slice);
            view.slice(offset..offset + bytes.len()).copy_from_slice(bytes);
            offset += bytes.len();
        }
        drop(view);
        staging.unmap();
        self.encoder.copy_buffer_to_buffer(&staging, 0, target, 0, bytes_of(len));
        self.uploaded_bytes += bytes_of(len);
        Ok(())
    }

    fn tiles(
        &mut self,
        grid: Grid,
        mut buffer_for: impl FnMut(&mut Self, &Area) -> Result<Buffer, BackendError>,
    ) -> Result<Vec<Tile>, BackendError> {
        check_addressable([grid.rows, grid.columns])?;
        let areas = self.device.limits.tiles(grid);
        areas.map(|area| Ok(Tile { buffer: buffer_for(self, &area)?, area })).collect()
    }

    fn fill<'s>(
        &mut self,
        buffer: Buffer,
        area: &Area,
        row: impl Fn(usize) -> &'s [u64],
    ) -> Result<Buffer, BackendError> {
        let rows = area.rows.clone().map(|index| &row(index)[area.columns.clone()]);
        self.write(&buffer, area.len(), rows)?;
        Ok(buffer)
    }

    /// Uploads a matrix for this call.
    pub fn upload<'s>(
        &mut self,
        grid: Grid,
        row: impl Fn(usize) -> &'s [u64],
    ) -> Result<Vec<Tile>, BackendError> {
        self.tiles(grid, |call, area| {
            let buffer = call.borrow(pool::STORAGE, bytes_of(area.len()));
            call.fill(buffer, area, &row)
        })
    }

    /// Uploads a matrix that outlives the call, into buffers of its exact size.
    pub fn upload_resident<'s>(
        &mut self,
        grid: Grid,
        row: impl Fn(usize) -> &'s [u64],
    ) -> Result<Vec<Tile>, BackendError> {
        self.tiles(grid, |call, area| {
            let buffer = pool::allocate(&call.device.handle, pool::STORAGE, bytes_of(area.len()));
            call.fill(buffer, area, &row)
        })
    }

    /// Uploads a list that is not empty and fits one binding.
    pub fn upload_table(&mut self, table: &[u64]) -> Result<Buffer, BackendError> {
        let buffer = self.borrow(pool::STORAGE, bytes_of(table.len()));
        self.write(&buffer, table.len(), [table].into_iter())?;
        Ok(buffer)
    }

    /// The tiles that kernels add to: zeros, or what `rows` hold now.
    pub fn output(
        &mut self,
        grid: Grid,
        rows: &[&mut [u64]],
        write: Write,
    ) -> Result<Vec<Tile>, BackendError> {
        match write {
            Write::Add => self.upload(grid, |index| &*rows[index]),
            Write::Replace => self.tiles(grid, |call, area| {
                let buffer = call.borrow(pool::STORAGE, bytes_of(area.len()));
                call.encoder.clear_buffer(&buffer, 0, Some(bytes_of(area.len())));
                Ok(buffer)
            }),
        }
    }

    /// A dispatch with one invocation for each output of `part`, and no operand yet.
    pub fn over<'t>(&self, kernel: Kernel, output: &'t Tile, part: Area) -> Dispatch<'t> {
        Dispatch {
            kernel,
            workgroups: self.device.limits.workgroups_for(&part),
            part,
            depth: 0..0,
            geometry: Convolution::dense(0, 0, 0),
            left: None,
            left_span: 0..0,
            right: None,
            output,
        }
    }

    pub fn dispatch(&mut self, dispatch: Dispatch<'_>) {
        let operands =
            [dispatch.left, dispatch.right.map(|tile| &tile.buffer), Some(&dispatch.output.buffer)];
        self.queued.push(Queued {
            kernel: dispatch.kernel,
            workgroups: dispatch.workgroups.map(|count| count as u32),
            piece: dispatch.piece(),
            operands: operands.map(|buffer| buffer.unwrap_or(&self.device.placeholder).clone()),
        });
    }

    fn encode_dispatches(&mut self) -> Result<(), BackendError> {
        if self.queued.is_empty() {
            return Ok(());
        }
        let mut words = vec![0u64; self.queued.len() * PIECE_STRIDE_BYTES / 8];
        for (slot, queued) in words.chunks_mut(PIECE_STRIDE_BYTES / 8).zip(&self.queued) {
            bytemuck::cast_slice_mut(slot)[..PIECE_WORDS].copy_from_slice(&queued.piece);
        }
        let pieces = self.borrow(pool::UNIFORM, bytes_of(words.len()));
        self.write(&pieces, words.len(), [&words[..]].into_iter())?;

        let mut pass = self.encoder.begin_compute_pass(&Default::default());
        for (index, queued) in self.queued.iter().enumerate() {
            let piece = wgpu::BindingResource::Buffer(wgpu::BufferBinding {
                buffer: &pieces,
                offset: (index * PIECE_STRIDE_BYTES) as u64,
                size: wgpu::BufferSize::new(PIECE_STRIDE_BYTES as u64),
            });
            let resources =
                [piece].into_iter().chain(queued.operands.iter().map(Buffer::as_entire_binding));
            let entries: Vec<_> = (0..)
                .zip(resources)
                .map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource })
                .collect();
            let group = self.device.handle.create_bind_group(&wgpu::BindGroupDescriptor {
                label: None,
                layout: &self.device.bindings,
                entries: &entries,
            });
            let [x, y, z] = queued.workgroups;
            pass.set_pipeline(self.device.pipeline(queued.kernel));
            pass.set_bind_group(0, &group, &[]);
            pass.dispatch_workgroups(x, y, z);
        }
        Ok(())
    }

    /// Submits everything, waits for it, and copies `results` into the `rows` of their matrix.
    pub fn finish(mut self, results: &[Tile], rows: &mut [&mut [u64]]) -> Result<(), BackendError> {
        self.encode_dispatches()?;
        let (mapped, mappings) = mpsc::channel();
        let notify = || {
            let mapped = mapped.clone();
            // Sending fails only when the call has already given up.
            move |result| _ = mapped.send(result)
        };
        let mut downloads = Vec::with_capacity(results.len());
        for tile in results {
            let bytes = bytes_of(tile.area.len());
            let download = self.borrow(pool::DOWNLOAD, bytes);
            self.encoder.copy_buffer_to_buffer(&tile.buffer, 0, &download, 0, bytes);
            self.encoder.map_buffer_on_submit(&download, MapMode::Read, ..bytes, notify());
            downloads.push(download);
        }
        let mut pending = downloads.len();
        for upload in self.borrowed.iter().filter(|buffer| buffer.usage() == pool::UPLOAD) {
            self.encoder.map_buffer_on_submit(upload, MapMode::Write, .., notify());
            pending += 1;
        }
        drop(mapped);

        let device = self.device;
        let Some(submission) = device.queue.submit([self.encoder.finish()]) else {
            return Err(lost_device("it refused work"));
        };
        let wait =
            wgpu::PollType::Wait { submission_index: Some(submission), timeout: Some(DEADLINE) };
        device.handle.poll(wait).map_err(|error| device.lose(error))?;
        // Another thread's poll may be the one that runs this call's callbacks.
        for _ in 0..pending {
            mappings.recv_timeout(DEADLINE).map_err(unmappable)?.map_err(unmappable)?;
        }

        for (Tile { area, .. }, download) in results.iter().zip(&downloads) {
            let view = download.get_mapped_range(..bytes_of(area.len())).map_err(unmappable)?;
            let sources = view.chunks_exact(area.columns.len() * 8);
            for (row, source) in rows[area.rows.clone()].iter_mut().zip(sources) {
                bytemuck::cast_slice_mut(&mut row[area.columns.clone()]).copy_from_slice(source);
            }
            drop(view);
            download.unmap();
        }
        device.pool.give_back(self.borrowed);

        let mut usage = device.usage();
        usage.submissions += 1;
        usage.dispatches += self.queued.len() as u64;
        usage.uploaded_bytes += self.uploaded_bytes;
        usage.downloaded_bytes += results.iter().map(|tile| bytes_of(tile.area.len())).sum::<u64>();
        Ok(())
    }
}

fn unmappable(error: impl std::error::Error) -> BackendError {
    lost_device(&error.to_string())
}
