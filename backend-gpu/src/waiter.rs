//! The one thread that blocks on a device, so that no party's thread has to.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc;
use std::time::Duration;

use futures_channel::oneshot;
use wgpu::{BufferAsyncError, SubmissionIndex};

/// Longer than any driver lets a GPU hang, and than a software adapter takes for a submission.
const DEADLINE: Duration = Duration::from_secs(120);

/// Resolves when a submission has ended and its buffers are mapped, or with the cause of its failure.
pub type Completion = oneshot::Receiver<Result<(), String>>;

/// The buffers that a submission maps when it ends.
#[derive(Default)]
pub struct Mappings(Vec<mpsc::Receiver<Result<(), BufferAsyncError>>>);

struct Job {
    index: SubmissionIndex,
    mappings: Mappings,
    done: oneshot::Sender<Result<(), String>>,
}

/// The thread ends when this is dropped.
pub struct Waiter {
    jobs: Option<mpsc::Sender<Job>>,
    thread: Option<std::thread::JoinHandle<()>>,
}

impl Mappings {
    /// The callback for one more buffer.
    pub fn callback(&mut self) -> impl FnOnce(Result<(), BufferAsyncError>) + Send + use<> {
        let (sender, receiver) = mpsc::channel();
        self.0.push(receiver);
        // Sending fails only when the waiter has already given up.
        move |result| _ = sender.send(result)
    }
}

impl Waiter {
    pub fn start(device: wgpu::Device) -> std::io::Result<Self> {
        let (jobs, queue) = mpsc::channel();
        let thread =
            std::thread::Builder::new().name("gpu-waiter".to_owned()).spawn(move || {
                for Job { index, mappings, done } in queue {
                    // Waiting on a device that is lost meanwhile panics inside wgpu.
                    let outcome = catch_unwind(AssertUnwindSafe(|| wait(&device, index, mappings)));
                    // Sending fails only when the party has been dropped.
                    _ = done.send(outcome.unwrap_or_else(|_| Err("its driver failed".to_owned())));
                }
            })?;
        Ok(Self { jobs: Some(jobs), thread: Some(thread) })
    }

    pub fn watch(&self, index: SubmissionIndex, mappings: Mappings) -> Completion {
        let (done, completion) = oneshot::channel();
        // If the thread is gone, the job is dropped, and the completion says so.
        _ = self.jobs.as_ref().map(|jobs| jobs.send(Job { index, mappings, done }));
        completion
    }
}

impl Drop for Waiter {
    /// The thread holds the device, and drivers crash if a process exits while a thread closes one.
    fn drop(&mut self) {
        self.jobs = None;
        _ = self.thread.take().map(std::thread::JoinHandle::join);
    }
}

fn wait(device: &wgpu::Device, index: SubmissionIndex, mappings: Mappings) -> Result<(), String> {
    let until = wgpu::PollType::Wait { submission_index: Some(index), timeout: Some(DEADLINE) };
    device.poll(until).map_err(|error| error.to_string())?;
    // A thread that submits also runs callbacks, so some may still be on their way.
    mappings.0.into_iter().try_for_each(|mapping| {
        let mapped = mapping.recv_timeout(DEADLINE).map_err(|error| error.to_string())?;
        mapped.map_err(|error| error.to_string())
    })
}
