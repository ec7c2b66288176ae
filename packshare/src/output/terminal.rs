//! Standard output and standard error. Unlike `println!`, nothing here panics on a closed pipe or
//! lets text from a file steer the terminal.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use serde::Serialize;

use crate::{Error, Result};

/// Writes a result and a line break to standard output. A reader that has left is no failure.
pub fn print(text: impl Display) -> Result<()> {
    match write_lines(io::stdout().lock(), &text.to_string()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::file("write", Path::new("standard output"), &cause))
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

/// `text` on one line, with control and direction characters spelled out. The spelling is JSON's,
/// so a JSON document keeps its meaning.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        let reorders = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        let outside_xml = matches!(character, '\u{fffe}' | '\u{ffff}');
        if character.is_control() || reorders || outside_xml {
            shown += &format!("\\u{:04x}", u32::from(character));
        } else {
            shown.push(character);
        }
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_are_spelled_out() {
        assert_eq!(printable("é\u{1b}[2J\r\u{202e}"), "é\\u001b[2J\\u000d\\u202e");
    }

    #[test]
    fn json_keeps_its_meaning() {
        let (names, mut written) = (vec!["a\u{9b}\n\u{202e}"], Vec::new());
        write_lines(&mut written, &json(&names)).unwrap();
        assert!(written.is_ascii());
        assert_eq!(serde_json::from_slice::<Vec<String>>(&written).unwrap(), names);
    }
}
