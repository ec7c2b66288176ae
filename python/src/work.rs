//! Work on a thread of its own. The caller waits without the GIL, and wakes to show progress and to
//! run signal handlers, so Ctrl-C takes effect whatever the work is doing.

use std::ops::ControlFlow;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread;
use std::time::Duration;

use packshare_frontend::Notes;
use packshare_local::Watcher;
use packshare_plan::printable;
use pyo3::prelude::*;

use crate::errors;

const WAKE_INTERVAL: Duration = Duration::from_millis(100);
/// As much as a main thread has.
const STACK_BYTES: usize = 8 << 20;

#[derive(Default)]
struct State {
    progress: Mutex<Option<(f64, String)>>,
    is_abandoned: AtomicBool,
}

/// What a panic leaves under these locks is whole, or knows that it is not.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Like [`run`], and also gives the notes that `work` has for the user.
pub fn run_noting<T: Send + 'static>(
    py: Python<'_>,
    progress: Option<&Bound<'_, PyAny>>,
    work: impl FnOnce(&Watcher<'_>, &mut Notes) -> packshare::Result<T> + Send + 'static,
) -> PyResult<(T, Notes)> {
    run(py, progress, |watcher| {
        let mut notes = Notes::new();
        let outcome = work(watcher, &mut notes)?;
        Ok((outcome, notes.iter().map(|note| printable(note)).collect()))
    })
}

/// Runs `work`, and calls `progress(fraction, activity)` meanwhile. If that or a signal handler
/// raises, this returns at once, and the work stops when it next calls its watcher.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    progress: Option<&Bound<'_, PyAny>>,
    work: impl FnOnce(&Watcher<'_>) -> packshare::Result<T> + Send + 'static,
) -> PyResult<T> {
    let (state, (sender, mut receiver)) = (Arc::new(State::default()), mpsc::channel());
    let shared = Arc::clone(&state);
    let watcher = move |fraction, activity: &str| {
        *lock(&shared.progress) = Some((fraction, activity.to_owned()));
        match shared.is_abandoned.load(Ordering::Relaxed) {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        }
    };
    let guarded =
        move || drop(sender.send(panic::catch_unwind(AssertUnwindSafe(|| work(&watcher)))));
    thread::Builder::new().name("packshare".into()).stack_size(STACK_BYTES).spawn(guarded)?;
    loop {
        let waiting = &mut receiver;
        match py.detach(move || waiting.recv_timeout(WAKE_INTERVAL)) {
            Ok(Ok(outcome)) => return outcome.map_err(|error| errors::from_error(py, &error)),
            Ok(Err(panic)) => return Err(errors::from_panic(py, &*panic)),
            Err(_) => {}
        }
        let now = lock(&state.progress).clone();
        let show = || progress.zip(now).map_or(Ok(()), |(show, now)| show.call1(now).map(drop));
        let woken = py.check_signals().and_then(|()| show());
        woken.inspect_err(|_| state.is_abandoned.store(true, Ordering::Relaxed))?;
    }
}
