//! Running one submission, and making sure that it ran.
//!
//! A submission is a copy into the inbox, one pass of dispatches, and a copy out of the outbox. A
//! driver can fail and still report success, and the reused download buffer would then hold an
//! earlier result. So a number that is never used twice, the nonce, travels the same way as the data:
//! in with the first copy, across with the last dispatch, and out with the last copy.

use packshare_kernels::workspace::Condition;
use packshare_kernels::{BackendError, DeviceUsage};
use packshare_shaders::PAGES;
use wgpu::{
    BindGroup, BindingResource, Buffer, BufferBinding, BufferSize, CommandEncoder, MapMode,
};

use crate::device::{DISPATCH_STRIDE, Device};
use crate::memory::{self, DOWNLOAD, STORAGE, UPLOAD, size_class};
use crate::recording::{OUTBOX_HEADER, Submission};
use crate::waiter::{Completion, Mappings};

/// The 32-bit entries of an inbox before its directory, as in `common.wgsl`.
const INBOX_HEADER: usize = 4;

/// What a submission works on.
#[derive(Clone, Copy, Default)]
pub struct Context<'a> {
    pub pages: &'a [Buffer],
    pub page_words: usize,
    /// Pages that have been outgrown, each with the index of the page that takes over its words.
    pub outgrown: &'a [(usize, Buffer)],
    pub staged: &'a [u64],
    /// Whether the inbox is to stay on the device as part of a matrix.
    pub keeps_inbox: bool,
}

/// A submission that has run.
pub struct Receipt {
    pub usage: DeviceUsage,
    pub broken: Option<Condition>,
    /// The inbox if it was to be kept, and the word at which its payload begins.
    pub inbox: Option<(Buffer, usize)>,
}

struct InFlight {
    upload: Buffer,
    inbox: Buffer,
    outbox: Buffer,
    download: Buffer,
    completion: Completion,
}

fn bytes_of(words: usize) -> u64 {
    words as u64 * 8
}

impl Submission {
    /// Runs it without blocking the thread, and appends what it downloads to `results`.
    pub async fn run(
        &self,
        device: &Device,
        context: Context<'_>,
        results: &mut Vec<u64>,
    ) -> Result<Receipt, BackendError> {
        let nonce = device.next_nonce();
        let front = self.inbox_front(nonce, context.page_words);
        let InFlight { upload, inbox, outbox, download, completion } =
            device.guard(|| self.submit(device, context, &front))?;
        completion
            .await
            .unwrap_or_else(|_| Err("nothing waits for it".to_owned()))
            .map_err(|cause| device.lose(cause))?;

        let mut header = [0; OUTBOX_HEADER];
        device.guard(|| {
            let view = download.get_mapped_range(..self.outbox_bytes());
            let view = view.map_err(|error| error.to_string())?;
            let (front, words) = view.split_at(size_of_val(&header));
            header = bytemuck::pod_read_unaligned(front);
            if header[0] != nonce {
                return Err("it reported success for work that it did not do".to_owned());
            }
            // wgpu aligns a mapping to eight bytes.
            results.extend_from_slice(bytemuck::cast_slice(words));
            drop(view);
            download.unmap();
            Ok(())
        })?;
        let kept = context.keeps_inbox.then(|| (inbox.clone(), front.len() / 2));
        let pooled = [upload, outbox, download].into_iter().chain(kept.is_none().then_some(inbox));
        pooled.for_each(|buffer| device.memory.give_back(buffer));

        let mut usage = DeviceUsage::default();
        usage.submissions = 1;
        usage.dispatches = self.dispatches.len() as u64;
        usage.uploaded_bytes = bytes_of(front.len() / 2 + self.payload_words);
        usage.downloaded_bytes = self.outbox_bytes();
        *device.usage() += usage;
        let mut flags = [Condition::Canonical, Condition::NonZero].into_iter().zip(&header[1..]);
        let broken = flags.find(|&(_, &flag)| flag == nonce).map(|(condition, _)| condition);
        Ok(Receipt { usage, broken, inbox: kept })
    }

    fn outbox_bytes(&self) -> u64 {
        bytes_of(OUTBOX_HEADER + self.download_words)
    }

    /// All of the inbox that comes before the payload: the header, the directory and the tables.
    fn inbox_front(&self, nonce: u64, page_words: usize) -> Vec<u32> {
        let tables_start = INBOX_HEADER + self.dispatches.len();
        let payload_start = (tables_start + self.tables.len()).next_multiple_of(2);
        let mut front = Vec::with_capacity(payload_start);
        front.extend([nonce as u32, (nonce >> 32) as u32, page_words as u32, payload_start as u32]);
        front.extend(self.dispatches.iter().map(|each| (tables_start + each.table) as u32));
        front.extend(&self.tables);
        front.resize(payload_start, 0);
        front
    }

