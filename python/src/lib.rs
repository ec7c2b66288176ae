//! `packshare._native`, the private half of the Python package. It moves values and errors between
//! Python and `packshare-frontend`. `python/packshare/_native.pyi` has its types.

#[path = "../../packshare/src/allocator.rs"]
mod allocator;
mod classes;
mod errors;
mod forks;
mod keywords;
mod values;
mod work;

use std::ffi::OsString;
use std::sync::Once;

use pyo3::prelude::*;

/// Runs the command line, whose first word is the program, and gives its exit status.
#[pyfunction]
fn main(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| packshare::run_command_line(arguments))
}

/// Panics, as a fault in packshare would, so that tests can see what becomes of that.
#[pyfunction]
fn panic(py: Python<'_>, message: String) -> PyResult<()> {
    work::run(py, None, move |_| panic!("{message}"))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    static ALLOCATOR_SET_UP: Once = Once::new();
    // SAFETY: this copy of mimalloc is the module's own, and no thread has called the module yet.
    ALLOCATOR_SET_UP.call_once(|| unsafe { allocator::keep_freed_memory() });
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("DEFAULT_DEADLINE", packshare_cluster::DEFAULT_DEADLINE.as_secs())?;
    module.add_class::<classes::Session>()?;
    module.add_class::<classes::Caller>()?;
    module.add_class::<classes::Trial>()?;
    module.add_function(wrap_pyfunction!(main, module)?)?;
    module.add_function(wrap_pyfunction!(panic, module)?)
}
