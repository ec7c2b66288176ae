//! A table whose columns go to one input in their order, whatever their headings say.

use super::cells::{Cells, check_empty_rows};
use super::sheet::{Row, Sheet};
use super::totals::{Columns, without_totals};
use crate::error::quote;
use crate::samples::Target;
use crate::{Options, Result, Samples, names, refuse, shape_text};

/// Reads a table with one sample in each row, or one sample in all.
pub fn read(sheet: &Sheet, target: Target<'_>, options: &Options) -> Result<Samples> {
    let first = match (target.is_text(), options.numeric_header) {
        (false, _) => first_data_row(&sheet.rows, options)?,
        (true, Some(has_header)) => usize::from(has_header).min(sheet.rows.len()),
        (true, None) => refuse!(
            "the model takes text, so the first row could be a header or a sample; \
             add --header yes or --header no"
        ),
    };
    let (above, data) = sheet.rows.split_at(first);
    let columns = columns(above, data, options)?;
    let (len, mut notes) = (target.port.elements(), Vec::new());
    let (numbers, categories) =
        if target.is_text() { (&[][..], &columns[..]) } else { (&columns[..], &[][..]) };
    // The last row of a single sample, such as an image, may well be the sum of the others.
    let rows = match data.len() * columns.len() == len && options.total_row.is_none() {
        true => data.iter().collect(),
        false => without_totals(data, &Columns { numbers, categories }, options, &mut notes)?,
    };
    let Some(first_line) = rows.first().map(|row| row.line) else { refuse!("it holds no samples") };
    fit_table(rows.len(), columns.len(), target.shape())?;
    if (0..columns.len()).all(|index| target.may_be_missing(index)) {
        check_empty_rows(sheet, above.last().map_or(0, |row| row.line))?;
    }

    let cells = Cells::new(sheet, &rows, numbers, options)?;
    let places = rows.iter().flat_map(|row| columns.iter().map(move |&column| (row, column)));
    let values =
        places.enumerate().map(|(index, (row, column))| cells.value(row, column, target, index));
    let values = values.collect::<Result<Vec<_>>>()?;
    let mut samples = Samples::cut(&values, target, columns.len() == len)?;
    if !above.is_empty() {
        // A model does not name its columns, so only the user can check their order.
        let header = header(above, data);
        let heading = |&column: &usize| header.map_or("", |row| row.cell(column));
        let names: Vec<_> = columns.iter().take(3).map(heading).map(quote).collect();
        let order = match columns.iter().map(heading).all(|name| !name.is_empty()) {
            true => format!(
                ", and its columns go to the model in their order, from {} on",
                names.join(", ")
            ),
            false => String::new(),
        };
        samples.notes.push(format!("its numbers start on line {first_line}{order}"));
    }
    samples.notes.extend(notes);
    samples.notes.extend(cells.decomposed_note(&rows, categories));
    Ok(samples)
}

/// How many rows and columns of numbers there are.
pub fn size(sheet: &Sheet, options: &Options) -> Result<[usize; 2]> {
    let (above, data) = sheet.rows.split_at(first_data_row(&sheet.rows, options)?);
    let numbers = &columns(above, data, options)?;
    let rows =
        without_totals(data, &Columns { numbers, categories: &[] }, options, &mut Vec::new())?;
    Ok([rows.len(), numbers.len()])
}

/// The first cell of `row`, if its cells are consecutive integers.
fn start_of_count(row: &Row) -> Option<u32> {
    let start: u32 = row.filled().next()?.parse().ok()?;
    let mut counted = row.filled().zip(u64::from(start)..);
    counted.all(|(cell, count)| cell.parse() == Ok(count)).then_some(start)
}