    fn submit(
        &self,
        device: &Device,
        context: Context<'_>,
        front: &[u32],
    ) -> Result<InFlight, String> {
        let inbox_bytes = bytes_of(front.len() / 2 + self.payload_words);
        let outbox_bytes = self.outbox_bytes();
        let take = |usage, bytes| device.memory.take(&device.handle, usage, size_class(bytes));
        let inbox = match context.keeps_inbox {
            true => memory::allocate(&device.handle, STORAGE, inbox_bytes),
            false => take(STORAGE, inbox_bytes),
        };
        let (upload, outbox) = (take(UPLOAD, inbox_bytes), take(STORAGE, outbox_bytes));
        let download = take(DOWNLOAD, outbox_bytes);

        let mut view =
            upload.get_mapped_range_mut(..inbox_bytes).map_err(|error| error.to_string())?;
        let payload = self.payload.iter().map(|source| source.words(context.staged));
        let mut offset = 0;
        for bytes in
            std::iter::once(bytemuck::cast_slice(front)).chain(payload.map(bytemuck::cast_slice))
        {
            view.slice(offset..offset + bytes.len()).copy_from_slice(bytes);
            offset += bytes.len();
        }
        drop(view);
        upload.unmap();

        let mut encoder = device.handle.create_command_encoder(&Default::default());
        if device.does_the_work() {
            for (index, old) in context.outgrown {
                encoder.copy_buffer_to_buffer(old, 0, &context.pages[*index], 0, old.size());
            }
            encoder.copy_buffer_to_buffer(&upload, 0, &inbox, 0, inbox_bytes);
            let boxes = [(&inbox, inbox_bytes), (&outbox, outbox_bytes)];
            self.encode_pass(device, &mut encoder, boxes, context.pages);
            encoder.copy_buffer_to_buffer(&outbox, 0, &download, 0, outbox_bytes);
        }
        let mut mappings = Mappings::default();
        encoder.map_buffer_on_submit(&download, MapMode::Read, ..outbox_bytes, mappings.callback());
        encoder.map_buffer_on_submit(&upload, MapMode::Write, .., mappings.callback());
        let index = device.queue.submit([encoder.finish()]).ok_or("it refused work")?;
        let completion = device.waiter.watch(index, mappings);
        Ok(InFlight { upload, inbox, outbox, download, completion })
    }

    fn encode_pass(
        &self,
        device: &Device,
        encoder: &mut CommandEncoder,
        boxes: [(&Buffer, u64); 2],
        pages: &[Buffer],
    ) {
        let mut pass = encoder.begin_compute_pass(&Default::default());
        let plain = bind(device, boxes, None, pages);
        for (number, dispatch) in (0..).zip(&self.dispatches) {
            let own =
                dispatch.matrix.as_ref().map(|matrix| bind(device, boxes, Some(matrix), pages));
            pass.set_pipeline(device.pipeline(dispatch.shader, pages.len()));
            pass.set_bind_group(0, own.as_ref().unwrap_or(&plain), &[number * DISPATCH_STRIDE]);
            pass.dispatch_workgroups(dispatch.workgroups[0], dispatch.workgroups[1], 1);
        }
    }
}

/// The bindings of `common.wgsl`. Those that no dispatch will use get any buffer of the right kind.
fn bind(
    device: &Device,
    [inbox, outbox]: [(&Buffer, u64); 2],
    matrix: Option<&Buffer>,
    pages: &[Buffer],
) -> BindGroup {
    let front = |(buffer, bytes)| {
        BindingResource::Buffer(BufferBinding { buffer, offset: 0, size: BufferSize::new(bytes) })
    };
    let matrix = matrix.map_or(front(inbox), Buffer::as_entire_binding);
    let fixed = [front((&device.dispatch_numbers, 16)), front(inbox), matrix, front(outbox)];
    let page = |index| pages.get(index).map_or(front(outbox), Buffer::as_entire_binding);
    let entries: Vec<_> = (0..)
        .zip(fixed.into_iter().chain((0..PAGES).map(page)))
        .map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource })
        .collect();
    let layout = &device.bindings;
    device.handle.create_bind_group(&wgpu::BindGroupDescriptor {
        label: None,
        layout,
        entries: &entries,
    })
}
