//! One party's buffers on the device. The number of a buffer is its address.

mod operations;
mod pages;
mod products;

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use packshare_kernels::workspace::{
    Addresses, Condition, Contents, Exchange, Operation, Pending, Region, Workspace,
};
use packshare_kernels::{BackendError, DeviceUsage, IndexMap};
use packshare_shaders::PAGES;
use pages::Pages;

use crate::device::Device;
use crate::recording::{HostWords, Recording};
use crate::submission::Context;

/// How many words a caller should give one operation, so that it is worth a dispatch.
pub const PREFERRED_BATCH: usize = 1 << 20;

pub struct GpuWorkspace {
    device: Arc<Device>,
    addresses: Addresses,
    /// The words that the pages must hold: the highest address ever handed out.
    reach: usize,
    pages: Pages,
    recording: Recording,
    /// Words that wait for their upload. Only the first `staged_len` count.
    staged: Vec<u64>,
    staged_len: usize,
    /// What the last exchange downloaded.
    fetched: Vec<u64>,
    /// The address of each small matrix that has been uploaded.
    matrices: HashMap<MatrixId, usize>,
    broken: Option<Condition>,
    usage: DeviceUsage,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum MatrixId {
    Prime(u64),
    Bits(u64),
}

fn address(region: Region) -> usize {
    region.buffer + region.start
}

fn addresses(region: Region) -> Range<usize> {
    address(region)..address(region) + region.len
}

impl GpuWorkspace {
    pub fn new(device: Arc<Device>) -> Self {
        Self {
            addresses: Addresses::default(),
            reach: 0,
            pages: Pages::new(device.limits.page_words),
            recording: Recording::new(device.limits),
            staged: Vec::new(),
            staged_len: 0,
            fetched: Vec::new(),
            matrices: HashMap::new(),
            broken: None,
            usage: DeviceUsage::default(),
            device,
        }
    }

    /// Makes pages so small that what has been allocated fills all of them, for the start-up check.
    /// Nothing may have been submitted yet, or be allocated later.
    pub fn use_every_page(&mut self) {
        self.pages = Pages::new(self.reach.div_ceil(PAGES));
    }

    /// A new buffer that holds `words`.
    pub fn upload(&mut self, words: &[u64]) -> Result<Region, BackendError> {
        let buffer = self.allocate(words.len(), Contents::Unspecified)?;
        self.write(buffer).copy_from_slice(words);
        Ok(buffer)
    }

    /// The address of a small matrix, which is uploaded at its first use.
    fn small_matrix(&mut self, id: MatrixId, words: &[u64]) -> Result<usize, BackendError> {
        if !self.matrices.contains_key(&id) {
            let buffer = self.upload(words)?;
            self.matrices.insert(id, address(buffer));
        }
        Ok(self.matrices[&id])
    }

    /// Records an upload to `target`, and gives the place of its words in `staged`.
    fn stage(&mut self, target: Range<usize>) -> Range<usize> {
        let place = self.staged_len..self.staged_len + target.len();
        self.staged_len = place.end;
        if self.staged.len() < place.end {
            self.staged.resize(place.end, 0);
        }
        self.recording.upload(&HostWords::Staged(place.clone()), target.start);
        place
    }

    /// Runs all that has been recorded, and leaves the words of `wanted` in `fetched`.
    async fn flush(&mut self, wanted: &[Range<usize>]) -> Result<(), BackendError> {
        wanted.iter().for_each(|range| self.recording.download(range.clone()));
        self.fetched.clear();
        for submission in self.recording.take() {
            let outgrown = self.pages.grow(&self.device, self.reach)?;
            let context = Context {
                pages: &self.pages.buffers,
                page_words: self.pages.page_words,
                outgrown: &outgrown,
                staged: &self.staged,
                keeps_inbox: false,
            };
            let receipt = submission.run(&self.device, context, &mut self.fetched).await?;
            self.usage += receipt.usage;
            self.broken = self.broken.into_iter().chain(receipt.broken).min();
        }
        self.staged_len = 0;
        Ok(())
    }
}

impl Workspace for GpuWorkspace {
    fn allocate(&mut self, words: usize, contents: Contents) -> Result<Region, BackendError> {
        if words == 0 {
            return Ok(Region::default());
        }
        let most = self.device.limits.workspace_words();
        let start = self.addresses.take(words.min(most + 1));
        if start.saturating_add(words) > most {
            return Err(BackendError::Device(format!(
                "one party's buffers need more than the {} MB that this GPU can address: lower \
                 --memory, run fewer samples at once, or use a CPU backend",
                most * 8 / 1_000_000
            )));
        }
        self.reach = self.reach.max(start + words);
        if contents == Contents::Zeros {
            self.recording.clear(start..start + words);
        }
        Ok(Region { buffer: start, start: 0, len: words })
    }

    fn free(&mut self, buffer: Region) {
        if buffer.len > 0 {
            self.addresses.give_back(addresses(buffer));
        }
    }

    fn write(&mut self, target: Region) -> &mut [u64] {
        let place = self.stage(addresses(target));
        &mut self.staged[place]
    }

    fn run(&mut self, operation: Operation<'_>) -> Result<(), BackendError> {
        self.record(operation)
    }

    fn gather(
        &mut self,
        source: Region,
        map: &IndexMap,
        output: Region,
    ) -> Result<(), BackendError> {
        self.record_gather(source, map, output)
    }

    fn exchange<'a>(
        &'a mut self,
        outgoing: &'a [Region],
        incoming: &'a [Region],
    ) -> Pending<'a, Exchange<'a>> {
        Box::pin(async move {
            self.flush(&outgoing.iter().copied().map(addresses).collect::<Vec<_>>()).await?;
            incoming.iter().for_each(|&region| _ = self.stage(addresses(region)));
            let (mut fetched, mut staged) = (&self.fetched[..], &mut self.staged[..]);
            Ok(Exchange {
                outgoing: outgoing
                    .iter()
                    .filter_map(|each| fetched.split_off(..each.len))
                    .collect(),
                incoming: incoming
                    .iter()
                    .filter_map(|each| staged.split_off_mut(..each.len))
                    .collect(),
                broken: self.broken,
            })
        })
    }

    /// The buffers stay on the device only while that leaves room for another run of this size.
    fn park(&mut self) -> Pending<'_, ()> {
        Box::pin(async {
            self.flush(&[]).await?;
            let account = &self.device.memory.workspaces;
            if account.taken() + self.pages.bytes() <= account.limit {
                (self.staged, self.fetched) = Default::default();
                return Ok(());
            }
            let taken = self.addresses.taken();
            self.flush(&taken).await?;
            self.pages.release(&self.device);
            // The words become uploads that wait, and so return with the next submission.
            self.staged = std::mem::take(&mut self.fetched);
            self.staged.shrink_to_fit();
            taken.into_iter().for_each(|range| _ = self.stage(range));
            Ok(())
        })
    }

    fn preferred_batch(&self) -> usize {
        PREFERRED_BATCH
    }

    fn take_usage(&mut self) -> DeviceUsage {
        std::mem::take(&mut self.usage)
    }
}

impl Drop for GpuWorkspace {
    fn drop(&mut self) {
        self.pages.release(&self.device);
    }
}
