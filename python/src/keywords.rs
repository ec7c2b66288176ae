//! Keyword arguments as the library's typed options.
//!
//! A keyword is named after a flag, takes whatever prints as a value of that flag, and is refused
//! in the command line's words. The spellings, defaults and limits are the library's.

use std::fmt::Display;

use packshare::{Error, ErrorKind, ModelOptions, Precision};
use packshare_error::BuildError;
use packshare_frontend::values::{self, Named};
use packshare_frontend::{AccessOptions, SessionOptions, TrialSize};
use packshare_local::RunOptions;
use packshare_local::backends::BackendChoice;
use packshare_readers::Options as ReadingOptions;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyMapping, PyString};

use crate::errors;

/// The keywords of one call. Python has checked their names. One that is `None` counts as absent.
#[derive(FromPyObject)]
pub struct Keywords<'py>(Bound<'py, PyDict>);

impl<'py> Keywords<'py> {
    pub fn session(&self) -> PyResult<SessionOptions> {
        let mut run = RunOptions::default();
        run.parties = self.parsed("parties", "N", str::parse)?.unwrap_or(run.parties);
        run.threshold = self.parsed("threshold", "T", str::parse)?;
        run.protocol = self.named("protocol", "PROTOCOL")?.unwrap_or_default();
        run.precision = self.precision()?;
        run.memory_budget = self.parsed("memory", "SIZE", values::byte_count)?;
        run.mesh.link = self.parsed("link", "LINK", values::link)?.flatten();
        run.mesh.tls = self.is_on("tls")?;
        run.per_layer = self.is_on("per_layer")?;
        run.simulate = self.is_on("simulate")?;
        let (model, reading) = (self.model()?, self.reading()?);
        Ok(SessionOptions { model, run, backend: self.backend()?, reading })
    }

    pub fn backend(&self) -> PyResult<BackendChoice> {
        Ok(self.parsed("backend", "BACKEND", str::parse)?.unwrap_or_default())
    }

    pub fn model(&self) -> PyResult<ModelOptions> {
        let mut options = ModelOptions::new().select_outputs(&self.texts("select_outputs")?);
        options = self.named("reveal", "WHAT")?.into_iter().fold(options, ModelOptions::reveal);
        let Some(given) = self.get("input_shape")? else { return Ok(options) };
        let shapes: Vec<(Bound<'py, PyAny>, Bound<'py, PyAny>)> = match given.cast::<PyMapping>() {
            Ok(by_name) => by_name.items()?.extract()?,
            Err(_) => vec![(PyString::new(given.py(), "").into_any(), given.clone())],
        };
        for (name, shape) in shapes {
            let text = format!("{}={}", text(&name)?, entries(&shape)?.join("x"));
            let (name, shape) = self.parse("input_shape", "SHAPE", &text, values::named_shape)?;
            options = options.input_shape(&name, &shape);
        }
        Ok(options)
    }

    /// It is not calibrated yet.
    pub fn precision(&self) -> PyResult<Precision> {
        let bits = |name| self.parsed(name, "BITS", values::bits);
        let mut precision =
            Precision::new().rounding(self.named("rounding", "HOW")?.unwrap_or_default());
        precision = bits("fraction_bits")?.into_iter().fold(precision, Precision::fraction_bits);
        precision = bits("weight_bits")?.into_iter().fold(precision, Precision::weight_bits);
        Ok(bits("window_bits")?.into_iter().fold(precision, Precision::window_bits))
    }

