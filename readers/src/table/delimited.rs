//! Splitting text into rows and cells.

use csv::{ReaderBuilder, StringRecord};

use super::number::is_number;
use super::sheet::Row;
use crate::{Result, refuse};

/// A tie goes to the earliest, since the later ones also occur inside numbers.
pub const DELIMITERS: [u8; 5] = [b'\t', b';', b'|', b',', b' '];
/// The limits of one row. A cell takes many times its own size while a table's form is being found.
const MAX_ROW_BYTES: usize = 1 << 26;
const MAX_ROW_SEPARATORS: usize = 1 << 22;

/// How many characters of `text` might separate cells.
pub fn separators(text: &str) -> usize {
    text.bytes().filter(|byte| DELIMITERS.contains(byte)).count()
}

/// The rows that are neither blank nor comments. A quoted cell may hold line breaks.
pub fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Result<Row>> {
    let (mut start, mut next_line) = (0, 1);
    // Rows that start before this follow a stray quote, and are taken line by line.
    let mut stray_until = 0;
    std::iter::from_fn(move || {
        loop {
            let rest = text.get(start..).filter(|rest| !rest.is_empty())?;
            let mut row = rest.split('\n').next()?;
            let is_skipped = row.is_empty() || row.starts_with("# ");
            if !is_skipped && delimiter != b' ' && start >= stray_until && row.contains('"') {
                match row_len(rest.as_bytes(), delimiter) {
                    Ok(len) => row = &rest[..len],
                    Err(at) => stray_until = start + rest[..at].rfind('\n').unwrap_or(0),
                }
            }
            let line = next_line;
            (start, next_line) = (start + row.len() + 1, line + row.split('\n').count());
            if !is_skipped {
                return Some(checked_row(row, line, delimiter));
            }
        }
    })
}

/// The length of the first row of `text`, or else where a quoted cell fails to end as a cell does.
fn row_len(text: &[u8], delimiter: u8) -> std::result::Result<usize, usize> {
    let ends_cell = |at: usize| text.get(at).is_none_or(|&byte| byte == delimiter || byte == b'\n');
    let mut at = 0;
    loop {
        // A doubled quote ends the cell's text and starts it again.
        let is_quoted = text.get(at) == Some(&b'"');
        while text.get(at) == Some(&b'"') {
            at += 2 + text[at + 1..].iter().position(|&byte| byte == b'"').ok_or(text.len())?;
        }
        while !ends_cell(at) {
            if is_quoted && text[at] != b' ' {
                return Err(at);
            }
            at += 1;
        }
        if text.get(at) != Some(&delimiter) {
            return Ok(at);
        }
        at += 1;
    }
}

/// Refuses the `text` of a row that is past the limits.
pub fn check_length(text: &str, line: usize) -> Result<()> {
    if text.len() > MAX_ROW_BYTES
        || text.len() > MAX_ROW_SEPARATORS && separators(text) > MAX_ROW_SEPARATORS
    {
        refuse!(
            "line {line} is over the limit of {} MiB or {MAX_ROW_SEPARATORS} separators; use .npy",
            MAX_ROW_BYTES >> 20
        );
    }
    Ok(())
}

fn checked_row(text: &str, line: usize, delimiter: u8) -> Result<Row> {
    check_length(text, line)?;
    // Two stray quotes, such as ditto marks, would make one cell of the rows between them.
    if let Some((first, others)) = text.split_once('\n') {
        let numbers = |line: &str| {
            Vec::from_iter(line.split(char::from(delimiter)).map(|cell| is_number(cell.trim())))
        };
        let (own, next) = (numbers(first), numbers(others.split('\n').next().unwrap_or("")));
        if own == next && own.contains(&true) && own.len() >= cells(text, delimiter).len() {
            refuse!(
                "line {} looks like a row, but lies in a quote that starts on line {line}; \
                 delete the quote, or the line break",
                line + 1
            );
        }
    }
    Ok(Row::new(line, cells(text, delimiter)))
}

fn cells(row: &str, delimiter: u8) -> StringRecord {
    if delimiter == b' ' {
        return row.split(' ').filter(|cell| !cell.is_empty()).collect();
    }
    if row.contains('"') {
        let mut builder = ReaderBuilder::new();
        builder.has_headers(false).flexible(true).delimiter(delimiter);
        return builder.from_reader(row.as_bytes()).records().flatten().next().unwrap_or_default();
    }
    let count = 1 + row.bytes().filter(|&byte| byte == delimiter).count();
    let mut cells = StringRecord::with_capacity(row.len() + 1 - count, count);
    cells.extend(row.split(char::from(delimiter)));
    cells
}
