//! A table whose headings name the model's inputs, as when a pipeline was fitted on a DataFrame.

use super::cells::{Cells, check_empty_rows};
use super::number::is_number;
use super::sheet::{PROBED_ROWS, Row, Sheet, is_missing_word};
use super::totals::{Columns, without_totals};
use crate::error::{list, quote};
use crate::samples::Target;
use crate::{Options, Result, Samples, names, refuse, shape_text};

fn index_of(row: &Row) -> names::Index {
    names::Index::new(&row.cells().collect::<Vec<_>>())
}

/// The position of the first row that names the most of `targets`, if any row names one.
pub fn header(sheet: &Sheet, targets: &[Target<'_>]) -> Option<usize> {
    let named = |row: &Row| {
        let index = index_of(row);
        targets.iter().filter(|target| !index.matches(&target.port.name).is_empty()).count()
    };
    let counts = sheet.rows.iter().take(PROBED_ROWS).map(named).enumerate();
    counts.rev().filter(|&(_, count)| count > 0).max_by_key(|&(_, count)| count).map(|(row, _)| row)
}

/// The samples of each of `targets`, from the column that has its name.
pub fn read(sheet: &Sheet, targets: &[Target<'_>], options: &Options) -> Result<Vec<Samples>> {
    if let Some(wide) = targets.iter().find(|target| target.port.elements() != 1) {
        refuse!(
            "a table gives each input one column, but the model's input {} is {}; \
             give that as --input NAME=FILE, or all inputs in an .npz file",
            quote(&wide.port.name),
            shape_text(wide.shape())
        );
    }
    let Some((header, mut data)) = sheet.rows[header(sheet, targets).unwrap_or(0)..].split_first()
    else {
        refuse!("it holds no rows");
    };
    let columns = columns(header, targets)?;
    let of_kind = |is_text: bool| -> Vec<usize> {
        let own = columns.iter().zip(targets).filter(|(_, target)| target.is_text() == is_text);
        own.map(|(&column, _)| column).collect()
    };
    let (numbers, categories, mut notes) = (of_kind(false), of_kind(true), Vec::new());
    if let [first, rest @ ..] = data
        && holds_units(first, &numbers)
    {
        notes.push(format!("took line {} for the units of its columns", first.line));
        data = rest;
    }
    let kinds = Columns { numbers: &numbers, categories: &categories };
    let rows = without_totals(data, &kinds, options, &mut notes)?;
    if rows.is_empty() {
        refuse!("it holds a header and no samples");
    }
    if targets.iter().all(|target| target.may_be_missing(0)) {
        check_empty_rows(sheet, header.line)?;
    }
    // A cell too many, as from a comma in unquoted text, would shift the rest of its row.
    if let Some(long) =
        rows.iter().find(|row| row.cells().skip(header.len()).any(|c| !c.is_empty()))
    {
        refuse!("line {} has more cells than the header; put quotes around its text", long.line);
    }
    let others = header.cells().enumerate().filter(|(column, _)| !columns.contains(column));
    let others: Vec<_> = others.map(|(_, name)| name).filter(|name| !name.is_empty()).collect();
    if !others.is_empty() {
        notes.push(format!("the model does not take {}", list(others.into_iter())));
    }

    let cells = Cells::new(sheet, &rows, &numbers, options)?;
    let mut all = Vec::new();
    for (&target, &column) in targets.iter().zip(&columns) {
        let values = rows.iter().map(|row| cells.value(row, column, target, 0));
        all.push(Samples::cut(&values.collect::<Result<Vec<_>>>()?, target, true)?);
    }
    notes.extend(cells.decomposed_note(&rows, &categories));
    all[0].notes = notes;
    Ok(all)
}

/// The column of each of `targets`.
fn columns(header: &Row, targets: &[Target<'_>]) -> Result<Vec<usize>> {
    let wanted = || targets.iter().map(|target| target.port.name.as_str());
    let index = index_of(header);
    let lacking: Vec<_> = wanted().filter(|name| index.matches(name).is_empty()).collect();
    if !lacking.is_empty() {
        let is_garbled = header.cells().any(|cell| cell.contains(char::REPLACEMENT_CHARACTER));
        refuse!(
            "it has no column headed {}; give it a header that names each of the model's inputs{}",
            list(lacking.into_iter()),
            if is_garbled { ", and save it as UTF-8" } else { "" }
        );
    }
    let columns = wanted().filter_map(|name| index.find(name).transpose());
    let columns = columns.collect::<Result<Vec<_>>>()?;
    names::check_distinct(wanted(), &columns)?;
    Ok(columns)
}

/// Whether `row` has text, and no value, in the columns of `numbers`. With only one such column,
/// that could as well be a mistyped number, which must not vanish; so it must have no digit.
fn holds_units(row: &Row, numbers: &[usize]) -> bool {
    let cells: Vec<_> =
        numbers.iter().map(|&column| row.cell(column)).filter(|cell| !cell.is_empty()).collect();
    match cells[..] {
        [] => false,
        _ if numbers.iter().any(|&column| row.has_failed(column)) => false,
        [only] if only.starts_with(|letter: char| letter.is_ascii_digit()) => false,
        _ => !cells.iter().any(|cell| is_number(cell) || is_missing_word(cell)),
    }
}