    pub fn reading(&self) -> PyResult<ReadingOptions> {
        let numbers = |name| -> PyResult<Vec<f64>> {
            self.texts(name)?
                .iter()
                .map(|text| self.parse(name, "LIST", text, str::parse))
                .collect()
        };
        let pixel_range = |ends: Bound<'py, PyAny>| {
            self.parse("pixel_range", "LOW..HIGH", &entries(&ends)?.join(".."), values::pixel_range)
        };
        Ok(ReadingOptions {
            pixel_range: self.get("pixel_range")?.map(pixel_range).transpose()?,
            mean: numbers("mean")?,
            deviation: numbers("std")?,
            resize: self.named("resize", "HOW")?,
            background: self.named("background", "COLOUR")?,
            channels: self.named("channels", "WHERE")?,
            decimal: self.named("decimal", "MARK")?,
            numeric_header: self.truth("header")?,
            total_row: self.truth("total_row")?,
            sheet: self.get("sheet")?.as_ref().map(text).transpose()?,
            skip_columns: self.texts("skip_columns")?,
        })
    }

    pub fn access(&self) -> PyResult<AccessOptions> {
        let (allow, open) = (self.texts("allow")?, self.is_on("open")?);
        let rate = self.parsed("rate", "SAMPLES/TIME", values::rate)?;
        if allow.is_empty() && self.get("allow")?.is_some() {
            // Taken for no limit, it could open the model to everybody.
            return Err(self.refuse("allow names no client; to admit every client, give open=True"));
        }
        if open && (!allow.is_empty() || rate.is_some()) {
            let limit = if allow.is_empty() { "--rate <SAMPLES/TIME>" } else { "--allow <CLIENT>" };
            return Err(self.refuse(format!("the argument '--open' cannot be used with '{limit}'")));
        }
        Ok(AccessOptions { allow, rate, open })
    }

    pub fn trial_size(&self) -> PyResult<TrialSize> {
        let usual = TrialSize::default();
        Ok(TrialSize {
            parties: self.parsed("parties", "N", str::parse)?.unwrap_or(usual.parties),
            threshold: self.parsed("threshold", "T", str::parse)?,
            spare: self.parsed("spare", "S", str::parse)?.unwrap_or(usual.spare),
            replicas: self.parsed("replicas", "R", str::parse)?.unwrap_or(usual.replicas),
        })
    }

    fn get(&self, name: &str) -> PyResult<Option<Bound<'py, PyAny>>> {
        Ok(self.0.get_item(name)?.filter(|value| !value.is_none()))
    }

    fn texts(&self, name: &str) -> PyResult<Vec<String>> {
        self.get(name)?.as_ref().map_or(Ok(Vec::new()), entries)
    }

    fn truth(&self, name: &str) -> PyResult<Option<bool>> {
        let Some(value) = self.get(name)? else { return Ok(None) };
        // By equality, so that 1 and NumPy's booleans pass, and "no" does not count as true.
        if !value.eq(true)? && !value.eq(false)? {
            return Err(self.refuse(format!("{name} must be True or False, not {}", value.repr()?)));
        }
        value.is_truthy().map(Some)
    }

    fn is_on(&self, name: &str) -> PyResult<bool> {
        Ok(self.truth(name)? == Some(true))
    }

    /// `placeholder` is what the flag's help calls its value.
    fn parsed<T, E: Display>(
        &self,
        name: &str,
        placeholder: &str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> PyResult<Option<T>> {
        let given = self.get(name)?;
        given.map(|value| self.parse(name, placeholder, &text(&value)?, parse)).transpose()
    }

    fn parse<T, E: Display>(
        &self,
        name: &str,
        placeholder: &str,
        text: &str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> PyResult<T> {
        parse(text)
            .map_err(|why| self.refuse(format!("{}: {why}", invalid(name, placeholder, text))))
    }

    fn named<T: Named>(&self, name: &str, placeholder: &str) -> PyResult<Option<T>> {
        let Some(text) = self.get(name)?.as_ref().map(text).transpose()? else { return Ok(None) };
        let found = T::NAMES.iter().find(|(known, _)| *known == text);
        found.map(|&(_, value)| Some(value)).ok_or_else(|| {
            let names: Vec<_> = T::NAMES.iter().map(|(known, _)| *known).collect();
            let problem = invalid(name, placeholder, &text);
            self.refuse(format!("{problem} [possible values: {}]", names.join(", ")))
        })
    }

    fn refuse(&self, problem: impl Display) -> PyErr {
        errors::from_error(self.0.py(), &Error::new(ErrorKind::Settings, problem))
    }
}

fn invalid(name: &str, placeholder: &str, text: &str) -> String {
    format!("invalid value '{text}' for '--{} <{placeholder}>'", name.replace('_', "-"))
}

fn text(value: &Bound<'_, PyAny>) -> PyResult<String> {
    value.str()?.extract()
}

/// The entries of a list or an array, or a lone value as the only one.
fn entries(value: &Bound<'_, PyAny>) -> PyResult<Vec<String>> {
    let value = if value.hasattr("tolist")? { &value.call_method0("tolist")? } else { value };
    if value.is_instance_of::<PyString>() || !value.hasattr("__iter__")? {
        return Ok(vec![text(value)?]);
    }
    value.try_iter()?.map(|entry| text(&entry?)).collect()
}