fn first_data_row(rows: &[Row], options: &Options) -> Result<usize> {
    let widest = rows.iter().map(|row| row.filled().count()).max().unwrap_or(0);
    // A title may hold a number too, but it starts with text, and is short or above a header.
    let is_wide = |row: &Row| 2 * row.filled().count() > widest;
    let preamble = rows.iter().take_while(|row| {
        row.is_all_text() || (!row.starts_with_value() && row.filled().count() < widest)
    });
    let header = rows[..preamble.count()].iter().rposition(|row| row.is_all_text() && is_wide(row));
    let is_data = |row: &Row| row.starts_with_value() || (is_wide(row) && !row.is_all_text());
    let Some(first) = (header.unwrap_or(0)..rows.len()).find(|&row| is_data(&rows[row])) else {
        refuse!("it holds no row of numbers; give an array, an image or a table");
    };
    let (row, has_next) = (&rows[first], first + 1 < rows.len());
    // Headings such as positions and years count up. Samples rarely do, unless they all do.
    let counts_up = match start_of_count(row) {
        Some(0) => widest > 1,
        Some(_) => widest > 2 && has_next && start_of_count(&rows[first + 1]).is_none(),
        None => false,
    };
    let under_headings = first > 0 && rows[first - 1].filled().count() >= row.filled().count();
    // pandas leaves the cell above its index empty.
    let heads_an_index = row.cell(0).is_empty() && has_next && !rows[first + 1].cell(0).is_empty();
    match options.numeric_header {
        Some(true) if !has_next => refuse!("it holds a header and no samples"),
        Some(true) => Ok(first + 1),
        None if counts_up && heads_an_index => Ok(first + 1),
        None if counts_up && has_next && !under_headings => refuse!(
            "line {} counts up, so it could be a header or a sample; \
             add --numeric-header yes or --numeric-header no",
            row.line
        ),
        _ => Ok(first),
    }
}

fn width(data: &[Row]) -> usize {
    data.iter().map(Row::len).max().unwrap_or(0)
}

/// The row of headings among those `above` the data. A row of units may lie between the two.
fn header<'a>(above: &'a [Row], data: &[Row]) -> Option<&'a Row> {
    // A row that is longer than the data, or much shorter, is a title.
    let (width, filled) = (width(data), |row: &Row| row.filled().count());
    let fits = |row: &&Row| (width.div_ceil(2)..=width).contains(&filled(row));
    match above {
        // Some columns, such as one of names, have a heading and no unit.
        [.., upper, lower]
            if fits(&upper)
                && upper.is_all_text()
                && lower.is_all_text()
                && upper.line + 1 == lower.line
                && filled(upper) >= filled(lower) =>
        {
            Some(upper)
        }
        _ => above.last().filter(fits),
    }
}

/// The columns that hold the samples.
fn columns(above: &[Row], data: &[Row], options: &Options) -> Result<Vec<usize>> {
    let (width, header) = (width(data), header(above, data));
    let mut used = vec![false; width];
    for row in data.iter().chain(header) {
        for (used, cell) in used.iter_mut().zip(row.cells()) {
            *used |= !cell.is_empty();
        }
    }
    // Unnamed, empty columns at either edge are margins. Any other empty one is missing data.
    let mut start = used.iter().position(|&used| used).unwrap_or(0);
    let end = used.iter().rposition(|&used| used).map_or(0, |last| last + 1);
    let heading = |column: usize| header.map_or("", |row| row.cell(column));
    let all_named_but_first = (start + 1..end).all(|column| !heading(column).is_empty());
    if heading(start).is_empty() && start + 1 < end && all_named_but_first {
        // The row names that pandas and R write.
        start += 1;
    }

    let mut columns: Vec<_> = (start..end).collect();
    // Of two rows of text above the data, either may have the headings that the user means.
    let headings = |row: &Row| names::Index::new(&row.cells().take(end).collect::<Vec<_>>());
    let headings: Vec<_> = above.iter().rev().take(2).map(headings).collect();
    for name in &options.skip_columns {
        let by_number = name.parse().ok().filter(|number| (1..=end).contains(number));
        let by_heading = headings.iter().find_map(|row| row.matches(name).first().copied());
        let Some(skipped) = by_heading.or(by_number.map(|number: usize| number - 1)) else {
            refuse!(
                "it has no column {}; give --skip-columns a heading, or 1 to {end}",
                quote(name)
            );
        };
        columns.retain(|&column| column != skipped);
    }
    Ok(columns)
}

fn fit_table(rows: usize, columns: usize, shape: &[usize]) -> Result<()> {
    let len: usize = shape.iter().product();
    let batch = shape.first().copied().unwrap_or(1);
    let is_grid = rows * columns == len
        && (columns == 1 || shape.iter().rfind(|&&size| size > 1) == Some(&columns));
    if columns == len || is_grid || (columns * batch == len && rows.is_multiple_of(batch)) {
        return Ok(());
    }
    let remedy = if columns > len {
        "leave out names and labels with --skip-columns"
    } else {
        "put one whole sample in each row"
    };
    refuse!(
        "the table has {columns} columns, but the model takes {len} numbers ({}); {remedy}",
        shape_text(shape)
    )
}
