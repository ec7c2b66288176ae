//! A table's rows and cells.

use csv::StringRecord;

use super::delimited::{check_length, rows, separators};
use super::number::{self, is_number};
use crate::{Decimal, Result, check_size, text};

/// The rows that decide the delimiter, and among which a header is looked for.
pub const PROBED_ROWS: usize = 64;
/// What tools write for a missing value. These are data, not headings.
const MISSING: [&str; 8] = ["na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?"];
/// What spreadsheets write where a formula fails. These are data too, but never a missing value.
const ERRORS: [&str; 9] =
    ["#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!"];

#[derive(Clone)]
pub struct Sheet {
    /// The rows that are neither empty nor comments.
    pub rows: Vec<Row>,
    /// The lines that have cells, all of them empty.
    pub empty_lines: Vec<usize>,
    pub delimiter: u8,
    /// A workbook's row just ends after its last filled cell. In text, a short row has been cut off.
    pub is_workbook: bool,
}

#[derive(Clone)]
pub struct Row {
    /// Counted from 1.
    pub line: usize,
    cells: StringRecord,
    /// What a workbook says of each cell. Text says nothing.
    kinds: Vec<CellKind>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CellKind {
    Text,
    /// Spelled with a decimal point, whichever mark the table's text uses.
    Number,
    Date,
    Error,
    FormulaWithoutResult,
}

pub fn is_missing_word(cell: &str) -> bool {
    MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

impl Row {
    pub fn new(line: usize, cells: StringRecord) -> Self {
        Self { line, cells, kinds: Vec::new() }
    }

    /// Fills a `column` to the right of all that are there.
    pub fn set(&mut self, column: usize, text: &str, kind: CellKind) {
        (self.len()..column).for_each(|_| self.cells.push_field(""));
        self.cells.push_field(text);
        self.kinds.resize(column, CellKind::Text);
        self.kinds.push(kind);
    }

    pub fn kind(&self, column: usize) -> CellKind {
        match self.kinds.get(column) {
            None | Some(CellKind::Text) if ERRORS.contains(&self.cell(column)) => CellKind::Error,
            kind => kind.copied().unwrap_or(CellKind::Text),
        }
    }

    /// The value of a cell, where numbers that are text have this `decimal` mark.
    pub fn number(&self, column: usize, decimal: Decimal) -> Option<f64> {
        let is_typed = self.kinds.get(column) == Some(&CellKind::Number);
        number::parse(self.cell(column), if is_typed { Decimal::Point } else { decimal })
    }

    /// Whether a cell stands where a formula should have given a value.
    pub fn has_failed(&self, column: usize) -> bool {
        matches!(self.kind(column), CellKind::Error | CellKind::FormulaWithoutResult)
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
        let first = self.cells().enumerate().find(|(_, cell)| !cell.is_empty());
        first.is_some_and(|(at, cell)| {
            is_number(cell) || is_missing_word(cell) || self.has_failed(at)
        })
    }

    /// Whether it could be a title, a header or a row of units.
    pub fn is_all_text(&self) -> bool {
        // One such word may be a heading, as sodium's `Na` is.
        let is_named_gap = self.filled().count() > 2 && self.filled().skip(1).all(is_missing_word);
        !self.starts_with_value()
            && !self.filled().any(is_number)
            && !is_named_gap
            && !(0..self.len()).any(|column| self.has_failed(column))
    }
}

impl Sheet {
    /// Splits `text` by the one of `delimiters` that gives its first rows the highest `score` in all.
    pub fn split(text: &str, delimiters: &[u8], score: &dyn Fn(&Row) -> usize) -> Result<Self> {
        // Before any delimiter is tried, so that the refusal is quick.
        text.lines().zip(1..).try_for_each(|(text, line)| check_length(text, line))?;
        check_size(text.lines().count(), separators(text))?;
        let is_filled = |row: &Row| row.filled().next().is_some();
        let total = |delimiter: &u8| -> usize {
            let filled = rows(text, *delimiter).filter(|row| row.as_ref().map_or(true, is_filled));
            // A row that is refused still speaks for its delimiter, so that the refusal is seen.
            filled.take(PROBED_ROWS).map(|row| row.map_or(1, |row| score(&row))).sum()
        };
        let delimiter = delimiters.iter().copied().rev().max_by_key(total).unwrap_or(b',');
        let rows = rows(text, delimiter).collect::<Result<Vec<_>>>()?;
        let (rows, empty): (Vec<_>, Vec<_>) = rows.into_iter().partition(is_filled);
        let empty_lines = empty.iter().map(|row| row.line).collect();
        Ok(Self { rows, empty_lines, delimiter, is_workbook: false })
    }

    /// A workbook's rows that are not empty.
    pub fn from_cells(rows: Vec<Row>) -> Self {
        let before_gaps = rows.windows(2).filter(|pair| pair[0].line + 1 < pair[1].line);
        let empty_lines = before_gaps.map(|pair| pair[0].line + 1).collect();
        Self { rows, empty_lines, delimiter: b'\t', is_workbook: true }
    }
}
