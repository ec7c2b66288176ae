//! The buffers behind a workspace's addresses.

use packshare_kernels::BackendError;
use wgpu::Buffer;

use crate::device::Device;
use crate::memory::{Lease, STORAGE, size_class};

/// Every page but the last holds `page_words` words.
pub struct Pages {
    pub page_words: usize,
    pub buffers: Vec<Buffer>,
    lease: Option<Lease>,
}

impl Pages {
    pub fn new(page_words: usize) -> Self {
        Self { page_words, buffers: Vec::new(), lease: None }
    }

    pub fn bytes(&self) -> u64 {
        self.buffers.iter().map(Buffer::size).sum()
    }

    /// Grows to at least `words`. Returns each page that a larger one has replaced, with its index.
    /// The next submission must copy those over.
    pub fn grow(
        &mut self,
        device: &Device,
        words: usize,
    ) -> Result<Vec<(usize, Buffer)>, BackendError> {
        let mut outgrown = Vec::new();
        for index in 0..words.div_ceil(self.page_words) {
            let needed = (words - index * self.page_words).min(self.page_words) as u64 * 8;
            if self.buffers.get(index).is_some_and(|page| page.size() >= needed) {
                continue;
            }
            let size = size_class(needed).min(self.page_words as u64 * 8);
            let page = device.guard(|| Ok(device.memory.take(&device.handle, STORAGE, size)))?;
            match self.buffers.get_mut(index) {
                Some(old) => outgrown.push((index, std::mem::replace(old, page))),
                None => self.buffers.push(page),
            }
            self.lease = Some(device.memory.workspaces.lease(self.bytes()));
        }
        Ok(outgrown)
    }

    /// The queue runs submissions in order, so a page can be reused even if one is still on it.
    pub fn release(&mut self, device: &Device) {
        self.buffers.drain(..).for_each(|page| device.memory.give_back(page));
        self.lease = None;
    }
}
