//! Tables as people save them: CSV files and `.xlsx` workbooks.

mod cells;
mod delimited;
mod headed;
mod label_column;
mod number;
mod positional;
mod sheet;
mod totals;
pub(super) mod workbook;
pub(super) mod workbook_parts;

use delimited::DELIMITERS;
use number::is_number;
use sheet::{Row, Sheet};

use super::samples::Target;
use super::{Decimal, Options, Result, Samples, names, text};

#[derive(Clone)]
pub(super) enum Table {
    /// Text whose delimiter is not known yet.
    Text(String),
    Workbook(workbook::Workbook),
}

impl Table {
    /// Its samples of the only input that it is for.
    pub fn samples(&self, target: Target<'_>, options: &Options) -> Result<Samples> {
        let has_heading = target.port.elements() == 1 && options.skip_columns.is_empty() && {
            let sheet = self.sheet_with_headings(&[target], options)?;
            headed::header(&sheet, &[target]).is_some()
        };
        let mut samples = match (has_heading, target.is_text()) {
            (true, _) => self.samples_by_heading(&[target], options)?.remove(0),
            (false, true) => {
                let len = target.port.elements();
                let sheet = self.sheet(options, &|row| usize::from(row.len() >= len))?;
                positional::read(&sheet, target, options)?
            }
            (false, false) => positional::read(&self.sheet_of_numbers(options)?, target, options)?,
        };
        options.rescale_numbers(&mut samples, target)?;
        Ok(samples)
    }

    /// Its samples of each of several inputs, from the columns with their names.
    pub fn samples_by_heading(
        &self,
        targets: &[Target<'_>],
        options: &Options,
    ) -> Result<Vec<Samples>> {
        headed::read(&self.sheet_with_headings(targets, options)?, targets, options)
    }

    /// How many rows and columns of numbers it has.
    pub fn size(&self, options: &Options) -> Result<[usize; 2]> {
        positional::size(&self.sheet_of_numbers(options)?, options)
    }

    /// The ways to read it as `count` labels, each after the titles and header that it then has.
    pub fn label_readings(&self, count: usize) -> Result<Vec<Vec<String>>> {
        let (sheet, lines) = match self {
            Self::Text(text) => {
                // A space is part of many a name, and pandas never separates by it.
                let delimiters =
                    Vec::from_iter(DELIMITERS.into_iter().filter(|&mark| mark != b' '));
                let fits = |row: &Row| {
                    usize::from(
                        row.len() > 1
                            && (row.filled().count() <= 2
                                || label_column::headed_column(row).is_some()),
                    )
                };
                (Sheet::split(text, &delimiters, &fits)?, text::lines(text)?)
            }
            Self::Workbook(workbook) => {
                let sheet = workbook.sheet(None)?;
                let lines = sheet.rows.iter().map(label_column::joined).collect();
                (sheet, lines)
            }
        };
        Ok([lines].into_iter().chain(label_column::read(&sheet.rows, count)).collect())
    }

    fn sheet_of_numbers(&self, options: &Options) -> Result<Sheet> {
        self.sheet(options, &|row| row.filled().filter(|cell| is_number(cell)).count())
    }

    fn sheet_with_headings(&self, targets: &[Target<'_>], options: &Options) -> Result<Sheet> {
        let wanted: Vec<_> = targets.iter().map(|target| target.port.name.as_str()).collect();
        let index = names::Index::new(&wanted);
        self.sheet(options, &|row| {
            row.filled().filter(|cell| !index.matches(cell).is_empty()).count()
        })
    }

    /// Its cells. Text is split by the delimiter that gives its first rows the highest `score`.
    fn sheet(&self, options: &Options, score: &dyn Fn(&Row) -> usize) -> Result<Sheet> {
        match self {
            Self::Text(text) => Sheet::split(text, &DELIMITERS, score),
            Self::Workbook(workbook) => workbook.sheet(options.sheet.as_deref()),
        }
    }
}

/// The value of a number with a decimal point, or of `true` or `false`.
pub(super) fn plain_number(text: &str) -> Option<f64> {
    number::parse(text, Decimal::Point).filter(|_| !text.contains([',', ' ']))
}
