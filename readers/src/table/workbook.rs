//! The sheets of an `.xlsx` workbook, as the cells that a CSV file of them would have.

use std::io::Cursor;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx, XlsxError};

use super::sheet::{CellKind, Row, Sheet, is_missing_word};
use crate::error::{list, quote};
use crate::text::MAX_TEXT_BYTES;
use crate::{InputError, Result, check_size, names, refuse};

/// The most cells in all sheets, with the empty ones to the left of a filled one.
const MAX_CELLS: usize = 1 << 25;

/// The visible sheets that hold anything, with their names.
#[derive(Clone)]
pub struct Workbook(Vec<(String, Sheet)>);

fn damaged(cause: XlsxError) -> InputError {
    let cause = quote(&cause.to_string());
    InputError::Invalid(format!("the workbook is damaged ({cause}); save it again, or as CSV"))
}

/// `is_calculated` says that the formulas' saved results are not just placeholders.
pub fn read(bytes: &[u8], is_calculated: bool) -> Result<Workbook> {
    let mut file = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let (mut sheets, mut cell_count, mut text_bytes) = (Vec::new(), 0, 0);
    for sheet in file.sheets_metadata().to_vec() {
        if sheet.typ != SheetType::WorkSheet || sheet.visible != SheetVisible::Visible {
            continue;
        }
        // Cell by cell, since one stray cell in a far corner makes a sheet's rectangle huge.
        let mut cells = file.worksheet_cells_reader(&sheet.name).map_err(damaged)?;
        let mut rows: Vec<Row> = Vec::new();
        while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(damaged)? {
            let (line, column) = (cell.pos.0 as usize + 1, cell.pos.1 as usize);
            let is_placeholder = match cell.value {
                DataRef::Empty => true,
                DataRef::Float(0.0) => !is_calculated,
                _ => false,
            };
            let (text, kind) = match cell.formula.is_some() && is_placeholder {
                true => {
                    ("a formula with no saved result".to_owned(), CellKind::FormulaWithoutResult)
                }
                false => content(&cell.value),
            };
            if text.trim().is_empty() {
                continue;
            }
            if rows.last().is_none_or(|last| last.line < line) {
                rows.push(Row::new(line, Default::default()));
                check_size(rows.len(), 0)?;
            }
            let last = rows.last_mut().filter(|last| last.line == line && last.len() <= column);
            let Some(row) = last else {
                refuse!("the workbook's cells are out of order; save it again, or as CSV");
            };
            cell_count += column + 1 - row.len();
            text_bytes += text.len();
            if cell_count > MAX_CELLS || text_bytes > MAX_TEXT_BYTES {
                let megabytes = MAX_TEXT_BYTES >> 20;
                refuse!("it is over the limit of {MAX_CELLS} cells or {megabytes} MiB; use .npy");
            }
            row.set(column, &text, kind);
        }
        if !rows.is_empty() {
            sheets.push((sheet.name, Sheet::from_cells(rows)));
        }
    }
    Ok(Workbook(sheets))
}

fn content(value: &DataRef<'_>) -> (String, CellKind) {
    match value {
        DataRef::Empty => (String::new(), CellKind::Text),
        DataRef::Int(number) => (number.to_string(), CellKind::Number),
        DataRef::Float(number) => (number.to_string(), CellKind::Number),
        DataRef::Bool(truth) => (if *truth { "True" } else { "False" }.to_owned(), CellKind::Text),
        DataRef::String(text) => (text.clone(), CellKind::Text),
        DataRef::SharedString(text) => ((*text).to_owned(), CellKind::Text),
        DataRef::Error(error) => match error.to_string() {
            text if is_missing_word(&text) => (text, CellKind::Text),
            text => (text, CellKind::Error),
        },
        // A date is stored as a count of days, which is unlikely to be what the model takes.
        DataRef::DateTime(_) | DataRef::DateTimeIso(_) | DataRef::DurationIso(_) => {
            ("a date or time".to_owned(), CellKind::Date)
        }
    }
}

impl Workbook {
    /// The sheet called `name`, or else the only one.
    pub(super) fn sheet(&self, name: Option<&str>) -> Result<Sheet> {
        let names = || list(self.0.iter().map(|(name, _)| name.as_str()));
        match (name, &self.0[..]) {
            (_, []) => refuse!("the workbook is empty"),
            (None, [(_, only)]) => Ok(only.clone()),
            (None, _) => refuse!("it has the sheets {}; choose one with --sheet", names()),
            (Some(name), sheets) => {
                match sheets
                    .iter()
                    .find(|(own, _)| names::in_lower_case(own) == names::in_lower_case(name))
                {
                    Some((_, sheet)) => Ok(sheet.clone()),
                    None => refuse!("it has no sheet {}, only {}", quote(name), names()),
                }
            }
        }
    }
}
