//! Standard output and standard error. Unlike `println!`, nothing here panics on a closed pipe or
//! lets text from a file steer the terminal.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

pub use packshare_plan::printable;
use serde::Serialize;

use packshare_error::BuildError;

use crate::{Error, Result};

/// Writes a result and a line break to standard output. A reader that has left is no failure.
pub fn print(text: impl Display) -> Result<()> {
    match write_lines(io::stdout().lock(), &text.to_string()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::file("write", Path::new("standard output"), cause))
        }
        _ => Ok(()),
    }
}

/// Writes one JSON document to standard output.
pub fn print_json(document: &impl Serialize) -> Result<()> {
    print(json(document))
}

/// The text of a JSON document.
pub fn json(document: &impl Serialize) -> String {
    serde_json::to_string_pretty(document).expect("reports have only text keys")
}

/// Writes a remark to standard error.
pub fn note(text: impl Display) {
    remark(format_args!("note: {text}"));
}

/// Writes a failure to standard error.
pub fn error(error: &Error) {
    remark(format_args!("error: {error}"));
}

pub(super) fn remark(text: impl Display) {
    // A failure to write here could be reported nowhere.
    let _ = write_lines(io::stderr().lock(), &text.to_string());
}

fn write_lines(mut stream: impl Write, text: &str) -> io::Result<()> {
    let lines: String = text.split('\n').map(|line| printable(line) + "\n").collect();
    stream.write_all(lines.as_bytes())?;
    stream.flush()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_keeps_its_meaning() {
        let (names, mut written) = (vec!["a\u{9b}\n\u{202e}"], Vec::new());
        write_lines(&mut written, &json(&names)).unwrap();
        assert!(written.is_ascii());
        assert_eq!(serde_json::from_slice::<Vec<String>>(&written).unwrap(), names);
    }
}
