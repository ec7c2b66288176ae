//! What a backend asks of its device.

use std::ops::AddAssign;

use serde::Serialize;

/// The work that a backend has given a device such as a GPU.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct DeviceUsage {
    /// The times that the host handed over work and waited for it.
    pub submissions: u64,
    /// The runs of a shader.
    pub dispatches: u64,
    /// The bytes copied to the device.
    pub uploaded_bytes: u64,
    /// The bytes copied back.
    pub downloaded_bytes: u64,
}

impl DeviceUsage {
    /// What was added after an `earlier` reading.
    pub fn since(self, earlier: Self) -> Self {
        Self {
            submissions: self.submissions.saturating_sub(earlier.submissions),
            dispatches: self.dispatches.saturating_sub(earlier.dispatches),
            uploaded_bytes: self.uploaded_bytes.saturating_sub(earlier.uploaded_bytes),
            downloaded_bytes: self.downloaded_bytes.saturating_sub(earlier.downloaded_bytes),
        }
    }
}

impl AddAssign for DeviceUsage {
    fn add_assign(&mut self, other: Self) {
        self.submissions += other.submissions;
        self.dispatches += other.dispatches;
        self.uploaded_bytes += other.uploaded_bytes;
        self.downloaded_bytes += other.downloaded_bytes;
    }
}
