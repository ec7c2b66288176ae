//! CSV files as people save them.

use csv::{ReaderBuilder, StringRecord};

use super::error::quote;
use super::number::{self, is_number};
use super::{Decimal, InputError, Options, Result, Samples, check_size, refuse, shape_text, text};

/// A tie goes to the earliest, since the later ones also occur inside numbers.
const DELIMITERS: [u8; 5] = [b'\t', b';', b'|', b',', b' '];
/// The rows that decide the delimiter.
const PROBED_ROWS: usize = 64;
/// What tools write for a missing value. These are data, not headings.
const MISSING: [&str; 6] = ["na", "n/a", "#n/a", "null", "none", "?"];

struct Row {
    line: usize,
    cells: StringRecord,
}

impl Row {
    fn cell(&self, column: usize) -> &str {
        text::trim(self.cells.get(column).unwrap_or(""))
    }

    fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(text::trim).filter(|cell| !cell.is_empty())
    }

    fn starts_with_value(&self) -> bool {
        self.filled().next().is_some_and(|cell| {
            is_number(cell) || MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word))
        })
    }

    /// The first cell, if the cells are consecutive integers.
    fn start_of_count(&self) -> Option<u32> {
        let start: u32 = self.filled().next()?.parse().ok()?;
        self.filled()
            .zip(u64::from(start)..)
            .all(|(cell, count)| cell.parse() == Ok(count))
            .then_some(start)
    }

    fn is_all_text(&self) -> bool {
        !self.starts_with_value() && !self.filled().any(is_number)
    }
}

/// Reads a table with one sample in each row, or one sample in all.
pub(super) fn read(bytes: &[u8], shape: &[usize], options: &Options) -> Result<Samples> {
    let text = text::decode(bytes)?;
    check_size(
        text.lines().count(),
        text.bytes().filter(|byte| DELIMITERS.contains(byte)).count(),
    )?;
    let numbers_with = |delimiter: &u8| -> usize {
        let rows = rows(&text, *delimiter).take(PROBED_ROWS);
        rows.map(|row| row.filled().filter(|cell| is_number(cell)).count()).sum()
    };
    let delimiter = DELIMITERS.into_iter().rev().max_by_key(numbers_with).unwrap_or(b',');
    let all: Vec<_> = rows(&text, delimiter).collect();

    let (above, data) = all.split_at(first_data_row(&all, options)?);
    let columns = columns(above.last(), data, options)?;
    fit_table(data.len(), columns.len(), shape)?;
    let decimal = match options.decimal {
        Some(decimal) => decimal,
        None => decimal_mark(data, &columns, delimiter)?,
    };
    let cells = data.iter().flat_map(|row| columns.iter().map(move |&column| (row, column)));
    let values: Vec<_> =
        cells.map(|(row, column)| value(row, column, decimal)).collect::<Result<_>>()?;

    let stacked = columns.len() == shape.iter().product();
    let mut samples = Samples::cut(&values, shape, stacked)?;
    if let Some(header) = above.last() {
        // A model does not name its columns, so only the user can check their order.
        let names: Vec<_> =
            columns.iter().take(3).map(|&column| quote(header.cell(column))).collect();
        let order = match columns.iter().all(|&column| !header.cell(column).is_empty()) {
            true => format!(
                ", and its columns go to the model in their order, from {} on",
                names.join(", ")
            ),
            false => String::new(),
        };
        samples.notes.push(format!("its numbers start on line {}{order}", data[0].line));
    }
    Ok(samples)
}

/// The rows that are neither empty nor comments. Lines are split first, so that a stray quote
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
    lines
        .map(move |(cells, line)| Row { line, cells: split(cells) })
        .filter(|row| row.filled().next().is_some())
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
        refuse!(
            "it holds no row of numbers; give a .npy array, a PNG or JPEG image or a CSV table"
        );
    };
    let (row, has_next) = (&rows[first], first + 1 < rows.len());
    // Headings such as positions and years count up. Samples rarely do, unless they all do.
    let counts_up = match row.start_of_count() {
        Some(0) => widest > 1,
        Some(_) => widest > 2 && has_next && rows[first + 1].start_of_count().is_none(),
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

/// The columns that hold the samples.
fn columns(above: Option<&Row>, data: &[Row], options: &Options) -> Result<Vec<usize>> {
    // A row that is longer than the data, or much shorter, is a title.
    let width = data.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    let header = above.filter(|row| (width.div_ceil(2)..=width).contains(&row.filled().count()));
    let mut used = vec![false; width];
    for row in data.iter().chain(header) {
        for (used, cell) in used.iter_mut().zip(&row.cells) {
            *used |= !text::trim(cell).is_empty();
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
    for name in &options.skip_columns {
        let by_number = name.parse().ok().filter(|number| (1..=end).contains(number));
        let by_heading = (0..end).find(|&column| heading(column) == name);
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

/// The decimal mark that the numbers themselves give away.
fn decimal_mark(data: &[Row], columns: &[usize], delimiter: u8) -> Result<Decimal> {
    let (mut point, mut comma, mut either) = (None, None, None);
    for row in data {
        let cells = columns.iter().map(|&column| row.cell(column));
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

fn value(row: &Row, column: usize, decimal: Decimal) -> Result<f64> {
    let cell = row.cell(column);
    let problem = match number::parse(cell, decimal) {
        Some(value) if value.is_finite() => return Ok(value),
        Some(_) => format!("is {}; replace NaN and infinite values", quote(cell)),
        None if cell.is_empty() => "is empty; every row needs a number in every column".to_owned(),
        None => format!("is {}, which is not a number; correct or remove it", quote(cell)),
    };
    Err(InputError::Invalid(format!("line {}, column {} {problem}", row.line, column + 1)))
}
