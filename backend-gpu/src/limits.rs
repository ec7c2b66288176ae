//! How much goes into one binding, one dispatch and one submission.

use std::ops::Range;

use packshare_kernels::BackendError;
use packshare_shaders::PAGES;

/// The products that one invocation sums. Lavapipe silently ends an invocation's loops after 65,535
/// iterations in all, and a shader spends at most three on a product.
pub const MAX_DEPTH: usize = 4096;

/// The dispatches in one submission, the last of which echoes the nonce.
pub const MAX_DISPATCHES: usize = 4096;

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// The words in one page of a workspace.
    pub page_words: usize,
    /// The most words that one submission uploads, and the most that it downloads.
    pub submission_words: usize,
    /// The multiply-adds of one submission. Metal and amdgpu reset a device whose whole submission
    /// takes a few seconds, and Windows one whose dispatch does.
    pub submission_work: usize,
    /// The workgroups along one dimension of a dispatch.
    pub workgroups: usize,
}

impl Limits {
    pub fn of(device: &wgpu::Limits) -> Self {
        // Metal and DX12 count the bytes of a binding in 32 bits, and some drivers give them a sign.
        let binding = device.max_storage_buffer_binding_size.min(device.max_buffer_size);
        let page_words = (binding.min(i32::MAX as u64) / 8) as usize;
        Self {
            page_words,
            // An inbox is one binding, and holds as many words of tables as of uploads.
            submission_words: (page_words / 4).min(4 << 20),
            submission_work: 1 << 31,
            workgroups: device.max_compute_workgroups_per_dimension as usize,
        }
    }

    /// The words in a workspace. A page has under 2^28, so every address is below 2^31.
    pub fn workspace_words(self) -> usize {
        PAGES * self.page_words
    }
}

/// Cuts a range into parts of at most `step`.
pub fn spans(whole: Range<usize>, step: usize) -> impl Iterator<Item = Range<usize>> {
    let (end, step) = (whole.end, step.max(1));
    whole.step_by(step).map(move |start| start..end.min(start + step))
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
