//! Prepared matrices. Large ones stay on the device while its budget for weights lasts.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use packshare_kernels::{BackendError, Prepared};
use wgpu::Buffer;

use crate::device::Device;
use crate::limits::spans;
use crate::memory::Lease;
use crate::recording::Submission;
use crate::submission::Context;

/// A matrix of at most this many words is not worth a submission of its own.
const SMALL_WORDS: usize = 1 << 14;

/// The bit of an address that stands for the bound matrix, as in `common.wgsl`.
const IN_MATRIX: usize = 1 << 31;

pub enum Stored {
    /// On the host. Each workspace uploads it once, and knows its copy by the number.
    Small(u64, Arc<Vec<u64>>),
    /// On the host, and uploaded at every use.
    Streamed(Arc<Vec<u64>>),
    /// On the device.
    Resident { owner: Weak<Device>, slabs: Vec<Slab>, _lease: Lease },
}

/// Whole rows of a matrix, where a shader can read them.
pub struct Slab {
    pub rows: Range<usize>,
    pub address: usize,
    /// The buffer to bind, unless they are in the workspace.
    pub buffer: Option<Buffer>,
}

impl Stored {
    pub fn on_host(values: Arc<Vec<u64>>) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        match values.len() {
            ..=SMALL_WORDS => Self::Small(NEXT_ID.fetch_add(1, Ordering::Relaxed), values),
            _ => Self::Streamed(values),
        }
    }

    /// On the device if the matrix is large and fits, and otherwise on the host.
    pub async fn new(
        device: &Arc<Device>,
        columns: usize,
        values: Vec<u64>,
    ) -> Result<Self, BackendError> {
        let values = Arc::new(values);
        let suits = values.len() > SMALL_WORDS && columns <= device.limits.submission_words;
        let lease = device.memory.weights.lease_within_limit(values.len() as u64 * 8);
        let Some(lease) = lease.filter(|_| suits) else { return Ok(Self::on_host(values)) };
        match upload(device, columns, &values).await {
            Ok(slabs) => Ok(Self::Resident { owner: Arc::downgrade(device), slabs, _lease: lease }),
            // A device that still works has merely run out of memory before its budget.
            Err(_) if device.failure().is_none() => Ok(Self::on_host(values)),
            Err(error) => Err(error),
        }
    }

    /// The storage of a matrix that `device` can use.
    pub fn of<'a>(matrix: &'a Prepared, device: &Device) -> Result<&'a Self, BackendError> {
        match matrix.storage()? {
            Self::Resident { owner, .. } if !std::ptr::eq(owner.as_ptr(), device) => {
                Err(BackendError::ForeignOperand)
            }
            stored => Ok(stored),
        }
    }
}

/// Each slab is the inbox of a submission, so that the nonce vouches for its arrival too.
async fn upload(
    device: &Device,
    columns: usize,
    values: &Arc<Vec<u64>>,
) -> Result<Vec<Slab>, BackendError> {
    let mut slabs = Vec::new();
    for rows in spans(0..values.len() / columns, device.limits.submission_words / columns) {
        let submission = Submission::carrying(values, rows.start * columns..rows.end * columns);
        let context = Context { keeps_inbox: true, ..Context::default() };
        let inbox = submission.run(device, context, &mut Vec::new()).await?.inbox;
        let (buffer, start) = inbox.expect("the inbox was to be kept");
        slabs.push(Slab { rows, address: IN_MATRIX + start, buffer: Some(buffer) });
    }
    Ok(slabs)
}
