//! A table's rows and cells, and splitting text into them.

use csv::{ReaderBuilder, StringRecord};

use super::number::is_number;
use crate::{Result, check_size, text};

/// A tie goes to the earliest, since the later ones also occur inside numbers.
const DELIMITERS: [u8; 5] = [b'\t', b';', b'|', b',', b' '];
/// The rows that decide the delimiter, and among which a header is looked for.
pub const PROBED_ROWS: usize = 64;
/// What tools write for a missing value. These are data, not headings.
const MISSING: [&str; 8] = ["na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?"];

#[derive(Clone)]
pub struct Sheet {
    /// The rows that are neither empty nor comments.
    pub rows: Vec<Row>,
    /// The lines that have cells, all of them empty.
    pub empty_lines: Vec<usize>,
    pub delimiter: u8,
    /// Whether a row just ends after its last filled cell, as in a workbook. In text, a short row
    /// has been cut off.
    pub omits_empty_cells: bool,
}

#[derive(Clone)]
pub struct Row {
    /// Counted from 1.
    pub line: usize,
    cells: StringRecord,
}

pub fn is_missing_word(cell: &str) -> bool {
    MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

impl Row {
    pub fn new(line: usize) -> Self {
        Self { line, cells: StringRecord::new() }
    }

    /// Fills a `column` to the right of all that are there.
    pub fn set(&mut self, column: usize, text: &str) {
        (self.len()..column).for_each(|_| self.cells.push_field(""));
        self.cells.push_field(text);
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    pub fn cell(&self, column: usize) -> &str {
        text::trim(self.cells.get(column).unwrap_or(""))
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(text::trim)
    }

    pub fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells().filter(|cell| !cell.is_empty())
    }

    pub fn starts_with_value(&self) -> bool {
        self.filled().next().is_some_and(|cell| is_number(cell) || is_missing_word(cell))
    }

    pub fn is_all_text(&self) -> bool {
        !self.starts_with_value() && !self.filled().any(is_number)
    }
}

impl Sheet {
    /// Splits `text` by the delimiter that gives its first rows the highest `score` in all.
    pub fn split(text: &str, score: &dyn Fn(&Row) -> usize) -> Result<Self> {
        check_size(
            text.lines().count(),
            text.bytes().filter(|byte| DELIMITERS.contains(byte)).count(),
        )?;
        let is_filled = |row: &Row| row.filled().next().is_some();
        let total = |delimiter: &u8| -> usize {
            rows(text, *delimiter).filter(is_filled).take(PROBED_ROWS).map(|row| score(&row)).sum()
        };
        let delimiter = DELIMITERS.into_iter().rev().max_by_key(total).unwrap_or(b',');
        let (rows, empty): (Vec<_>, Vec<_>) = rows(text, delimiter).partition(is_filled);
        let empty_lines = empty.iter().map(|row| row.line).collect();
        Ok(Self { rows, empty_lines, delimiter, omits_empty_cells: false })
    }

    /// A workbook's rows that are not empty.
    pub fn from_cells(rows: Vec<Row>) -> Self {
        let before_gaps = rows.windows(2).filter(|pair| pair[0].line + 1 < pair[1].line);
        let empty_lines = before_gaps.map(|pair| pair[0].line + 1).collect();
        Self { rows, empty_lines, delimiter: b'\t', omits_empty_cells: true }
    }
}

/// The lines that are neither blank nor comments. Lines are split first, so that a stray quote
/// cannot swallow the rows after it.
fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let mut builder = ReaderBuilder::new();
    builder.has_headers(false).flexible(true).delimiter(delimiter);
    let split = move |line: &str| -> StringRecord {
        if delimiter == b' ' {
            line.split(' ').filter(|cell| !cell.is_empty()).collect()
        } else if line.contains('"') {
            builder.from_reader(line.as_bytes()).records().flatten().next().unwrap_or_default()
        } else {
            line.split(char::from(delimiter)).collect()
        }
    };
    let lines =
        text.lines().zip(1..).filter(|(line, _)| !line.is_empty() && !line.starts_with("# "));
    lines.map(move |(cells, line)| Row { line, cells: split(cells) })
}
