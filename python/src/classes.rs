//! The module's classes. Each method hands its arguments to the library on another thread.

use std::path::PathBuf;
use std::sync::Mutex;

use packshare_frontend::{
    BlockingCaller, CallOptions, FileSession, Notes, TrialCluster, calibrated,
};
use pyo3::prelude::*;
use pythonize::pythonize;

use crate::forks::{ProcessBound, claim_threads};
use crate::keywords::Keywords;
use crate::values::{Arrays, Feeds, arrays, model_file, sources};
use crate::work::{self, lock};

type Progress<'py> = Option<Bound<'py, PyAny>>;

/// One of the library's reports, as dicts and lists.
type Document<'py> = Bound<'py, PyAny>;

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

/// What a session's run gives, as a dict.
#[derive(IntoPyObject)]
struct SessionReply<'py> {
    outputs: Arrays<'py>,
    interface: Document<'py>,
    figures: Document<'py>,
    text: String,
    html: String,
}

#[pymethods]
impl Session {
    /// Also gives the model's interface.
    #[staticmethod]
    fn open<'py>(
        py: Python<'py>,
        model: &Bound<'py, PyAny>,
        keywords: Keywords<'py>,
        calibration: Feeds,
    ) -> PyResult<(Self, Document<'py>, Notes)> {
        let (file, options) = (model_file(model)?, keywords.session()?);
        let (session, notes) = work::run_noting(py, None, move |_, notes| {
            claim_threads()?;
            FileSession::open(file, options, sources(calibration)?, notes)
        })?;
        let interface = pythonize(py, &session.interface())?;
        Ok((Self(ProcessBound::new((Mutex::new(session), Collector))), interface, notes))
    }

    fn run<'py>(
        &self,
        py: Python<'py>,
        feeds: Feeds,
        progress: Progress<'py>,
    ) -> PyResult<(SessionReply<'py>, Notes)> {
        let session = self.0.get();
        let (run, notes) = work::run_noting(py, progress.as_ref(), move |watcher, notes| {
            let (session, sources) = (session?, sources(feeds)?);
            lock(&session.0).run(sources, watcher, notes)
        })?;
        let outcome = SessionReply {
            outputs: arrays(py, run.inference.output())?,
            interface: pythonize(py, &run.interface)?,
            figures: pythonize(py, &run.report)?,
            text: run.report.to_text(),
            html: run.report.to_html(),
        };
        Ok((outcome, notes))
    }
}

#[pyclass(frozen, module = "packshare._native")]
pub struct Caller(ProcessBound<BlockingCaller>);

#[pymethods]
impl Caller {
    #[staticmethod]
    fn open(
        py: Python<'_>,
        cluster: PathBuf,
        key: PathBuf,
        deadline: f64,
        timeout: Option<f64>,
    ) -> PyResult<(Self, Notes)> {
        let options = CallOptions { cluster, key, deadline, timeout };
        let (caller, notes) =
            work::run_noting(py, None, move |_, notes| BlockingCaller::open(&options, notes))?;
        Ok((Self(ProcessBound::new(caller)), notes))
    }

    fn publish<'py>(
        &self,
        py: Python<'py>,
        name: String,
        model: &Bound<'py, PyAny>,
        keywords: Keywords<'py>,
        calibration: Feeds,
        progress: Progress<'py>,
    ) -> PyResult<(Document<'py>, Notes)> {
        let (caller, file, options) = (self.0.get(), model_file(model)?, keywords.model()?);
        let (precision, reading) = (keywords.precision()?, keywords.reading()?);
        let access = keywords.access()?;
        let (report, notes) = work::run_noting(py, progress.as_ref(), move |watcher, notes| {
            claim_threads()?;
            let (caller, samples, model) = (caller?, sources(calibration)?, file.open(&options)?);
            drop(file);
            notes.extend_from_slice(model.notes());
            let precision = calibrated(precision, &samples, &reading, &model, notes)?;
            let report = caller.publish(&name, &model, &precision, &access, watcher)?;
            notes.extend(report.notes());
            Ok(report)
        })?;
        Ok((pythonize(py, &report)?, notes))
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
        keywords: Keywords<'py>,
        progress: Progress<'py>,
    ) -> PyResult<(Arrays<'py>, Notes)> {
        let (caller, reading) = (self.0.get(), keywords.reading()?);
        let (output, notes) = work::run_noting(py, progress.as_ref(), move |watcher, notes| {
            caller?.query(&name, &sources(feeds)?, &reading, watcher, notes)
        })?;
        Ok((arrays(py, &output)?, notes))
    }

    fn status<'py>(&self, py: Python<'py>, require_models: bool) -> PyResult<Document<'py>> {
        let caller = self.0.get();
        let status = work::run(py, None, move |watcher| caller?.status(require_models, watcher))?;
        Ok(pythonize(py, &status)?)
    }
}

#[pyclass(frozen, module = "packshare._native")]
pub struct Trial {
    #[pyo3(get)]
    folder: PathBuf,
    running: Mutex<Option<ProcessBound<(TrialCluster, Collector)>>>,
}

#[pymethods]
impl Trial {
    #[staticmethod]
    fn start(py: Python<'_>, keywords: Keywords<'_>) -> PyResult<Self> {
        let (size, backend) = (keywords.trial_size()?, keywords.backend()?);
        let trial = work::run(py, None, move |_| {
            claim_threads()?;
            TrialCluster::start(size, backend)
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
