//! Errors and panics as the exceptions of `packshare._errors`.

use std::any::Any;

use packshare::Error;
use packshare_plan::printable;
use pyo3::prelude::*;

pub fn from_error(py: Python<'_>, error: &Error) -> PyErr {
    let kind = format!("{:?}", error.kind());
    exception(py, &kind, &error.to_string(), error.party(), error.is_retryable())
}

pub fn from_panic(py: Python<'_>, panic: &(dyn Any + Send)) -> PyErr {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
    exception(py, "Panic", &format!("a fault in packshare itself: {text}"), None, false)
}

fn exception(
    py: Python<'_>,
    kind: &str,
    message: &str,
    party: Option<usize>,
    retryable: bool,
) -> PyErr {
    let message = message.split('\n').map(printable).collect::<Vec<_>>().join("\n");
    let module = py.import("packshare._errors");
    let made =
        module.and_then(|module| module.call_method1("make", (kind, message, party, retryable)));
    made.map_or_else(|failure| failure, PyErr::from_value)
}
