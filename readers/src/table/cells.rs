//! The values of a table's cells.

use packshare_plan::text_code;

use super::number;
use super::sheet::{CellKind, Row, Sheet, is_missing_word};
use crate::error::quote;
use crate::samples::Target;
use crate::{Decimal, Options, Result, refuse, text};

/// How the cells of one sheet are read.
pub struct Cells {
    decimal: Decimal,
    is_workbook: bool,
}

impl Cells {
    /// `numbers` are the columns of `rows` that should hold numbers.
    pub fn new(sheet: &Sheet, rows: &[&Row], numbers: &[usize], options: &Options) -> Result<Self> {
        let decimal = match options.decimal {
            Some(decimal) => decimal,
            None => decimal_mark(rows, numbers, sheet.delimiter)?,
        };
        Ok(Self { decimal, is_workbook: sheet.is_workbook })
    }

    /// The value of a cell, which is the element numbered `index` among all of `target`.
    pub fn value(&self, row: &Row, column: usize, target: Target<'_>, index: usize) -> Result<f64> {
        let cell = row.cell(column);
        let is_there = column < row.len() || self.is_workbook;
        if is_there && (cell.is_empty() || is_missing_word(cell)) && target.may_be_missing(index) {
            return Ok(f64::NAN);
        }
        let problem = if cell.is_empty() {
            "is empty; every row needs a value in every column".to_owned()
        } else if row.kind(column) == CellKind::FormulaWithoutResult {
            "is a formula with no saved result; open the workbook in a spreadsheet and save it"
                .to_owned()
        } else if row.kind(column) == CellKind::Error {
            format!("is the error {}; correct its formula", quote(cell))
        } else if target.is_text() && row.kind(column) == CellKind::Date {
            "is a date or time, whose spelling is unknown; store it as text".to_owned()
        } else if target.is_text() && cell.contains(char::REPLACEMENT_CHARACTER) {
            "is not UTF-8, and its code page is unknown; save it as UTF-8".to_owned()
        } else if target.is_text() {
            return Ok(text_code(cell.as_bytes()));
        } else if let Some(value) = row.number(column, self.decimal) {
            match target.objection(index, value) {
                None => return Ok(value),
                Some(remedy) => format!("is {}; {remedy}", quote(cell)),
            }
        } else {
            format!("is {}, which is not a number; correct or remove it", quote(cell))
        };
        refuse!("{} {problem}", self.place(row, column))
    }

    /// A warning if some cell in the columns of `categories` may fail to match for its Unicode form.
    pub fn decomposed_note(&self, rows: &[&Row], categories: &[usize]) -> Option<String> {
        let cells = rows.iter().flat_map(|&row| {
            categories.iter().map(move |&column| (row.cell(column), (row, column)))
        });
        text::decomposed_note(cells, |(row, column)| self.place(row, column))
    }

    fn place(&self, row: &Row, column: usize) -> String {
        let place = format!("line {}, column {}", row.line, column + 1);
        if self.is_workbook {
            format!("cell {}{} at {place}", letters(column), row.line)
        } else {
            place
        }
    }
}

/// A spreadsheet's name for a column: A to Z, then AA and so on.
fn letters(column: usize) -> String {
    let before = (column / 26).checked_sub(1).map(letters).unwrap_or_default();
    format!("{before}{}", char::from(b'A' + (column % 26) as u8))
}

/// Refuses an empty row below `line`, for a model that would fill in a whole sample.
pub fn check_empty_rows(sheet: &Sheet, line: usize) -> Result<()> {
    match sheet.empty_lines.iter().find(|&&empty| empty > line) {
        Some(empty) => refuse!(
            "line {empty} is empty, so it could be a gap or a sample whose values are all \
             missing; delete it, or write NA in its cells"
        ),
        None => Ok(()),
    }
}

/// The decimal mark that the numbers themselves give away.
fn decimal_mark(data: &[&Row], columns: &[usize], delimiter: u8) -> Result<Decimal> {
    let (mut point, mut comma, mut either) = (None, None, None);
    for row in data {
        let as_text = columns.iter().filter(|&&column| row.kind(column) == CellKind::Text);
        let cells = as_text.map(|&column| row.cell(column));
        for cell in cells.filter(|cell| cell.contains(['.', ','])) {
            let witness =
                match (number::parse(cell, Decimal::Point), number::parse(cell, Decimal::Comma)) {
                    (Some(_), None) => &mut point,
                    (None, Some(_)) => &mut comma,
                    // Only where semicolons divide the cells does a lone point ever group thousands.
                    (Some(_), Some(_)) if delimiter == b';' || cell.contains(',') => &mut either,
                    (Some(_), Some(_)) => &mut point,
                    (None, None) => continue,
                };
            witness.get_or_insert_with(|| format!("{} on line {}", quote(cell), row.line));
        }
    }
    match (point, comma, either) {
        (Some(point), Some(comma), _) => refuse!(
            "it mixes decimal points ({point}) and decimal commas ({comma}); use one of them \
             throughout, or add --decimal comma if its points group thousands"
        ),
        (None, None, Some(cell)) => refuse!(
            "{cell} could have a decimal mark or a thousands separator; \
             add --decimal point or --decimal comma"
        ),
        (None, Some(_), _) => Ok(Decimal::Comma),
        _ => Ok(Decimal::Point),
    }
}
