//! The module's classes. Each method hands its arguments to the library on another thread.

use std::path::PathBuf;
use std::sync::Mutex;

use packshare::commands::binding::{self, FileSession};
use pyo3::prelude::*;

use crate::forks::{ProcessBound, claim_threads};
use crate::values::{Feeds, PyReply, model_file, reply, sources};
use crate::work::{self, lock};

type Progress<'py> = Option<Bound<'py, PyAny>>;

/// Gives freed memory back to the system when it is dropped. The allocator does that only in the
/// course of later allocations, and a program may make no more.
struct Collector;

impl Drop for Collector {
    fn drop(&mut self) {
        // SAFETY: it takes no pointer, and may be called from any thread at any time.
        unsafe { libmimalloc_sys::mi_collect(true) };
    }
}

#[pyclass(frozen, module = "packshare._native")]
pub struct Session(ProcessBound<(Mutex<FileSession>, Collector)>);

#[pymethods]
impl Session {
    #[staticmethod]
    fn open<'py>(
        py: Python<'py>,
        model: &Bound<'py, PyAny>,
        flags: Vec<String>,
        calibration: Feeds,
    ) -> PyResult<(Self, PyReply<'py>)> {
        let file = model_file(model)?;
        let (session, opened) = work::run(py, None, move |_| {
            claim_threads()?;
            FileSession::open(file, &flags, sources(calibration)?)
        })?;
        Ok((Self(ProcessBound::new((Mutex::new(session), Collector))), reply(py, opened)?))
    }

    fn run<'py>(
        &self,
        py: Python<'py>,
        feeds: Feeds,
        progress: Progress<'py>,
    ) -> PyResult<PyReply<'py>> {
        let session = self.0.get();
        let ran = work::run(py, progress.as_ref(), move |watcher| {
            let (session, sources) = (session?, sources(feeds)?);
            lock(&session.0).run(sources, watcher)
        });
        reply(py, ran?)
    }
}

#[pyclass(frozen, module = "packshare._native")]
pub struct Caller(ProcessBound<binding::Caller>);

#[pymethods]
impl Caller {
    #[staticmethod]
    fn open(
        py: Python<'_>,
        cluster: PathBuf,
        key: PathBuf,
        deadline: f64,
        timeout: Option<f64>,
    ) -> PyResult<(Self, PyReply<'_>)> {
        let (caller, opened) =
            work::run(py, None, move |_| binding::Caller::open(&cluster, &key, deadline, timeout))?;
        Ok((Self(ProcessBound::new(caller)), reply(py, opened)?))
    }

    fn publish<'py>(
        &self,
        py: Python<'py>,
        name: String,
        model: &Bound<'py, PyAny>,
        flags: Vec<String>,
        calibration: Feeds,
        progress: Progress<'py>,
    ) -> PyResult<PyReply<'py>> {
        let (caller, file) = (self.0.get(), model_file(model)?);
        let published = work::run(py, progress.as_ref(), move |watcher| {
            claim_threads()?;
            caller?.publish(&name, file, &flags, &sources(calibration)?, watcher)
        });
        reply(py, published?)
    }

    fn remove(&self, py: Python<'_>, name: String) -> PyResult<()> {
        let caller = self.0.get();
        work::run(py, None, move |watcher| caller?.remove(&name, watcher))
    }

    fn query<'py>(
        &self,
        py: Python<'py>,
        name: String,
        feeds: Feeds,
        flags: Vec<String>,
        progress: Progress<'py>,
    ) -> PyResult<PyReply<'py>> {
        let caller = self.0.get();
        let answered = work::run(py, progress.as_ref(), move |watcher| {
            caller?.query(&name, &sources(feeds)?, &flags, watcher)
        });
        reply(py, answered?)
    }

    fn status<'py>(&self, py: Python<'py>, require_models: bool) -> PyResult<PyReply<'py>> {
        let caller = self.0.get();
        reply(py, work::run(py, None, move |watcher| caller?.status(require_models, watcher))?)
    }
}

#[pyclass(frozen, module = "packshare._native")]
pub struct Trial {
    #[pyo3(get)]
    folder: PathBuf,
    running: Mutex<Option<ProcessBound<(binding::Trial, Collector)>>>,
}

#[pymethods]
impl Trial {
    #[staticmethod]
    fn start(py: Python<'_>, flags: Vec<String>) -> PyResult<Self> {
        let trial = work::run(py, None, move |_| {
            claim_threads()?;
            binding::Trial::start(&flags)
        })?;
        let folder = trial.folder().to_owned();
        Ok(Self { folder, running: Mutex::new(Some(ProcessBound::new((trial, Collector)))) })
    }

    fn stop(&self, py: Python<'_>) -> PyResult<()> {
        let running = lock(&self.running).take();
        work::run(py, None, move |_| {
            drop(running);
            Ok(())
        })
    }
}
